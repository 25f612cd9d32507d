//! Reads the path of each cgroup, so that the ids which the probe reports can be named.

use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use diskwatt_common::units::Time;
use rustc_hash::FxHashMap;

use crate::host::{Cgroups, escaped};
use crate::inventory::mounts;
use crate::system::Pacer;

const MAX_NAME_CHARS: usize = 256;

pub struct CgroupReader {
    /// Where cgroup v2 is mounted, and where the I/O controller of v1 is.
    roots: [Option<PathBuf>; 2],
    walks: Pacer,
}

fn walk(root: &Path) -> FxHashMap<u32, Arc<str>> {
    let mut paths = FxHashMap::default();
    let mut open = Vec::from_iter(root.metadata().map(|folder| (root.to_owned(), folder.ino())));
    while let Some((folder, inode)) = open.pop() {
        let path = Path::new("/").join(folder.strip_prefix(root).unwrap_or(&folder));
        let name = escaped(path.as_os_str().as_encoded_bytes());
        paths.insert(inode as u32, name.chars().take(MAX_NAME_CHARS).collect::<String>().into());
        let entries = folder.read_dir().into_iter().flatten().flatten();
        let children = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        open.extend(children.map(|entry| (entry.path(), entry.ino())));
    }
    paths
}

impl CgroupReader {
    pub fn of_this_host() -> CgroupReader {
        let mounts = mounts(Path::new("/"));
        let roots = [("cgroup2", ""), ("cgroup", "blkio")].map(|(kind, option)| {
            let found = mounts.iter().find(|one| one.kind == kind && one.options.contains(option));
            found.map(|mount| mount.point.clone())
        });
        CgroupReader { roots, walks: Pacer::default() }
    }

    /// `None` if the last reading was too recent, for the time that it took.
    pub fn read(&mut self, now: Time) -> Option<Cgroups> {
        let read = || self.roots.each_ref().map(|root| root.as_deref().map(walk));
        let [unified, legacy] = self.walks.run(now, read)?;
        Some(Cgroups { unified, legacy, read_at: now })
    }
}
