//! One disk, as the rest of the daemon knows it.

use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;
use diskwatt_common::units::Sector;

use super::hardware::{Bus, Hardware};
use super::identity::Identity;
use super::kind::DeviceKind;
use super::mounts::Mount;
use super::sysfs;

#[derive(Clone, Debug, PartialEq)]
pub struct Disk {
    pub id: String,
    pub identity: Identity,
    /// As node_exporter spells it, such as `sda`.
    pub name: String,
    pub hardware: Hardware,
    pub kind: DeviceKind,
    /// Why it is taken for that kind.
    pub kind_reason: String,
    pub capacity: Sector,
    /// The devices by which it can be opened: more than one with multipath, with several NVMe
    /// namespaces, or with an eMMC's boot areas.
    pub nodes: Vec<Device>,
    /// The devices that carry its requests. They are `nodes`, but under NVMe's own multipath.
    pub paths: Vec<Device>,
    /// Whether its requests pass the block tracepoints. Those of dm, md and zram do not.
    pub traceable: bool,
    /// Whether the kernel keeps /proc/diskstats for it, which `queue/iostats` can turn off.
    pub accounted: bool,
    pub usage: DiskUsage,
}

/// What may change while a disk stays where it is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DiskUsage {
    /// Whether it has an I/O scheduler.
    pub scheduled: bool,
    /// The dm and md devices that are built on it, and their names.
    pub stacked: Vec<(Device, String)>,
    /// The arrays and pools that it is a member of, such as `md0` and `zfs:tank`.
    pub pools: Vec<String>,
    pub mounts: Vec<Mount>,
    /// The FUSE filesystems that may lead to its files. Only their servers know which do.
    pub fuse_mounts: Vec<Mount>,
    pub images: Vec<Image>,
    /// udev's `ID_SERIAL`, by which a rule selects it.
    pub udev_serial: Option<String>,
    /// `None` if it is not known which disks hold the root filesystem.
    pub holds_root: Option<bool>,
}

/// A file on the disk that a loop device is attached to.
#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    pub device: Device,
    /// That of the device, such as `loop3`.
    pub name: String,
    pub file: PathBuf,
    /// The filesystems within it.
    pub mounts: Vec<Mount>,
}

impl DiskUsage {
    /// Its own filesystems, and those in its images.
    pub fn filesystems(&self) -> impl Iterator<Item = &Mount> {
        self.mounts.iter().chain(self.images.iter().flat_map(|image| &image.mounts))
    }

    /// The dm, md and loop devices whose requests may come down to it.
    pub fn devices_above(&self) -> impl Iterator<Item = Device> {
        self.stacked.iter().map(|upper| upper.0).chain(self.images.iter().map(|one| one.device))
    }

    pub fn mount_points(&self) -> Vec<String> {
        let point = |mount: &Mount| sysfs::clean(mount.point.as_os_str().as_encoded_bytes());
        self.mounts.iter().filter_map(point).collect()
    }
}

impl Disk {
    pub fn node(&self) -> PathBuf {
        Path::new("/dev").join(&self.name)
    }

    pub fn is_among(&self, devices: &[Device]) -> bool {
        self.nodes.iter().any(|node| devices.contains(node))
    }

    /// Whether power commands mean anything to it. A hypervisor may pass them on.
    pub fn spins(&self) -> bool {
        let claims_to = self.hardware.rotational && !self.hardware.removable;
        self.kind == DeviceKind::HardDisk || self.kind == DeviceKind::Virtual && claims_to
    }

    pub fn is_local_nvme(&self) -> bool {
        self.kind == DeviceKind::Nvme && self.hardware.nvme_transport.is_some()
    }

    /// A RAID controller may stop its drives by itself.
    pub fn may_sleep(&self) -> bool {
        let spinning_volume = self.kind == DeviceKind::RaidVolume && self.hardware.rotational;
        self.hardware.bus != Bus::Other && (self.spins() || spinning_volume)
    }

    /// Whether it is the same disk in the same place, whatever has been built on it since.
    pub fn is_same_attachment(&self, other: &Disk) -> bool {
        // The ids first, since every disk is compared with every other.
        self.id == other.id && *self == Disk { usage: self.usage.clone(), ..other.clone() }
    }
}
