//! Numbers as people and spreadsheets write them, read exactly.

use super::Separator;

/// No 64-bit number has more, even with nine places after it.
const MAX_DIGITS: usize = 30;

/// Which of the comma and the point divides thousands, if either does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Notation {
    thousands: Option<u8>,
    /// The mark that the numbers do not explain.
    doubtful: Option<u8>,
}

fn is_mark(byte: &u8) -> bool {
    matches!(byte, b',' | b'.')
}

/// Whether the cell starts with a group of one to three digits, `mark`, and exactly three more.
fn is_grouped(cell: &[u8], mark: u8) -> bool {
    let mut groups = cell.split(is_mark);
    let is_first = |group: &[u8]| matches!(group, [b'1'..=b'9', ..]) && group.len() <= 3;
    groups.next().is_some_and(is_first)
        && groups.next().is_some_and(|group| group.len() == 3)
        && cell.iter().copied().find(is_mark) == Some(mark)
}

/// The mark that can only divide thousands: it is followed by another mark.
fn evident_thousands(cell: &[u8]) -> Option<u8> {
    let mut marks = cell.iter().copied().filter(is_mark);
    marks.next().filter(|&mark| marks.next().is_some() && is_grouped(cell, mark))
}

impl Notation {
    /// `counts` are the cells that can have no decimals.
    pub fn of<'a>(
        all: impl Iterator<Item = &'a [u8]>,
        mut counts: impl Iterator<Item = &'a [u8]>,
        separator: Separator,
    ) -> Notation {
        let in_count = |cell: &[u8]| {
            let mark = cell.iter().copied().find(is_mark);
            mark.filter(|&mark| is_grouped(cell, mark) && !cell.ends_with(b".000"))
        };
        let all: Vec<_> = all.collect();
        let evident = all.iter().copied().find_map(evident_thousands);
        let evident = evident.or_else(|| counts.find_map(in_count));
        // A file with semicolons usually has decimal commas, and any other decimal points.
        let mark = if separator == Separator::Delimiter(b';') { b'.' } else { b',' };
        let mut marked = all.iter().filter(|cell| cell.contains(&mark)).peekable();
        let is_doubtful = evident.is_none()
            && marked.peek().is_some()
            && marked.all(|cell| is_grouped(cell, mark));
        let doubtful = is_doubtful.then_some(mark);
        let is_separator = |&mark: &u8| separator == Separator::Delimiter(mark);
        Notation { thousands: evident.or(doubtful.filter(is_separator)), doubtful }
    }

    pub fn doubt(self) -> Option<String> {
        let mark = char::from(self.doubtful?);
        let value = if self.thousands.is_some() { "1500" } else { "one and a half" };
        Some(format!(
            "a number such as `1{mark}500` is taken for {value}; if that is wrong, save the file \
            with decimal points and no thousands separators"
        ))
    }

    pub fn has_decimals(self, cell: &[u8]) -> bool {
        cell.iter().any(|byte| is_mark(byte) && Some(*byte) != self.thousands)
    }

    /// The number times ten to the power of `places`; further places are cut off. It is `None` in
    /// scientific notation that lacks any digit before the point.
    #[inline]
    pub fn scaled(self, cell: &[u8], places: u32) -> Option<i128> {
        match digits(cell) {
            Some(whole) => Some(i128::from(whole) * i128::from(10u64.pow(places))),
            None => plain_decimal(cell, places)
                .filter(|_| self.thousands != Some(b'.'))
                .or_else(|| self.scaled_with_marks(cell, places)),
        }
    }

    fn scaled_with_marks(self, cell: &[u8], places: u32) -> Option<i128> {
        let (sign, cell) = match cell {
            [b'-', rest @ ..] => (-1, rest),
            [b'+', rest @ ..] | rest => (1, rest),
        };
        let (cell, places) = match cell.iter().position(|byte| byte | 0x20 == b'e') {
            None => (cell, i64::from(places)),
            Some(at) => match &cell[at + 1..] {
                [b'-', shift @ ..] => {
                    (&cell[..at], i64::from(places) - digits(shift)?.min(99) as i64)
                }
                [b'+', shift @ ..] | shift => {
                    let decimals =
                        cell[..at].iter().position(is_mark).map_or(0, |mark| at - mark - 1);
                    let shift = digits(shift).filter(|&shift| shift <= decimals.min(19) as u64)?;
                    (&cell[..at], i64::from(places) + shift as i64)
                }
            },
        };
        let thousands =
            evident_thousands(cell).or(self.thousands.filter(|&mark| is_grouped(cell, mark)));
        let (mut value, mut count, mut decimals, mut in_group) = (0i128, 0, None, None);
        for &byte in cell {
            match byte {
                b'0'..=b'9' if decimals.is_some_and(|decimals| decimals >= places.max(0)) => {}
                b'0'..=b'9' if count < MAX_DIGITS => {
                    (value, count) = (value * 10 + i128::from(byte - b'0'), count + 1);
                    decimals = decimals.map(|decimals| decimals + 1);
                    in_group = in_group.map(|digits| digits + 1).filter(|_| decimals.is_none());
                }
                _ if decimals.is_some() || !matches!(in_group, None | Some(0 | 3)) => return None,
                // The bytes past ASCII are those of no-break spaces and typographic apostrophes.
                b' ' | b'\'' | 0x80.. if count > 0 => in_group = Some(0),
                _ if Some(byte) == thousands => in_group = Some(0),
                b',' | b'.' => (decimals, in_group) = (Some(0), None),
                _ => return None,
            }
        }
        let is_whole = in_group.is_none_or(|digits| digits == 3) && cell.last()?.is_ascii_digit();
        let shift = places - decimals.unwrap_or(0);
        let power = 10i128.checked_pow(shift.unsigned_abs() as u32)?;
        let value = if shift < 0 { value / power } else { value.checked_mul(power)? };
        (is_whole && value < 10i128.pow(MAX_DIGITS as u32)).then_some(sign * value)
    }

    /// A whole number from zero up, which may be written with zeros for decimals, or in
    /// hexadecimal.
    #[inline]
    pub fn count(self, cell: &[u8]) -> Option<u64> {
        digits(cell).or_else(|| match cell.strip_prefix(b"0x") {
            Some(hex) => u64::from_str_radix(str::from_utf8(hex).ok()?, 16).ok(),
            None => self
                .scaled(cell, 6)
                .filter(|scaled| scaled % 1_000_000 == 0)
                .and_then(|scaled| (scaled / 1_000_000).try_into().ok()),
        })
    }

    /// For a measurement, in which scientific notation loses nothing that matters.
    pub fn float(self, cell: &[u8]) -> Option<f64> {
        let plain = || str::from_utf8(cell).ok()?.replace(',', ".").parse().ok();
        let is_scientific = cell.iter().any(|byte| byte | 0x20 == b'e');
        let value = if is_scientific { plain() } else { self.scaled(cell, 9).map(from_billionths) };
        value.filter(|value: &f64| value.is_finite())
    }
}

