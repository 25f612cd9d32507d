//! All watched disks: routes events and totals to each, and sends out their errands.

use std::time::Duration;

use diskwatt_common::event::Device;
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::{Probe, Record};
use rustc_hash::FxHashMap;
use tracing::{info, warn};

use super::archive::{Archive, Safeguard};
use super::dispatch::{Delivery, Dispatcher};
use super::meter::{Dispatch, Meter};
use super::snapshot::Snapshot;
use super::suspend::SuspendWatch;
use crate::blame::Cgroups;
use crate::config::Config;
use crate::inventory::Inventory;
use crate::inventory::diskstats::{self, Row};

const PAUSE_WHILE_BUSY: Duration = Duration::from_secs(1);
/// The probe rings when a quiet disk is touched, so nothing is missed by sleeping this long.
const PAUSE_WHILE_QUIET: Duration = Duration::from_secs(10);
/// Longer than the probe's own idea of quiet, so that no event falls between the two.
const QUIET_AFTER: Span = Span::secs(2);
/// Keeps a policy that decides in quick succession from spinning the loop.
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);

/// One way to a disk, and its totals as last read.
pub(super) struct Route {
    pub meter: usize,
    pub seen: Row,
}

pub struct Monitor {
    pub config: Config,
    pub(super) inventory: Inventory,
    pub(super) probe: Option<Probe>,
    pub(super) meters: Vec<Meter>,
    pub(super) routes: FxHashMap<Device, Route>,
    /// For each dm or md device, the meters of the disks beneath it.
    pub(super) stacked: FxHashMap<Device, Vec<usize>>,
    pub(super) archive: Archive,
    /// The warnings that have been given of rules that match no disk.
    pub(super) unmatched: Vec<String>,
    pub(super) root_disks: Option<Vec<Device>>,
    pub(super) now: Time,
    cgroups: Cgroups,
    dispatcher: Dispatcher,
    suspend: SuspendWatch,
    last_event: Time,
    lost_events: u64,
    /// How many disks the stored state has as quarantined.
    stored_quarantines: usize,
}

