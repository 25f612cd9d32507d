//! The one place that decides what a device is.

use diskwatt_common::profile::Class;
use diskwatt_common::units::Sector;

use super::ata_identify::Rotation;
use super::hardware::{Bus, Hardware};

/// How the disks of hypervisors and clouds name their vendor or model.
const HYPERVISORS: [&str; 7] =
    ["QEMU", "VMware", "VBOX", "Msft", "Google", "Amazon Elastic", "Virtual"];
/// Parts of a device's place that show it to be across a network.
const FABRICS: [(&str, &str); 3] = [
    ("/session", "it is reached over iSCSI"),
    ("/rport-", "it is reached over Fibre Channel"),
    ("/block/nbd", "it is a network block device"),
];
/// Words in the model strings of flash that does not report its rotation, in upper case.
const SSD_WORDS: [&str; 3] = ["SSD", "NVME", "SOLID STATE"];
const STICK_WORDS: [&str; 6] = ["FLASH", "SD/MMC", "CARD", "READER", "CRUZER", "DATATRAVELER"];
/// JMicron's JMS583 and ASMedia's ASM2362 and ASM2364.
const NVME_BRIDGES: [&str; 3] = ["152d:0583", "174c:2362", "174c:2364"];
/// Some enclosures and docks call a hard disk removable. No stick or card is this large.
const LARGEST_STICK_BYTES: u64 = 1_600_000_000_000;
/// And no hard disk in use on USB is this small.
const SMALLEST_HARD_DISK_BYTES: u64 = 36_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceKind {
    HardDisk,
    Ssd,
    Nvme,
    /// A USB stick, or a memory card in any reader.
    Card,
    /// Soldered flash: eMMC or UFS.
    Emmc,
    RaidVolume,
    /// Its drives are in another host.
    Remote,
    Virtual,
}

impl DeviceKind {
    pub fn name(self) -> &'static str {
        match self {
            DeviceKind::HardDisk => "hdd",
            DeviceKind::Ssd => "ssd",
            DeviceKind::Nvme => "nvme",
            DeviceKind::Card => "stick-or-card",
            DeviceKind::Emmc => "emmc",
            DeviceKind::RaidVolume => "raid-volume",
            DeviceKind::Remote => "remote",
            DeviceKind::Virtual => "virtual",
        }
    }

    pub fn describe(self) -> &'static str {
        match self {
            DeviceKind::HardDisk => "a hard disk",
            DeviceKind::Ssd => "an SSD",
            DeviceKind::Nvme => "an NVMe SSD",
            DeviceKind::Card => "a USB stick or a memory card",
            DeviceKind::Emmc => "an eMMC or UFS chip",
            DeviceKind::RaidVolume => "a RAID volume",
            DeviceKind::Remote => "a remote LUN",
            DeviceKind::Virtual => "a virtual disk",
        }
    }

    /// The profile for a drive of which nothing more is known.
    pub fn generic_profile(self, hardware: &Hardware) -> &'static str {
        match self {
            DeviceKind::HardDisk => Class::Hdd.generic_profile(),
            DeviceKind::RaidVolume if hardware.rotational => Class::Hdd.generic_profile(),
            DeviceKind::Ssd | DeviceKind::RaidVolume => Class::Ssd.generic_profile(),
            DeviceKind::Nvme => Class::Nvme.generic_profile(),
            DeviceKind::Card if hardware.bus == Bus::Usb => "generic-card",
            DeviceKind::Card | DeviceKind::Emmc => "generic-emmc",
            DeviceKind::Remote => "remote",
            DeviceKind::Virtual => Class::Virtual.generic_profile(),
        }
    }

    /// What it is after all, by the setting `spins` or else by what the drive said when it was
    /// asked.
    pub fn corrected(self, spins: Option<bool>, rotation: Rotation) -> DeviceKind {
        match (spins, rotation) {
            (Some(true), _) | (None, Rotation::Rpm(_)) => DeviceKind::HardDisk,
            (Some(false), _) | (None, Rotation::SolidState)
                if matches!(
                    self,
                    DeviceKind::HardDisk | DeviceKind::RaidVolume | DeviceKind::Virtual
                ) =>
            {
                DeviceKind::Ssd
            }
            _ => self,
        }
    }

    /// With the reason. The way to a device counts for more than what it says of itself, and that
    /// for more than its name and size.
    pub fn of(hardware: &Hardware, capacity: Sector) -> (DeviceKind, String) {
        let Hardware { vendor, model, .. } = hardware;
        let is_emulated = |maker: &&str| model.starts_with(maker) || vendor == maker;
        let is_emulated = HYPERVISORS.iter().any(is_emulated);
        let (kind, reason) = if let Some(reason) = remote(hardware) {
            (DeviceKind::Remote, reason)
        } else if let Some(reason) = raid_volume(hardware) {
            (DeviceKind::RaidVolume, reason)
        } else if hardware.nvme_transport.is_some() && !model.starts_with("Amazon Elastic") {
            (DeviceKind::Nvme, "it is an NVMe namespace")
        } else if let Some(card) = &hardware.mmc_type {
            let kind = if card == "MMC" { DeviceKind::Emmc } else { DeviceKind::Card };
            (kind, "the MMC driver says so")
        } else if hardware.driver.contains("ufs") {
            (DeviceKind::Emmc, "it is on a UFS controller")
        } else if is_emulated {
            (DeviceKind::Virtual, "its model is a hypervisor's")
        } else if hardware.bus == Bus::Other {
            (DeviceKind::Virtual, "it is on no bus that drives use")
        } else {
            match hardware.rotation {
                Rotation::Rpm(rpm) => {
                    return (DeviceKind::HardDisk, format!("it reports {rpm} rpm"));
                }
                Rotation::SolidState => (DeviceKind::Ssd, "it reports that it does not spin"),
                Rotation::NotReported => guess(hardware, capacity.bytes()),
            }
        };
        (kind, reason.to_owned())
    }
}

