//! Which disks each mounted filesystem lies on, and which disks make up a pool.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;

use super::disk::Image;
use super::mounts::{Mount, mounts};
use super::sysfs::{self, attribute, entries, name_of};
use super::{stack, zfs};

/// Filesystems that are known to lie on no local disk.
const DISKLESS: [&str; 9] =
    ["rootfs", "tmpfs", "ramfs", "nfs", "nfs4", "9p", "virtiofs", "ceph", "cifs"];
/// Devices whose data is in a file or a pool, on disks that sysfs does not show.
const INDIRECT: [&str; 2] = ["loop", "zd"];

/// A filesystem that manages its own devices.
struct Pool {
    /// As in `btrfs:data`.
    name: String,
    /// Their folders in sysfs.
    members: Vec<PathBuf>,
}

/// The whole disks beneath some devices.
#[derive(Clone, Default)]
struct Backing {
    disks: Vec<Device>,
    is_complete: bool,
}

impl Backing {
    fn of(devices: &[PathBuf]) -> Backing {
        let bottom: Vec<_> = devices.iter().flat_map(|device| stack::beneath(device)).collect();
        let is_indirect = |name: String| INDIRECT.iter().any(|start| name.starts_with(start));
        Backing {
            disks: bottom.iter().filter_map(|folder| sysfs::number(folder)).collect(),
            is_complete: !bottom.is_empty()
                && !bottom.iter().filter_map(|one| name_of(one)).any(is_indirect),
        }
    }
}

pub struct Filesystems {
    mounts: Vec<(Mount, Backing)>,
    pools: Vec<(String, Backing)>,
    /// Each attached loop device with its name and its file.
    loops: Vec<(Device, String, PathBuf)>,
}

impl Filesystems {
    pub fn read(root: &Path) -> Filesystems {
        let pools = pools(root);
        // A ZFS pool may have thousands of mounts.
        let mut found = HashMap::new();
        let backed = |mount: Mount| {
            let key = zfs_pool(&mount).ok_or(mount.device);
            let find = || Backing::of(&devices_of(root, &mount, &pools));
            let mut backing = found.entry(key).or_insert_with(find).clone();
            backing.is_complete |= DISKLESS.contains(&mount.kind.as_str());
            (mount, backing)
        };
        let is_shown = |pool: &&Pool| pool.members.len() > 1 || pool.name.starts_with("zfs:");
        let named = |pool: &Pool| (pool.name.clone(), Backing::of(&pool.members));
        let attached = |folder: PathBuf| {
            let file = std::fs::read_to_string(folder.join("loop/backing_file")).ok()?;
            Some((sysfs::number(&folder)?, name_of(&folder)?, file.strip_suffix('\n')?.into()))
        };
        let mut loops = Vec::from_iter(entries(root.join("sys/block")).filter_map(attached));
        loops.sort();
        Filesystems {
            loops,
            mounts: mounts(root).into_iter().map(backed).collect(),
            pools: pools.iter().filter(is_shown).map(named).collect(),
        }
    }

    fn around(&self, path: &Path) -> Option<&(Mount, Backing)> {
        let around = self.mounts.iter().filter(|(mount, _)| path.starts_with(&mount.point));
        around.max_by_key(|(mount, _)| mount.point.as_os_str().len())
    }

    pub fn mounts(&self) -> impl Iterator<Item = &Mount> {
        self.mounts.iter().map(|one| &one.0)
    }

    /// The mount that a path with no links in it is on.
    pub fn holder(&self, path: &Path) -> Option<&Mount> {
        self.around(path).map(|found| &found.0)
    }

    /// One that shows the root of the same filesystem.
    pub fn whole_mount_of(&self, mount: &Mount) -> Option<&Mount> {
        self.mounts().find(|one| one.device == mount.device && one.subtree == Path::new("/"))
    }

    /// The disks or loop devices that are known to hold such a path. There may be more.
    pub fn known_disks(&self, path: &Path) -> &[Device] {
        self.around(path).map_or(&[], |found| &found.1.disks)
    }

