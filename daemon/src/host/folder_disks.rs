//! The spinning disks that a folder is on, which our writing there must not wake or keep awake.

use std::collections::BTreeMap;

use diskwatt_common::condition::Condition;
use diskwatt_common::event::Device;
use diskwatt_common::units::{Span, Time};

use super::disk::{LiveDisk, WHILE_BUSY};
use super::messages::{Feed, FeedKind};

/// Diskstats that are further apart do not show that a disk is still busy.
const BETWEEN_READINGS: Span = Span::secs(15);

/// The folders that the daemon writes to.
pub struct Folders {
    pub state: FolderDisks,
    /// `None` if the log is not known to go to a disk.
    pub journal: Option<FolderDisks>,
    /// `None` if the config names no such file.
    pub spin_log: Option<FolderDisks>,
}

#[derive(Default)]
pub struct FolderDisks {
    /// `None` if they cannot be told, so that any spinning disk may be one.
    spinning: Option<Vec<Device>>,
    /// Those that are not taken to spin, which the settings may overrule.
    others: Vec<Device>,
    /// Those that spin and are not watched, each with the last reading at which it was busy.
    unwatched: BTreeMap<Device, Time>,
}

impl Folders {
    fn all(&mut self) -> impl Iterator<Item = &mut FolderDisks> {
        [&mut self.state].into_iter().chain(&mut self.journal).chain(&mut self.spin_log)
    }

    /// The devices whose diskstats have to be read, since they belong to none of `disks`.
    pub(super) fn unwatched(&mut self, disks: &[LiveDisk]) -> Vec<Device> {
        let is_unwatched =
            |device: &&Device| !disks.iter().any(|live| live.disk().paths.contains(device));
        for FolderDisks { spinning, unwatched, .. } in self.all() {
            let devices = spinning.iter().flatten().filter(is_unwatched);
            *unwatched = devices.map(|&device| (device, Time::DAWN)).collect();
        }
        self.all().flat_map(|folder| folder.unwatched.keys().copied()).collect()
    }

    pub(super) fn feed(&mut self, device: Device, feed: &Feed) {
        if let Feed::Diskstats(gain) = feed
            && gain.until - gain.since <= BETWEEN_READINGS
        {
            let readings = self.all().filter_map(|folder| folder.unwatched.get_mut(&device));
            readings.for_each(|busy_at| *busy_at = gain.until);
        }
    }
}

impl FolderDisks {
    pub fn on(spinning: Vec<Device>, others: Vec<Device>) -> FolderDisks {
        FolderDisks { spinning: Some(spinning), others, unwatched: BTreeMap::new() }
    }

    fn watched<'a>(&self, disks: &'a [LiveDisk]) -> impl Iterator<Item = &'a LiveDisk> {
        // A disk that is summed has the profile of flash, whatever sysfs says, and no policy.
        let with_events = disks.iter().filter(|live| live.feed() != FeedKind::Sums);
        with_events.filter(|live| match &self.spinning {
            Some(devices) => {
                live.disk().is_among(devices)
                    || live.settings().spins == Some(true) && live.disk().is_among(&self.others)
            }
            None => live.controller().permissions.query || live.controller().controls(),
        })
    }

    /// Whether only frequent diskstats show when one of them is busy.
    pub(super) fn is_polled(&self) -> bool {
        !self.unwatched.is_empty()
    }

    /// Whether reading or writing in the folder could wake a disk.
    pub(super) fn any(&self, disks: &[LiveDisk]) -> bool {
        self.is_polled() || self.watched(disks).next().is_some()
    }

    fn unwatched_are_busy(&self, now: Time) -> bool {
        self.unwatched.values().all(|&busy_at| now - busy_at < WHILE_BUSY)
    }

    pub(super) fn are_busy(&self, disks: &[LiveDisk], now: Time) -> bool {
        self.unwatched_are_busy(now) && self.watched(disks).all(|live| live.is_busy(now))
    }

    pub(super) fn are_awake(&self, disks: &[LiveDisk], now: Time) -> bool {
        let awake = |live: &LiveDisk| live.controller().drive.condition == Condition::Active;
        self.unwatched_are_busy(now) && self.watched(disks).all(awake)
    }
}
