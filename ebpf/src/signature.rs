//! Asks the kernel's BTF what a tracepoint passes and where a field lies. Version numbers cannot
//! tell: distributions backport the changes.
//!
//! It reads the types where they lie, since a parser that builds them all takes some 40 MiB. The
//! format is in the kernel's Documentation/bpf/btf.rst.

use std::ffi::CStr;

const MAGIC: u32 = 0xeb9f;
const POINTER: u32 = 2;
const STRUCT: u32 = 4;
const TYPEDEF: u32 = 8;
const FUNCTION: u32 = 12;
const PROTOTYPE: u32 = 13;

/// The types of the kernel, and perhaps those of a module after them.
#[derive(Clone, Default)]
pub struct Types<'a> {
    /// Each starts with its three words. The first has the id 1.
    types: Vec<&'a [u8]>,
    strings: Vec<&'a [u8]>,
}

fn word(bytes: &[u8], index: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(4 * index..)?.first_chunk()?))
}

/// Its kind, and how many members or parameters it has.
fn shape(of: &[u8]) -> Option<(u32, usize)> {
    word(of, 1).map(|info| (info >> 24 & 0x7f, info as usize & 0xff_ffff))
}

impl<'a> Types<'a> {
    /// Adds the types of a file. `None` if it is no BTF.
    pub fn with(mut self, file: &'a [u8]) -> Option<Types<'a>> {
        let body =
            file.get(word(file, 1)? as usize..).filter(|_| word(file, 0).is_some_and(is_magic))?;
        let section =
            |at| body.get(word(file, at)? as usize..)?.get(..word(file, at + 1)? as usize);
        self.strings.push(section(4)?);
        let mut rest = section(2)?;
        while !rest.is_empty() {
            let more_words = match shape(rest)? {
                (1 | 14 | 17, _) => 1,
                (3, _) => 3,
                (STRUCT | 5 | 15 | 19, count) => 3 * count,
                (6 | PROTOTYPE, count) => 2 * count,
                (..=18, _) => 0,
                _ => return None,
            };
            self.types.push(rest.split_off(..4 * (3 + more_words))?);
        }
        Some(self)
    }

    fn is_called(&self, entry: &[u8], name: &str) -> bool {
        let mut offset = word(entry, 0).unwrap_or_default() as usize;
        let found = self.strings.iter().find_map(|table| {
            let rest = table.get(offset..).filter(|rest| !rest.is_empty());
            offset = offset.saturating_sub(table.len());
            CStr::from_bytes_until_nul(rest?).ok()
        });
        found.is_some_and(|found| found.to_bytes() == name.as_bytes())
    }

    fn named(&self, kind: u32, name: &str) -> Option<&'a [u8]> {
        let is_of_kind = |one: &&[u8]| shape(one).is_some_and(|shape| shape.0 == kind);
        self.types.iter().copied().filter(is_of_kind).find(|one| self.is_called(one, name))
    }

    /// The type whose id is that word of an entry.
    fn linked(&self, entry: &[u8], index: usize) -> Option<&'a [u8]> {
        self.types.get((word(entry, index)? as usize).checked_sub(1)?).copied()
    }

    /// How many arguments a tracepoint hands to a program, or `None` if the kernel lacks it.
    pub fn argument_count(&self, tracepoint: &str) -> Option<usize> {
        // The typedef names a pointer to a prototype, whose first parameter is the kernel's own.
        let pointer = self.linked(self.named(TYPEDEF, &format!("btf_trace_{tracepoint}"))?, 2)?;
        shape(self.linked(pointer, 2)?).filter(|shape| shape.0 == PROTOTYPE)?.1.checked_sub(1)
    }

    pub fn has_function(&self, name: &str) -> bool {
        self.named(FUNCTION, name).is_some()
    }

    /// Its offset, and whether it is a pointer.
    fn field(&self, structure: &str, name: &str) -> Option<(u32, bool)> {
        let mut members = self.named(STRUCT, structure)?.chunks(12).skip(1);
        let member = members.find(|member| self.is_called(member, name))?;
        Some(((word(member, 2)? & 0xff_ffff) / 8, shape(self.linked(member, 1)?)?.0 == POINTER))
    }

    /// The offset of the command block in the data that follows a request, and whether it is a
    /// pointer there, as it was before Linux 5.18. Linux 5.10 has no types for modules, but starts
    /// that data with a `struct scsi_request`, which is its own. `None` if the SCSI layer is not
    /// loaded.
    pub fn scsi_command(&self) -> Option<(u32, bool)> {
        let module = std::fs::read("/sys/kernel/btf/scsi_mod").unwrap_or_default();
        let with_module = self.clone().with(&module);
        let all = with_module.as_ref().unwrap_or(self);
        all.field("scsi_cmnd", "cmnd").or_else(|| self.field("scsi_request", "cmd"))
    }
}

fn is_magic(first_word: u32) -> bool {
    first_word & 0xffff == MAGIC
}

#[test]
fn a_field_is_found_across_two_files_and_a_cut_file_is_refused() {
    let file = |types: &[u32], strings: &[u8]| {
        let (size, more) = (4 * types.len() as u32, strings.len() as u32);
        let words = [&[0x1_eb9f, 24, 0, size, size, more], types].concat();
        [&words.into_iter().flat_map(u32::to_ne_bytes).collect::<Vec<_>>(), strings].concat()
    };
    // A prototype with two parameters, a pointer to it, and a typedef of that.
    let kernel = [0, 13 << 24 | 2, 0, 0, 0, 0, 0, 0, 2 << 24, 1, 1, 8 << 24, 2];
    let kernel = file(&kernel, b"\0btf_trace_t\0");
    // A struct whose name is its own and whose one member is the kernel's pointer, at bit 64.
    let module = file(&[13, 4 << 24 | 1, 16, 1, 2, 64], b"s\0");
    let types = Types::default().with(&kernel).unwrap().with(&module).unwrap();
    assert_eq!([types.argument_count("t"), types.argument_count("u")], [Some(1), None]);
    assert_eq!(types.field("s", "btf_trace_t"), Some((8, true)));
    assert!((0..kernel.len()).all(|length| Types::default().with(&kernel[..length]).is_none()));
}
