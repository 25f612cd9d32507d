//! The daemon's loop: events go to the disks, their sequences to the drives, and the state is
//! saved.

use std::sync::Arc;
use std::time::Duration;

use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::Probe;
use tracing::{info, warn};

use super::disk::{Dispatch, LiveDisk};
use super::disk_set::DiskSet;
use super::dispatch::{Delivery, Dispatcher};
use super::event_source::EventSource;
use super::groups::{regroup, wake_together};
use super::orders::{Holds, Orders};
use super::recording::{Moment, Recording};
use super::saver::{BudgetSave, StateSaver};
use super::snapshot::Snapshot;
use super::suspend::SuspendWatch;
use crate::attribution::Cgroups;
use crate::config::Config;
use crate::history::History;
use crate::inventory::Inventory;

const PAUSE_WHILE_BUSY: Duration = Duration::from_secs(1);
/// The probe signals when a quiet disk is touched, so nothing is missed by sleeping this long.
const PAUSE_WHILE_QUIET: Duration = Duration::from_secs(120);
/// For what no event announces: a schedule's times, and work on a disk that is not watched.
const PAUSE_WHILE_POLLING: Duration = Duration::from_secs(10);
/// Keeps a policy that decides in quick succession from spinning the loop.
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);

pub struct Monitor {
    set: DiskSet,
    events: EventSource,
    saver: StateSaver,
    dispatcher: Dispatcher,
    recording: Recording,
    /// The quarantined disks that the helper has been told of.
    quarantines: usize,
    cgroups: Cgroups,
    suspend: SuspendWatch,
    holds: Holds,
}

impl Monitor {
    pub fn start(
        inventory: Inventory,
        config: Config,
        saver: StateSaver,
        dispatcher: Dispatcher,
        recording: Recording,
        probe: Option<Probe>,
    ) -> Monitor {
        let (set, events) =
            (DiskSet::new(config, inventory, dispatcher.helper.clone()), EventSource::new(probe));
        let (cgroups, suspend) = (Cgroups::mounted(), SuspendWatch::new());
        let mut monitor = Monitor {
            set,
            events,
            saver,
            dispatcher,
            recording,
            quarantines: 0,
            cgroups,
            suspend,
            holds: Holds::default(),
        };
        monitor.rescan();
        if monitor.set.disks.is_empty() {
            warn!("found no disk; waiting for one to be plugged in");
        }
        monitor
    }

    /// Catches up and does what is due. Returns how long it can wait, unless the probe signals.
    pub fn update(&mut self) -> Duration {
        let now = self.catch_up();
        if let Some(save) = self.saver.routine(&mut self.set.disks, now) {
            self.sample();
            let history = self.history();
            self.dispatcher.write(move || save.write_with(&history, false));
        }
        if let Some(job) = self.recording.spin_log.write(&self.set.disks, now) {
            self.dispatcher.write(job);
        }
        self.report_quarantines();
        wake_together(&mut self.set.disks, now);
        for index in 0..self.set.disks.len() {
            let next = self.set.disks[index].next_sequence(now);
            self.dispatch(index, next);
        }
        let quiet = self.events.is_quiet(&self.set.disks);
        let polls = self.set.config.local_time().is_some()
            || self.saver.is_polling(now)
            || self.recording.spin_log.is_polling();
        let longest = match (quiet, polls) {
            (false, _) => PAUSE_WHILE_BUSY,
            (true, true) => PAUSE_WHILE_POLLING,
            (true, false) => PAUSE_WHILE_QUIET,
        };
        let due = self.set.disks.iter().map(|live| live.next_due(now)).min();
        Duration::from(due.unwrap_or(Time::NEVER) - now).clamp(SHORTEST_PAUSE, longest)
    }

    /// Brings every disk up to the present, and returns that.
    fn catch_up(&mut self) -> Time {
        self.events.deliver(&mut self.set.disks);
        let (now, suspended) = (self.events.now, self.suspend.resumed().map(Span::from));
        suspended.inspect(|time| info!("resumed after {time} in suspend, which is not charged"));
        let local_time = self.set.config.local_time();
        for live in &mut self.set.disks {
            live.arbitrate(self.holds.covers(&live.disk.id), local_time, now);
            live.advance(now);
            live.attribution.explain(now, self.events.files.is_attached());
            live.attribution.resolve_cgroups(&mut self.cgroups, now);
            if suspended.is_some() {
                live.controller.resumed(now);
                live.restart(now);
            }
        }
        self.recording.collect(&mut self.set.disks, Moment::at(now));
        if suspended.is_some() {
            self.sample();
            regroup(&mut self.set.disks, now);
        }
        now
    }

