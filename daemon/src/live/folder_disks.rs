//! The spinning disks that a folder is on, which our writing there must not wake or keep awake.

use std::fs::File;
use std::path::Path;

use diskwatt_common::condition::Condition;
use diskwatt_common::event::Device;
use diskwatt_common::units::{Span, Time};

use super::disk::LiveDisk;
use crate::inventory::diskstats::{self, Row};
use crate::inventory::{disks_holding, may_sleep};

/// A save this soon after a request takes no rest from the disk that it goes to.
const WHILE_BUSY: Span = Span::secs(2);
/// While it is polling, the monitor asks at least this often.
const BETWEEN_READS: Span = Span::secs(15);

/// After writing to a folder on a disk that may sleep. An fsync leaves metadata in the cache, which
/// the kernel would write half a minute later, when the disk may have stopped.
pub fn write_out(folder: &Path) {
    if let Err(error) = File::open(folder).and_then(|folder| Ok(nix::unistd::syncfs(folder)?)) {
        tracing::debug!("cannot sync {}: {error}", folder.display());
    }
}

#[derive(Default)]
pub struct FolderDisks {
    /// `None` if they cannot be told, so that any spinning disk may be one.
    devices: Option<Vec<Device>>,
    /// Those that are not taken to spin, which the settings may overrule.
    others: Vec<Device>,
    /// For those that are not watched.
    last_read: Option<(Time, Vec<Option<Row>>)>,
}

impl FolderDisks {
    pub fn of(folder: &Path) -> FolderDisks {
        let Some(all) = disks_holding(folder) else { return FolderDisks::default() };
        let (spinning, others) = all.into_iter().partition(|&device| may_sleep(device));
        FolderDisks { devices: Some(spinning), others, last_read: None }
    }

    fn watched<'a>(&self, disks: &'a [LiveDisk]) -> impl Iterator<Item = &'a LiveDisk> {
        // A disk that is summed has the profile of flash, whatever sysfs says, and no policy.
        disks.iter().filter(|live| !live.is_summed).filter(|live| match &self.devices {
            Some(devices) => {
                live.disk.is_among(devices)
                    || live.settings.spins == Some(true) && live.disk.is_among(&self.others)
            }
            None => live.controller.permissions.query || live.controller.controls(),
        })
    }

    pub fn are_known(&self) -> bool {
        self.devices.is_some()
    }

    /// Whether it has to be asked often to see that an unwatched disk is busy.
    pub fn is_polling(&self) -> bool {
        self.last_read.is_some()
    }

    pub fn any(&self, disks: &[LiveDisk]) -> bool {
        self.unwatched(disks).next().is_some() || self.watched(disks).next().is_some()
    }

    fn unwatched(&self, disks: &[LiveDisk]) -> impl Iterator<Item = Device> {
        let is_unwatched =
            |device: &Device| !disks.iter().any(|live| live.disk.paths.contains(device));
        self.devices.iter().flatten().copied().filter(is_unwatched)
    }

    fn unwatched_are_busy(&mut self, disks: &[LiveDisk], now: Time) -> bool {
        let unwatched: Vec<_> = self.unwatched(disks).collect();
        if unwatched.is_empty() {
            return true;
        }
        let all = diskstats::read().unwrap_or_default();
        let rows: Vec<_> = unwatched.iter().map(|device| all.get(device).copied()).collect();
        let moved = |(then, before): (Time, Vec<_>)| {
            now - then <= BETWEEN_READS
                && before.iter().zip(&rows).all(|(before, row)| before != row)
        };
        self.last_read.replace((now, rows.clone())).is_some_and(moved)
    }

    pub fn are_busy(&mut self, disks: &[LiveDisk], now: Time) -> bool {
        let busy = |live: &LiveDisk| {
            live.actual.engine.idle_since(0).is_none_or(|since| now - since < WHILE_BUSY)
        };
        self.unwatched_are_busy(disks, now) && self.watched(disks).all(busy)
    }

    pub fn are_awake(&mut self, disks: &[LiveDisk], now: Time) -> bool {
        self.unwatched_are_busy(disks, now)
            && self.watched(disks).all(|live| live.controller.drive.condition == Condition::Active)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::tests::drive::Drive;
    use crate::control::tests::rig::Rig;
    use crate::inventory::Bus;

    /// Such a disk sends no events, so a save that waited for it to be busy would never be made.
    #[test]
    fn no_save_waits_for_a_summed_disk_that_sysfs_calls_rotational() {
        for is_summed in [false, true] {
            let mut rig = Rig::new(Bus::Ata, Drive::default(), "probe = false");
            rig.wait(60);
            rig.live.is_summed = is_summed;
            let devices = Some(rig.live.disk.paths.clone());
            let mut beneath = FolderDisks { devices, ..FolderDisks::default() };
            let disks = [rig.live];
            assert_eq!(beneath.any(&disks), !is_summed);
            assert_eq!(beneath.are_busy(&disks, rig.drive.now), is_summed);
        }
    }
}
