//! Reads what the probe counts of flash disks. The structs mirror those of probe/sums.h.

use std::collections::BTreeMap;

use aya::maps::{HashMap, MapData, PerCpuArray, PerCpuValues};
use diskwatt_common::event::{Origin, Tally, Totals};
use diskwatt_common::sums::{LATENCY_BOUNDS, Latencies, Rates, Slice, Sums};
use diskwatt_common::units::{Span, Time};
use zerocopy::FromZeros;

use crate::ProbeError;
use crate::layout::{self, OPS, Plain, RawTally, kernel_struct};
use crate::programs::Object;

/// `struct work`.
type Work = [RawTally; 2];

kernel_struct! {
    pub(crate) struct RawSlice {
        slot: u32,
        cpu: u32,
        start: i64,
        end: i64,
        completed: Work,
        busy_nanos: [u64; OPS],
    }

    pub(crate) struct RawLatencies {
        nanos: u64,
        buckets: [u64; LATENCY_BOUNDS.len() + 1],
    }

    /// `struct sums`.
    pub(crate) struct CpuSums {
        issued: [RawTally; OPS],
        run_origin: u64,
        run: Work,
        for_the_probe: [u64; 3],
        slice: RawSlice,
        latencies: [RawLatencies; OPS],
    }
}

type Copies = Vec<(u32, PerCpuValues<Plain<CpuSums>>)>;

/// The place of one disk's sums.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(pub(crate) u32);

/// What has been handed over of a slot. Its counts go on rising when another disk gets it.
#[derive(Default)]
struct Seen {
    /// `None` while the slot is free.
    rates: Option<Rates>,
    until: Time,
    issued: Totals,
    latencies: [Latencies; OPS],
    /// The latest slice of each CPU, and the work of each origin.
    cpus: BTreeMap<u32, RawSlice>,
    origins: BTreeMap<u64, Work>,
    /// The slices that have come through the ring since the last sums.
    slices: Vec<Slice>,
}

pub(crate) struct SumMaps {
    sums: PerCpuArray<MapData, Plain<CpuSums>>,
    shares: HashMap<MapData, [u64; 2], Plain<Work>>,
    slots: Vec<Seen>,
}

/// Raises `seen` to a count, and returns by how much. A copy that was overtaken adds nothing.
fn gain(seen: &mut u64, count: u64) -> u64 {
    let new = count.saturating_sub(*seen);
    *seen += new;
    new
}

fn work_gained(seen: &mut Work, [reads, writes]: [Tally; 2]) -> [Tally; 2] {
    [(0, reads), (1, writes)].map(|(op, Tally { requests, bytes })| Tally {
        requests: gain(&mut seen[op].requests, requests),
        bytes: gain(&mut seen[op].bytes, bytes),
    })
}

impl SumMaps {
    pub fn new(object: &mut Object) -> Result<SumMaps, ProbeError> {
        let (sums, shares) = (object.take_map("sums")?, object.take_map("shares")?);
        Ok(SumMaps { sums, shares, slots: Vec::new() })
    }

    /// `None` if there is no room.
    pub fn take_slot(&mut self, rates: &Rates, idle_since: Time) -> Option<Slot> {
        let free = self.slots.iter().position(|seen| seen.rates.is_none());
        let index =
            Some(free.unwrap_or(self.slots.len())).filter(|&at| at < self.sums.len() as _)?;
        self.slots.resize_with(self.slots.len().max(index + 1), Seen::default);
        (self.slots[index].rates, self.slots[index].until) = (Some(rates.clone()), idle_since);
        Some(Slot(index as u32))
    }

    pub fn free(&mut self, slot: Slot) {
        self.slots[slot.0 as usize].rates = None;
    }

    /// Takes a slice that the probe has ended.
    pub fn add(&mut self, slice: &RawSlice) {
        if let Some(seen) = self.slots.get_mut(slice.slot as usize) {
            seen.add(slice.cpu, slice);
        }
    }

    /// Copies the counts of each slot that has news, with the slices that are still open.
    pub fn copy(&self) -> Copies {
        let copy = |(slot, seen): (u32, &Seen)| {
            let per_cpu = seen.rates.as_ref().and_then(|_| self.sums.get(&slot, 0).ok())?;
            let cpus = || per_cpu.iter().map(|own| &own.0);
            let completed = cpus().flat_map(|own| &own.latencies).flat_map(|op| op.buckets);
            let is_known = seen.slices.is_empty()
                && cpus().all(|own| own.slice.end <= seen.until.0)
                && completed.sum::<u64>()
                    == seen.latencies.iter().map(Latencies::count).sum::<u64>()
                && layout::totals(cpus().map(|own| &own.issued)) == seen.issued;
            (!is_known).then_some((slot, per_cpu))
        };
        (0..).zip(&self.slots).filter_map(copy).collect()
    }

