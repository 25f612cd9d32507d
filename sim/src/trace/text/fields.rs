//! The values that text formats are made of, parsed exactly and without allocating.

use diskwatt_common::event::{Device, Op};
use diskwatt_common::units::Sector;

use super::Skip;
use crate::decode;

const EXCERPT_CHARS: usize = 40;

/// The start of someone else's text, safe to print.
pub fn excerpt(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text);
    text.chars().take(EXCERPT_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

pub fn damaged(what: &str, field: &[u8]) -> Skip {
    Skip::Damaged(match field {
        [] => format!("{what} is missing"),
        _ if field.windows(2).any(|pair| pair == b"E+") => {
            format!(
                "`{}` has lost digits of {what}, as in a spreadsheet; export the column as text",
                excerpt(field)
            )
        }
        _ => format!("`{}` cannot be {what}", excerpt(field)),
    })
}

/// The words of a line. Past its end, they are empty.
pub struct Words<'a>(pub &'a [u8]);

impl<'a> Words<'a> {
    pub fn next(&mut self) -> &'a [u8] {
        let rest = self.0.trim_ascii_start();
        let (word, rest) =
            rest.split_at(rest.iter().position(|&b| b <= b' ').unwrap_or(rest.len()));
        self.0 = rest;
        word
    }
}

/// The first `N` cells of a row, and whether it has more. An empty first column is passed over.
pub fn cells<const N: usize>(line: &[u8]) -> ([&[u8]; N], bool) {
    let mut cells = decode::cells(line).skip_while(|cell| cell.is_empty());
    (std::array::from_fn(|_| cells.next().unwrap_or_default()), cells.any(|cell| !cell.is_empty()))
}

/// Further cells mean that a number was split at a comma, or that the row is of something else.
pub fn ensure_no_more(more: bool) -> Result<(), Skip> {
    if more { Err(Skip::Damaged("it has too many columns".to_owned())) } else { Ok(()) }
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

pub fn byte_count(field: &[u8]) -> Result<u32, Skip> {
    integer(field).and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| damaged("a size", field))
}

/// An offset in bytes, as a sector.
pub fn offset(field: &[u8]) -> Result<Sector, Skip> {
    let bytes = integer(field).ok_or_else(|| damaged("an offset", field))?;
    Ok(Sector(bytes / u64::from(Sector::BYTES)))
}

pub fn integer(field: &[u8]) -> Option<u64> {
    let digit = |sum: u64, byte: &u8| {
        let digit = byte.wrapping_sub(b'0');
        sum.checked_mul(10).filter(|_| digit < 10)?.checked_add(u64::from(digit))
    };
    // pandas writes whole numbers so once a column has had a gap.
    let field = field.strip_suffix(b".0").unwrap_or(field);
    field.iter().try_fold(0, digit).filter(|_| !field.is_empty())
}

/// A decimal such as `-12.5`, times ten to the power of `places`. Further places are cut off.
pub fn fixed_point(field: &[u8], places: u32) -> Option<i64> {
    let (sign, field) = field.strip_prefix(b"-").map_or((1, field), |digits| (-1, digits));
    let (whole, fraction) = match field.iter().position(|&byte| byte == b'.' || byte == b',') {
        Some(point) => (&field[..point], &field[point + 1..]),
        None => (field, &b"0"[..]),
    };
    let kept = &fraction[..fraction.len().min(places as usize)];
    let fraction = integer(kept).filter(|_| fraction.iter().all(u8::is_ascii_digit))?;
    let fraction = fraction * 10u64.pow(places - kept.len() as u32);
    let magnitude = integer(whole)?.checked_mul(10u64.pow(places))?.checked_add(fraction)?;
    i64::try_from(magnitude).ok().map(|magnitude| sign * magnitude)
}

/// Seconds, in nanoseconds. A spreadsheet writes small ones as `1.5E-05`, which loses nothing.
pub fn seconds(field: &[u8]) -> Option<i64> {
    fixed_point(field, 9).or_else(|| {
        let text = std::str::from_utf8(field)
            .ok()
            .filter(|text| text.contains("e-") || text.contains("E-"))?;
        text.replace(',', ".").parse::<f64>().ok().map(|seconds| (seconds * 1e9).round() as i64)
    })
}

/// `8,16`.
pub fn device(field: &[u8]) -> Option<Device> {
    let comma = field.iter().position(|&byte| byte == b',')?;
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
    let flushes = letter(0) == Some(b'F');
    match letter(usize::from(flushes)) {
        _ if flushes && bytes == 0 => Ok(Op::Flush),
        Some(b'R') => Ok(Op::Read),
        Some(b'W') => Ok(Op::Write),
        Some(b'D' | b'E') => Ok(Op::Discard),
        Some(b'N' | b'Z') => Ok(Op::Other),
        _ => Err(damaged("an operation", letters)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_exact_at_any_size() {
        assert_eq!(fixed_point(b"1266874889.708658509", 9), Some(1_266_874_889_708_658_509));
        assert_eq!(fixed_point(b"-0.5", 9), Some(-500_000_000));
        assert_eq!(fixed_point(b"7", 3), Some(7000));
        assert_eq!(fixed_point(b"663.12345", 3), Some(663_123));
        for bad in ["", ".", "1.", "1.2.3", "1e3", "99999999999999999999", "1.0000000000x"] {
            assert_eq!(fixed_point(bad.as_bytes(), 9), None, "{bad}");
        }
    }
}
