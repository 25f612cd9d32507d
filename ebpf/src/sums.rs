//! Reads what the probe sums up of flash disks. The words are those of the structs in probe/sums.h.

use std::collections::BTreeMap;

use aya::maps::{Array, HashMap, MapData, PerCpuArray};
use diskwatt_common::event::{Op, Origin, Totals};
use diskwatt_common::sums::{LATENCY_BOUNDS, MAX_REST_BOUNDS, Rate, Rates, Sums};
use diskwatt_common::units::{Span, Time};

use crate::programs::Object;
use crate::{ProbeError, layout};

const RATE_BITS: u32 = 20;
/// A rate beyond this would overflow the probe's products, and no drive is that slow.
const MOST_BYTE_NANOS: f64 = 1000.0;
const OPS: usize = Op::COUNTED.len();

const TIMELINE_GAP: usize = 7;
/// `struct timeline`.
type TimelineWords = [u64; 5 + TIMELINE_GAP + 2 * 3 + MAX_REST_BOUNDS];
/// Where the fields of `struct sums` start, after `issued`.
const RUN: usize = 2 * OPS;
const ELAPSED: usize = RUN + 4;
const DENIED: usize = ELAPSED + 1;
const RESTS: usize = DENIED + 2;
const COMPLETED: usize = RESTS + 2 * MAX_REST_BOUNDS;
const COMPLETIONS_WORDS: usize = 3 + LATENCY_BOUNDS.len();
type SumWords = [u64; COMPLETED + OPS * COMPLETIONS_WORDS];

/// The place of one disk's sums.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(pub(crate) u32);

/// What has been handed over of a slot. Its sums go on rising when another disk gets it.
struct Seen {
    is_taken: bool,
    words: SumWords,
    until: Time,
    issued: Totals,
    picojoules: BTreeMap<u64, u64>,
}

pub(crate) struct SumMaps {
    timelines: Array<MapData, TimelineWords>,
    sums: PerCpuArray<MapData, SumWords>,
    shares: HashMap<MapData, [u64; 2], u64>,
    slots: Vec<Seen>,
}

fn rate_words(rate: &Rate) -> [u64; 3] {
    if rate.peak.0 <= 0.0 {
        return [0; 3];
    }
    let byte_nanos = (rate.per_byte.0 / rate.peak.0 * 1e9).min(MOST_BYTE_NANOS);
    let request = Span::from_seconds(rate.per_request.0 / rate.peak.0);
    [
        request.0,
        (byte_nanos * f64::from(1 << RATE_BITS)).round() as u64,
        (rate.peak.0 * 1e3).ceil() as u64,
    ]
}

impl SumMaps {
    pub fn new(object: &mut Object) -> Result<SumMaps, ProbeError> {
        let (timelines, sums, shares) =
            (object.take_map("timelines")?, object.take_map("sums")?, object.take_map("shares")?);
        Ok(SumMaps { timelines, sums, shares, slots: Vec::new() })
    }

    /// `None` if there is no room.
    pub fn take_slot(&mut self, rates: &Rates, idle_since: Time) -> Option<Slot> {
        let index = self.slots.iter().position(|seen| !seen.is_taken).unwrap_or(self.slots.len());
        let spare = rates.most_spare.0;
        let mut timeline = [u64::MAX; size_of::<TimelineWords>() / 8];
        let fixed = [idle_since.0.max(0) as u64, 0, 0, spare, spare]
            .into_iter()
            .chain([0; TIMELINE_GAP])
            .chain(rates.data.iter().flat_map(rate_words));
        timeline
            .iter_mut()
            .zip(fixed.chain(rates.rest_bounds.iter().map(|bound| bound.0)))
            .for_each(|(word, value)| *word = value);
        self.timelines.set(index as u32, timeline, 0).ok()?;
        match self.slots.get_mut(index) {
            Some(seen) => (seen.is_taken, seen.until) = (true, idle_since),
            None => self.slots.push(Seen {
                is_taken: true,
                words: [0; _],
                until: idle_since,
                issued: Totals::default(),
                picojoules: BTreeMap::new(),
            }),
        }
        Some(Slot(index as u32))
    }

