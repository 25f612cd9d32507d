//! What lies on a disk and beneath a filesystem: partitions, device-mapper, md, btrfs and ZFS.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;
use nix::sys::stat::{major, makedev, minor};

use super::block_device::number;

/// Filesystems that are known to lie on no local disk.
const DISKLESS: [&str; 9] =
    ["rootfs", "tmpfs", "ramfs", "nfs", "nfs4", "9p", "virtiofs", "ceph", "cifs"];

fn entries(folder: PathBuf) -> impl Iterator<Item = PathBuf> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

fn folder_of(device: u64) -> PathBuf {
    format!("/sys/dev/block/{}:{}", major(device), minor(device)).into()
}

/// Virtual disks claim to spin too, but are not on the SCSI layer or never sleep.
pub fn is_spinning_scsi(disk: Device) -> bool {
    let folder = folder_of(makedev(disk.major().into(), disk.minor().into()));
    folder.join("device/scsi_level").exists()
        && fs::read(folder.join("queue/rotational")).is_ok_and(|flag| flag == b"1\n")
}

/// The whole disks at the bottom of a block device.
fn beneath(folder: &Path) -> Vec<Device> {
    let whole =
        if folder.join("partition").exists() { folder.join("..") } else { folder.to_owned() };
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

/// The type and source of the mount that `path` is on.
fn mount_of(path: &Path) -> Option<(String, String)> {
    let mounts = String::from_utf8_lossy(&fs::read("/proc/self/mounts").ok()?).into_owned();
    let rows = mounts.lines().filter_map(|line| {
        let mut words = line.split(' ').map(|word| word.replace("\\040", " "));
        let (source, point, kind) = (words.next()?, words.next()?, words.next()?);
        path.starts_with(&point).then_some((point.len(), kind, source))
    });
    rows.max_by_key(|row| row.0).map(|(_, kind, source)| (kind, source))
}

/// The disks that hold a file; `None` if that cannot be told.
pub fn disks_holding(path: &Path) -> Option<Vec<Device>> {
    let path = path.canonicalize().ok()?;
    let mut disks = beneath(&folder_of(path.metadata().ok()?.dev()));
    if !disks.is_empty() {
        return Some(disks);
    }
    let (kind, source) = mount_of(&path)?;
    if kind == "zfs" {
        // udev has noted the pool of each member.
        let label = format!("E:ID_FS_LABEL={}", source.split('/').next()?);
        let is_member = |record: &PathBuf| {
            fs::read_to_string(record).is_ok_and(|text| text.lines().any(|line| line == label))
        };
        for record in entries("/run/udev/data".into()).filter(is_member) {
            disks.extend(beneath(
                &Path::new("/sys/dev/block").join(record.file_name()?.to_str()?.get(1..)?),
            ));
        }
    } else if let Some(node) =
        fs::metadata(&source).ok().filter(|node| node.file_type().is_block_device())
    {
        let first = folder_of(node.rdev()).canonicalize().ok()?;
        disks = beneath(&first);
        let volumes = entries("/sys/fs/btrfs".into()).map(|volume| volume.join("devices"));
        let ours = volumes
            .filter(|members| first.file_name().is_some_and(|name| members.join(name).exists()));
        disks.extend(ours.flat_map(entries).flat_map(|member| beneath(&member)));
    }
    (!disks.is_empty() || DISKLESS.contains(&kind.as_str())).then_some(disks)
}
