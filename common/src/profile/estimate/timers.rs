//! What a hard disk does by itself when it is left alone, which no policy may claim as its saving.

use super::{DriveFacts, rounded, sourced};
use crate::condition::Condition;
use crate::profile::{LevelSpec, Profile, Spec};
use crate::units::Span;

/// The share of idle power that a Seagate Constellation ES.3 draws in each, for profiles that lack
/// the level.
const SHARES: [(&str, f64); 2] = [("idle_b", 0.841), ("idle_c", 0.545)];
/// That of Seagate's drives.
const UNLOADED_RECOVERY: Span = Span::millis(400);
/// Up to this APM level, drives of Hitachi and Fujitsu unload their heads.
const HIGHEST_UNLOADING_APM: u8 = 191;

/// How a drive manages its own power, as its IDENTIFY data says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SelfManagement {
    #[default]
    Unknown,
    Off,
    /// By the timers of Extended Power Conditions, which only a command to the drive can read.
    Epc,
    /// By Advanced Power Management, at this level.
    Apm(u8),
}

/// A time for each [`Condition`].
pub type ConditionTimes = [Option<Span>; Condition::ALL.len()];

impl Profile {
    /// The profile with the recovery times that its drive reports, and its timers if those are
    /// known.
    pub fn with_conditions(
        &self,
        recovery: ConditionTimes,
        timers: Option<ConditionTimes>,
        source: &str,
    ) -> Profile {
        let spec = self.spec();
        let seconds = |times: ConditionTimes, condition: &str| {
            times[Condition::ALL.iter().position(|one| one.name() == condition)?]
                .filter(|&time| time > Span::ZERO)
                .map(Span::seconds)
        };
        let level = |(condition, share): (&str, f64)| {
            let known = spec.levels.iter().flatten().find(|level| level.name == condition);
            let watts = rounded(self.idle_watts().0 * share).max(spec.standby_watts?);
            let assumed = LevelSpec { name: condition.to_owned(), watts, ..LevelSpec::default() };
            let recovery_seconds =
                seconds(recovery, condition).or(known.map(|level| level.recovery_seconds))?;
            Some(LevelSpec { recovery_seconds, ..known.cloned().unwrap_or(assumed) })
        };
        let mut refined = spec.clone();
        if SHARES.iter().any(|share| seconds(recovery, share.0).is_some()) {
            refined.levels = Some(SHARES.into_iter().filter_map(level).collect());
            refined.sources.get_or_insert_default().insert(0, sourced(&["levels"], source));
        }
        refined.spin_up_seconds = seconds(recovery, "standby").or(spec.spin_up_seconds);
        if let Some(timers) = timers {
            refined.standby_after_seconds = seconds(timers, "standby");
            // A level whose timer is later than a lower one's is never entered.
            let mut lower = refined.standby_after_seconds.unwrap_or(f64::INFINITY);
            for level in refined.levels.iter_mut().flatten().rev() {
                let after = seconds(timers, &level.name);
                level.after_seconds = after.filter(|&after| after <= lower);
                lower = level.after_seconds.unwrap_or(lower);
            }
        }
        self.with_spec(refined).unwrap_or_else(|_| self.clone())
    }
}

/// The timers are the makers' defaults, until the drive's own have been read.
pub(super) fn with_usual_timers(profile: Profile, facts: &DriveFacts, maker: &str) -> Profile {
    let Spec { levels, .. } = profile.spec();
    let unloads_after = match facts.self_management {
        SelfManagement::Unknown => return profile,
        SelfManagement::Epc if levels.is_some() => return profile,
        SelfManagement::Epc if maker == "Seagate" => Some(Span::secs(120)),
        SelfManagement::Epc => Some(Span::secs(600)),
        SelfManagement::Apm(level) if level <= HIGHEST_UNLOADING_APM => Some(Span::secs(120)),
        SelfManagement::Apm(_) | SelfManagement::Off => None,
    };
    let recovery = [None, unloads_after.map(|_| UNLOADED_RECOVERY), None, None];
    let source =
        "Assumed: its maker's usual timer, and the Constellation ES.3's share of idle power";
    profile.with_conditions(recovery, Some([None, unloads_after, None, None]), source)
}
