//! Where the note of the counters that have been shown is kept.
//!
//! It is never synced, so it is good only until the kernel stops. It goes into the state folder, or
//! into a spare file beside the socket while that folder is full, read-only or on a disk that
//! sleeps.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use crate::host::Published;

pub const FILE: &str = "published.json";

pub fn boot_id() -> Option<String> {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()
}

/// It is opened before the daemon gives up the right to write there. Its first line is the id of
/// the boot.
pub struct SpareNote {
    file: File,
    boot: String,
}

impl SpareNote {
    pub fn open(path: &Path) -> Option<SpareNote> {
        let mut options = File::options();
        options.read(true).write(true).create(true).mode(0o600);
        let file = options.custom_flags(nix::libc::O_NOFOLLOW).open(path).ok()?;
        file.metadata().ok()?.is_file().then_some(SpareNote { file, boot: boot_id()? })
    }

    pub fn read(&self) -> Option<Published> {
        let mut text = String::new();
        (&self.file).read_to_string(&mut text).ok()?;
        // The end of a longer note may follow.
        serde_json::Deserializer::from_str(text.strip_prefix(&self.boot)?).into_iter().next()?.ok()
    }

    /// A note that cannot be written leaves none, since an older one would pass for the latest.
    pub fn write(&self, json: &[u8]) {
        if self.file.write_all_at(&[self.boot.as_bytes(), json].concat(), 0).is_err() {
            self.clear();
        }
    }

    pub fn clear(&self) {
        // Nothing more can be done about a file that takes neither.
        let _ = self.file.set_len(0);
    }
}
