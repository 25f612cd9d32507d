//! One entry of /sys/block: a disk, or a path to one or a part of one.

use std::path::Path;

use diskwatt_common::event::Device;
use diskwatt_common::units::Sector;

use super::disk::{Disk, DiskUsage};
use super::hardware::{Bus, Hardware};
use super::identity::{Identity, attachment};
use super::kind::DeviceKind;
use super::sysfs::{attribute, is_set, name_of, number};
use super::{diskstats, stack};

/// SCSI device types that are disks: direct access, reduced block commands, and zoned.
const SCSI_DISK_TYPES: [&str; 3] = ["0", "14", "20"];

#[derive(Debug)]
pub struct BlockDevice {
    /// The disk that it is, were there no other path to it. Its id is empty until it is given one.
    pub disk: Disk,
    /// Whether it is watched without being named.
    pub is_real: bool,
    /// The name of the device that it belongs to.
    pub part_of: Option<String>,
    attachment: String,
    flags: (bool, bool),
}

/// `nvme0c1n2` is a path to `nvme0n2`, and `mmcblk0boot1` and `mmcblk0gp0` are areas of `mmcblk0`.
fn main_device(name: &str) -> Option<String> {
    if let Some(numbers) = name.strip_prefix("nvme") {
        let (subsystem, path) = numbers.split_once('c')?;
        return Some(format!("nvme{subsystem}n{}", path.split_once('n')?.1));
    }
    let area = name.strip_prefix("mmcblk")?;
    Some(format!("mmcblk{}", &area[..area.find(char::is_alphabetic)?]))
}

impl BlockDevice {
    /// `None` for a device that has just gone. What cannot change is taken from `known`, if that is
    /// still the same device.
    pub fn read(root: &Path, folder: &Path, known: Option<BlockDevice>) -> Option<BlockDevice> {
        let (capacity, attachment) =
            (Sector(attribute(folder, "size")?.parse().ok()?), attachment(folder));
        // Linux 5.10 shows a disk before its queue, so the first reading may have been of half a
        // disk.
        let flags = (folder.join("mq").exists(), is_set(folder, "queue/rotational"));
        let unchanged = |known: &BlockDevice| {
            (&known.attachment, known.disk.capacity, known.flags) == (&attachment, capacity, flags)
        };
        let mut device =
            known.filter(unchanged).or_else(|| BlockDevice::identify(root, folder, capacity))?;
        (device.attachment, device.flags) = (attachment, flags);
        device.disk.accounted = attribute(folder, "queue/iostats").is_none_or(|on| on != "0");
        device.disk.usage.scheduled = attribute(folder, "queue/scheduler")
            .is_some_and(|all| all.contains('[') && !all.contains("[none]"));
        device.disk.usage.stacked = stack::above(folder);
        Some(device)
    }

    pub fn number(&self) -> Device {
        self.disk.paths[0]
    }

    fn identify(root: &Path, folder: &Path, capacity: Sector) -> Option<BlockDevice> {
        let (name, hardware) = (name_of(folder)?.replace('!', "/"), Hardware::read(folder)?);
        // A hidden path has no node, and only /proc/diskstats has its number.
        let node = number(folder).filter(|_| !is_set(folder, "hidden"));
        let number = node.or_else(|| diskstats::number_of(root, &name))?;
        let (kind, kind_reason) = DeviceKind::of(&hardware, capacity);
        let boot = attribute(root, "proc/sys/kernel/random/boot_id").unwrap_or_default();
        let is_disk = hardware.bus == Bus::Other
            || attribute(folder, "device/type")
                .is_some_and(|kind| SCSI_DISK_TYPES.contains(&&*kind));
        let is_real = folder.join("device").exists()
            && is_disk
            && capacity > Sector(0)
            && !hardware.place.contains("/floppy");
        let part_of = main_device(&name);
        let disk = Disk {
            id: String::new(),
            identity: Identity::read(folder, &name, &hardware, kind, capacity, &boot),
            name,
            hardware,
            kind,
            kind_reason,
            capacity,
            nodes: Vec::from_iter(node),
            paths: vec![number],
            traceable: folder.join("mq").exists() && number.major() != 0,
            accounted: true,
            usage: DiskUsage::default(),
        };
        Some(BlockDevice {
            disk,
            is_real,
            part_of,
            attachment: String::new(),
            flags: Default::default(),
        })
    }
}
