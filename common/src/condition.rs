//! The power conditions that real drives have.

use serde::{Deserialize, Serialize};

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
}
