//! What the modules that write files have in common.

use std::fs::{File, Metadata};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

pub fn unix_seconds() -> f64 {
    std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

/// The folder of a file, which may have been named without one.
pub fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Root may run in the service's folder, and then must leave no file that the service cannot use.
pub fn give_to_owner_of(folder: &Metadata, file: &File) {
    if nix::unistd::geteuid().is_root() {
        // Not every filesystem has owners.
        let _ = fchown(file, Some(folder.uid()), Some(folder.gid()));
    }
}
