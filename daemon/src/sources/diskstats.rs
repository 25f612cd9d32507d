//! Feeds from /proc/diskstats, for the devices that the probe does not see.

use diskwatt_common::event::Device;
use diskwatt_common::units::Time;
use rustc_hash::FxHashMap;
use tracing::warn;

use crate::host::{Diskstats, Feed, Input};
use crate::inventory::diskstats::{self, Row};
use crate::inventory::sysfs;

#[derive(Default)]
pub struct DiskstatsSource {
    /// The paths of each disk, and whether its SCSI commands are counted too.
    disks: Vec<(Vec<Device>, bool)>,
    /// The last reading of each path, with its count of commands.
    seen: FxHashMap<Device, (Row, Option<u64>)>,
}

impl DiskstatsSource {
    pub fn watch(&mut self, disks: Vec<(Vec<Device>, bool)>) {
        let rows = diskstats::read().inspect_err(|error| warn!("/proc/diskstats: {error}"));
        let (rows, mut earlier) = (rows.unwrap_or_default(), std::mem::take(&mut self.seen));
        for &path in disks.iter().flat_map(|disk| &disk.0) {
            let first = || (rows.get(&path).copied().unwrap_or_default(), None);
            self.seen.entry(path).or_insert_with(|| earlier.remove(&path).unwrap_or_else(first));
        }
        self.disks = disks;
    }

    pub fn forget(&mut self, path: Device) {
        self.seen.remove(&path);
    }

    pub fn read(&mut self, since: Time, until: Time, sink: &mut impl FnMut(Input)) {
        let Some(Ok(rows)) = (!self.disks.is_empty()).then(diskstats::read) else { return };
        for (paths, counts_commands) in &self.disks {
            let mut gain = Diskstats { since, until, ..Diskstats::default() };
            for &path in paths {
                let Some((&row, seen)) = rows.get(&path).zip(self.seen.get_mut(&path)) else {
                    continue;
                };
                let count = || sysfs::hexadecimal(&sysfs::folder_of(path), "device/iorequest_cnt");
                let commands = counts_commands.then(count).flatten();
                gain.totals += row.totals.since(&seen.0.totals);
                gain.busy += row.busy_since(&seen.0);
                gain.commands +=
                    commands.zip(seen.1).map_or(0, |(now, then)| now.saturating_sub(then));
                *seen = (row, commands);
            }
            if gain.busy.0 > 0 || gain.commands > 0 {
                sink(Input::Feed(paths[0], Feed::Diskstats(gain.into())));
            }
        }
    }
}
