//! Loads the block-request probe and turns its records into [`Event`]s, or its maps into [`Sums`].
//!
//! The probe (probe/probe.c) is committed in compiled form, so building needs only stable Rust.

mod error;
mod file_use;
mod files;
mod layout;
mod merge;
mod programs;
mod signature;
mod sums;

use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::{AsFd, BorrowedFd};

use aya::maps::{Array, HashMap, MapData, PerCpuArray, PerCpuHashMap, PerCpuValues, RingBuf};
use diskwatt_common::event::{Device, Event, Totals};
use diskwatt_common::sums::{Rates, Sums};
use diskwatt_common::units::{Span, Time};
use nix::time::{ClockId, clock_gettime};
use zerocopy::FromZeros;

pub use error::ProbeError;
pub use file_use::{Access, Circumstances, FileUse, FuseServer, Relay};
pub use files::{FileProbe, Interests};
use layout::{
    Batch, CgroupPath, DiskCounts, FillingBatch, Filter, Gap, Plain, RawSubmission, STREAMS,
};
pub use layout::{Record, Submission};
use merge::RecordMerger;
use programs::Programs;
pub use programs::{Capacity, EmptyProbe};
pub use sums::Slot;
use sums::SumMaps;

const TRIES_FOR_A_BATCH: usize = 20;
/// The probe sends the path of a cgroup that is in use again well within this.
const CGROUP_KEPT_FOR: Span = Span::secs(60);

/// The time on the probe's clock, which stands still while the system is suspended.
pub fn now() -> Time {
    // Only an unknown clock fails, and every Linux has this one.
    let since_boot = clock_gettime(ClockId::CLOCK_MONOTONIC).map(std::time::Duration::from);
    Time(0) + Span::from(since_boot.unwrap_or_default())
}

/// The attached probe. Dropping it detaches it.
pub struct Probe {
    programs: Programs,
    batches: PerCpuArray<MapData, Plain<FillingBatch>>,
    filters: Array<MapData, Plain<Filter>>,
    watched: BTreeSet<Device>,
    followed: BTreeSet<Device>,
    /// By the slot of its filter, the one device there that is summed.
    summed: BTreeMap<u32, (Device, Slot)>,
    sums: SumMaps,
    events: RingBuf<MapData>,
    disks: PerCpuHashMap<MapData, u32, Plain<DiskCounts>>,
    gaps: HashMap<MapData, u32, Plain<Gap>>,
    lost: PerCpuArray<MapData, u64>,
    merger: RecordMerger,
    /// By the id of each recent submitter's cgroup, when its path came, and that path.
    cgroup_paths: BTreeMap<u32, (Time, Vec<u8>)>,
    lost_at_last_read: Option<u64>,
    drained_until: Time,
}

impl Probe {
    /// Attaches to the block tracepoints, watching no disk yet.
    pub fn attach() -> Result<Probe, ProbeError> {
        Probe::attach_for(Capacity::LARGEST)
    }

    /// The same, with no more memory than that takes.
    pub fn attach_for(capacity: Capacity) -> Result<Probe, ProbeError> {
        let mut programs = Programs::attach(capacity)?;
        Ok(Probe {
            summed: BTreeMap::new(),
            sums: SumMaps::new(&mut programs.object)?,
            events: programs.object.take_map("events")?,
            disks: programs.object.take_map("disks")?,
            gaps: programs.object.take_map("gaps")?,
            lost: programs.object.take_map("lost")?,
            batches: programs.object.take_map("batches")?,
            filters: programs.object.take_map("filters")?,
            watched: BTreeSet::new(),
            followed: BTreeSet::new(),
            merger: RecordMerger::default(),
            cgroup_paths: BTreeMap::new(),
            lost_at_last_read: None,
            drained_until: Time::DAWN,
            programs,
        })
    }

