//! What sysfs says about one block device.

use std::fs;
use std::path::Path;

use diskwatt_common::event::Device;
use diskwatt_common::profile::Class;
use diskwatt_common::units::Sector;

use super::sysfs::{attribute, clean, is_set, number};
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
    /// The disk that it is, were there no other path to it.
    pub disk: Disk,
    /// Whether another device with this id can only be another way to the same drive.
    pub id_is_unique: bool,
    /// Whether it is watched without being named.
    pub is_real: bool,
    /// Changes whenever the name comes to mean another disk.
    sequence: Option<String>,
}

/// A string of the IDENTIFY data, where each pair of characters is swapped.
fn ata_string(page: &[u8], range: std::ops::Range<usize>) -> Option<String> {
    let pairs = page.get(IDENTIFY_OFFSET..)?.get(range)?.as_chunks().0;
    clean(&pairs.iter().flat_map(|&[second, first]| [first, second]).collect::<Vec<u8>>())
}

/// The model, which may be empty, and the serial number.
fn model_and_serial(folder: &Path) -> (String, Option<String>) {
    let ata_page = fs::read(folder.join("device/vpd_pg89")).unwrap_or_default();
    // SCSI has room for only 16 characters of an ATA model.
    let model = ata_string(&ata_page, IDENTIFY_MODEL).or_else(|| attribute(folder, "device/model"));
    let serial = ata_string(&ata_page, IDENTIFY_SERIAL)
        .or_else(|| clean(fs::read(folder.join("device/vpd_pg80")).ok()?.get(4..)?))
        .or_else(|| attribute(folder, "device/serial"))
        .or_else(|| attribute(folder, "serial"));
    (model.unwrap_or_default(), serial)
}

impl BlockDevice {
    /// `None` for a device that is hidden or has just gone. What cannot change is taken from
    /// `known`, if that is still the same disk.
    pub fn read(folder: &Path, known: Option<BlockDevice>) -> Option<BlockDevice> {
        let number = number(folder)?;
        let capacity = Sector(attribute(folder, "size")?.parse().ok()?);
        let sequence = attribute(folder, "diskseq");
        let unchanged = |known: &BlockDevice| {
            let was = (&known.sequence, known.number(), known.disk.capacity);
            sequence.is_some() && was == (&sequence, number, capacity)
        };
        let mut device = match known.filter(unchanged) {
            Some(known) => known,
            None => BlockDevice { sequence, ..BlockDevice::identify(folder, number, capacity)? },
        };
        device.disk.accounted = attribute(folder, "queue/iostats").is_none_or(|on| on != "0");
        device.disk.scheduled = attribute(folder, "queue/scheduler")
            .is_some_and(|all| all.contains('[') && !all.contains("[none]"));
        device.disk.stacked = stack::above(folder);
        Some(device)
    }

    pub fn number(&self) -> Device {
        self.disk.paths[0]
    }

    fn identify(folder: &Path, number: Device, capacity: Sector) -> Option<BlockDevice> {
        let get = |name: &str| attribute(folder, name);
        let has = |name: &str| folder.join(name).exists();
        let name = clean(folder.file_name()?.as_encoded_bytes())?.replace('!', "/");
        let place = folder.canonicalize().ok()?.to_string_lossy().into_owned();
        let (is_nvme, is_scsi) = (has("nsid"), has("device/scsi_level"));

        let (model, serial) = model_and_serial(folder);
        let wwn = get("device/wwid").filter(|id| id.starts_with("naa.") || id.starts_with("eui."));
        // An NVMe drive has one serial number, but a WWN for each of its namespaces.
        let id_is_unique =
            if is_nvme { serial.is_some() } else { wwn.is_some() && !place.contains("/usb") };
        let by_serial = serial.map(|serial| format!("{model} {serial}").trim().replace(' ', "_"));
        let id = wwn.or(by_serial).or_else(|| get("dm/uuid")).unwrap_or_else(|| name.clone());

        let vendor = get("device/vendor").unwrap_or_default();
        let emulated = HYPERVISORS.iter().any(|&maker| model.starts_with(maker) || vendor == maker);
        let claims_to_spin = is_set(folder, "queue/rotational");
        let class = if is_nvme && !model.starts_with("Amazon Elastic") {
            Class::Nvme
        } else if emulated || !(is_scsi || place.contains("/mmc")) {
            // A virtio or Xen disk claims to spin whatever stands behind it.
            Class::Virtual
        } else if claims_to_spin {
            Class::Hdd
        } else {
            Class::Ssd
        };
        let bus = match vendor.as_str() {
            _ if !is_scsi => Bus::Other,
            _ if place.contains("/usb") => Bus::Usb,
            "ATA" => Bus::Ata,
            _ => Bus::Scsi,
        };
        let is_card_reader = bus == Bus::Usb && is_set(folder, "removable");
        let is_disk =
            !is_scsi || get("device/type").is_some_and(|kind| SCSI_DISK_TYPES.contains(&&*kind));
        let is_real =
            has("device") && is_disk && capacity > Sector(0) && !place.contains("/floppy");
        let disk = Disk {
            id,
            name,
            model,
            class,
            capacity,
            paths: vec![number],
            traceable: has("mq"),
            accounted: true,
            scheduled: false,
            bus,
            rotational: claims_to_spin && !is_card_reader,
            stacked: Vec::new(),
        };
        Some(BlockDevice { disk, id_is_unique, is_real, sequence: None })
    }
}
