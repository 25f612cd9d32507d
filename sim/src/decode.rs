//! The one place where text that people have saved becomes UTF-8.

use std::io::{self, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

/// No settings file comes near this; a disk image given by mistake does.
const MAX_SETTINGS_BYTES: u64 = 4 << 20;

/// Drops a byte-order mark, and converts the UTF-16 that one announces.
pub fn utf8(input: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input)
}

/// Reads a small file of settings. Bytes of a legacy code page are tolerated in comments only.
pub fn read_settings(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    utf8(std::fs::File::open(path)?).take(MAX_SETTINGS_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_SETTINGS_BYTES || bytes.contains(&0) {
        return Err(io::Error::other("not a text file of settings"));
    }
    let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    let spoilt = |line: &str| line.split('#').next().is_some_and(|code| code.contains('\u{fffd}'));
    match text.lines().position(spoilt) {
        Some(line) => {
            Err(io::Error::other(format!("line {} is not UTF-8; save the file as UTF-8", line + 1)))
        }
        None => Ok(text),
    }
}
