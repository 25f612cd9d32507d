//! All watched disks: follows them as they come and go, and routes events and totals to each.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use diskwatt_common::event::Device;
use diskwatt_common::model::ModelKind;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::Probe;
use rustc_hash::FxHashMap;
use tracing::{info, warn};

use super::diskstats::{self, Row};
use super::meter::{DiskSnapshot, History, Meter};
use super::suspend::SuspendWatch;
use crate::drives::Drives;
use crate::inventory::{Disk, Inventory};

const PAUSE_WHILE_BUSY: Duration = Duration::from_secs(1);
/// The probe rings when a quiet disk is touched, so nothing is missed by sleeping this long.
const PAUSE_WHILE_QUIET: Duration = Duration::from_secs(10);
/// Longer than the probe's own idea of quiet, so that no event falls between the two.
const QUIET_AFTER: Span = Span::secs(2);
/// How many unplugged disks are remembered.
const MAX_ABSENT: usize = 1024;

pub struct Settings {
    pub drives: Drives,
    /// The profile for every disk, if the user chose one.
    pub drive: Option<Profile>,
    pub model: ModelKind,
}

pub struct Snapshot {
    pub disks: Vec<DiskSnapshot>,
    pub lost_events: u64,
}

/// One way to a disk, and its totals as last read.
struct Route {
    meter: usize,
    seen: Row,
}

pub struct Monitor {
    inventory: Inventory,
    settings: Settings,
    probe: Option<Probe>,
    meters: Vec<Meter>,
    routes: FxHashMap<Device, Route>,
    absent: VecDeque<(String, History)>,
    suspend: SuspendWatch,
    now: Time,
    last_event: Time,
    lost_events: u64,
}

impl Monitor {
    pub fn start(inventory: Inventory, settings: Settings, probe: Option<Probe>) -> Monitor {
        let mut monitor = Monitor {
            inventory,
            settings,
            probe,
            meters: Vec::new(),
            routes: FxHashMap::default(),
            absent: VecDeque::new(),
            suspend: SuspendWatch::new(),
            now: diskwatt_ebpf::now(),
            last_event: Time::DAWN,
            lost_events: 0,
        };
        monitor.rescan();
        if monitor.meters.is_empty() {
            warn!("found no disk; waiting for one to be plugged in");
        }
        monitor
    }

    /// How long [`Monitor::update`] can wait, unless the probe rings.
    pub fn pause(&self) -> Duration {
        let busy = self.now - self.last_event < QUIET_AFTER;
        if busy || self.polls_diskstats() { PAUSE_WHILE_BUSY } else { PAUSE_WHILE_QUIET }
    }

    fn polls_diskstats(&self) -> bool {
        self.meters.iter().any(|meter| !meter.traced)
    }

    /// Brings every disk up to the present.
    pub fn update(&mut self) {
        let previous = self.now;
        self.drain_probe();
        if self.meters.iter().any(Meter::has_requests_in_flight) {
            self.release_missed_completions();
        }
        if self.polls_diskstats() {
            self.poll_diskstats(self.now - previous);
        }
        self.meters.iter_mut().for_each(|meter| meter.advance(self.now));
        if let Some(suspended) = self.suspend.resumed() {
            info!("resumed after {} in suspend, which is not charged", Span::from(suspended));
            self.meters.iter_mut().for_each(|meter| meter.restart(self.now));
        }
    }

    fn drain_probe(&mut self) {
        self.now = match &mut self.probe {
            Some(probe) => probe.drain(|event| {
                if let Some(route) = self.routes.get(&event.device) {
                    self.meters[route.meter].push(event);
                    self.last_event = event.at;
                }
            }),
            None => diskwatt_ebpf::now(),
        };
    }

    /// The kernel now and then skips the probe for a completion, and says nothing. Once it counts
    /// no request in flight on a disk, whatever was issued earlier has finished.
    fn release_missed_completions(&mut self) {
        let asked = self.now;
        let rows = diskstats::read().unwrap_or_default();
        self.drain_probe();
        for meter in &mut self.meters {
            if meter.disk.paths.iter().all(|device| rows.get(device).is_some_and(Row::is_at_rest))
                && meter.disk.accounted
            {
                meter.assume_finished(asked);
            }
        }
    }

