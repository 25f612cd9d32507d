//! SSDs: idle power at all times, plus energy for each request and each byte.

use super::slack::Slack;
use super::{Bill, IdleCurve, Model, Work};
use crate::event::Op;
use crate::ledger::State;
use crate::profile::Profile;
use crate::units::{Joules, Span, Watts};

/// The rate at which a profile with no figure of its own is taken to reach its active Watts.
const DEFAULT_MB_PER_S: f64 = 550.0;

struct Tariff {
    per_request: Joules,
    per_byte: Joules,
    /// The most that the drive draws above idle for this operation.
    peak: Watts,
}

struct Flash {
    idle: Watts,
    active: Watts,
    read: Tariff,
    write: Tariff,
    slack: Slack,
}

pub(super) fn build(profile: &Profile) -> Box<dyn Model> {
    let (spec, idle) = (profile.spec(), profile.idle_watts());
    let bytes_per_second = spec.transfer_mb_per_s.unwrap_or(DEFAULT_MB_PER_S) * 1e6;
    let tariff = |per_request: Option<f64>, per_gb: Option<f64>, watts: Watts| Tariff {
        per_request: Joules(per_request.unwrap_or_default()),
        per_byte: Joules(per_gb.map_or((watts - idle).0 / bytes_per_second, |joules| joules / 1e9)),
        peak: watts - idle,
    };
    let (read, write) =
        (profile.stage_watts(|s| s.read_watts), profile.stage_watts(|s| s.write_watts));
    Box::new(Flash {
        idle,
        active: profile.active_watts(),
        read: tariff(spec.read_joules_per_request, spec.read_joules_per_gb, read),
        write: tariff(spec.write_joules_per_request, spec.write_joules_per_gb, write),
        slack: Slack::FULL,
    })
}

impl Model for Flash {
    fn serve(&mut self, work: &Work, bill: &mut Bill) {
        let (state, tariff) = match work.request.op {
            Op::Read => (State::Read, &self.read),
            Op::Write => (State::Write, &self.write),
            _ => return bill.spend(State::Active, work.service, self.active),
        };
        let joules = tariff.per_request + tariff.per_byte * f64::from(work.request.bytes);
        self.slack.earn(work.rested + work.service);
        let share = self.slack.grant(Span::from_seconds(joules.0 / tariff.peak.0));
        bill.add(state, work.service, self.idle * work.service + joules * share);
    }

    fn idle_curve(&self, profile: &Profile) -> IdleCurve {
        IdleCurve::of(profile)
    }
}
