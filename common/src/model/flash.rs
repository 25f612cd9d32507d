//! SSDs: idle power at all times, plus energy for each request and each byte.

use super::spare_time::{MEMORY, SpareTime};
use super::{IdleCurve, Model, RequestCost, RequestService};
use crate::event::{Op, Tally};
use crate::ledger::State;
use crate::profile::Profile;
use crate::sums::{Rate, Rates, SLICE_PAUSE};
use crate::units::{Joules, Span, Watts};

/// The rate at which a profile with no figure of its own is taken to reach its active Watts.
const DEFAULT_MB_PER_S: f64 = 550.0;

struct Flash {
    idle: Watts,
    active: Watts,
    read: Rate,
    write: Rate,
    spare_time: SpareTime,
}

pub(super) fn build(profile: &Profile) -> Box<dyn Model> {
    let (spec, idle) = (profile.spec(), profile.idle_watts());
    let bytes_per_second = spec.transfer_mb_per_s.unwrap_or(DEFAULT_MB_PER_S) * 1e6;
    let energy = |per_request: Option<f64>, per_gb: Option<f64>, watts: Watts| Rate {
        per_request: Joules(per_request.unwrap_or_default()),
        per_byte: Joules(per_gb.map_or((watts - idle).0 / bytes_per_second, |joules| joules / 1e9)),
        peak: watts - idle,
    };
    let (read, write) =
        (profile.stage_watts(|s| s.read_watts), profile.stage_watts(|s| s.write_watts));
    Box::new(Flash {
        idle,
        active: profile.active_watts(),
        read: energy(spec.read_joules_per_request, spec.read_joules_per_gb, read),
        write: energy(spec.write_joules_per_request, spec.write_joules_per_gb, write),
        spare_time: SpareTime::FULL,
    })
}

impl Model for Flash {
    fn serve(&mut self, work: &RequestService, cost: &mut RequestCost) {
        let (state, energy) = match work.request.op {
            Op::Read => (State::Read, &self.read),
            Op::Write => (State::Write, &self.write),
            _ => return cost.spend(State::Active, work.service, self.active),
        };
        let joules = energy.price(Tally { requests: 1, bytes: work.request.bytes.into() });
        self.spare_time.earn(work.rested + work.service);
        let share = self.spare_time.grant(Span::from_seconds(joules.0 / energy.peak.0));
        cost.add(state, work.service, self.idle * work.service + joules * share);
    }

    fn rates(&self, idle: &IdleCurve) -> Option<Rates> {
        let data = [self.read, self.write];
        let rest_bounds = idle.bounds().filter(|all| all.iter().all(|&one| one >= SLICE_PAUSE))?;
        Some(Rates { data, active: self.active, most_spare: MEMORY, rest_bounds })
    }

    fn idle_curve(&self, profile: &Profile) -> IdleCurve {
        IdleCurve::of(profile)
    }
}
