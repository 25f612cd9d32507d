//! What a drive says that it can do, and how that refines its profile.

use diskwatt_common::condition::Condition;
use diskwatt_common::profile::estimate::ConditionTimes;
use diskwatt_common::profile::{Profile, Spec};
use serde::{Deserialize, Serialize};

use super::fault::Fault;
use super::smart::WearCounts;
use crate::inventory::Rotation;

/// What a drive says of itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Capabilities {
    pub rotation: Rotation,
    /// For each [`Condition`] that it lists, the time it takes to recover.
    pub recovery: ConditionTimes,
    /// For each, the idle time after which it goes there by itself; `None` if it has not said.
    pub timers: Option<ConditionTimes>,
    pub wear: WearCounts,
    /// What was wrong with a part of its answers, which is therefore left out.
    pub fault: Option<Fault>,
}

impl Capabilities {
    pub fn lists(&self, condition: Condition) -> bool {
        self.recovery[condition as usize].is_some()
    }

    /// The nearest that it has, never a lower one: that would cost more wear than was decided on.
    pub fn nearest(&self, wanted: Condition) -> Condition {
        let has = |condition: &Condition| match condition {
            Condition::IdleB | Condition::IdleC => self.lists(*condition),
            Condition::Active | Condition::Standby => true,
        };
        Condition::ALL[..=wanted as usize].iter().copied().rfind(has).unwrap_or(Condition::Active)
    }

    pub fn note_wear(&mut self, counts: Result<WearCounts, Fault>) {
        (self.wear, self.fault) = (counts.unwrap_or_default(), self.fault.or(counts.err()));
    }

    /// The profile with this drive's own speed, rating, levels, recovery times and timers.
    pub fn refine(&self, profile: &Profile) -> Profile {
        let timers = self.timers.filter(|_| !profile.is_users());
        let refined = profile.with_conditions(self.recovery, timers, "The drive itself");
        let spec = Spec {
            rpm: self.rotation.rpm().map(f64::from).or(refined.spec().rpm),
            rated_cycles: refined.spec().rated_cycles.or(self.wear.rated_start_stops),
            ..refined.spec().clone()
        };
        refined.with_spec(spec).unwrap_or(refined)
    }
}