    pub fn free(&mut self, slot: Slot) {
        self.slots[slot.0 as usize].is_taken = false;
    }

    /// Hands over what is new, of each slot that has anything.
    pub fn read(&mut self, mut sink: impl FnMut(Slot, &Sums)) {
        let mut ended_runs = None;
        for (slot, seen) in (0..).zip(&mut self.slots).filter(|one| one.1.is_taken) {
            let Ok(per_cpu) = self.sums.get(&slot, 0) else { continue };
            let mut words: SumWords = [0; _];
            for own in per_cpu.iter() {
                words.iter_mut().zip(own).for_each(|(sum, word)| *sum = sum.wrapping_add(*word));
            }
            // After the sums, so that they do not reach past it.
            let Some(Ok([last_end, ..])) =
                (words != seen.words).then(|| self.timelines.get(&slot, 0))
            else {
                continue;
            };
            let mut sums = seen.take_new(words, Time(last_end as i64));

            let ended: &Vec<_> = ended_runs
                .get_or_insert_with(|| self.shares.iter().map_while(Result::ok).collect());
            let mut totals = BTreeMap::from_iter(
                ended
                    .iter()
                    .filter(|(key, _)| key[1] == u64::from(slot))
                    .map(|(key, sum)| (key[0], *sum)),
            );
            // Read again, since a run that has ended meanwhile would count twice.
            let runs = self.sums.get(&slot, 0).unwrap_or(per_cpu);
            for own in runs.iter() {
                let total = totals.entry(own[RUN]).or_default();
                *total = total.wrapping_add(own[RUN + 1]);
            }
            for (origin, total) in totals {
                let before = seen.picojoules.entry(origin).or_default();
                let new = (total.wrapping_sub(*before) as i64).max(0);
                *before = before.wrapping_add_signed(new);
                if new > 0 {
                    sums.shares.push((
                        Origin { bio: origin as u32, task: (origin >> 32) as u32 },
                        new as f64,
                    ));
                } else if runs.iter().all(|own| own[RUN] != origin)
                    && self.shares.remove(&[origin, slot.into()]).is_ok()
                {
                    seen.picojoules.remove(&origin);
                }
            }
            sink(Slot(slot), &sums);
        }
    }
}

impl Seen {
    fn take_new(&mut self, words: SumWords, last_end: Time) -> Sums {
        let before = std::mem::replace(&mut self.words, words);
        let new = |word: usize| words[word].wrapping_sub(before[word]);
        let mut sums = Sums::default();
        // `last_end` may be ahead of the sums by a whole rest, which would then pass for busy time.
        // The elapsed time is never ahead, but CPUs that race count some of it twice.
        self.until = (self.until + Span(new(ELAPSED))).min(last_end.max(self.until));
        sums.until = self.until;
        // Adding only what is new rides out the dip of a requeue.
        sums.issued = layout::totals(|word| words[word]).since(&self.issued);
        self.issued += sums.issued;
        sums.denied = [DENIED, DENIED + 1].map(|word| Span(new(word)));
        sums.rests =
            std::array::from_fn(|bound| (new(RESTS + 2 * bound), Span(new(RESTS + 2 * bound + 1))));
        for (op, first) in (COMPLETED..).step_by(COMPLETIONS_WORDS).take(OPS).enumerate() {
            (sums.busy[op], sums.latencies[op].sum) = (Span(new(first)), Span(new(first + 1)));
            sums.latencies[op].buckets = std::array::from_fn(|bucket| new(first + 2 + bucket));
        }
        sums
    }
}

#[test]
fn sums_reach_only_as_far_as_the_time_that_they_account_for() {
    let (issued, picojoules) = Default::default();
    let mut seen = Seen { is_taken: true, words: [0; _], until: Time(100), issued, picojoules };
    let mut until = |elapsed, last_end| {
        let mut words: SumWords = [0; _];
        words[ELAPSED] = elapsed;
        seen.take_new(words, Time(last_end)).until.0
    };
    // A completion that is half summed, then whole, and then two that raced.
    assert_eq!([until(0, 900), until(800, 900), until(1000, 1050)], [100, 900, 1050]);
}
