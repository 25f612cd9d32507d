//! What has to hold before a power command is sent.

use diskwatt_common::condition::Condition;
use diskwatt_common::policy::{Budget, Wear};
use diskwatt_common::units::Time;

use super::drive::DriveKnowledge;
use crate::passthrough::{DriveStatus, Quiescence};

pub enum Veto {
    SelfTest,
    RequestInFlight,
    /// The decision is given up.
    Declined,
}

/// Where to send a drive whose policy wants it in `wanted`, and which has just given `status`.
pub fn check(
    is_permitted: bool,
    drive: &DriveKnowledge,
    wanted: Condition,
    status: &DriveStatus,
    budget: &Budget,
    now: Time,
) -> Result<(Condition, Quiescence), Veto> {
    let (from, to) = (drive.condition, drive.capabilities.unwrap_or_default().nearest(wanted));
    // A lower level that the drive lacks must not turn into a wake.
    let is_pointless = to == from || to < from && wanted >= from;
    // The engine held the policy to the budget, but for the level that it asked for.
    let is_over_budget = Wear::between(from, to).is_some_and(|wear| budget.free_from(wear) > now);
    match status.quiescence {
        _ if status.self_testing == Some(true) => Err(Veto::SelfTest),
        _ if !is_permitted || status.suspended => Err(Veto::Declined),
        None => Err(Veto::RequestInFlight),
        _ if is_pointless || is_over_budget => Err(Veto::Declined),
        Some(quiescence) => Ok((to, quiescence)),
    }
}
