//! Prices sums of requests as the model would have priced the requests.

use crate::event::Op;
use crate::ledger::{Ledger, State};
use crate::model::IdleCurve;
use crate::sums::{Rates, Sums};
use crate::units::{Joules, Span};

pub(super) struct SumPricer {
    pub rates: Rates,
    /// A request is charged at its issue and may be denied time at its completion, in later sums.
    overcharged: [Joules; 2],
}

impl SumPricer {
    pub fn new(rates: Rates) -> SumPricer {
        SumPricer { rates, overcharged: [Joules::ZERO; 2] }
    }

    /// Charges exactly `room` of time. The first rest has been charged up to `rested` already.
    /// Returns the Joules above idle: of reads, writes and their wakes, and of all else.
    pub fn charge(
        &mut self,
        ledger: &mut Ledger,
        curve: &IdleCurve,
        sums: &Sums,
        rested: Span,
        mut room: Span,
    ) -> [Joules; 2] {
        let (ready, idle) = curve.at(Span::ZERO);
        let mut take = |wanted: Span| {
            let time = wanted.min(room);
            room -= time;
            time
        };
        let rests = sums
            .rests
            .iter()
            .filter(|rests| rests.0 > 0)
            .map(|&(count, total)| (count, Span(total.0 / count)));
        let bounds = &self.rates.rest_bounds;
        for (&from, &to) in bounds.iter().zip(bounds.iter().skip(1).chain([&Span::FOREVER])) {
            let within = |length: Span| length.min(to) - from;
            let time: Span = rests.clone().map(|(count, mean)| Span(within(mean).0 * count)).sum();
            let ((state, watts), time) = (curve.at(from + Span(1)), take(time - within(rested)));
            ledger.charge(state, time, watts * time);
        }
        let (mut data, mut other) = (Joules::ZERO, Joules::ZERO);
        for (count, mean) in rests {
            let wake = curve.wake(mean);
            let joules =
                (wake.cost.joules - idle * wake.cost.time).max(Joules::ZERO) * count as f64;
            ledger.charge(State::SpinUp, Span::ZERO, joules);
            ledger.spin_ups += count * u64::from(wake.from_standstill);
            data += joules;
        }
        for (index, op) in Op::COUNTED.into_iter().enumerate() {
            let time = take(sums.busy[index]);
            let Some(rate) = self.rates.data.get(index) else {
                ledger.charge(State::Active, time, self.rates.active * time);
                other += (self.rates.active * time - idle * time).max(Joules::ZERO);
                continue;
            };
            let issued = sums.issued[op];
            let wanted =
                rate.per_request * issued.requests as f64 + rate.per_byte * issued.bytes as f64;
            let net = wanted * f64::from(rate.peak.0 > 0.0)
                - rate.peak * sums.denied[index]
                - self.overcharged[index];
            let joules = net.max(Joules::ZERO);
            self.overcharged[index] = joules - net;
            ledger.charge(
                if op == Op::Read { State::Read } else { State::Write },
                time,
                idle * time + joules,
            );
            data += joules;
        }
        ledger.charge(ready, room, idle * room);
        [data, other]
    }
}
