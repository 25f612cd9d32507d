//! Prices slices of requests as the flash model would have priced the requests.

use crate::event::Op;
use crate::ledger::{Ledger, State};
use crate::model::{IdleCurve, SpareTime};
use crate::sums::{LONGEST_SLICE, Rates, Slice};
use crate::units::{Joules, Span};

pub(super) struct SlicePricer {
    rates: Rates,
    spare_time: SpareTime,
    /// Busy time of each operation that fell into the time of an overlapping slice.
    unplaced: [Span; Op::COUNTED.len()],
}

impl SlicePricer {
    pub fn new(rates: Rates) -> SlicePricer {
        SlicePricer { rates, spare_time: SpareTime::FULL, unplaced: Default::default() }
    }

    /// Charges exactly `length` of time for a slice that follows a rest of `rested`. Returns the
    /// Joules above idle: first of the reads and writes, and then of all else.
    pub fn charge(
        &mut self,
        ledger: &mut Ledger,
        curve: &IdleCurve,
        slice: &Slice,
        rested: Span,
        length: Span,
    ) -> [Joules; 2] {
        let (ready, idle) = curve.at(Span::ZERO);
        let work = self.work(slice, rested, length);
        let busy = self.place_busy_time(slice, rested, length);
        let mut other = Joules::ZERO;
        for (index, time) in busy.into_iter().enumerate() {
            if let Some(&state) = [State::Read, State::Write].get(index) {
                ledger.charge(state, time, idle * time + work[index]);
            } else {
                ledger.charge(State::Active, time, self.rates.active * time);
                other += (self.rates.active * time - idle * time).max(Joules::ZERO);
            }
        }
        let unused = length - busy.into_iter().sum();
        ledger.charge(ready, unused, idle * unused);
        [work[0] + work[1], other]
    }

    /// The Joules of the reads and of the writes, as far as the drive had time for them.
    fn work(&mut self, slice: &Slice, rested: Span, length: Span) -> [Joules; 2] {
        let priced = |index: usize| match self.rates.data[index] {
            rate if rate.peak.0 > 0.0 => {
                let joules = rate.price(slice.completed[index]);
                (joules, Span::from_seconds(joules.0 / rate.peak.0))
            }
            _ => (Joules::ZERO, Span::ZERO),
        };
        let [(read, read_time), (write, write_time)] = [0, 1].map(priced);
        let requests = slice.completed[0].requests + slice.completed[1].requests;
        // Only the first request can use all of a long rest.
        let (wanted, first) = (read_time + write_time, 1.0 / requests.max(1) as f64);
        self.spare_time.earn(rested);
        let early = self.spare_time.grant(wanted * first).min(1.0) * first;
        self.spare_time.earn(length);
        let share = early + self.spare_time.grant(wanted * (1.0 - early)) * (1.0 - early);
        [read * share, write * share]
    }

    /// Divides up to `length` among the operations that were in flight.
    fn place_busy_time(
        &mut self,
        slice: &Slice,
        rested: Span,
        length: Span,
    ) -> [Span; Op::COUNTED.len()] {
        for (unplaced, busy) in self.unplaced.iter_mut().zip(slice.busy) {
            let carried = if rested > Span::ZERO { Span::ZERO } else { LONGEST_SLICE };
            *unplaced = (*unplaced).min(carried) + busy;
        }
        let (wanted, mut room) = (self.unplaced.into_iter().sum::<Span>(), length);
        let share = if wanted > length { length / wanted } else { 1.0 };
        self.unplaced.each_mut().map(|unplaced| {
            let time = (*unplaced * share).min(room);
            (*unplaced, room) = (*unplaced - time, room - time);
            time
        })
    }
}
