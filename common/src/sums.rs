//! A flash disk's requests as sums over a stretch of time, and the rates by which they are priced.

use crate::event::{Op, Origin, Tally, Totals};
use crate::units::{Joules, Span, Time, Watts};

/// From an NVMe read to a spin-up, in microseconds.
pub const LATENCY_BOUNDS: [u64; 16] = [
    100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 10_000_000, 30_000_000,
];
/// A drive whose power changes more often than this in a rest needs its events.
pub const MAX_REST_BOUNDS: usize = 7;

/// A pause of this length on one CPU ends a [`Slice`]. A drive that changes its power sooner in a
/// rest needs its events.
pub const SLICE_PAUSE: Span = Span::millis(2);
/// Work is taken to be spread evenly over a slice, so a slice is ended at this length.
pub const LONGEST_SLICE: Span = Span::millis(100);

/// What a read or a write costs above idle.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rate {
    pub per_request: Joules,
    pub per_byte: Joules,
    /// The most that the drive draws above idle for this operation.
    pub peak: Watts,
}

impl Rate {
    /// What these requests cost if the drive has the time to serve them all.
    pub fn price(&self, work: Tally) -> Joules {
        self.per_request * work.requests as f64 + self.per_byte * work.bytes as f64
    }
}

/// All that summing a disk's requests has to know of its model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rates {
    /// For reads and for writes.
    pub data: [Rate; 2],
    /// The whole power during any other request.
    pub active: Watts,
    /// For how long the drive may run at its peak after a rest.
    pub most_spare: Span,
    /// The lengths of a rest at which the drive changes its power, rising.
    pub rest_bounds: Vec<Span>,
}

/// The latencies of one operation's requests.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Latencies {
    /// How many took at most each of [`LATENCY_BOUNDS`] and more than the one before, and then
    /// how many took longer.
    pub buckets: [u64; LATENCY_BOUNDS.len() + 1],
    pub sum: Span,
}

impl Latencies {
    #[deprecated(note = "renamed to `observe`")]
    pub fn record(&mut self, latency: Span) {
        self.observe(latency);
    }

    pub fn observe(&mut self, latency: Span) {
        let micros = latency.0.div_ceil(1_000);
        self.buckets[LATENCY_BOUNDS.iter().take_while(|&&bound| bound < micros).count()] += 1;
        self.sum += latency;
    }

    pub fn count(&self) -> u64 {
        self.buckets.iter().sum()
    }
}

impl std::ops::AddAssign<&Latencies> for Latencies {
    fn add_assign(&mut self, more: &Latencies) {
        self.buckets.iter_mut().zip(more.buckets).for_each(|(own, more)| *own += more);
        self.sum += more.sum;
    }
}

/// A run of requests that one CPU completed with no pause. The slices of different CPUs overlap.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Slice {
    /// When the earliest of its requests was issued.
    pub start: Time,
    /// When the latest was completed.
    pub end: Time,
    /// The reads, and the writes.
    pub completed: [Tally; 2],
    /// For how long they were in flight, in the order of [`Op::COUNTED`].
    pub busy: [Span; Op::COUNTED.len()],
}

/// What a disk has done since its last sums.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sums {
    /// When its latest request ended.
    pub until: Time,
    pub issued: Totals,
    /// These two are in the order of [`Op::COUNTED`].
    pub busy: [Span; Op::COUNTED.len()],
    pub latencies: [Latencies; Op::COUNTED.len()],
    /// The work that was completed, in any order. `None` stands for one slice that ends at
    /// `until`, with all that is `issued` and `busy`.
    pub slices: Option<Vec<Slice>>,
    /// Each origin's weight in the energy of the reads and writes.
    pub shares: Vec<(Origin, f64)>,
    #[deprecated(note = "the engine now works this out from `slices`")]
    pub denied: [Span; 2],
    #[deprecated(note = "the engine now works this out from `slices`")]
    pub rests: [(u64, Span); MAX_REST_BOUNDS],
}

impl Sums {
    pub(crate) fn slices_by_end(&self) -> Vec<Slice> {
        let whole = || Slice {
            start: self.until - self.busy.into_iter().sum::<Span>(),
            end: self.until,
            completed: [Op::Read, Op::Write].map(|op| self.issued[op]),
            busy: self.busy,
        };
        let mut slices = self.slices.clone().unwrap_or_else(|| vec![whole()]);
        slices.sort_by_key(|slice| slice.end);
        slices
    }
}
