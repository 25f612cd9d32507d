//! The power conditions that real drives have, and how they map to a profile's levels.

use serde::{Deserialize, Serialize};

use crate::policy::Wear;
use crate::profile::{Ladder, Level};

/// In falling order of power.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub enum Condition {
    Active,
    /// Heads unloaded.
    IdleB,
    /// Also at reduced speed.
    IdleC,
    Standby,
}

impl Condition {
    pub const ALL: [Condition; 4] =
        [Condition::Active, Condition::IdleB, Condition::IdleC, Condition::Standby];

    pub fn name(self) -> &'static str {
        ["active", "idle_b", "idle_c", "standby"][self as usize]
    }

    pub fn of(level: &Level) -> Condition {
        if level.is_stopped() {
            Condition::Standby
        } else if level.speed < 1.0 || level.name == Condition::IdleC.name() {
            Condition::IdleC
        } else if level.can_serve() {
            Condition::Active
        } else {
            Condition::IdleB
        }
    }

    pub fn wear_to(self, to: Condition) -> Option<Wear> {
        match to {
            _ if to <= self => None,
            Condition::Standby => Some(Wear::SpinDown),
            _ => (self == Condition::Active).then_some(Wear::HeadUnload),
        }
    }

    /// The level that stands for it, or else the nearest one above.
    pub fn level(self, ladder: &Ladder) -> usize {
        let conditions = || ladder.levels().iter().map(Condition::of);
        let above = || conditions().rposition(|other| other < self).unwrap_or(0);
        conditions().position(|other| other == self).unwrap_or_else(above)
    }
}