    /// Starts reporting a whole disk's requests, with totals of zero.
    pub fn watch(&mut self, device: Device) -> Result<(), ProbeError> {
        const STEP: &str = "adding a disk";
        let cpus = aya::util::nr_cpus().map_err(|(_, error)| ProbeError::during(STEP)(error))?;
        let zeros = PerCpuValues::try_from(vec![Plain(DiskCounts::new_zeroed()); cpus])
            .map_err(ProbeError::during(STEP))?;
        self.disks.insert(device.0, zeros, 0).map_err(ProbeError::during(STEP))?;
        self.watched.insert(device);
        self.refilter([device])
    }

    pub fn unwatch(&mut self, device: Device) -> Result<(), ProbeError> {
        self.watched.remove(&device);
        self.refilter([device])?;
        self.disks.remove(&device.0).map_err(ProbeError::during("removing a disk"))
    }

    /// Sums up the requests of a disk's watched devices from now on, in place of their events and
    /// [`totals`](Probe::totals). `None` if there is no room for that, and its events go on.
    pub fn sum(&mut self, devices: &[Device], rates: &Rates, idle_since: Time) -> Option<Slot> {
        let filters = BTreeMap::from_iter(
            devices.iter().map(|&device| (layout::filter_slot(device), device)),
        );
        let are_free = filters.len() == devices.len()
            && filters.keys().all(|filter| !self.summed.contains_key(filter));
        let slot = are_free.then(|| self.sums.take_slot(rates, idle_since))??;
        self.summed.extend(filters.into_iter().map(|(filter, device)| (filter, (device, slot))));
        // Writing to an array fails only for an index that it lacks.
        let _ = self.refilter(devices.iter().copied());
        Some(slot)
    }

    /// Goes back to events. `sink` is as for [`Probe::read_sums`], and gets this slot's last sums.
    pub fn stop_summing(&mut self, slot: Slot, sink: impl FnMut(Slot, &Sums)) {
        let devices: Vec<_> =
            self.summed.extract_if(.., |_, summed| summed.1 == slot).map(|one| one.1.0).collect();
        let _ = self.refilter(devices);
        self.read_sums(sink);
        self.sums.free(slot);
    }

    /// Hands over what each summed disk has done since the last call, if anything.
    pub fn read_sums(&mut self, sink: impl FnMut(Slot, &Sums)) {
        // In this order, a slice that is ended meanwhile is seen in the ring.
        let copies = self.sums.copy();
        self.read_ring();
        self.sums.read(copies, sink);
    }

    /// Reports [`Submission`]s for these devices and no others. Elsewhere a request's task is taken
    /// to be the one that issues it, which costs a tracepoint less.
    pub fn follow_submitters(&mut self, devices: BTreeSet<Device>) -> Result<(), ProbeError> {
        let changed: Vec<_> = self.followed.symmetric_difference(&devices).copied().collect();
        self.followed = devices;
        self.programs.report_submissions(!self.followed.is_empty())?;
        self.refilter(changed)
    }

    /// Devices may share a slot, which then has the interests of all of them.
    fn refilter(&mut self, changed: impl IntoIterator<Item = Device>) -> Result<(), ProbeError> {
        let mut slots: BTreeMap<_, _> =
            changed.into_iter().map(|device| (layout::filter_slot(device), 0)).collect();
        for (devices, interest) in
            [(&self.watched, layout::REQUESTS), (&self.followed, layout::SUBMITTERS)]
        {
            for &device in devices {
                slots.entry(layout::filter_slot(device)).and_modify(|slot| *slot |= interest);
            }
        }
        let set = |(filter, interest)| {
            let (summed, slot) =
                self.summed.get(&filter).map_or((u32::MAX, 0), |(device, slot)| (device.0, slot.0));
            self.filters.set(
                filter,
                Plain(Filter { interest, last_sample_jiffies: 0, summed, slot }),
                0,
            )
        };
        slots.into_iter().try_for_each(set).map_err(ProbeError::during("setting its filter"))
    }

    /// What has been issued to a watched disk, less what waits to be issued again. Exact even when
    /// events were dropped.
    pub fn totals(&self, device: Device) -> Result<Totals, ProbeError> {
        let per_cpu = self.disks.get(&device.0, 0).map_err(ProbeError::during("reading totals"))?;
        Ok(layout::totals(per_cpu.iter().map(|own| &own.0.issued)))
    }