    /// The disks that hold a path with no links in it; `None` if that cannot be told.
    pub fn disks_holding(&self, path: &Path) -> Option<&[Device]> {
        self.around(path).filter(|found| found.1.is_complete).map(|found| &found.1.disks[..])
    }

    pub fn images_on(&self, nodes: &[Device]) -> Vec<Image> {
        let image = |(device, name, file): (Device, String, PathBuf)| {
            let is_here = lies_on(&self.around(&file)?.1, nodes) && !nodes.contains(&device);
            is_here.then(|| Image { device, name, file, mounts: self.mounts_on(&[device]) })
        };
        self.loops.iter().cloned().filter_map(image).collect()
    }

    pub fn fuse_mounts(&self) -> Vec<Mount> {
        self.distinct(|(mount, _)| mount.is_fuse())
    }

    pub fn pools_on(&self, nodes: &[Device]) -> impl Iterator<Item = String> {
        self.pools.iter().filter(|pool| lies_on(&pool.1, nodes)).map(|pool| pool.0.clone())
    }

    pub fn mounts_on(&self, nodes: &[Device]) -> Vec<Mount> {
        self.distinct(|(_, backing)| lies_on(backing, nodes))
    }

    /// Without the bind mounts of folders that another mount shows, of which a sandbox has many.
    fn distinct(&self, is_wanted: impl FnMut(&&(Mount, Backing)) -> bool) -> Vec<Mount> {
        let mut all = Vec::from_iter(self.mounts.iter().filter(is_wanted).map(|one| &one.0));
        all.sort_by_key(|mount| (mount.subtree.as_os_str().len(), mount.point.as_os_str().len()));
        let mut shown: Vec<&Mount> = Vec::new();
        for mount in all {
            let shows = |other: &&Mount| {
                other.device == mount.device && mount.subtree.starts_with(&other.subtree)
            };
            if !shown.iter().any(shows) {
                shown.push(mount);
            }
        }
        shown.sort_by_key(|mount| &mount.point);
        shown.into_iter().cloned().collect()
    }
}

fn lies_on(backing: &Backing, nodes: &[Device]) -> bool {
    nodes.iter().any(|node| backing.disks.contains(node))
}

fn pools(root: &Path) -> Vec<Pool> {
    let zfs = zfs::pools(root).into_iter();
    let mut pools: Vec<_> =
        zfs.map(|(name, members)| Pool { name: format!("zfs:{name}"), members }).collect();
    for kind in ["btrfs", "bcachefs"] {
        for volume in entries(root.join("sys/fs").join(kind)) {
            let links = entries(volume.join("devices"))
                .chain(entries(volume.clone()).map(|dev| dev.join("block")));
            let members = links.filter_map(|link| link.canonicalize().ok()).collect();
            let names = [attribute(&volume, "label"), name_of(&volume)].into_iter().flatten();
            let mut names = names.map(|name| format!("{kind}:{name}"));
            let name = names.find(|name| pools.iter().all(|other| other.name != *name));
            pools.extend(name.map(|name| Pool { name, members }));
        }
    }
    pools
}

fn zfs_pool(mount: &Mount) -> Option<String> {
    let pool = mount.source.split(['/', '@']).next().filter(|_| mount.kind == "zfs")?;
    Some(format!("zfs:{pool}"))
}

/// A mount names only one of a pool's devices, or several joined by colons, or a dataset.
fn devices_of(root: &Path, mount: &Mount, pools: &[Pool]) -> Vec<PathBuf> {
    let Mount { device, source, .. } = mount;
    if let Some(name) = zfs_pool(mount) {
        return pools
            .iter()
            .filter(|pool| pool.name == name)
            .flat_map(|pool| pool.members.clone())
            .collect();
    }
    let by_number = sysfs::folder_under(root, *device);
    let sources = std::iter::once(source.as_str()).chain(source.split(':'));
    let mut devices: Vec<_> =
        sources.filter_map(|node| sysfs::folder_of_node(root, node)).collect();
    devices.extend(by_number.canonicalize());
    let joined = pools.iter().filter(|pool| pool.members.iter().any(|one| devices.contains(one)));
    let others: Vec<_> = joined.flat_map(|pool| pool.members.clone()).collect();
    [devices, others].concat()
}
