//! From the ids that the probe reports to the paths of cgroups.

use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use diskwatt_common::event::Origin;
use diskwatt_common::units::{Span, Time};
use rustc_hash::FxHashMap;

use super::pacer::Pacer;
use crate::inventory::mounts;

const MAX_NAME_CHARS: usize = 256;

#[derive(Default)]
struct Hierarchy {
    root: Option<PathBuf>,
    paths: FxHashMap<u32, Arc<str>>,
}

impl Hierarchy {
    fn walk(&mut self) {
        self.paths = FxHashMap::default();
        let Some(root) = &self.root else { return };
        let mut open = Vec::from_iter(root.metadata().map(|folder| (root.clone(), folder.ino())));
        while let Some((folder, inode)) = open.pop() {
            let path = Path::new("/").join(folder.strip_prefix(root).unwrap_or(&folder));
            let name = super::escaped(path.as_os_str().as_encoded_bytes());
            let name: String = name.chars().take(MAX_NAME_CHARS).collect();
            self.paths.insert(inode as u32, name.into());
            let entries = folder.read_dir().into_iter().flatten().flatten();
            let children =
                entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
            open.extend(children.map(|entry| (entry.path(), entry.ino())));
        }
    }
}

pub struct Cgroups {
    unified: Hierarchy,
    /// Where the I/O controller is on cgroup v1, bios carry ids of that hierarchy.
    legacy: Hierarchy,
    walked_at: Time,
    walks: Pacer,
}

impl Cgroups {
    pub fn mounted() -> Cgroups {
        let mounts = mounts(Path::new("/"));
        let find = |kind: &str, option: &str| {
            let found = mounts.iter().find(|one| one.kind == kind && one.options.contains(option));
            Hierarchy { root: found.map(|mount| mount.point.clone()), ..Hierarchy::default() }
        };
        Cgroups {
            unified: find("cgroup2", ""),
            legacy: find("cgroup", "blkio"),
            walked_at: Time::DAWN,
            walks: Pacer::default(),
        }
    }

    /// Returns whether what it knows is now at most `age` old.
    pub fn refresh(&mut self, now: Time, age: Span) -> bool {
        let walk = || [&mut self.unified, &mut self.legacy].into_iter().for_each(Hierarchy::walk);
        if now - self.walked_at > age && self.walks.run(now, walk) {
            self.walked_at = now;
        }
        now - self.walked_at <= age
    }

    fn paths(&self, origin: Origin) -> [Option<&Arc<str>>; 2] {
        let of_bios = if self.legacy.root.is_some() { &self.legacy } else { &self.unified };
        [of_bios.paths.get(&origin.bio), self.unified.paths.get(&origin.task)]
    }

    pub fn knows(&self, origin: Origin) -> bool {
        let [bio, task] = self.paths(origin);
        (bio.is_some() || origin.bio == 0) && (task.is_some() || origin.task == 0)
    }

    /// The bio's cgroup, or the task's where that only narrows it down.
    pub fn name(&self, origin: Origin) -> Option<Arc<str>> {
        match self.paths(origin) {
            [Some(bio), Some(task)] if Path::new(&**task).starts_with(&**bio) => Some(task),
            // The task's cgroup is gone, and the root is not to blame for that.
            [Some(bio), None]
                if origin.task != 0 && &**bio == "/" && self.unified.root.is_some() =>
            {
                None
            }
            [None, _] if origin.bio != 0 => None,
            [bio, task] => bio.or(task),
        }
        .cloned()
    }

    pub fn exists(&self, name: &str) -> bool {
        self.unified.paths.values().chain(self.legacy.paths.values()).any(|path| &**path == name)
    }
}
