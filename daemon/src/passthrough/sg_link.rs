//! The link to a real drive: SG_IO, and what sysfs says of the disk.

use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use diskwatt_common::event::{Device, Op};
use diskwatt_common::units::Span;
use nix::fcntl::OFlag;

use super::link::{CommandQueue, IoCounters, Link, RuntimePm};
use crate::inventory::{Disk, diskstats, sysfs};

/// Longer than any spin-up. When it runs out the kernel resets the drive, which must not happen to
/// one that is merely slow.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(60);

pub struct SgLink {
    node: PathBuf,
    paths: Vec<Device>,
    is_removable: bool,
    file: Option<File>,
}

/// A text that stays the same for as long as the disk stays attached and has no request.
pub fn io_stamp(disk: &Disk) -> Option<String> {
    Some(format!("{} {}", disk.identity.attachment, SgLink::to(disk).io_counters().ok()?.bytes))
}

impl SgLink {
    /// Opens nothing until the first command.
    pub fn to(disk: &Disk) -> SgLink {
        let is_removable = disk.hardware.removable;
        SgLink { node: disk.node(), paths: disk.nodes.clone(), is_removable, file: None }
    }

    fn folders(&self) -> impl Iterator<Item = PathBuf> {
        self.paths.iter().copied().map(|node| sysfs::folder_of(node).join("device"))
    }

    fn open(&self) -> io::Result<File> {
        // Closing a writable descriptor makes udev read the disk, which wakes it.
        let file =
            File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&self.node)?;
        match sysfs::device(file.metadata()?.rdev()) {
            Some(opened) if self.paths.contains(&opened) => Ok(file),
            _ => Err(io::Error::new(io::ErrorKind::NotFound, "its name now means another device")),
        }
    }
}

impl Link for SgLink {
    fn execute(&mut self, command: &[u8], data: &mut [u8]) -> io::Result<Option<Vec<u8>>> {
        let file = self.file.take().map_or_else(|| self.open(), Ok)?;
        crate::system::sg_io(self.file.insert(file), command, data, COMMAND_TIMEOUT)
    }

    fn close(&mut self) {
        self.file = None;
    }

    fn io_counters(&self) -> io::Result<IoCounters> {
        let mut counters = IoCounters::default();
        for &path in &self.paths {
            let row = diskstats::read_one(path)?;
            let changed = row.totals[Op::Write].bytes + row.totals[Op::Discard].bytes;
            counters.in_flight += row.in_flight;
            counters.bytes += row.totals[Op::Read].bytes + changed;
            counters.changed_bytes += changed;
        }
        Ok(counters)
    }

    fn queue(&self) -> CommandQueue {
        let busy = |folder: PathBuf| sysfs::attribute(&folder, "device_busy")?.parse::<u64>().ok();
        CommandQueue {
            outstanding: self.folders().filter_map(busy).sum(),
            // The kernel's polls for a change of media would move the count all the time.
            dispatched: self
                .folders()
                .filter(|_| !self.is_removable)
                .filter_map(|folder| sysfs::hexadecimal(&folder, "iorequest_cnt"))
                .fold(0, u64::wrapping_add),
        }
    }

    /// Linux 5.10 gives the start `timeout`, and later kernels `eh_timeout`.
    fn restart_timeout(&self) -> Option<Span> {
        let of_path = |folder: PathBuf| {
            let seconds = |name| sysfs::attribute(&folder, name)?.parse::<u32>().ok();
            let shorter = seconds("eh_timeout").min(seconds("timeout"));
            shorter.filter(|_| disk_flag(&folder, "allow_restart") == Some(true))
        };
        Some(Span::secs(self.folders().map(of_path).min()??.into()))
    }

    fn runtime_pm(&self) -> RuntimePm {
        let of_path = |folder: PathBuf| {
            let power =
                |name: &str| sysfs::attribute(&folder.join("power"), name).unwrap_or_default();
            if power("runtime_status").starts_with("suspend") {
                let stops = disk_flag(&folder, "manage_runtime_start_stop")
                    .or_else(|| disk_flag(&folder, "manage_start_stop"));
                return Some(RuntimePm::Suspended { stopped: stops == Some(true) });
            }
            let has_delay = power("autosuspend_delay_ms").parse::<u64>().is_ok();
            (power("control") == "auto" && has_delay).then_some(RuntimePm::Armed)
        };
        self.folders().find_map(of_path).unwrap_or_default()
    }
}

/// A flag of the SCSI disk driver; `None` if this kernel lacks it.
fn disk_flag(device: &Path, name: &str) -> Option<bool> {
    Some(sysfs::attribute(&sysfs::entries(device.join("scsi_disk")).next()?, name)? == "1")
}
