//! Turns the bytes of a config or a profile into text.

/// No file of settings comes near this; a disk image that is given by mistake does.
pub const MAX_BYTES: u64 = 4 << 20;

/// Goes by a byte-order mark, and gives `\n` for every kind of line end. Bytes of a legacy code
/// page are tolerated in comments only.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit)))
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    if bytes.len() as u64 > MAX_BYTES || text.contains('\0') {
        return Err("not a text file of settings".to_owned());
    }
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let spoilt = |line: &str| line.split('#').next().is_some_and(|code| code.contains('\u{fffd}'));
    match text.lines().position(spoilt) {
        Some(line) => Err(format!("line {} is not UTF-8; save the file as UTF-8", line + 1)),
        None => Ok(text),
    }
}
