//! Which disks are spinning for someone else, as far as the kernel's counters can prove that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use diskwatt_common::event::{Device, Op};

use crate::inventory::{diskstats, sysfs};

/// No drive's own timer stops it this soon after a request.
const SPINS_FOR: Duration = Duration::from_secs(3);
/// Linux before 5.18 counts the answer to a SMART poll as a read.
const LEAST_REQUEST_BYTES: u64 = 4096;

#[derive(Clone, Copy, Default)]
struct Counters {
    read: u64,
    written: u64,
    /// What the SCSI layer has sent beyond the requests. A stop is among it.
    commands: i64,
}

#[derive(Default)]
struct DiskActivity {
    counters: Counters,
    /// Whether the last reading showed writes. Those may be the flush before a stop.
    was_written: bool,
    worked_at: Option<Instant>,
}

impl DiskActivity {
    fn take(&mut self, new: Counters) -> bool {
        let old = std::mem::replace(&mut self.counters, new);
        let has_grown = |new: u64, old: u64| new.saturating_sub(old) >= LEAST_REQUEST_BYTES;
        let was_written =
            std::mem::replace(&mut self.was_written, has_grown(new.written, old.written));
        if new.commands > old.commands {
            (self.worked_at, self.was_written) = (None, false);
            return false;
        }
        let has_worked = was_written || has_grown(new.read, old.read) && !self.was_written;
        self.worked_at = has_worked.then(Instant::now).or(self.worked_at);
        has_worked
    }
}

#[derive(Default)]
pub struct Activity(BTreeMap<Device, DiskActivity>);

impl Activity {
    /// Returns whether any disk has worked. What was done `by_us` does not count.
    pub fn read(&mut self, by_us: &[Device]) -> bool {
        let mut has_worked = false;
        for (device, row) in diskstats::read().unwrap_or_default() {
            let [read, written] = [Op::Read, Op::Write].map(|op| row.totals[op].bytes);
            if read + written == 0 {
                continue;
            }
            let requests =
                [Op::Read, Op::Write, Op::Discard, Op::Flush].map(|op| row.totals[op].requests);
            let sent = sysfs::hexadecimal(&sysfs::folder_of(device), "device/iorequest_cnt");
            let commands = sent.map_or(0, |sent| {
                sent as i64 - (requests.iter().sum::<u64>() + row.in_flight) as i64
            });
            let counters = Counters { read, written, commands };
            match self.0.get_mut(&device).filter(|_| !by_us.contains(&device)) {
                Some(known) => has_worked |= known.take(counters),
                None => drop(
                    self.0.insert(device, DiskActivity { counters, ..DiskActivity::default() }),
                ),
            }
        }
        has_worked
    }

    pub fn written(&self, disks: &[Device]) -> u64 {
        disks.iter().filter_map(|disk| self.0.get(disk)).map(|known| known.counters.written).sum()
    }

    pub fn spins(&self, disks: &[Device]) -> bool {
        let spins = |disk| {
            self.0
                .get(disk)
                .and_then(|known| known.worked_at)
                .is_some_and(|at| at.elapsed() <= SPINS_FOR)
        };
        !disks.is_empty() && disks.iter().all(spins)
    }
}

#[test]
fn a_read_proves_that_a_disk_spins_and_a_write_only_if_no_command_follows() {
    // Each reading has the pages read, the pages written and the commands so far.
    for (readings, expected) in [
        ([(1, 0, 0), (1, 0, 0)], true),
        ([(0, 9, 0), (0, 9, 0)], true),
        ([(0, 0, 0), (1, 9, 0)], false),
        ([(0, 9, 0), (0, 9, 4)], false),
        ([(0, 9, 4), (0, 9, 4)], false),
        ([(1, 0, 0), (1, 0, 1)], false),
    ] {
        let mut disk = DiskActivity::default();
        for (read, written, commands) in readings {
            disk.take(Counters { read: read * 4096, written: written * 4096, commands });
        }
        assert_eq!(disk.worked_at.is_some(), expected, "{readings:?}");
    }
}
