//! Gives each disk the best feed that this kernel allows: events, sums, or else diskstats.

use std::collections::{BTreeMap, BTreeSet};

use diskwatt_common::event::{Device, Totals};
use diskwatt_common::sums::Sums;
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::{Capacity, Probe, ProbeError, Record, Slot};
use tracing::{debug, warn};

use super::datasets::DatasetSource;
use super::diskstats::DiskstatsSource;
use super::files::FileSource;
use crate::config::Config;
use crate::host::{Feed, FeedKind, Input, Method, Naming, ProbeStatus, Watch, rates_for_sums};
use crate::inventory::{Disk, diskstats};

/// This is longer than the probe's own idea of quiet, so that no event falls between the two.
const QUIET_AFTER: Span = Span::secs(2);
const PAUSE_WHILE_BUSY: Span = Span::secs(1);

/// What the probe needs for these disks.
pub fn capacity_for(disks: &[Disk], config: &Config) -> Capacity {
    let mut capacity = Capacity::default();
    for disk in disks.iter().filter(|disk| disk.traceable) {
        let settings = config.settings(disk);
        *match config.profile(disk, &settings, None, |_| None) {
            Ok((profile, _)) if profile.mechanics().is_some() => &mut capacity.slow,
            Ok((profile, _)) if rates_for_sums(disk, &settings, &profile).is_some() => {
                &mut capacity.summed
            }
            _ => &mut capacity.fast,
        } += 1;
    }
    capacity
}

pub fn with_platters(disks: &[Disk], config: &Config) -> Vec<Disk> {
    let has_platters = |disk: &&Disk| {
        let profile = config.profile(disk, &config.settings(disk), None, |_| None);
        profile.is_ok_and(|(profile, _)| profile.mechanics().is_some())
    };
    disks.iter().filter(has_platters).cloned().collect()
}

/// As far as eBPF goes.
fn naming(failure: Option<&String>, files: &FileSource) -> Naming {
    Naming {
        methods: Vec::from_iter(failure.is_none().then_some(Method::Ebpf)),
        ebpf_failure: failure.cloned(),
        limits: files.limits.clone(),
    }
}

/// Loads all that a daemon would for these disks with platters, and says what that could name.
pub fn rehearse(capacity: Capacity, disks: &[Disk]) -> Naming {
    let probe = Probe::attach_for(capacity)
        .and_then(|mut probe| probe.follow_submitters([Device(0)].into()));
    let (failure, mut files) = (probe.err().map(|error| error.in_words()), FileSource::default());
    if failure.is_none() {
        files.watch(disks.iter().filter(|disk| disk.traceable), true);
    }
    let naming = naming(failure.as_ref(), &files);
    let is_whole = failure.is_none() && !files.misses_files();
    let left = Vec::from_iter(disks.iter().filter(|disk| !is_whole || !disk.traceable).cloned());
    if is_whole && left.is_empty() { naming } else { naming.with(&crate::helper::rehearse(&left)) }
}

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Events,
    Sums(Slot),
    Diskstats,
}

struct FedDisk {
    watch: Watch,
    way: Way,
    /// As much of the probe's totals as the host has been told.
    totals: Totals,
}

#[derive(Default)]
pub struct Feeds {
    probe: Option<Probe>,
    /// Why there is no probe.
    failure: Option<String>,
    files: FileSource,
    datasets: DatasetSource,
    diskstats: DiskstatsSource,
    /// Each disk is kept under its first path, and so is each slot's disk.
    disks: BTreeMap<Device, FedDisk>,
    slots: BTreeMap<Slot, Device>,
    last_event: Time,
    /// Every feed before this has been handed over.
    now: Time,
}

fn report(what: &str, error: ProbeError) {
    warn!("{what}: {:#}", anyhow::Error::new(error));
}

fn pass_sums(
    slots: &BTreeMap<Slot, Device>,
    sink: &mut impl FnMut(Input),
) -> impl FnMut(Slot, &Sums) {
    |slot, sums| {
        slots.get(&slot).inspect(|&&disk| sink(Input::Feed(disk, Feed::Sums(sums.clone().into()))));
    }
}

