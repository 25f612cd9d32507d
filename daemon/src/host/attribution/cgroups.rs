//! From the ids that the probe reports to the paths of cgroups.

use std::path::Path;
use std::sync::Arc;

use diskwatt_common::event::Origin;
use diskwatt_common::units::Time;
use rustc_hash::FxHashMap;

/// The path of each cgroup, by its id. `None` if the hierarchy is not mounted.
type Hierarchy = Option<FxHashMap<u32, Arc<str>>>;

pub struct Cgroups {
    pub unified: Hierarchy,
    /// Where the I/O controller is on cgroup v1, bios carry ids of that hierarchy.
    pub legacy: Hierarchy,
    pub read_at: Time,
}

impl Default for Cgroups {
    fn default() -> Cgroups {
        Cgroups { unified: None, legacy: None, read_at: Time::DAWN }
    }
}

impl Cgroups {
    fn paths(&self, origin: Origin) -> [Option<&Arc<str>>; 2] {
        let of_bios = self.legacy.as_ref().or(self.unified.as_ref());
        [(of_bios, origin.bio), (self.unified.as_ref(), origin.task)].map(|(all, id)| all?.get(&id))
    }

    /// Whether [`Cgroups::name`] is all that can be known at `now`.
    pub fn can_tell(&self, origin: Origin, now: Time) -> bool {
        let [bio, task] = self.paths(origin);
        self.read_at >= now
            || (bio.is_some() || origin.bio == 0) && (task.is_some() || origin.task == 0)
    }

    /// The bio's cgroup, or the task's where that only narrows it down.
    pub fn name(&self, origin: Origin) -> Option<Arc<str>> {
        match self.paths(origin) {
            [Some(bio), Some(task)] if Path::new(&**task).starts_with(&**bio) => Some(task),
            // The task's cgroup is gone, and the root is not to blame for that.
            [Some(bio), None] if origin.task != 0 && &**bio == "/" && self.unified.is_some() => {
                None
            }
            [None, _] if origin.bio != 0 => None,
            [bio, task] => bio.or(task),
        }
        .cloned()
    }

    pub fn exists(&self, name: &str) -> bool {
        self.unified
            .iter()
            .chain(&self.legacy)
            .flat_map(|all| all.values())
            .any(|path| &**path == name)
    }
}