    /// How many events the ring buffer has had no room for.
    pub fn lost_events(&self) -> Result<u64, ProbeError> {
        let per_cpu = self.lost.get(&0, 0).map_err(ProbeError::during("reading its losses"))?;
        Ok(per_cpu.iter().sum())
    }

    /// Hands over every event up to the present, and returns that time. Where events of a disk
    /// were dropped, an [`Action::Lost`](diskwatt_common::event::Action::Lost) stands for them.
    pub fn drain(&mut self, mut sink: impl FnMut(&Record)) -> Time {
        self.drain_with_cgroups(|record, _| sink(record))
    }

    /// The same, and a submission comes with the path of its task's cgroup, where that is known.
    pub fn drain_with_cgroups(&mut self, mut sink: impl FnMut(&Record, &[u8])) -> Time {
        let until = now();
        let under_way: [_; STREAMS] =
            std::array::from_fn(|stream| self.batches.get(&(stream as u32), 0).ok());
        let partial = || {
            let streams = under_way
                .iter()
                .enumerate()
                .filter_map(|(stream, per_cpu)| Some((stream, per_cpu.as_ref()?)));
            streams.flat_map(|(stream, per_cpu)| {
                per_cpu.iter().enumerate().map(move |(cpu, own)| (cpu * STREAMS + stream, &own.0))
            })
        };
        // The ring seems to end at a record that another CPU is still writing, so a batch that is
        // missing may be just behind that.
        for _ in 0..TRIES_FOR_A_BATCH {
            self.read_ring();
            if !partial().any(|(stream, own)| self.merger.lacks_earlier(stream, &own.batch)) {
                break;
            }
            std::thread::sleep(std::time::Duration::from_micros(50));
        }
        partial().for_each(|(stream, own)| self.merger.add(stream, &own.batch, &own.checksums));
        self.take_gaps();
        self.merger.drain(until, |record| match record {
            Record::Event(_) => sink(record, &[]),
            Record::Submission(task) => {
                sink(record, self.cgroup_paths.get(&task.cgroup).map_or(&[], |known| &known.1));
            }
        });
        self.cgroup_paths.retain(|_, known| until - known.0 < CGROUP_KEPT_FOR);
        self.drained_until = until;
        until
    }

    fn read_ring(&mut self) {
        while let Some(item) = self.events.next() {
            if let Some(batch) = layout::entry::<Batch>(&item) {
                self.merger.add(batch.stream as usize, batch, &[]);
            } else if let Some(task) = layout::entry::<RawSubmission>(&item) {
                self.merger.add_single(Record::Submission(task.submission()));
            } else if let Some(CgroupPath { cgroup, names }) = layout::entry(&item) {
                let path = names.path(0..names.length as usize, true);
                self.cgroup_paths.insert(*cgroup, (now(), path));
            } else if let Some(slice) = layout::entry(&item) {
                self.sums.add(slice);
            }
        }
    }

    fn take_gaps(&mut self) {
        // Walking the map costs as much when it is empty, so the count of losses is asked first.
        let lost = self.lost_events().ok();
        if std::mem::replace(&mut self.lost_at_last_read, lost) == lost && lost.is_some() {
            return;
        }
        for (device, Plain(gap)) in self.gaps.iter().map_while(Result::ok).collect::<Vec<_>>() {
            // Should this fail, the gap is reported again, which errs towards busy.
            let _ = self.gaps.remove(&device);
            // A dropped batch may hold old records that were read while it was filling.
            let (first, last) =
                (Time(gap.first_nanos).max(self.drained_until), Time(gap.last_nanos));
            if last > self.drained_until {
                let gap = Event::lost(Device(device), first, last - first);
                self.merger.add_single(Record::Event(gap));
            }
        }
    }
}

/// Readable once [`Probe::drain`] should be called. Events may wait without that, so a reader
/// also needs a timer.
impl AsFd for Probe {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}