impl Feeds {
    /// It loads what names the files of `spinning` at once. That takes much memory for a moment,
    /// which is best spent before the daemon has grown.
    pub fn new(probe: Result<Probe, ProbeError>, spinning: &[Disk]) -> Feeds {
        let (failure, mut files) =
            (probe.as_ref().err().map(ProbeError::in_words), FileSource::default());
        files.watch(spinning.iter().filter(|disk| disk.traceable && probe.is_ok()), false);
        Feeds { probe: probe.ok(), failure, files, now: diskwatt_ebpf::now(), ..Feeds::default() }
    }

    /// When to read again. The probe itself announces the first request after a quiet time.
    pub fn deadline(&self) -> Time {
        let is_quiet = self.now - self.last_event >= QUIET_AFTER
            && self.disks.values().all(|disk| disk.way != Way::Diskstats);
        if is_quiet { Time::NEVER } else { self.now + PAUSE_WHILE_BUSY }
    }

    pub fn status(&self) -> ProbeStatus {
        let lost_events = self.probe.as_ref().and_then(|probe| probe.lost_events().ok());
        ProbeStatus {
            lost_events: lost_events.unwrap_or(0),
            naming: naming(self.failure.as_ref(), &self.files),
            needs_watcher: self.left_to_watcher().next().is_some(),
        }
    }

    /// The disks whose files eBPF cannot name, or not all of them.
    pub fn left_to_watcher(&self) -> impl Iterator<Item = &Disk> {
        let is_left = |fed: &&FedDisk| fed.way == Way::Diskstats || self.files.misses_files();
        let disks = self.disks.values().filter(is_left).map(|fed| &fed.watch);
        disks.filter(|watch| watch.has_platters).map(|watch| &watch.disk)
    }

    /// Feeds these disks from now on, and gives diskstats of the `others`.
    pub fn watch(&mut self, wanted: Vec<Watch>, others: Vec<Device>, sink: &mut impl FnMut(Input)) {
        let by_path = BTreeMap::from_iter(wanted.into_iter().map(|one| (one.disk.paths[0], one)));
        for (path, mut fed) in std::mem::take(&mut self.disks) {
            let next =
                by_path.get(&path).filter(|next| next.disk.is_same_attachment(&fed.watch.disk));
            if let (Way::Sums(slot), Some(probe)) = (fed.way, &mut self.probe)
                && next.is_none_or(|next| next.rates != fed.watch.rates)
            {
                // The last sums of a disk that has gone must not reach another at its path.
                self.slots.retain(|&other, _| other != slot || next.is_some());
                probe.stop_summing(slot, pass_sums(&self.slots, sink));
                self.slots.remove(&slot);
                fed.way = Way::Events;
            }
            match next {
                Some(_) => drop(self.disks.insert(path, fed)),
                None => self.unwatch(&fed),
            }
        }
        for (path, watch) in by_path {
            let known = self.disks.remove(&path).map(|fed| (fed.way, fed.totals));
            let (mut way, totals) =
                known.unwrap_or_else(|| (self.trace(&watch.disk), Totals::default()));
            if let (Way::Events, Some(rates), Some(probe)) = (way, &watch.rates, &mut self.probe)
                && let Some(slot) = probe.sum(&watch.disk.paths, rates, self.now)
            {
                debug!("{} is summed up in the kernel", watch.disk.name);
                self.slots.insert(slot, path);
                way = Way::Sums(slot);
            }
            let kind = match way {
                Way::Events => FeedKind::Events,
                Way::Sums(_) => FeedKind::Sums,
                Way::Diskstats => FeedKind::Diskstats,
            };
            sink(Input::Feed(path, Feed::Begins(kind)));
            self.disks.insert(path, FedDisk { watch, way, totals });
        }
        let untraced = self.disks.values().filter(|fed| fed.way == Way::Diskstats);
        let untraced = untraced.map(|fed| (fed.watch.disk.paths.clone(), fed.watch.is_queried));
        let others = BTreeSet::from_iter(others).into_iter().map(|device| (vec![device], false));
        self.diskstats.watch(untraced.chain(others).collect());
        self.follow_tasks();
    }

    fn trace(&mut self, disk: &Disk) -> Way {
        let probe = self.probe.as_mut().filter(|_| disk.traceable);
        match probe.map(|probe| disk.paths.iter().try_for_each(|&path| probe.watch(path))) {
            Some(Ok(())) => return Way::Events,
            Some(Err(error)) => report(&format!("{} goes by /proc/diskstats", disk.name), error),
            None => {}
        }
        Way::Diskstats
    }