    /// Hands over what is new in the copies, and in the slices that have been added.
    pub fn read(&mut self, copies: Copies, mut sink: impl FnMut(Slot, &Sums)) {
        let mut ended_runs = None;
        for (slot, per_cpu) in copies {
            let mut sums = self.slots[slot as usize].take_new(&per_cpu);
            let ended = ended_runs.get_or_insert_with(|| {
                self.shares.iter().map_while(Result::ok).collect::<Vec<_>>()
            });
            let ended = ended.iter().filter(|(key, _)| key[1] == u64::from(slot));
            // They are read again, since a run that has ended meanwhile would count twice.
            let runs = self.sums.get(&slot, 0).unwrap_or(per_cpu);
            let open = runs.iter().map(|own| (own.0.run_origin, &own.0.run));
            let mut by_origin = BTreeMap::<u64, Vec<&Work>>::new();
            for (origin, work) in ended.map(|(key, work)| (key[0], &work.0)).chain(open.clone()) {
                by_origin.entry(origin).or_default().push(work);
            }
            let Seen { origins, rates: Some(rates), .. } = &mut self.slots[slot as usize] else {
                continue;
            };
            for (origin, parts) in by_origin {
                let total = [0, 1].map(|op| layout::sum(parts.iter().map(|work| &work[op])));
                let new = work_gained(origins.entry(origin).or_insert(Work::new_zeroed()), total);
                let weight = (rates.data[0].price(new[0]) + rates.data[1].price(new[1])).0;
                if weight > 0.0 {
                    let origin = Origin { bio: origin as u32, task: (origin >> 32) as u32 };
                    sums.shares.push((origin, weight));
                } else if open.clone().all(|run| run.0 != origin)
                    && self.shares.remove(&[origin, slot.into()]).is_ok()
                {
                    origins.remove(&origin);
                }
            }
            sink(Slot(slot), &sums);
        }
    }
}

impl Seen {
    /// Keeps the part of a CPU's slice that has not been seen.
    fn add(&mut self, cpu: u32, raw: &RawSlice) {
        let (seen, mut new) =
            (self.cpus.entry(cpu).or_insert(RawSlice::new_zeroed()), Slice::default());
        let completed = raw.completed.map(|RawTally { requests, bytes }| Tally { requests, bytes });
        new.completed = work_gained(&mut seen.completed, completed);
        new.busy =
            std::array::from_fn(|op| Span(gain(&mut seen.busy_nanos[op], raw.busy_nanos[op])));
        if self.rates.is_some() && (raw.end > seen.end || new != Slice::default()) {
            // A copy that is made while a slice begins may have its start and the last one's end.
            (new.start, new.end) = (Time(raw.start.min(raw.end)), Time(raw.end));
            self.slices.push(new);
        }
        seen.end = seen.end.max(raw.end);
    }

    fn take_new(&mut self, per_cpu: &[Plain<CpuSums>]) -> Sums {
        (0..).zip(per_cpu).for_each(|(cpu, own)| self.add(cpu, &own.0.slice));
        let (mut sums, slices) = (Sums::default(), std::mem::take(&mut self.slices));
        self.until = slices.iter().map(|slice| slice.end).fold(self.until, Time::max);
        // Adding only what is new rides out the dip of a requeue.
        sums.issued = layout::totals(per_cpu.iter().map(|own| &own.0.issued)).since(&self.issued);
        self.issued += sums.issued;
        for (op, seen) in self.latencies.iter_mut().enumerate() {
            let cpus = || per_cpu.iter().map(|own| &own.0.latencies[op]);
            sums.busy[op] = slices.iter().map(|slice| slice.busy[op]).sum();
            sums.latencies[op] = Latencies {
                sum: Span(gain(&mut seen.sum.0, cpus().map(|own| own.nanos).sum())),
                buckets: std::array::from_fn(|at| {
                    gain(&mut seen.buckets[at], cpus().map(|own| own.buckets[at]).sum())
                }),
            };
        }
        (sums.until, sums.slices) = (self.until, Some(slices));
        sums
    }
}

#[test]
fn a_slice_counts_once_however_often_and_in_whatever_order_it_is_seen() {
    let flash = "name = 'f'\nkind = 'ssd'\ncapacity_gb = 1\nidle_watts = 1\nactive_watts = 2";
    let flash = diskwatt_common::profile::Profile::parse(flash).unwrap();
    let rates = diskwatt_common::model::ModelKind::default().rates(&flash);
    let mut seen = Seen { rates, ..Seen::default() };
    // It is seen while open, then ended, then in a stale copy, and then the next one is seen.
    for (start, end, reads) in [(10, 20, 2), (10, 30, 5), (10, 25, 3), (90, 95, 6), (90, 95, 6)] {
        let mut raw = RawSlice { start, end, ..RawSlice::new_zeroed() };
        raw.completed[0].requests = reads;
        seen.add(0, &raw);
    }
    let found = seen.slices.iter().map(|one| (one.start.0, one.end.0, one.completed[0].requests));
    assert!(found.eq([(10, 20, 2), (10, 30, 3), (90, 95, 1)]));
}
