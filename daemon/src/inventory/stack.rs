//! What lies on a disk and beneath a filesystem: partitions, device-mapper, md, btrfs and ZFS.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;

use super::mounts;
use super::sysfs::{self, entries, folder_of, number};

/// Filesystems that are known to lie on no local disk.
const DISKLESS: [&str; 9] =
    ["rootfs", "tmpfs", "ramfs", "nfs", "nfs4", "9p", "virtiofs", "ceph", "cifs"];

/// Virtual disks claim to spin too, but are not on the SCSI layer or never sleep.
pub fn is_spinning_scsi(disk: Device) -> bool {
    let folder = folder_of(disk);
    folder.join("device/scsi_level").exists() && sysfs::is_set(&folder, "queue/rotational")
}

/// The whole disks at the bottom of a block device.
fn beneath(folder: &Path) -> Vec<Device> {
    let whole = sysfs::whole(folder);
    let lower: Vec<_> = entries(whole.join("slaves")).flat_map(|slave| beneath(&slave)).collect();
    if lower.is_empty() { Vec::from_iter(number(&whole)) } else { lower }
}

/// The dm and md devices built on a disk or its partitions, at any height, with their names.
pub fn above(folder: &Path) -> Vec<(Device, String)> {
    let partitions = entries(folder.to_owned()).filter(|entry| entry.join("partition").exists());
    let holders =
        partitions.chain([folder.to_owned()]).flat_map(|part| entries(part.join("holders")));
    let with_theirs = |holder: PathBuf| {
        let own =
            number(&holder).zip(holder.file_name().map(|name| name.to_string_lossy().into_owned()));
        own.into_iter().chain(above(&holder))
    };
    holders.flat_map(with_theirs).collect()
}

/// udev has noted the pool of each member, in a file called like `b8:16`.
fn beneath_pool(dataset: &str) -> Vec<Device> {
    let label = format!("E:ID_FS_LABEL={}", dataset.split('/').next().unwrap_or_default());
    let member = |record: PathBuf| {
        let device = sysfs::parse_number(record.file_name()?.to_str()?.strip_prefix('b')?)?;
        fs::read_to_string(&record).ok()?.lines().any(|line| line == label).then_some(device)
    };
    let members = entries("/run/udev/data".into()).filter_map(member);
    members.flat_map(|member| beneath(&folder_of(member))).collect()
}

/// A btrfs mount names only one of its volume's devices.
fn beneath_source(source: &str) -> Option<Vec<Device>> {
    let node = fs::metadata(source).ok().filter(|node| node.file_type().is_block_device())?;
    let first = folder_of(sysfs::device(node.rdev())?).canonicalize().ok()?;
    let name = first.file_name()?;
    let volumes = entries("/sys/fs/btrfs".into()).map(|volume| volume.join("devices"));
    let others = volumes.filter(|members| members.join(name).exists()).flat_map(entries);
    Some([first.clone()].into_iter().chain(others).flat_map(|member| beneath(&member)).collect())
}

/// The disks that hold a file; `None` if that cannot be told.
pub fn disks_holding(path: &Path) -> Option<Vec<Device>> {
    let path = path.canonicalize().ok()?;
    let disks = beneath(&folder_of(sysfs::device(path.metadata().ok()?.dev())?));
    if !disks.is_empty() {
        return Some(disks);
    }
    let around = mounts().into_iter().filter(|mount| path.starts_with(&mount.point));
    let mount = around.max_by_key(|mount| mount.point.as_os_str().len())?;
    let disks = match mount.kind.as_str() {
        "zfs" => beneath_pool(&mount.source),
        _ => beneath_source(&mount.source).unwrap_or_default(),
    };
    (!disks.is_empty() || DISKLESS.contains(&mount.kind.as_str())).then_some(disks)
}

pub fn root_disks() -> Option<Vec<Device>> {
    disks_holding(Path::new("/"))
}
