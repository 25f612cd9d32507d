//! One physical drive, as the rest of the daemon knows it.

use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;
use diskwatt_common::profile::Class;
use diskwatt_common::units::Sector;

/// How a disk is attached, as far as that decides which commands it takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bus {
    /// Also behind a SAS controller.
    Ata,
    Usb,
    Scsi,
    Other,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Disk {
    /// Its WWN or serial number, or its name if it has neither.
    pub id: String,
    /// As node_exporter spells it, such as `sda`.
    pub name: String,
    pub model: String,
    pub class: Class,
    pub capacity: Sector,
    /// More than one with multipath, or with several NVMe namespaces.
    pub paths: Vec<Device>,
    /// Whether its requests pass the block tracepoints. Those of dm, md and zram do not.
    pub traceable: bool,
    /// Whether the kernel keeps /proc/diskstats for it, which `queue/iostats` can turn off.
    pub accounted: bool,
    /// Whether it has an I/O scheduler.
    pub scheduled: bool,
    pub bus: Bus,
    pub rotational: bool,
    /// The dm and md devices that are built on it, and their names.
    pub stacked: Vec<(Device, String)>,
}

impl Disk {
    pub fn node(&self) -> PathBuf {
        Path::new("/dev").join(&self.name)
    }

    pub fn is_among(&self, devices: &[Device]) -> bool {
        self.paths.iter().any(|path| devices.contains(path))
    }

    /// Whether it is the same disk in the same place, whatever has been built on it since.
    pub fn is_same_attachment(&self, other: &Disk) -> bool {
        // The ids first, since every disk is compared with every other.
        self.id == other.id
            && *self
                == Disk {
                    stacked: self.stacked.clone(),
                    scheduled: self.scheduled,
                    ..other.clone()
                }
    }
}
