//! Brings each disk its events or its sums: from the probe, or from /proc/diskstats where that
//! cannot see.

use std::collections::BTreeSet;

use anyhow::Result;
use diskwatt_common::event::{Device, Op};
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::{Probe, Record};
use rustc_hash::FxHashMap;
use tracing::warn;

use super::disk::LiveDisk;
use super::file_source::FileSource;
use super::sum_source::SumSource;
use crate::control::Permissions;
use crate::inventory::diskstats::{self, Row};
use crate::inventory::{Disk, sysfs};
use crate::passthrough::ForeignCommand;

/// Longer than the probe's own idea of quiet, so that no event falls between the two.
const QUIET_AFTER: Span = Span::secs(2);

/// All that one of our sequences reads is less.
const LEAST_REAL_READ_BYTES: u64 = 4096;

/// One path to a disk: the disk's place among the watched ones, and the path's last totals.
struct Route {
    index: usize,
    seen: Row,
    /// The SCSI layer's count of all commands, for an untraced disk that is queried.
    commands: Option<u64>,
}

#[derive(Default)]
pub struct EventSource {
    probe: Option<Probe>,
    sums: SumSource,
    pub files: FileSource,
    routes: FxHashMap<Device, Route>,
    /// For each dm or md device, the disks beneath it.
    stacked: FxHashMap<Device, Vec<usize>>,
    last_event: Time,
    /// Every event before this has been delivered.
    pub now: Time,
    pub lost_events: u64,
}

impl EventSource {
    pub fn new(probe: Option<Probe>) -> EventSource {
        EventSource { probe, now: diskwatt_ebpf::now(), ..EventSource::default() }
    }

    /// Whether the probe will announce the next request of every disk.
    pub fn is_quiet(&self, disks: &[LiveDisk]) -> bool {
        self.now - self.last_event >= QUIET_AFTER && disks.iter().all(|live| live.traced)
    }

    /// Returns whether the probe sees it.
    pub fn watch(&mut self, disk: &Disk) -> Result<bool> {
        let Some(probe) = self.probe.as_mut().filter(|_| disk.traceable) else { return Ok(false) };
        disk.paths.iter().try_for_each(|&device| probe.watch(device))?;
        Ok(true)
    }

    pub fn unwatch(&mut self, live: &LiveDisk) {
        for device in &live.disk.paths {
            self.routes.remove(device);
            let probe = self.probe.as_mut().filter(|_| live.traced);
            if let Some(Err(error)) = probe.map(|probe| probe.unwatch(*device)) {
                warn!("{}: {:#}", live.disk.name, anyhow::Error::new(error));
            }
        }
    }

    /// Has to follow every change to the disks or their profiles.
    ///
    /// Submitters matter where a disk can be woken, or a scheduler issues for other tasks. They are
    /// also followed on the devices above, since kernel threads pass requests down.
    pub fn reroute(&mut self, disks: &mut [LiveDisk]) {
        if let Some(probe) = &mut self.probe {
            self.sums.reroute(probe, disks, self.now);
        }
        let rows = diskstats::read().inspect_err(|error| warn!("/proc/diskstats: {error}"));
        let (rows, mut followed) = (rows.unwrap_or_default(), BTreeSet::new());
        self.stacked.clear();
        self.files.reroute(disks);
        for (index, LiveDisk { disk, traced, profile, controller, .. }) in disks.iter().enumerate()
        {
            for &device in &disk.paths {
                let seen = rows.get(&device).copied().filter(|_| !traced).unwrap_or_default();
                self.routes.entry(device).or_insert(Route { index, seen, commands: None }).index =
                    index;
            }
            let Permissions { query, control, .. } = controller.permissions;
            let spins = *traced && (profile.mechanics().is_some() || query || control);
            followed.extend(disk.paths.iter().filter(|_| spins || *traced && disk.usage.scheduled));
            for upper in disk.usage.stacked.iter().filter(|_| spins) {
                self.stacked.entry(upper.0).or_default().push(index);
                followed.insert(upper.0);
            }
        }
        if let Some(Err(error)) = self.probe.as_mut().map(|probe| probe.follow_submitters(followed))
        {
            warn!("wake causes will be missing: {:#}", anyhow::Error::new(error));
        }
    }

