//! Reads a file of settings, in whichever encoding an editor has saved it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use diskwatt_common::settings_text::{MAX_BYTES, decode};

pub fn read_settings(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    decode(&bytes).map_err(io::Error::other)
}
