//! The folders that a path stands for: one tree on each filesystem and on each branch of a pool.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use diskwatt_common::event::Device;
use nix::sys::statvfs::{FsFlags, statvfs};

use crate::inventory::{Filesystems, Mount};

pub struct Tree {
    /// A branch of a pool may lack it.
    pub root: PathBuf,
    /// The branch, or else the root again. A pool searches the folders from here down to the root.
    pub top: PathBuf,
    pub mount: Mount,
    /// Empty if they cannot be told.
    pub disks: Vec<Device>,
    /// The mount points within it, at which its walk ends.
    pub borders: BTreeSet<PathBuf>,
}

/// The paths without their links. Unless `may_wake`, those on a disk that may sleep are taken as
/// they are written.
pub fn checked(paths: &[PathBuf], may_wake: bool) -> Result<Vec<PathBuf>> {
    let filesystems = Filesystems::read(Path::new("/"));
    let check = |path: &PathBuf| {
        let real = if may_wake { path.canonicalize() } else { filesystems.resolve_quietly(path) }?;
        ensure!(!may_wake || real.is_dir(), "it is not a folder");
        Ok(real)
    };
    let named = |path| {
        check(path).with_context(|| format!("cannot keep {} in memory", Path::display(path)))
    };
    paths.iter().map(named).collect()
}

/// Newer kernels charge them to no cgroup, and count them under this name instead.
pub fn charges_btrfs_blocks() -> bool {
    !std::fs::read_to_string("/proc/vmstat").unwrap_or_default().contains("nr_kernel_file_pages")
}

impl Tree {
    /// Looks only at the table of mounts and at what mergerfs says, and so wakes nothing.
    pub fn all(paths: &[PathBuf]) -> Vec<Tree> {
        let filesystems = Filesystems::read(Path::new("/"));
        let (mut trees, mut ahead) = (Vec::<Tree>::new(), paths.to_vec());
        let mut seen = BTreeSet::new();
        while let Some(path) = ahead.pop() {
            for (root, top) in filesystems.branches_of(&path) {
                let Some(mount) = filesystems.holder(&root).filter(|_| seen.insert(root.clone()))
                else {
                    continue;
                };
                let within = filesystems
                    .mounts()
                    .filter(|one| one.point.starts_with(&root) && one.point != root);
                let within = Vec::from_iter(within);
                let is_stored = |one: &&&Mount| {
                    one.kind == "fuse.mergerfs" || !filesystems.known_disks(&one.point).is_empty()
                };
                ahead.extend(within.iter().filter(is_stored).map(|one| one.point.clone()));
                trees.push(Tree {
                    disks: filesystems.known_disks(&root).to_vec(),
                    borders: within.iter().map(|one| one.point.clone()).collect(),
                    mount: mount.clone(),
                    root,
                    top,
                });
            }
        }
        trees.sort_by(|a, b| a.root.cmp(&b.root));
        // One that lies within another on the same mount would be counted twice.
        trees.dedup_by(|inner, outer| {
            inner.mount == outer.mount && inner.root.starts_with(&outer.root)
        });
        trees
    }

    pub fn flags(&self) -> FsFlags {
        statvfs(&self.mount.point).map_or(FsFlags::empty(), |found| found.flags())
    }

    /// Whether reading a folder in the usual way leaves its atime as it is.
    pub fn spares_atimes(&self) -> bool {
        self.flags().intersects(FsFlags::ST_NOATIME | FsFlags::ST_NODIRATIME | FsFlags::ST_RDONLY)
    }

    /// A sentence for each thing that can still wake its disks.
    pub fn limits(&self) -> Vec<String> {
        let of_kind = match self.mount.kind.as_str() {
            "xfs" => Some(
                "XFS keeps the contents of folders in a cache that nothing can protect. Files stay \
                known by their names, but once memory has run short a listing reads the disk",
            ),
            "btrfs" if !charges_btrfs_blocks() => Some(
                "this kernel keeps the folders of btrfs in a cache that nothing can protect. Files \
                stay known by their names, but once memory has run short a listing reads the disk",
            ),
            "zfs" => Some(
                "ZFS keeps folders in its ARC, which nothing can protect. They are read again \
                whenever the pool works, so that they are among the last to be dropped",
            ),
            _ => None,
        };
        let unknown = self.disks.is_empty().then_some(
            "it cannot be told which disks this is on, so it is read only at a start by hand",
        );
        // A sandbox shows every mount as read-only, so that says nothing here.
        let has_atimes = !self.flags().intersects(FsFlags::ST_NOATIME | FsFlags::ST_NODIRATIME);
        let atimes = (has_atimes && !self.disks.is_empty() && self.mount.is_writable()).then_some(
            "another program's listing may write a folder's atime; mount it with `noatime`",
        );
        let all = [of_kind, unknown, atimes].into_iter().flatten();
        all.map(|limit| format!("{}: {limit}", self.root.display())).collect()
    }
}
