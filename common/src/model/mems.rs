//! A MEMS device: its actuators while it seeks, and its probes as well while it transfers.

use super::{IdleCurve, Model, RequestCost, RequestService};
use crate::event::Op;
use crate::ledger::State;
use crate::profile::Profile;
use crate::units::{Span, Watts};

struct Mems {
    seek: Watts,
    active: Watts,
}

pub(super) fn build(profile: &Profile) -> Box<dyn Model> {
    let seek = profile.stage_watts(|spec| spec.seek_watts);
    Box::new(Mems { seek, active: profile.active_watts() })
}

impl Model for Mems {
    fn serve(&mut self, work: &RequestService, cost: &mut RequestCost) {
        let seek = work.stages.map_or(Span::ZERO, |stages| stages.media.seek);
        let state = match work.request.op {
            Op::Read => State::Read,
            Op::Write => State::Write,
            _ => State::Active,
        };
        cost.spend(State::Seek, seek, self.seek);
        cost.spend(state, work.service - seek, self.active);
    }

    fn idle_curve(&self, profile: &Profile) -> IdleCurve {
        IdleCurve::of(profile)
    }
}