    fn unwatch(&mut self, FedDisk { watch, way, .. }: &FedDisk) {
        for &path in &watch.disk.paths {
            self.diskstats.forget(path);
            let probe = self.probe.as_mut().filter(|_| *way != Way::Diskstats);
            if let Some(Err(error)) = probe.map(|probe| probe.unwatch(path)) {
                report(&watch.disk.name, error);
            }
        }
    }

    /// Submitters matter where a disk can be woken, or where a scheduler issues for other tasks.
    /// They are also followed on the devices above, since kernel threads pass requests down.
    fn follow_tasks(&mut self) {
        let traced =
            self.disks.values().filter(|fed| fed.way != Way::Diskstats).map(|fed| &fed.watch);
        let mut followed = BTreeSet::new();
        for Watch { disk, has_platters, is_queried, is_commanded, .. } in traced.clone() {
            let spins = *has_platters || *is_queried || *is_commanded;
            followed.extend(disk.paths.iter().filter(|_| spins || disk.usage.scheduled));
            followed.extend(disk.usage.stacked.iter().filter(|_| spins).map(|upper| upper.0));
        }
        self.files.watch(traced.filter(|watch| watch.has_platters).map(|watch| &watch.disk), false);
        let all = self.disks.values().map(|fed| &fed.watch);
        self.datasets.watch(all.filter(|watch| watch.has_platters).map(|watch| &watch.disk));
        if let Some(Err(error)) = self.probe.as_mut().map(|probe| probe.follow_submitters(followed))
        {
            report("wake causes will be missing", error);
        }
    }

    /// Hands over every feed up to the present, and returns that time.
    pub fn read(&mut self, sink: &mut impl FnMut(Input)) -> Time {
        let since = self.now;
        // Files come first, since a file is dirtied before it is written.
        self.files.read(sink);
        let pass = |record: &Record, cgroup_path: &[u8]| match *record {
            Record::Event(event) => {
                self.last_event = event.at;
                self.datasets.note_work(event.device);
                sink(Input::Feed(event.device, Feed::Event(event)));
            }
            Record::Submission(task) => {
                sink(Input::Feed(task.device, Feed::Submission((task, cgroup_path.into()).into())));
            }
        };
        let drained = self.probe.as_mut().map(|probe| probe.drain_with_cgroups(pass));
        self.now = drained.unwrap_or_else(diskwatt_ebpf::now);
        if let Some(probe) = self.probe.as_mut().filter(|_| !self.slots.is_empty()) {
            probe.read_sums(pass_sums(&self.slots, sink));
        }
        self.diskstats.read(since, self.now, &mut |input| {
            if let Input::Feed(disk, _) = input {
                self.datasets.note_work(disk);
            }
            sink(input);
        });
        self.datasets.read(self.now, sink);
        self.now
    }

    /// Reads again, and says which disks were at rest. The kernel now and then skips the probe for
    /// a completion, and only its count of the requests in flight shows that.
    pub fn read_rests(&mut self, sink: &mut impl FnMut(Input)) -> Time {
        let (asked, rows) = (self.now, diskstats::read().unwrap_or_default());
        let now = self.read(sink);
        let is_at_rest = |path| rows.get(path).is_some_and(diskstats::Row::is_at_rest);
        for (&path, FedDisk { watch, .. }) in &self.disks {
            if watch.disk.accounted && watch.disk.paths.iter().all(is_at_rest) {
                sink(Input::Feed(path, Feed::AtRest(asked)));
            }
        }
        now
    }

    /// Hands over the counts of requests and bytes, which the probe keeps beside the events.
    pub fn read_totals(&mut self, sink: &mut impl FnMut(Input)) {
        let Some(probe) = &self.probe else { return };
        for (&path, fed) in self.disks.iter_mut().filter(|one| one.1.way == Way::Events) {
            let mut totals = Totals::default();
            fed.watch
                .disk
                .paths
                .iter()
                .flat_map(|&path| probe.totals(path))
                .for_each(|one| totals += one);
            // Adding only what is new rides out the dip of a requeue.
            let new = totals.since(&fed.totals);
            fed.totals += new;
            sink(Input::Feed(path, Feed::Totals(new.into())));
        }
    }
}
