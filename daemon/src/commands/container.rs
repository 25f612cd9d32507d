//! What a container lacks of deploy/compose.yaml, each in the words of that file.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use caps::{CapSet, Capability};

use crate::config::Config;
use crate::host::Permissions;
use crate::inventory::{Disk, mounts, sysfs};

/// That of the host's root cgroup, and of no other.
const ROOT_CGROUP_INODE: u64 = 1;

pub fn is_inside() -> bool {
    std::env::var_os("container").is_some()
        || ["/.dockerenv", "/run/.containerenv"].iter().any(|mark| Path::new(mark).exists())
}

fn lacks(capability: Capability) -> bool {
    !caps::has_cap(None, CapSet::Effective, capability).unwrap_or(true)
}

fn for_tracing() -> Vec<String> {
    let needed = [(Capability::CAP_BPF, "BPF"), (Capability::CAP_PERFMON, "PERFMON")];
    let missing = needed.into_iter().filter(|one| lacks(one.0) && lacks(Capability::CAP_SYS_ADMIN));
    let missing: Vec<_> =
        missing.map(|one| format!("`{}` under `cap_add`, which eBPF needs", one.1)).collect();
    // A container's own sysfs has BTF whenever the host does, so no line can supply that.
    if !missing.is_empty() || !Path::new("/sys/kernel/btf/vmlinux").exists() {
        missing
    } else {
        vec![
            "the right to call bpf(); start it as root, with `memlock: -1` under `ulimits`, and if \
            the runtime's seccomp profile is from before CAP_BPF, with `seccomp=unconfined` under \
            `security_opt`"
                .to_owned(),
        ]
    }
}

/// Whether a ZFS pool is imported, and udev's notes would tell which disks it lies on.
fn lacks_zfs_members(disks: &[Disk]) -> bool {
    sysfs::entries(PathBuf::from("/proc/spl/kstat/zfs")).any(|pool| pool.is_dir())
        && !disks.iter().flat_map(|disk| &disk.usage.pools).any(|pool| pool.starts_with("zfs:"))
        && !Path::new("/run/udev/data").exists()
}

fn for_control(config: &Config, disks: &[Disk]) -> Vec<String> {
    let is_controlled = |disk: &&Disk| Permissions::of(disk, &config.settings(disk)).control;
    let nodes: Vec<_> = disks.iter().filter(is_controlled).map(Disk::node).collect();
    let absent = nodes.iter().filter(|node| !node.exists()).map(|node| node.display());
    let capability = !nodes.is_empty() && lacks(Capability::CAP_SYS_RAWIO);
    absent
        .map(|node| format!("`{node}:{node}:r` under `devices`, which control needs"))
        .chain(capability.then(|| "`SYS_RAWIO` under `cap_add`, which control needs".to_owned()))
        .collect()
}

/// None outside a container. `traces` says whether eBPF works.
pub fn shortcomings(config: &Config, disks: &[Disk], traces: bool) -> Vec<String> {
    if !is_inside() {
        return Vec::new();
    }
    let mut missing = if traces { Vec::new() } else { for_tracing() };
    let mounts = mounts(Path::new("/"));
    let is_volume = |folder: &Path| {
        let around = mounts.iter().filter(|mount| folder.starts_with(&mount.point));
        around
            .max_by_key(|mount| mount.point.as_os_str().len())
            .is_some_and(|mount| mount.point.parent().is_some())
    };
    if let Some(folder) =
        config.state_dir.as_deref().filter(|folder| folder.is_absolute() && !is_volume(folder))
    {
        missing.push(format!(
            "a volume at {}, so the history and the cycle budget will not outlive it",
            folder.display()
        ));
    }
    if Path::new("/sys/fs/cgroup").metadata().is_ok_and(|folder| folder.ino() != ROOT_CGROUP_INODE)
    {
        missing.push(
            "the volume `/sys/fs/cgroup:/sys/fs/cgroup:ro`, so no service or container is named"
                .to_owned(),
        );
    }
    let unseen = disks.iter().filter(|disk| {
        disk.spins() && disk.usage.mounts.is_empty() && config.settings(disk).file_names
    });
    let unseen: Vec<_> = unseen.map(|disk| disk.name.as_str()).collect();
    // Until a pool's members are known, they seem to have no filesystem whatever is mounted.
    if lacks_zfs_members(disks) {
        missing.push(
            "the volume `/run/udev/data:/run/udev/data:ro`, so the disks of a ZFS pool form no group"
                .to_owned(),
        );
    } else if !unseen.is_empty() {
        missing.push(format!(
            "a volume such as `/mnt:/mnt:ro,rslave` with the filesystems of {}, so their files are \
            not named",
            unseen.join(", ")
        ));
    }
    missing.extend(for_control(config, disks));
    missing.into_iter().map(|what| format!("the container lacks {what}")).collect()
}