impl Monitor {
    pub fn start(
        inventory: Inventory,
        config: Config,
        archive: Archive,
        dispatcher: Dispatcher,
        probe: Option<Probe>,
    ) -> Monitor {
        let mut monitor = Monitor {
            config,
            inventory,
            probe,
            meters: Vec::new(),
            routes: FxHashMap::default(),
            stacked: FxHashMap::default(),
            archive,
            cgroups: Cgroups::mounted(),
            unmatched: Vec::new(),
            root_disks: None,
            now: diskwatt_ebpf::now(),
            dispatcher,
            suspend: SuspendWatch::new(),
            last_event: Time::DAWN,
            lost_events: 0,
            stored_quarantines: 0,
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
        let longest =
            if busy || self.polls_diskstats() { PAUSE_WHILE_BUSY } else { PAUSE_WHILE_QUIET };
        let due =
            self.meters.iter().map(|meter| meter.next_due(self.now)).min().unwrap_or(Time::NEVER);
        Duration::from(due - self.now).clamp(SHORTEST_PAUSE, longest)
    }

    fn polls_diskstats(&self) -> bool {
        self.meters.iter().any(|meter| !meter.traced)
    }

    /// Catches up, and then does what is due.
    pub fn update(&mut self) {
        self.catch_up();
        let quarantines =
            self.meters.iter().filter(|meter| meter.controller.quarantine.in_force()).count();
        let urgent = quarantines != self.stored_quarantines;
        if let Some(save) = self.archive.routine(&mut self.meters, urgent, self.now) {
            self.stored_quarantines = quarantines;
            self.dispatcher.write(|| drop(save.write()));
        }
        self.wake_groups();
        for index in 0..self.meters.len() {
            let errand = self.meters[index].poll(self.now);
            self.dispatch(index, errand);
        }
    }

    fn wake_groups(&mut self) {
        let roused = |meter: &mut Meter| std::mem::take(&mut meter.roused).then(|| meter.groups());
        let groups: Vec<String> = self.meters.iter_mut().filter_map(roused).flatten().collect();
        if groups.is_empty() {
            return;
        }
        for meter in self.meters.iter_mut().filter(|meter| meter.settings.wake_together) {
            if meter.groups().iter().any(|group| groups.contains(group)) {
                meter.controller.wake_too();
            }
        }
    }

    fn dispatch(&mut self, index: usize, errand: Option<Dispatch>) {
        let Some((errand, on_budget)) = errand else { return };
        let safeguard = if on_budget {
            self.archive.before_command(&mut self.meters, self.now)
        } else {
            Safeguard::Needless
        };
        self.dispatcher.run(&self.meters[index].disk, errand, safeguard);
    }

    /// Takes an errand's report. That of a disk that has gone meanwhile is dropped.
    pub fn deliver(&mut self, (disk, report): Delivery) {
        self.catch_up();
        let Some(index) = self.meters.iter().position(|meter| meter.disk.is_same_attachment(&disk))
        else {
            return;
        };
        let errand = self.meters[index].report(report, self.now);
        self.dispatch(index, errand);
        if std::mem::take(&mut self.meters[index].identified) {
            self.reconsider([index]);
        }
    }

    /// Ends control and hands it back to the drives. Returns whether any has yet to answer.
    pub fn hand_back(&mut self) -> bool {
        for meter in &mut self.meters {
            meter.controller.standing.control = false;
            if let Some(errand) = meter.controller.release(self.now) {
                self.dispatcher.run(&meter.disk, errand, Safeguard::Needless);
            }
        }
        self.meters.iter().any(|meter| meter.controller.is_waiting_for_drive())
    }

    pub fn save_last(&mut self) {
        self.catch_up();
        if let Some(save) = self.archive.last(&mut self.meters, self.now) {
            // It reports its own failure.
            let _ = save.write();
        }
    }

    /// Brings every disk up to the present.
    pub(super) fn catch_up(&mut self) {
        let previous = self.now;
        self.drain_probe();
        if self.meters.iter().any(Meter::has_requests_in_flight) {
            self.release_missed_completions();
        }
        if self.polls_diskstats() {
            self.poll_diskstats(self.now - previous);
        }
        for meter in &mut self.meters {
            meter.advance(self.now);
            meter.blame.settle(&mut self.cgroups, self.now);
        }
        if let Some(suspended) = self.suspend.resumed() {
            info!("resumed after {} in suspend, which is not charged", Span::from(suspended));
            for index in 0..self.meters.len() {
                self.meters[index].controller.resumed(self.now);
                self.meters[index].restart(self.now);
                self.grant_standing(index);
            }
        }
    }

    fn drain_probe(&mut self) {
        self.now = match &mut self.probe {
            Some(probe) => probe.drain(|record| match record {
                Record::Event(event) => {
                    if let Some(route) = self.routes.get(&event.device) {
                        self.meters[route.meter].push(event);
                        self.last_event = event.at;
                    }
                }
                Record::Submission(task) => {
                    let direct = self.routes.get(&task.device).map(|route| &route.meter);
                    for &meter in self.stacked.get(&task.device).into_iter().flatten().chain(direct)
                    {
                        self.meters[meter].submitted(task);
                    }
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
                self.meters[route.meter].totals += row.totals.since(&route.seen.totals);
                busy[route.meter] += row.busy_since(&route.seen);
                route.seen = row;
            }
        }
        for (meter, busy) in self.meters.iter_mut().zip(busy).filter(|(_, busy)| *busy > Span::ZERO)
        {
            meter.push_busy_time(busy.min(interval), self.now);
        }
    }

    pub(super) fn read_probe_totals(&mut self) {
        let Some(probe) = &self.probe else { return };
        for (&device, route) in &mut self.routes {
            let meter = &mut self.meters[route.meter];
            if meter.traced
                && let Ok(totals) = probe.totals(device)
            {
                // Adding only what is new rides out the dip of a requeue.
                let new = totals.since(&route.seen.totals);
                meter.totals += new;
                route.seen.totals += new;
            }
        }
        self.lost_events = probe.lost_events().unwrap_or(self.lost_events);
    }

    /// A snapshot for Prometheus.
    pub fn scrape(&mut self) -> Snapshot {
        let snapshot = self.snapshot();
        if let Some(job) = self.archive.publish(&snapshot.disks, &self.meters) {
            self.dispatcher.write(job);
        }
        snapshot
    }

    /// Reads memory only, and sends nothing to any disk.
    pub fn snapshot(&mut self) -> Snapshot {
        self.catch_up();
        self.read_probe_totals();
        Snapshot {
            disks: self.meters.iter_mut().map(|meter| meter.snapshot(self.now)).collect(),
            lost_events: self.lost_events,
            price_per_kwh: self.config.price_per_kwh,
            failed_saves: self.archive.failed_saves(),
        }
    }
}