    fn sample(&mut self) {
        self.recording.sample(&mut self.set.disks, Moment::at(self.events.now));
        self.history().set_may_sleep(self.saver.may_sleep(&self.set.disks));
    }

    fn report_quarantines(&mut self) {
        let quarantined = self.set.disks.iter().filter(|live| live.controller.quarantine.in_force);
        let disks: Vec<_> = quarantined.map(|live| &live.disk).collect();
        if std::mem::replace(&mut self.quarantines, disks.len()) != disks.len() {
            self.dispatcher.helper.note_quarantined(&disks);
        }
    }

    pub fn history(&self) -> Arc<History> {
        self.recording.recorder.history.clone()
    }

    /// Brings the history up to the present, for a query.
    pub fn update_history(&mut self) {
        self.catch_up();
        self.sample();
    }

    pub fn config(&self) -> &Config {
        &self.set.config
    }

    /// The ids of the disks whose files are not to be named.
    pub fn without_file_names(&self) -> Vec<String> {
        let private = self.set.disks.iter().filter(|live| !live.settings.file_names);
        private.map(|live| live.disk.id.clone()).collect()
    }

    pub fn orders(&mut self) -> Orders<'_> {
        Orders { now: self.catch_up(), disks: &mut self.set.disks, holds: &mut self.holds }
    }

    fn dispatch(&mut self, index: usize, next: Option<Dispatch>) {
        let Some((sequence, spent_a_cycle)) = next else { return };
        let disks = &mut self.set.disks;
        let save = spent_a_cycle.then(|| self.saver.before_command(disks, self.events.now));
        self.dispatcher.run(&disks[index].disk, sequence, save.unwrap_or(BudgetSave::Needless));
    }

    /// The reply of a disk that has gone meanwhile is dropped.
    pub fn take_reply(&mut self, (disk, reply): Delivery) {
        let now = self.catch_up();
        let is_sender = |live: &LiveDisk| live.disk.is_same_attachment(&disk);
        let Some(index) = self.set.disks.iter().position(is_sender) else { return };
        let next = self.set.disks[index].reply(reply, now);
        self.dispatch(index, next);
        self.set.reconfigure(&mut self.events, |live, _| live.identified);
    }

    pub fn rescan(&mut self) {
        self.catch_up();
        self.sample();
        self.set.rescan(&mut self.events, &mut self.saver);
        self.sample();
    }

    pub fn reload(&mut self, config: Config) {
        let fixed = |config: &Config| {
            (config.listen, [&config.state_dir, &config.socket, &config.spin_log].map(Clone::clone))
        };
        if fixed(&config) != fixed(&self.set.config) {
            warn!("`listen`, `socket`, `spin_log` and `state_dir` change only with a restart");
        }
        self.catch_up();
        self.sample();
        self.set.reload(config, &mut self.events, &mut self.saver);
        self.sample();
        info!("reloaded the settings");
    }

    /// Ends control and hands it back to the drives. Returns whether any has yet to answer.
    pub fn hand_back(&mut self) -> bool {
        for LiveDisk { controller, disk, .. } in &mut self.set.disks {
            if let Some(release) = controller.end_control(self.events.now) {
                self.dispatcher.run(disk, release, BudgetSave::Needless);
            }
        }
        self.set.disks.iter().any(|live| live.controller.is_waiting_for_drive())
    }

    pub fn save_last(&mut self) {
        let now = self.catch_up();
        if let Some(save) = self.saver.last(&mut self.set.disks, now) {
            self.sample();
            save.write_with(&self.history(), true);
        }
        self.recording.spin_log.finish(&self.set.disks, now);
    }

    /// A snapshot for Prometheus.
    pub fn scrape(&mut self) -> Snapshot {
        let snapshot = self.snapshot();
        if let Some(job) = self.saver.publish(&snapshot.disks, &self.set.disks) {
            self.dispatcher.write(job);
        }
        snapshot
    }

    /// A snapshot for the status socket, which also shows what each culprit costs.
    pub fn status(&mut self) -> Snapshot {
        let now = self.catch_up();
        self.set.disks.iter_mut().for_each(|live| live.price_culprits(now));
        self.snapshot()
    }

    /// Reads memory only, and sends nothing to any disk.
    fn snapshot(&mut self) -> Snapshot {
        let now = self.catch_up();
        self.events.read_totals(&mut self.set.disks);
        Snapshot {
            disks: self.set.disks.iter_mut().map(|live| live.snapshot(now)).collect(),
            lost_events: self.events.lost_events,
            price_per_kwh: self.set.config.price_per_kwh,
            failed_saves: self.saver.failed_saves(),
            failed_history_writes: self.recording.recorder.history.failed_writes(),
            absent_joules: self.saver.absent_joules(),
        }
    }
}
