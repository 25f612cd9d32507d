//! What is mounted where.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;

use super::sysfs;

#[derive(Clone, Debug, PartialEq)]
pub struct Mount {
    pub device: Device,
    /// The folder of the filesystem that is mounted: `/`, unless it is a bind mount or a subvolume.
    pub subtree: PathBuf,
    pub point: PathBuf,
    pub kind: String,
    pub source: String,
    pub options: String,
}

/// FUSE filesystems whose servers use no disk for their clients.
const DISKLESS_FUSE: [&str; 7] =
    ["portal", "gvfsd-fuse", "lxcfs", "sshfs", "snapfuse", "xrdp-chansrv", "glusterfs"];

impl Mount {
    /// It goes by the filesystem, and not by this view of it.
    pub fn is_writable(&self) -> bool {
        self.options.split(',').next() != Some("ro")
    }

    /// How many files and folders it has, where the filesystem counts that in memory.
    pub fn file_count(&self) -> Option<u64> {
        let is_in_place = || sysfs::device(self.point.metadata().ok()?.dev());
        let counts =
            ["ext4", "xfs"].contains(&self.kind.as_str()) && is_in_place() == Some(self.device);
        let found = counts.then(|| nix::sys::statvfs::statvfs(&self.point))?.ok()?;
        Some(found.files().saturating_sub(found.files_free()))
    }

    /// Whether a program serves it, and may use a disk to do so.
    pub fn is_fuse(&self) -> bool {
        match self.kind.split_once('.').unwrap_or((&self.kind, "")) {
            // Proxmox keeps its settings there.
            _ if self.point == Path::new("/etc/pve") => false,
            ("fuse" | "fuseblk", server) => !DISKLESS_FUSE.contains(&server),
            _ => false,
        }
    }
}

/// In the order in which they were mounted; none if that cannot be read.
pub fn mounts(root: &Path) -> Vec<Mount> {
    mounts_in(&root.join("proc/self/mountinfo"))
}

/// The same, from the `mountinfo` of any process.
pub fn mounts_in(file: &Path) -> Vec<Mount> {
    let table = std::fs::read(file).unwrap_or_default();
    String::from_utf8_lossy(&table).lines().filter_map(parse).collect()
}

fn parse(line: &str) -> Option<Mount> {
    // The backslash comes last, so that it starts no other escape.
    let escapes = [("\\040", " "), ("\\011", "\t"), ("\\012", "\n"), ("\\134", "\\")];
    let unescape = |word: &str| {
        escapes.iter().fold(word.to_owned(), |word, (code, plain)| word.replace(code, plain))
    };
    let (mount, filesystem) = line.split_once(" - ")?;
    let mut words = mount.split(' ').skip(2).take(3).chain(filesystem.split(' ')).map(unescape);
    Some(Mount {
        device: sysfs::parse_number(&words.next()?)?,
        subtree: words.next()?.into(),
        point: words.next()?.into(),
        kind: words.next()?,
        source: words.next()?,
        options: words.next()?,
    })
}

#[test]
fn the_kernels_escapes_are_undone_once() {
    let line = r"36 35 0:52 / /mnt/my\040disk\011\134040 rw shared:1 - zfs tank/a rw,xattr";
    let mount = parse(line).unwrap();
    assert_eq!(mount.point, PathBuf::from("/mnt/my disk\t\\040"));
    assert_eq!([mount.source, mount.kind, mount.options], ["tank/a", "zfs", "rw,xattr"]);
}
