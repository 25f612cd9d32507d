//! Which disks this host has, with each physical drive counted once.
//!
//! Everything comes from what the kernel already holds in sysfs, so looking wakes no disk.

mod block_device;
mod hot_plug;
mod stack;

use std::collections::{BTreeMap, HashMap};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use diskwatt_common::event::Device;
use diskwatt_common::profile::Class;
use diskwatt_common::units::Sector;
use nix::sys::stat::{major, minor};

use block_device::BlockDevice;
pub use hot_plug::HotPlug;
pub use stack::{disks_holding, is_spinning_scsi};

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
    /// Whether it is the same disk in the same place, whatever has been built on it since.
    pub fn is_same_attachment(&self, other: &Disk) -> bool {
        *self == Disk { stacked: self.stacked.clone(), scheduled: self.scheduled, ..other.clone() }
    }
}

/// The disk that a device node, a link to one or a bare name is on.
pub fn whole_disk(path: &Path) -> Result<Device> {
    whole_disk_under(Path::new("/sys"), path)
}

fn whole_disk_under(sysfs: &Path, path: &Path) -> Result<Device> {
    let bare = path.parent() == Some(Path::new(""));
    let folder = if bare && sysfs.join("class/block").join(path).exists() {
        sysfs.join("class/block").join(path)
    } else {
        let node = path.metadata()?;
        ensure!(node.file_type().is_block_device(), "not a block device");
        sysfs.join(format!("dev/block/{}:{}", major(node.rdev()), minor(node.rdev())))
    };
    let whole = if folder.join("partition").exists() { folder.join("..") } else { folder };
    block_device::number(&whole).context("no such device")
}

pub struct Inventory {
    sysfs: PathBuf,
    /// The ids to watch; empty for every real disk.
    wanted: Vec<String>,
    known: HashMap<PathBuf, BlockDevice>,
    /// The id each device was given, which stays while it is present.
    ids: HashMap<Device, (String, String)>,
}

impl Inventory {
    /// Watches the disks that `named` devices are on now, under whatever names they later have.
    pub fn of_this_host(named: &[PathBuf]) -> Result<Inventory> {
        let mut inventory = Inventory::under(Path::new("/sys"));
        inventory.choose(named)?;
        Ok(inventory)
    }

    fn choose(&mut self, named: &[PathBuf]) -> Result<()> {
        let all = self.everything();
        let identify = |path: &PathBuf| {
            let device = whole_disk_under(&self.sysfs, path)?;
            let disk = all.iter().find(|(disk, _)| disk.paths.contains(&device));
            anyhow::Ok(disk.context("not a disk")?.0.id.clone())
        };
        let ids = named
            .iter()
            .map(|path| identify(path).with_context(|| format!("--disk {}", path.display())));
        self.wanted = ids.collect::<Result<_>>()?;
        Ok(())
    }

    fn under(sysfs: &Path) -> Inventory {
        Inventory {
            sysfs: sysfs.to_owned(),
            wanted: Vec::new(),
            known: HashMap::new(),
            ids: HashMap::new(),
        }
    }

    /// Whether its disks were named one by one.
    pub fn is_chosen(&self) -> bool {
        !self.wanted.is_empty()
    }

    /// The watched disks that are present, in order of device number. Unless its disks were
    /// chosen, those of `also` are among them whatever they are.
    pub fn scan(&mut self, also: &[Device]) -> Vec<Disk> {
        let disks = self.everything().into_iter();
        let watched = |(disk, real): &(Disk, bool)| {
            if self.wanted.is_empty() {
                *real || disk.paths.iter().any(|path| also.contains(path))
            } else {
                self.wanted.contains(&disk.id)
            }
        };
        disks.filter(watched).map(|(disk, _)| disk).collect()
    }

    /// Every block device, and whether it is a real disk.
    fn everything(&mut self) -> Vec<(Disk, bool)> {
        let folders = self.sysfs.join("block").read_dir().into_iter().flatten().flatten();
        let read = |folder: PathBuf| {
            let device = BlockDevice::read(&folder, self.known.remove(&folder))?;
            Some((folder, device))
        };
        self.known = folders.map(|entry| entry.path()).filter_map(read).collect();
        let mut devices: Vec<&BlockDevice> = self.known.values().collect();
        self.ids.retain(|number, (claimed, _)| {
            devices.iter().any(|d| d.number == *number && d.id == *claimed)
        });
        // Whoever had an id first keeps it.
        devices.sort_by_key(|device| (!self.ids.contains_key(&device.number), device.number));

        let mut disks: BTreeMap<String, (Disk, bool)> = BTreeMap::new();
        for device in devices {
            let (_, id) = self.ids.entry(device.number).or_insert_with(|| {
                // Cheap USB bridges give every disk the same serial number.
                let clash = disks.contains_key(&device.id) && !device.id_is_unique;
                (
                    device.id.clone(),
                    if clash {
                        format!("{}@{}", device.id, device.name)
                    } else {
                        device.id.clone()
                    },
                )
            });
            let (disk, _) =
                disks.entry(id.clone()).or_insert_with(|| (device.as_disk(id), device.is_real));
            disk.paths.push(device.number);
            disk.stacked.extend(device.stacked.iter().cloned());
            disk.traceable &= device.traceable;
        }
        let mut disks: Vec<_> = disks.into_values().collect();
        disks.sort_by_key(|(disk, _)| disk.paths[0]);
        disks
    }
}

#[cfg(test)]
mod tests;
