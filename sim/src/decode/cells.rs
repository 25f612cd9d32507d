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
        let delimiters = DELIMITERS.into_iter().filter(occurs).map(Separator::Delimiter);
        delimiters.chain([Separator::Spaces]).collect()
    }

    /// Trimmed and unquoted.
    pub fn cells(self, row: &[u8]) -> impl Iterator<Item = &[u8]> {
        let mut rest = Some(row);
        std::iter::from_fn(move || {
            let Separator::Delimiter(delimiter) = self else {
                let mut words = Words(rest?);
                let word = words.next();
                rest = Some(words.0);
                return (!word.is_empty()).then(|| unquoted(word));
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

/// The words of a line. Past its end, they are empty.
pub(crate) struct Words<'a>(pub &'a [u8]);

impl<'a> Words<'a> {
    #[inline]
    pub fn next(&mut self) -> &'a [u8] {
        let rest = self.0.trim_ascii_start();
        let (word, rest) =
            rest.split_at(rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len()));
        self.0 = rest;
        word
    }
}

#[inline]
fn unquoted(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', inside @ .., b'"'] | [b'=', b'"', inside @ .., b'"'] | [b'\'', inside @ ..] => {
            inside.trim_ascii()
        }
        cell => cell,
    }
}

/// The inside of a row that a spreadsheet took for one cell, and so quoted as a whole.
pub(crate) fn unwrapped_row(row: &[u8]) -> &[u8] {
    match row {
        [b'"', inside @ .., b'"'] if !inside.contains(&b'"') => inside.trim_ascii(),
        _ => row,
    }
}