/// In two parts, since a date in nanoseconds has more digits than a float.
pub(super) fn from_billionths(billionths: i128) -> f64 {
    (billionths / 1_000_000_000) as f64 + (billionths % 1_000_000_000) as f64 / 1e9
}

/// The usual spelling, which is worth a quicker way.
fn plain_decimal(cell: &[u8], places: u32) -> Option<i128> {
    let (whole, fraction) = cell.split_at(cell.iter().position(|&byte| byte == b'.')?);
    let missing = places.checked_sub(fraction.len() as u32 - 1)?;
    let fraction = digits(&fraction[1..])? * 10u64.pow(missing);
    Some(i128::from(digits(whole)?) * i128::from(10u64.pow(places)) + i128::from(fraction))
}

/// Nothing but digits.
#[inline]
pub(crate) fn digits(cell: &[u8]) -> Option<u64> {
    let add = |sum: u64, byte: &u8| {
        let digit = byte.wrapping_sub(b'0');
        sum.checked_mul(10).filter(|_| digit < 10)?.checked_add(u64::from(digit))
    };
    cell.iter().try_fold(0, add).filter(|_| !cell.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_exact_in_every_spelling_that_has_one_meaning() {
        let scaled = |cell: &str, places| Notation::default().scaled(cell.as_bytes(), places);
        assert_eq!(scaled("1266874889.708658509", 9), Some(1_266_874_889_708_658_509));
        for (cell, thousandths) in [
            ("-0.5", -500),
            ("7", 7000),
            ("663.12345", 663_123),
            (",5", 500),
            ("1,500", 1500),
            ("1.5E-02", 15),
            ("2.5E+00", 2500),
            ("4.096e3", 4_096_000),
            ("1,234,567", 1_234_567_000),
            ("1.234,5", 1_234_500),
            ("1 234.5", 1_234_500),
            ("1'234", 1_234_000),
            ("1\u{202f}234", 1_234_000),
        ] {
            assert_eq!(scaled(cell, 3), Some(thousandths), "{cell}");
        }
        for bad in ["", ".", "1.", "1.2.3", "1e3", "1.28E+17", "1,234,56", "1 2", "1.0000000000x"] {
            assert_eq!(scaled(bad, 9), None, "{bad}");
        }
    }

    #[test]
    fn a_count_with_a_mark_shows_what_the_mark_means_in_the_other_cells() {
        let of = |count: &str| {
            Notation::of([].into_iter(), [count.as_bytes()].into_iter(), Separator::Spaces)
        };
        assert_eq!(of("4,096").scaled(b"1,500", 0), Some(1500));
        assert_eq!(of("4.096").scaled(b"1,500", 1), Some(15));
        assert_eq!(of("512.000").count(b"512.000"), Some(512));
    }
}
