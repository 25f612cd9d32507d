//! Splits a row into cells.

/// Commas come last, since with any of the others they are free for decimals.
const DELIMITERS: [u8; 4] = *b"\t;|,";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Separator {
    /// A cell may be empty, or in quotes.
    Delimiter(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

impl Separator {
    /// Those that may divide these rows, the likeliest first.
    pub fn candidates<'a>(rows: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<Separator> {
        let occurs = |delimiter: &u8| rows.clone().any(|row| row.contains(delimiter));
        DELIMITERS
            .into_iter()
            .filter(occurs)
            .map(Separator::Delimiter)
            .chain([Separator::Spaces])
            .collect()
    }

    /// Trimmed and unquoted.
    pub fn cells(self, row: &[u8]) -> impl Iterator<Item = &[u8]> {
        let mut rest = Some(row);
        std::iter::from_fn(move || {
            let Separator::Delimiter(delimiter) = self else {
                let row = rest?.trim_ascii_start();
                let (word, after) =
                    row.split_at(row.iter().position(u8::is_ascii_whitespace).unwrap_or(row.len()));
                rest = Some(after);
                return Some(unquoted(word)).filter(|_| !word.is_empty());
            };
            let row = rest?;
            let start = row.iter().position(|&byte| byte != b' ').unwrap_or(0);
            let quoted =
                row[start..].strip_prefix(b"\"").and_then(|inside| memchr::memchr(b'"', inside));
            let from = quoted.map_or(0, |length| start + length + 2);
            let end = row[from..].iter().position(|&byte| byte == delimiter).map(|end| from + end);
            rest = end.map(|end| &row[end + 1..]);
            Some(unquoted(&row[..end.unwrap_or(row.len())]))
        })
    }
}

#[inline]
fn unquoted(cell: &[u8]) -> &[u8] {
    const NO_BREAK_SPACE: &[u8] = "\u{a0}".as_bytes();
    match cell.trim_ascii() {
        [b'0'..=b'9', .., b'0'..=b'9'] => cell.trim_ascii(),
        [b'"', inside @ .., b'"'] | [b'=', b'"', inside @ .., b'"'] | [b'\'', inside @ ..] => {
            inside.trim_ascii()
        }
        cell => {
            let cell = cell.strip_prefix(NO_BREAK_SPACE).unwrap_or(cell);
            cell.strip_suffix(NO_BREAK_SPACE).unwrap_or(cell)
        }
    }
}

/// The inside of a row that a spreadsheet took for one cell, and so quoted as a whole.
pub(crate) fn unwrapped_row(row: &[u8]) -> &[u8] {
    match row {
        [b'"', inside @ .., b'"'] if !inside.contains(&b'"') => inside.trim_ascii(),
        _ => row,
    }
}
