//! The cgroup whose memory the kernel may not reclaim.
//!
//! A cgroup is protected only as far as all its ancestors are. So it goes beneath the unit's own
//! cgroup if that is protected without limit, as in diskwatt-warm.service, and else beneath the root.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::memory::{Bytes, HostMemory};
use crate::inventory::{mounts, sysfs};

const PREFIX: &str = "diskwatt-warm-";

/// Dropping it removes the cgroup, which has to be empty by then.
pub struct Protection {
    root: PathBuf,
    own: PathBuf,
}

fn set(cgroup: &Path, key: &str, value: &str) -> Result<()> {
    let file = cgroup.join(key);
    fs::write(&file, value).with_context(|| format!("{} cannot be written", file.display()))
}

/// The unit's cgroup, once this process has made room for another beneath it.
fn delegated(root: &Path) -> Option<PathBuf> {
    let lines = fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = root.join(lines.lines().find_map(|line| line.strip_prefix("0::/"))?);
    if sysfs::attribute(&own, "memory.min")? != "max" || own.parent() != Some(root) {
        return None;
    }
    // A cgroup that has controlled children may have no process of its own.
    let leaf = own.join("supervisor");
    fs::create_dir_all(&leaf).ok()?;
    set(&leaf, "cgroup.procs", "0").ok().map(|()| own)
}

/// Those of an earlier run that was killed would hold on to their memory for good.
fn remove_abandoned(parent: &Path) {
    for cgroup in sysfs::entries(parent.to_owned()) {
        let pid =
            sysfs::name_of(&cgroup).and_then(|name| name.strip_prefix(PREFIX)?.parse::<u32>().ok());
        if pid.is_some_and(|pid| {
            pid == std::process::id() || !Path::new(&format!("/proc/{pid}")).exists()
        }) {
            // The kernel refuses this for one that is in use.
            let _ = fs::remove_dir(cgroup);
        }
    }
}

impl Protection {
    pub fn create() -> Result<Protection> {
        let root = mounts(Path::new("/")).into_iter().find(|mount| mount.kind == "cgroup2");
        let root = root.context("this host has no cgroup v2")?.point;
        let controllers = sysfs::attribute(&root, "cgroup.controllers").unwrap_or_default();
        ensure!(
            controllers.split(' ').any(|name| name == "memory"),
            "this host's cgroup v2 has no memory controller"
        );
        ensure!(nix::unistd::geteuid().is_root(), "that takes root");
        let parent = delegated(&root).unwrap_or(root.clone());
        set(&parent, "cgroup.subtree_control", "+memory")?;
        remove_abandoned(&parent);
        let own = parent.join(format!("{PREFIX}{}", std::process::id()));
        fs::create_dir(&own).with_context(|| format!("{} cannot be made", own.display()))?;
        Ok(Protection { root, own })
    }

    pub fn enter(&self) -> Result<()> {
        set(&self.own, "cgroup.procs", "0")
    }

    /// The walker stops at the cap. The margin keeps what it has read up to then out of reach.
    pub fn protect(&self, cap: Bytes) -> Result<()> {
        set(&self.own, "memory.min", &(cap.0 + cap.0 / 8).to_string())
    }

    /// Has the kernel drop every cache that is not protected, and swap nothing.
    pub fn reclaim_others(&self) -> Result<()> {
        let HostMemory { total, has_swap, .. } = HostMemory::read()?;
        // Linux 6.11 brought the option.
        let request = format!("{}{}", total.0, if has_swap { " swappiness=0" } else { "" });
        match fs::write(self.root.join("memory.reclaim"), request) {
            // It says so once there is no more.
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
            other => other.context("that takes Linux 5.19, or 6.11 on a host with swap"),
        }
    }

    pub fn lift(&self) {
        // It fails only if the cgroup is gone.
        let _ = set(&self.own, "memory.min", "0");
    }

    pub fn usage(&self) -> Option<Bytes> {
        sysfs::attribute(&self.own, "memory.current")?.parse().ok().map(Bytes)
    }
}

impl Drop for Protection {
    fn drop(&mut self) {
        self.lift();
        // The next start removes one that is left.
        let _ = fs::remove_dir(&self.own);
    }
}
