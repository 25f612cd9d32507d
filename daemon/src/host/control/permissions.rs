//! Which disks may be asked or commanded at all.

use crate::config::DiskSettings;
use crate::inventory::{Bus, DeviceKind, Disk};
use crate::passthrough::Transport;

/// What may be sent to a disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Permissions {
    pub query: bool,
    pub control: bool,
    /// Why it is left alone even if control is turned on.
    pub refusal: Option<&'static str>,
    pub transport: Option<Transport>,
    /// Whether to disregard a drive's claim that it does not spin.
    pub spins: bool,
}

impl Permissions {
    pub fn of(disk: &Disk, settings: &DiskSettings) -> Permissions {
        let refusal = may_control(disk, settings).err();
        Permissions {
            query: may_query(disk, settings),
            control: settings.control && refusal.is_none(),
            refusal,
            transport: settings.transport,
            spins: settings.spins == Some(true),
        }
    }
}

fn is_reachable(disk: &Disk, settings: &DiskSettings) -> Result<(), &'static str> {
    match (disk.hardware.bus, disk.kind) {
        (Bus::Other, _) => Err("it has no ATA or SCSI transport"),
        _ if settings.spins.unwrap_or(disk.spins()) => Ok(()),
        (_, DeviceKind::Remote) => {
            Err("its drives are in another host; `spins = true` overrides that")
        }
        (_, DeviceKind::RaidVolume) => {
            Err("its drives are its RAID controller's; `spins = true` overrides that")
        }
        _ => Err("it does not spin; `spins = true` overrides that"),
    }
}

/// Whether it may be asked for its power state. Some USB bridges wake the disk to answer, so they
/// are asked only on request, or when a command needs checking.
fn may_query(disk: &Disk, settings: &DiskSettings) -> bool {
    is_reachable(disk, settings).is_ok()
        && settings.probe.unwrap_or(disk.hardware.bus != Bus::Usb || settings.control)
}

fn may_control(disk: &Disk, settings: &DiskSettings) -> Result<(), &'static str> {
    is_reachable(disk, settings)?;
    match disk.usage.holds_root {
        _ if !disk.accounted => {
            Err("its queue/iostats is off, so its requests in flight cannot be checked")
        }
        _ if settings.named => Ok(()),
        Some(true) => Err("it holds the root filesystem, and so has to be named by itself"),
        None => Err("it may hold the root filesystem, and so has to be named by itself"),
        _ if disk.hardware.bus == Bus::Scsi => {
            Err("it is a SAS or SCSI disk, and so has to be named by itself")
        }
        _ => Ok(()),
    }
}
