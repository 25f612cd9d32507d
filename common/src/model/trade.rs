//! TRADE (Hylick and Sohan, HotPower 2009): energy from addresses and sizes alone.
//!
//! Idle power is the baseline at all times. The paper's equations 1 and 5 use a datasheet's
//! Watts, which include that baseline, so only their excess over idle is added to it.

use super::spare_time::SpareTime;
use super::{IdleCurve, Model, RequestCost, RequestService, without_platters};
use crate::event::{Op, Request};
use crate::ledger::State;
use crate::mechanics::{Cubic, Mechanics};
use crate::profile::{Profile, QueueOrder};
use crate::units::{Sector, Span, Watts};

struct Trade {
    idle: Watts,
    active: Watts,
    seek: Watts,
    capacity: u64,
    /// MB/s by share of the capacity, and the range that it was fitted to.
    bandwidth: Cubic,
    mb_per_s: (f64, f64),
    /// Stands in for the paper's sectors per track, and puts the last address on the last cylinder.
    sectors_per_cylinder: f64,
    /// `a` and `s` of equations 3 and 4, in seconds.
    seek_coefficient: f64,
    settle: f64,
    read_ahead: u64,
    segment: (u64, u64),
    head: u64,
    spare_time: SpareTime,
}

pub(super) fn build(profile: &Profile) -> Box<dyn Model> {
    let Some(Mechanics { zones, seek, .. }) = profile.mechanics() else {
        return without_platters(profile);
    };
    let spec = profile.spec();
    let points = match (&spec.bandwidth, spec.capacity_gb) {
        (Some(measured), Some(all)) => {
            measured.iter().map(|&(gb, rate)| (gb / all, rate)).collect()
        }
        _ => zones.bandwidth_profile(),
    };
    let rates = || points.iter().map(|point| point.1);
    let cylinders = zones.cylinders() as f64;
    let seek_coefficient =
        (seek.full_stroke - seek.track_to_track).seconds() / (cylinders.sqrt() - 1.0);
    Box::new(Trade {
        idle: profile.idle_watts(),
        active: profile.active_watts(),
        seek: profile.stage_watts(|spec| spec.seek_watts),
        capacity: profile.capacity().0,
        bandwidth: Cubic::fit(&points),
        mb_per_s: (rates().fold(f64::MAX, f64::min) / 2.0, rates().fold(0.0, f64::max) * 2.0),
        sectors_per_cylinder: profile.capacity().0 as f64 / cylinders,
        seek_coefficient,
        settle: seek.track_to_track.seconds() - seek_coefficient,
        read_ahead: spec.read_ahead_sectors(),
        segment: (0, 0),
        head: 0,
        spare_time: SpareTime::FULL,
    })
}

impl Trade {
    /// The sectors that come from or go to the platters.
    fn uncached(&mut self, request: &Request) -> (u64, u64) {
        let start = Sector(request.sector.0 % self.capacity);
        let (start, end) = (start.0, start.after(request.bytes).0);
        if request.op == Op::Write {
            return (start, end);
        }
        let (first, beyond) = self.segment;
        let from = if (first..beyond).contains(&start) { beyond.min(end) } else { start };
        let to = if first < end && end <= beyond { first.max(from) } else { end };
        if from < to {
            self.segment = (start, end + self.read_ahead);
        }
        (from, to)
    }

    /// Equation 2. The arm's spring returns it towards low addresses for nothing.
    fn seek_time(&self, to: u64) -> Span {
        let cylinder = |sector: u64| (sector as f64 / self.sectors_per_cylinder) as u64;
        let crossed = cylinder(to).saturating_sub(cylinder(self.head));
        let seconds = self.seek_coefficient * (crossed as f64).sqrt() + self.settle;
        if crossed == 0 { Span::ZERO } else { Span::from_seconds(seconds) }
    }

    /// S / B of equation 1.
    fn transfer_time(&self, from: u64, to: u64) -> Span {
        let fitted = self.bandwidth.at(from as f64 / self.capacity as f64);
        let megabytes = (to - from) as f64 * f64::from(Sector::BYTES) / 1e6;
        Span::from_seconds(megabytes / fitted.clamp(self.mb_per_s.0, self.mb_per_s.1))
    }
}

impl Model for Trade {
    fn serve(&mut self, work: &RequestService, cost: &mut RequestCost) {
        self.spare_time.earn(work.rested + work.service);
        let state = match work.request.op {
            Op::Read => State::Read,
            Op::Write => State::Write,
            // Without addresses, all that is known is that the drive worked.
            Op::Unknown => return cost.spend(State::Active, work.service, self.active),
            _ => return cost.spend(State::Active, work.service, self.idle),
        };
        let (from, to) = self.uncached(work.request);
        if from >= to {
            return cost.spend(State::Cache, work.service, self.idle);
        }
        let (seek, transfer) = (self.seek_time(from), self.transfer_time(from, to));
        self.head = to;
        let share = self.spare_time.grant(seek + transfer);
        cost.spend(state, work.service, self.idle);
        cost.surcharge(state, (self.active - self.idle) * transfer * share);
        cost.surcharge(State::Seek, (self.seek - self.idle) * seek * share);
    }

    fn idle_curve(&self, profile: &Profile) -> IdleCurve {
        IdleCurve::constant(State::IDLE, profile.idle_watts())
    }

    fn queue_order(&self) -> Option<QueueOrder> {
        Some(QueueOrder::ShortestSeek)
    }
}
