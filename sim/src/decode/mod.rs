//! The one place where text that people have saved becomes UTF-8, its rows become cells,
//! and its cells become numbers and times.

mod cells;
mod clock;
mod numbers;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub(crate) use cells::{Separator, Words, unwrapped_row};
pub(crate) use clock::{Clock, clock_time};
use encoding_rs_io::DecodeReaderBytesBuilder;
pub(crate) use numbers::{Notation, digits};

/// No settings file comes near this; a disk image given by mistake does.
const MAX_SETTINGS_BYTES: u64 = 4 << 20;

/// A day of ten readings a second is a tenth of this.
const MAX_TEXT_BYTES: u64 = 256 << 20;

/// Drops a byte-order mark, and converts the UTF-16 that one announces.
pub fn utf8(input: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input)
}

/// For text that was copied from a web page. Each becomes two spaces, so that no byte moves.
pub(crate) fn blank_no_break_spaces(mut text: &mut [u8]) {
    while let Some(at) = memchr::memmem::find(text, "\u{a0}".as_bytes()) {
        text = &mut text[at..];
        text[..2].fill(b' ');
    }
}

/// With `\n` for every kind of line end.
fn with_newlines(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).replace("\r\n", "\n").replace('\r', "\n")
}

/// `None` if it is longer than that.
fn read_at_most(path: &Path, most_bytes: u64) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    let length = utf8(File::open(path)?).take(most_bytes + 1).read_to_end(&mut bytes)?;
    Ok((length as u64 <= most_bytes).then_some(bytes))
}

/// Reads a whole file. Bytes of a legacy code page become replacement characters.
pub fn read_text(path: &Path) -> io::Result<String> {
    let too_long = || io::Error::other(format!("it is longer than {} MiB", MAX_TEXT_BYTES >> 20));
    let mut bytes = read_at_most(path, MAX_TEXT_BYTES)?.ok_or_else(too_long)?;
    blank_no_break_spaces(&mut bytes);
    Ok(with_newlines(&bytes))
}

/// Reads a small file of settings. Bytes of a legacy code page are tolerated in comments only.
pub fn read_settings(path: &Path) -> io::Result<String> {
    let bytes = read_at_most(path, MAX_SETTINGS_BYTES)?.filter(|bytes| !bytes.contains(&0));
    let text =
        with_newlines(&bytes.ok_or_else(|| io::Error::other("not a text file of settings"))?);
    let spoilt = |line: &str| line.split('#').next().is_some_and(|code| code.contains('\u{fffd}'));
    match text.lines().position(spoilt) {
        Some(line) => {
            Err(io::Error::other(format!("line {} is not UTF-8; save the file as UTF-8", line + 1)))
        }
        None => Ok(text),
    }
}

/// The cells of a row, trimmed and unquoted. A tab or a semicolon, if there is one, is the
/// separator, which leaves the comma free for decimals.
pub fn cells(row: &[u8]) -> impl Iterator<Item = &[u8]> {
    Separator::Delimiter(memchr::memchr2(b'\t', b';', row).map_or(b',', |at| row[at])).cells(row)
}

/// Whether `word` is one of the `spellings`, which spaces divide.
pub(crate) fn is_among(spellings: &str, word: &str) -> bool {
    spellings.split(' ').any(|one| one == word)
}