    fn poll_diskstats(&mut self, interval: Span) {
        let mut busy = vec![Span::ZERO; self.meters.len()];
        for (device, row) in diskstats::read().unwrap_or_default() {
            let Some(route) = self.routes.get_mut(&device) else { continue };
            if !self.meters[route.meter].traced {
                self.meters[route.meter].count(row.totals.since(&route.seen.totals));
                busy[route.meter] += row.busy_since(&route.seen);
                route.seen = row;
            }
        }
        for (meter, busy) in self.meters.iter_mut().zip(busy).filter(|(_, busy)| *busy > Span::ZERO)
        {
            meter.push_busy_time(busy.min(interval), self.now);
        }
    }

    fn read_probe_totals(&mut self) {
        let Some(probe) = &self.probe else { return };
        for (&device, route) in &mut self.routes {
            let meter = &mut self.meters[route.meter];
            if meter.traced
                && let Ok(totals) = probe.totals(device)
            {
                // Adding only what is new rides out the dip of a requeue.
                let new = totals.since(&route.seen.totals);
                meter.count(new);
                route.seen.totals += new;
            }
        }
        self.lost_events = probe.lost_events().unwrap_or(self.lost_events);
    }

    pub fn snapshot(&mut self) -> Snapshot {
        self.update();
        self.read_probe_totals();
        Snapshot {
            disks: self.meters.iter().map(Meter::snapshot).collect(),
            lost_events: self.lost_events,
        }
    }

    /// Looks for disks that have come, gone or been renamed.
    pub fn rescan(&mut self) {
        let present = self.inventory.scan();
        if present.iter().eq(self.meters.iter().map(|meter| &meter.disk)) {
            return;
        }
        self.update();
        self.read_probe_totals();
        let mut kept = HashMap::new();
        for meter in std::mem::take(&mut self.meters) {
            if present.contains(&meter.disk) {
                kept.insert(meter.disk.id.clone(), meter);
            } else {
                self.release(meter, &present);
            }
        }
        let rows =
            diskstats::read().inspect_err(|error| warn!("cannot read /proc/diskstats: {error}"));
        let rows = rows.unwrap_or_default();
        for disk in present {
            let name = disk.name.clone();
            let meter = match kept.remove(&disk.id).map_or_else(|| self.adopt(disk), Ok) {
                Ok(meter) => meter,
                Err(error) => {
                    warn!("cannot watch {name}: {error:#}");
                    continue;
                }
            };
            for device in &meter.disk.paths {
                let seen = rows.get(device).copied().filter(|_| !meter.traced).unwrap_or_default();
                self.routes.entry(*device).or_insert(Route { meter: 0, seen }).meter =
                    self.meters.len();
            }
            self.meters.push(meter);
        }
    }

    fn release(&mut self, meter: Meter, present: &[Disk]) {
        let Disk { id, name, paths, .. } = meter.disk.clone();
        if present.iter().all(|disk| disk.id != id) {
            info!("{name} ({id}) is gone");
        }
        for device in paths {
            self.routes.remove(&device);
            if let Some(probe) = &mut self.probe
                && meter.traced
                && let Err(error) = probe.unwatch(device)
            {
                warn!("{name}: {:#}", anyhow::Error::new(error));
            }
        }
        if self.absent.len() >= MAX_ABSENT {
            self.absent.pop_front();
        }
        self.absent.push_back((id, meter.retire(self.now)));
    }

    fn adopt(&mut self, disk: Disk) -> Result<Meter> {
        let (profile, why) = match &self.settings.drive {
            Some(profile) => (profile.clone(), "as --drive says".to_owned()),
            None => self
                .settings
                .drives
                .choose(&disk)
                .map(|(profile, why)| (profile, format!("since {why}")))?,
        };
        let probe = self.probe.as_mut().filter(|_| disk.traceable);
        let traced = probe.is_some();
        if let Some(probe) = probe {
            disk.paths.iter().try_for_each(|&device| probe.watch(device))?;
        }
        info!(
            "watching {} ({}) through {}, with profile {} ({}) {why}",
            disk.name,
            disk.id,
            if traced { "eBPF" } else { "/proc/diskstats" },
            profile.name(),
            profile.trust().name(),
        );
        let returning = self.absent.iter().position(|(id, _)| *id == disk.id);
        let history = returning.and_then(|at| self.absent.remove(at)).unwrap_or_default().1;
        Ok(Meter::new(disk, traced, Arc::new(profile), self.settings.model, history, self.now))
    }
}
