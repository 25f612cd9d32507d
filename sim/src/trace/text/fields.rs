//! The values that text formats are made of, parsed exactly and without allocating.

use diskwatt_common::event::{Device, Op};
use diskwatt_common::units::Sector;

use super::Skip;
use crate::decode::{self, Notation};

const EXCERPT_CHARS: usize = 40;

/// The start of someone else's text, safe to print.
pub fn printable(text: &[u8], most_chars: usize) -> String {
    let text = String::from_utf8_lossy(text);
    text.chars().take(most_chars).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

pub fn excerpt(text: &[u8]) -> String {
    printable(text, EXCERPT_CHARS)
}

pub fn damaged(what: &str, field: &[u8]) -> Skip {
    let shown = excerpt(field);
    Skip::Damaged(match field {
        [] => format!("{what} is missing"),
        _ if field.windows(2).any(|pair| pair.eq_ignore_ascii_case(b"E+")) => format!(
            "`{shown}` has lost digits of {what}, as in a spreadsheet; export the column as text"
        ),
        [b'0'..=b'9', .., b',' | b'.', _, _, _] => format!(
            "`{shown}` cannot be {what}; if that is a thousands separator, save the file without"
        ),
        _ => format!("`{shown}` cannot be {what}"),
    })
}

/// In any letter case.
pub fn starts_with_any(line: &[u8], starts: &[&str]) -> bool {
    starts.iter().any(|start| {
        line.get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start.as_bytes()))
    })
}

/// `R`, `W`, `Read` or `Write`, in any case.
pub fn direction(field: &[u8]) -> Option<Op> {
    let is =
        |word: &[u8]| field.eq_ignore_ascii_case(word) || field.eq_ignore_ascii_case(&word[..1]);
    is(b"read").then_some(Op::Read).or_else(|| is(b"write").then_some(Op::Write))
}

/// An operation by its name, or by the kernel's letters, as if it carried data.
pub fn named_operation(field: &[u8]) -> Option<Op> {
    const NAMES: [(&str, Op); 7] = [
        ("flush", Op::Flush),
        ("sync", Op::Flush),
        ("datasync", Op::Flush),
        ("trim", Op::Discard),
        ("discard", Op::Discard),
        ("passthrough", Op::Passthrough),
        ("other", Op::Other),
    ];
    let named = || NAMES.iter().find(|name| field.eq_ignore_ascii_case(name.0.as_bytes()));
    let is_flag = |letter: &u8| b"FRWDENZASMBU".contains(letter);
    let lettered = || operation(field, 1).ok().filter(|_| field.iter().all(is_flag));
    direction(field).or_else(|| named().map(|name| name.1)).or_else(lettered)
}

pub fn byte_count(field: &[u8]) -> Result<u32, Skip> {
    integer(field).and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| damaged("a size", field))
}

/// An offset in bytes, as a sector.
pub fn offset(field: &[u8]) -> Result<Sector, Skip> {
    let bytes = integer(field).ok_or_else(|| damaged("an offset", field))?;
    Ok(Sector(bytes / u64::from(Sector::BYTES)))
}

#[inline]
pub fn integer(field: &[u8]) -> Option<u64> {
    // pandas writes whole numbers so once a column has had a gap.
    decode::digits(field.strip_suffix(b".0").unwrap_or(field))
}

/// A decimal such as `-12.5`, times ten to the power of `places`. Further places are cut off.
pub fn fixed_point(field: &[u8], places: u32) -> Option<i64> {
    Notation::default().scaled(field, places)?.try_into().ok()
}

/// `8,16` or `8:16`.
pub fn device(field: &[u8]) -> Option<Device> {
    let comma = field.iter().position(|&byte| byte == b',' || byte == b':')?;
    Device::new(integer(&field[..comma])?, integer(&field[comma + 1..])?)
}

pub fn sector(field: &[u8]) -> Result<Sector, Skip> {
    integer(field).map(Sector).ok_or_else(|| damaged("a sector", field))
}

/// A count of sectors, in bytes.
pub fn length(field: &[u8]) -> Result<u32, Skip> {
    let bytes =
        integer(field).and_then(|sectors| u32::try_from(sectors).ok()?.checked_mul(Sector::BYTES));
    bytes.ok_or_else(|| damaged("a length", field))
}

/// The kernel's letters for a request: `F` if a flush precedes it, the operation, then its flags.
pub fn operation(letters: &[u8], bytes: u32) -> Result<Op, Skip> {
    let letter = |index: usize| letters.get(index).map(u8::to_ascii_uppercase);
    // Before Linux 3.1 a flush was a barrier.
    let flushes = matches!(letter(0), Some(b'F' | b'B'));
    let is_barrier = letters.get(1).is_some_and(|flag| flag.eq_ignore_ascii_case(&b'B'));
    match letter(usize::from(flushes)) {
        _ if (flushes || is_barrier) && bytes == 0 => Ok(Op::Flush),
        Some(b'R') => Ok(Op::Read),
        Some(b'W') => Ok(Op::Write),
        Some(b'D' | b'E') => Ok(Op::Discard),
        Some(b'N' | b'Z' | b'F') => Ok(Op::Other),
        None if flushes => Ok(Op::Other),
        _ => Err(damaged("an operation", letters)),
    }
}
