//! Loads the probe's object into the kernel, and attaches the programs that suit that kernel.

use aya::maps::{Map, MapError};
use aya::programs::links::FdLink;
use aya::programs::raw_trace_point::RawTracePointLink;
use aya::programs::{Program, ProgramError};
use aya::{Btf, Ebpf, EbpfLoader};
use diskwatt_common::sums::{LATENCY_BOUNDS, LONGEST_SLICE, SLICE_PAUSE};

use crate::ProbeError;
use crate::signature::Types;

static OBJECT: &[u8] = aya::include_bytes_aligned!("../probe/probe.o");
const KERNEL_BTF: &str = "/sys/kernel/btf/vmlinux";
pub const SUBMISSION: &str = "block_bio_queue";

/// A tracepoint, and the program that suits each number of arguments.
pub type Variants = (&'static str, &'static [(usize, &'static str)]);

/// Completions are attached first, so that no issue is seen whose completion is not.
const PROGRAMS: [Variants; 4] = [
    ("block_rq_complete", &[(3, "complete")]),
    ("block_rq_requeue", &[(1, "requeue"), (2, "requeue_after_queue")]),
    (SUBMISSION, &[(1, "submit"), (2, "submit_after_queue")]),
    ("block_rq_issue", &[(1, "issue"), (2, "issue_after_queue")]),
];

/// The tracepoint, and its program for this kernel.
pub fn variant(
    types: &Types,
    (tracepoint, variants): Variants,
) -> Result<(&'static str, &'static str), ProbeError> {
    let arguments = types.argument_count(tracepoint);
    let variant = variants.iter().find(|variant| Some(variant.0) == arguments);
    variant.map(|variant| (tracepoint, variant.1)).ok_or(ProbeError::NoTracepoint(tracepoint))
}

fn no_btf(error: impl std::fmt::Display) -> ProbeError {
    ProbeError::NoBtf(format!("{KERNEL_BTF}: {error}"))
}

/// What `ask` finds in the kernel's types.
pub fn ask_kernel<T>(ask: impl FnOnce(&Types) -> T) -> Result<T, ProbeError> {
    let file = std::fs::read(KERNEL_BTF).map_err(no_btf)?;
    Ok(ask(&Types::default().with(&file).ok_or_else(|| no_btf("its format is not known"))?))
}

/// The same types as aya wants them. They take some 20 MiB, and an `EbpfLoader` has a copy of its
/// own, so no two should exist at once.
pub fn kernel_types() -> Result<Btf, ProbeError> {
    Btf::from_sys_fs().map_err(no_btf)
}

/// How many disks the maps and the ring are made for. They leave room for more to be plugged in.
#[derive(Clone, Copy, Debug, Default)]
pub struct Capacity {
    /// Those that spin, and so have few events.
    pub slow: u32,
    /// Flash that needs its events.
    pub fast: u32,
    pub summed: u32,
}

impl Capacity {
    pub(crate) const LARGEST: Capacity = Capacity { slow: 0, fast: 4096, summed: 0 };

    /// A request takes 64 bytes, so a mebibyte holds 16,000.
    fn ring_bytes(self) -> u32 {
        match self {
            Capacity { slow: 0, fast: 0, .. } => 256 << 10,
            Capacity { slow: ..=32, fast: 0, .. } => 1 << 20,
            _ => 4 << 20,
        }
    }

    fn loader<'a>(self) -> EbpfLoader<'a> {
        let devices = (self.slow + self.fast + self.summed).saturating_mul(4).max(2048);
        let (slots, mut loader) = (2 * self.summed + 16, EbpfLoader::new());
        for (map, entries) in
            [("events", self.ring_bytes()), ("disks", devices), ("gaps", devices), ("sums", slots)]
        {
            loader.map_max_entries(map, entries);
        }
        loader
    }
}

/// A program that returns at once from each completion: the floor under any probe's cost.
pub struct EmptyProbe {
    _attached: (Link, Object),
}

impl EmptyProbe {
    pub fn attach() -> Result<EmptyProbe, ProbeError> {
        let mut object = Object::load(&mut Capacity::default().loader(), OBJECT)?;
        object.verify("empty", PROGRAMS[0].0, &kernel_types()?)?;
        Ok(EmptyProbe { _attached: (object.attach("empty", PROGRAMS[0].0)?, object) })
    }
}

/// The programs that trace requests.
pub struct Programs {
    pub object: Object,
    /// The program for submissions, and its link while a disk needs it.
    submit: &'static str,
    submit_link: Option<Link>,
    links: Vec<Link>,
}

impl Programs {
    /// Attaches all but the program for submissions.
    pub fn attach(capacity: Capacity) -> Result<Programs, ProbeError> {
        let (chosen, (offset, is_pointer)) = ask_kernel(|types| {
            (PROGRAMS.map(|one| variant(types, one)), types.scsi_command().unwrap_or_default())
        })?;
        let chosen = chosen.into_iter().collect::<Result<Vec<_>, _>>()?;
        let object = Object::load(
            capacity
                .loader()
                .override_global(
                    "latency_bounds",
                    &LATENCY_BOUNDS.map(|micros| micros * 1000),
                    true,
                )
                .override_global("slice_pause_nanos", &SLICE_PAUSE.0, true)
                .override_global("longest_slice_nanos", &LONGEST_SLICE.0, true)
                .override_global("command_offset", &offset, true)
                .override_global("command_is_pointer", &u32::from(is_pointer), true),
            OBJECT,
        )?;
        let mut programs = Programs { object, submit: "", submit_link: None, links: Vec::new() };
        let types = kernel_types()?;
        for (tracepoint, name) in chosen {
            programs.object.verify(name, tracepoint, &types)?;
            if tracepoint == SUBMISSION {
                programs.submit = name;
            } else {
                programs.links.push(programs.object.attach(name, tracepoint)?);
            }
        }
        Ok(programs)
    }

    pub fn report_submissions(&mut self, wanted: bool) -> Result<(), ProbeError> {
        if wanted != self.submit_link.is_some() {
            let link = wanted.then(|| self.object.attach(self.submit, SUBMISSION));
            self.submit_link = link.transpose()?;
        }
        Ok(())
    }
}

/// Dropping it detaches its program.
#[expect(dead_code, reason = "a link is only held")]
pub enum Link {
    Typed(FdLink),
    Raw(RawTracePointLink),
}

/// A loaded object.
pub struct Object(Ebpf);

impl Object {
    pub fn load(loader: &mut EbpfLoader, object: &[u8]) -> Result<Object, ProbeError> {
        loader.load(object).map(Object).map_err(ProbeError::during("creating its maps"))
    }

    /// `hook` is a tracepoint or a function.
    pub fn verify(
        &mut self,
        name: &'static str,
        hook: &str,
        types: &Btf,
    ) -> Result<(), ProbeError> {
        let verified = match self.program(name)? {
            Program::BtfTracePoint(program) => program.load(hook, types),
            Program::FEntry(program) => program.load(hook, types),
            Program::RawTracePoint(program) => program.load(),
            _ => Err(ProgramError::UnexpectedProgramType),
        };
        verified.map_err(ProbeError::during("being verified"))
    }

    pub fn attach(&mut self, name: &'static str, hook: &str) -> Result<Link, ProbeError> {
        let attach = |program: &mut Program| match program {
            Program::BtfTracePoint(one) => {
                one.attach().and_then(|id| one.take_link(id)).map(|link| Link::Typed(link.into()))
            }
            Program::FEntry(one) => {
                one.attach().and_then(|id| one.take_link(id)).map(|link| Link::Typed(link.into()))
            }
            Program::RawTracePoint(one) => {
                one.attach(hook).and_then(|id| one.take_link(id)).map(Link::Raw)
            }
            _ => Err(ProgramError::UnexpectedProgramType),
        };
        attach(self.program(name)?).map_err(ProbeError::during("attaching"))
    }

    pub fn take_map<T>(&mut self, name: &'static str) -> Result<T, ProbeError>
    where
        T: TryFrom<Map, Error = MapError>,
    {
        let map = self.0.take_map(name).ok_or(name);
        let map = map.map_err(ProbeError::during("looking for a map"))?;
        T::try_from(map).map_err(ProbeError::during("opening a map"))
    }

    fn program(&mut self, name: &'static str) -> Result<&mut Program, ProbeError> {
        self.0.program_mut(name).ok_or(name).map_err(ProbeError::during("looking for a program"))
    }
}
