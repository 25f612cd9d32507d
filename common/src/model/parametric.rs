//! The models that charge one figure for all busy time, and differ only between requests:
//! Dempsey's three simpler alternatives (its section 4.3) and TRADE's naive baseline.

use super::{IdleCurve, Model, RequestCost, RequestService, without_platters};
use crate::ledger::State;
use crate::profile::Profile;
use crate::units::Watts;

struct Parametric {
    active: Watts,
    idle_curve: fn(&Profile) -> IdleCurve,
}

impl Model for Parametric {
    fn serve(&mut self, work: &RequestService, cost: &mut RequestCost) {
        cost.spend(State::Active, work.service, self.active);
    }

    fn idle_curve(&self, profile: &Profile) -> IdleCurve {
        (self.idle_curve)(profile)
    }
}

fn build(profile: &Profile, idle_curve: fn(&Profile) -> IdleCurve) -> Box<dyn Model> {
    Box::new(Parametric { active: profile.active_watts(), idle_curve })
}

/// For a disk whose work another engine prices: a request costs what its time at rest would.
pub(crate) fn at_ready_watts(ready: Watts) -> Box<dyn Model> {
    Box::new(Parametric { active: ready, idle_curve: IdleCurve::of })
}

/// Idle periods as in Dempsey, transitions included.
pub(super) fn coarse_dempsey(profile: &Profile) -> Box<dyn Model> {
    let spins = profile.mechanics().is_some();
    if spins { build(profile, IdleCurve::of) } else { without_platters(profile) }
}

/// Idle until the drive's standby timer runs out; transitions are free.
pub(super) fn three_parameter(profile: &Profile) -> Box<dyn Model> {
    build(profile, IdleCurve::free_standby)
}

/// Asleep whenever it is not busy.
pub(super) fn two_parameter(profile: &Profile) -> Box<dyn Model> {
    build(profile, |profile| {
        let bottom = profile.ladder().bottom();
        IdleCurve::constant(State::Level(bottom), profile.ladder().levels()[bottom].watts)
    })
}

/// Active power all the time.
pub(super) fn naive(profile: &Profile) -> Box<dyn Model> {
    build(profile, |profile| IdleCurve::constant(State::IDLE, profile.active_watts()))
}
