//! For a disk whose work another engine prices: a request costs what its time at rest would.

use super::{IdleCurve, Model, RequestCost, RequestService};
use crate::ledger::State;
use crate::profile::Profile;
use crate::units::Watts;

pub(crate) struct AtReadyWatts(pub Watts);

impl Model for AtReadyWatts {
    fn serve(&mut self, work: &RequestService, cost: &mut RequestCost) {
        cost.spend(State::Active, work.service, self.0);
    }

    fn idle_curve(&self, _profile: &Profile) -> IdleCurve {
        IdleCurve::constant(State::IDLE, self.0)
    }
}
