//! What sysfs says about one block device.

use std::fs;
use std::path::Path;

use diskwatt_common::event::Device;
use diskwatt_common::profile::Class;
use diskwatt_common::units::Sector;

use super::{Bus, Disk, stack};

/// In the ATA Information VPD page, the drive's IDENTIFY data starts here.
const IDENTIFY_OFFSET: usize = 60;
const IDENTIFY_SERIAL: std::ops::Range<usize> = 20..40;
const IDENTIFY_MODEL: std::ops::Range<usize> = 54..94;
/// SCSI device types that are disks: direct access, reduced block commands, and zoned.
const SCSI_DISK_TYPES: [&str; 3] = ["0", "14", "20"];
/// How the SCSI disks of hypervisors and clouds name their vendor or model.
const HYPERVISORS: [&str; 7] =
    ["QEMU", "VMware", "VBOX", "Msft", "Google", "Amazon Elastic", "Virtual"];

#[derive(Debug)]
pub struct BlockDevice {
    pub name: String,
    pub number: Device,
    pub id: String,
    /// Whether another device with this id can only be another way to the same drive.
    pub id_is_unique: bool,
    /// Whether it is watched without being named.
    pub is_real: bool,
    pub traceable: bool,
    pub stacked: Vec<(Device, String)>,
    accounted: bool,
    scheduled: bool,
    bus: Bus,
    rotational: bool,
    model: String,
    class: Class,
    capacity: Sector,
    /// Changes whenever the name comes to mean another disk.
    sequence: Option<String>,
}

/// A drive's own text, with nothing left in it that could upset a log or a terminal.
fn clean(bytes: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(bytes).replace(char::is_control, " ");
    let words: Vec<&str> = text.split_whitespace().collect();
    (!words.is_empty()).then(|| words.join(" "))
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    clean(&fs::read(folder.join(name)).ok()?)
}

pub fn number(folder: &Path) -> Option<Device> {
    let text = attribute(folder, "dev")?;
    let (major, minor) = text.split_once(':')?;
    Device::new(major.parse().ok()?, minor.parse().ok()?)
}

/// A string of the IDENTIFY data, where each pair of characters is swapped.
fn ata_string(page: &[u8], range: std::ops::Range<usize>) -> Option<String> {
    let pairs = page.get(IDENTIFY_OFFSET..)?.get(range)?.as_chunks().0;
    clean(&pairs.iter().flat_map(|&[second, first]| [first, second]).collect::<Vec<u8>>())
}

impl BlockDevice {
    /// `None` for a device that is hidden or has just gone. `known` is returned if it still holds.
    pub fn read(folder: &Path, known: Option<BlockDevice>) -> Option<BlockDevice> {
        let number = number(folder)?;
        let capacity = Sector(attribute(folder, "size")?.parse().ok()?);
        let sequence = attribute(folder, "diskseq");
        let unchanged = |known: &BlockDevice| {
            sequence.is_some()
                && (&known.sequence, known.number, known.capacity) == (&sequence, number, capacity)
        };
        let accounted = attribute(folder, "queue/iostats").is_none_or(|on| on != "0");
        let scheduled = attribute(folder, "queue/scheduler")
            .is_some_and(|all| all.contains('[') && !all.contains("[none]"));
        let stacked = stack::above(folder);
        if let Some(known) = known.filter(unchanged) {
            return Some(BlockDevice { accounted, scheduled, stacked, ..known });
        }
        let name = clean(folder.file_name()?.as_encoded_bytes())?.replace('!', "/");
        let get = |name: &str| attribute(folder, name);
        let ata_page = fs::read(folder.join("device/vpd_pg89")).unwrap_or_default();
        // SCSI has room for only 16 characters of an ATA model.
        let model = ata_string(&ata_page, IDENTIFY_MODEL)
            .or_else(|| get("device/model"))
            .unwrap_or_default();
        let serial = ata_string(&ata_page, IDENTIFY_SERIAL)
            .or_else(|| clean(fs::read(folder.join("device/vpd_pg80")).ok()?.get(4..)?))
            .or_else(|| get("device/serial"))
            .or_else(|| get("serial"));

        let place = folder.canonicalize().ok()?.to_string_lossy().into_owned();
        let is_nvme = folder.join("nsid").exists();
        let wwn = get("device/wwid").filter(|id| id.starts_with("naa.") || id.starts_with("eui."));
        // An NVMe drive has one serial number, but a WWN for each of its namespaces.
        let id_is_unique =
            if is_nvme { serial.is_some() } else { wwn.is_some() && !place.contains("/usb") };
        let by_serial = serial.map(|serial| format!("{model} {serial}").trim().replace(' ', "_"));
        let id = wwn.or(by_serial).or_else(|| get("dm/uuid")).unwrap_or_else(|| name.clone());

        let has_hardware = folder.join("device").exists();
        let is_scsi = folder.join("device/scsi_level").exists();
        let is_disk =
            !is_scsi || get("device/type").is_some_and(|kind| SCSI_DISK_TYPES.contains(&&*kind));
        let emulated = HYPERVISORS.iter().any(|maker| model.starts_with(maker))
            || get("device/vendor").is_some_and(|vendor| HYPERVISORS.contains(&&*vendor));
        let class = match get("queue/rotational").as_deref() {
            _ if is_nvme && !model.starts_with("Amazon Elastic") => Class::Nvme,
            // A virtio or Xen disk claims to spin whatever stands behind it.
            _ if emulated || !(is_scsi || place.contains("/mmc")) => Class::Virtual,
            Some("1") => Class::Hdd,
            _ => Class::Ssd,
        };
        let bus = match get("device/vendor").as_deref() {
            _ if !is_scsi => Bus::Other,
            _ if place.contains("/usb") => Bus::Usb,
            Some("ATA") => Bus::Ata,
            _ => Bus::Scsi,
        };
        // A card reader claims to spin, and has a removable medium.
        let rotational = get("queue/rotational").as_deref() == Some("1")
            && (bus != Bus::Usb || get("removable").as_deref() != Some("1"));
        let is_real = has_hardware && is_disk && capacity > Sector(0) && !place.contains("/floppy");
        let traceable = folder.join("mq").exists();
        Some(BlockDevice {
            name,
            number,
            id,
            id_is_unique,
            is_real,
            traceable,
            stacked,
            accounted,
            scheduled,
            bus,
            rotational,
            model,
            class,
            capacity,
            sequence,
        })
    }

    /// A disk that so far has no paths.
    pub fn as_disk(&self, id: &str) -> Disk {
        Disk {
            id: id.to_owned(),
            name: self.name.clone(),
            model: self.model.clone(),
            class: self.class,
            capacity: self.capacity,
            paths: Vec::new(),
            traceable: self.traceable,
            accounted: self.accounted,
            scheduled: self.scheduled,
            bus: self.bus,
            rotational: self.rotational,
            stacked: Vec::new(),
        }
    }
}