fn remote(hardware: &Hardware) -> Option<&'static str> {
    let fabric = FABRICS.iter().find(|fabric| hardware.place.contains(fabric.0));
    match hardware.nvme_transport.as_deref() {
        Some("tcp" | "rdma" | "fc" | "loop") => Some("it is reached over an NVMe fabric"),
        _ if hardware.driver == "ib_srp" => Some("it is reached over SRP"),
        _ if hardware.place.contains("/block/rbd") => Some("it is a Ceph block device"),
        _ => fabric.map(|fabric| fabric.1),
    }
}

/// Each of these drivers keeps volumes and plain disks on different channels.
fn raid_volume(hardware: &Hardware) -> Option<&'static str> {
    let [channel, ..] = hardware.scsi_address?;
    if let Some(level) = &hardware.raid_level {
        return level.starts_with("RAID").then_some("its controller gives it a RAID level");
    }
    let is_volume = match hardware.driver.as_str() {
        "megaraid_sas" => channel >= 2,
        "mpt2sas" | "mpt3sas" | "mptsas" => channel == 1,
        "aacraid" => channel == 0,
        "arcmsr" => hardware.vendor == "Areca",
        driver => driver.starts_with("3w-"),
    };
    is_volume.then_some("it is a logical volume of a RAID controller")
}

/// For a drive that does not report its rotation, as none does under usb-storage.
fn guess(hardware: &Hardware, bytes: u64) -> (DeviceKind, &'static str) {
    let name = format!("{} {}", hardware.vendor, hardware.model).to_uppercase();
    let is_named = |words: &[&str]| words.iter().any(|word| name.contains(word));
    match &hardware.usb {
        Some(usb) if NVME_BRIDGES.contains(&usb.ids.as_str()) => {
            (DeviceKind::Nvme, "its USB bridge is one for NVMe")
        }
        _ if is_named(&SSD_WORDS) => (DeviceKind::Ssd, "its model is an SSD's"),
        Some(_) if is_named(&STICK_WORDS) => {
            (DeviceKind::Card, "its model is a stick's or a reader's")
        }
        Some(_) if hardware.removable && bytes < LARGEST_STICK_BYTES => {
            (DeviceKind::Card, "it is on USB and has removable media")
        }
        _ if !hardware.rotational => (DeviceKind::Ssd, "the kernel says that it does not spin"),
        Some(_) if bytes < SMALLEST_HARD_DISK_BYTES => {
            (DeviceKind::Card, "it is on USB and too small for a hard disk")
        }
        _ => (DeviceKind::HardDisk, "it does not say, and nothing shows it to be flash"),
    }
}