    /// Hands the disks all their events up to the present.
    pub fn deliver(&mut self, disks: &mut [LiveDisk]) {
        let previous = self.now;
        // First, since a file is dirtied before it is written.
        self.files.deliver(disks);
        self.drain_probe(disks);
        if disks.iter().any(|live| live.pairing.any_in_flight()) {
            self.release_missed_completions(disks);
        }
        if let Some(probe) = &mut self.probe {
            self.sums.deliver(probe, disks);
        }
        if disks.iter().any(|live| !live.traced) {
            self.sample_diskstats(disks, previous);
        }
    }

    fn drain_probe(&mut self, disks: &mut [LiveDisk]) {
        let route = |record: &Record| match record {
            Record::Event(event) => {
                if let Some(route) =
                    self.routes.get(&event.device).filter(|route| !disks[route.index].is_summed)
                {
                    disks[route.index].push(event);
                    self.last_event = event.at;
                }
            }
            Record::Submission(task) => {
                let direct = self.routes.get(&task.device).map(|route| &route.index);
                let beneath = self.stacked.get(&task.device).into_iter().flatten();
                beneath.chain(direct).for_each(|&index| disks[index].submitted(task));
            }
        };
        self.now = self.probe.as_mut().map_or_else(diskwatt_ebpf::now, |probe| probe.drain(route));
    }

    /// The kernel now and then skips the probe for a completion, and says nothing. Once it counts
    /// no request in flight on a disk, whatever was issued earlier has finished.
    fn release_missed_completions(&mut self, disks: &mut [LiveDisk]) {
        let (asked, rows) = (self.now, diskstats::read().unwrap_or_default());
        self.drain_probe(disks);
        let is_at_rest = |device| rows.get(&device).is_some_and(Row::is_at_rest);
        for live in disks {
            if live.disk.accounted && live.disk.paths.iter().copied().all(is_at_rest) {
                live.pairing.assume_finished(asked);
            }
        }
    }

    fn sample_diskstats(&mut self, disks: &mut [LiveDisk], previous: Time) {
        let mut found = vec![(Span::ZERO, false); disks.len()];
        for (device, row) in diskstats::read().unwrap_or_default() {
            let Some(route) =
                self.routes.get_mut(&device).filter(|route| !disks[route.index].traced)
            else {
                continue;
            };
            let (live, (busy, foreign)) = (&mut disks[route.index], &mut found[route.index]);
            let (mut new, ours) =
                (row.totals.since(&route.seen.totals), live.controller.was_running_since(previous));
            // Linux before 5.18 counts passthrough commands as reads.
            let reads = std::mem::take(&mut new[Op::Read]);
            let only_commands = new == Default::default()
                && if ours {
                    reads.bytes < LEAST_REAL_READ_BYTES
                } else {
                    reads.bytes == 0 && reads.requests > 0
                };
            new[if only_commands { Op::Passthrough } else { Op::Read }] = reads;
            *busy += row.busy_since(&route.seen) * f64::from(!only_commands);
            live.totals += new;

            let count = || sysfs::hexadecimal(&sysfs::folder_of(device), "device/iorequest_cnt");
            let commands = live.controller.permissions.query.then(count).flatten();
            let requests = [Op::Read, Op::Write, Op::Discard, Op::Flush].map(|op| new[op].requests);
            let sent = commands.zip(route.commands).map_or(0, |(now, then)| now.wrapping_sub(then));
            *foreign |= !ours && sent > requests.iter().sum();
            (route.seen, route.commands) = (row, commands);
        }
        for (live, (busy, foreign)) in disks.iter_mut().zip(found) {
            if busy > Span::ZERO {
                live.push_busy_time(busy.min(self.now - previous), self.now);
            }
            if foreign {
                live.controller.foreign_command(ForeignCommand::Unknown, self.now);
            }
        }
    }

    /// Brings the counts of requests and bytes up to date, which the kernel keeps.
    pub fn read_totals(&mut self, disks: &mut [LiveDisk]) {
        let Some(probe) = &self.probe else { return };
        for (&device, route) in &mut self.routes {
            let live = &mut disks[route.index];
            if live.traced
                && let Ok(totals) = probe.totals(device)
            {
                // Adding only what is new rides out the dip of a requeue.
                let new = totals.since(&route.seen.totals);
                live.totals += new;
                route.seen.totals += new;
            }
        }
        self.lost_events = probe.lost_events().unwrap_or(self.lost_events);
    }
}
