//! The power conditions that real drives have, and how they map to a profile's levels.

use diskwatt_common::policy::Wear;
use diskwatt_common::profile::{Ladder, Level, LevelSpec, Profile, Spec};
use diskwatt_common::units::Span;

/// The share of idle power that a Seagate Constellation ES.3 draws in each, for profiles that lack
/// the level.
const LOWER_CONDITIONS: [(Condition, f64); 2] =
    [(Condition::IdleB, 0.841), (Condition::IdleC, 0.545)];

/// In falling order of power.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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

/// What a drive says of itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Abilities {
    /// 0 if it does not say, 1 if it does not spin, and otherwise its rpm.
    pub rotation: u16,
    /// For each [`Condition`] that it lists, the time it takes to recover.
    pub recovery: [Option<Span>; 4],
    /// Whether it can unload its heads even without `idle_b`.
    pub unloads: bool,
}

impl Abilities {
    pub fn is_solid_state(&self) -> bool {
        self.rotation == 1
    }

    pub fn rpm(&self) -> Option<u16> {
        (0x401..0xffff).contains(&self.rotation).then_some(self.rotation)
    }

    pub fn lists(&self, condition: Condition) -> bool {
        self.recovery[condition as usize].is_some()
    }

    /// The nearest that it has, never a lower one: that would cost more wear than was decided on.
    pub fn nearest(&self, wanted: Condition) -> Condition {
        let has = |condition: &Condition| match condition {
            Condition::IdleB => self.unloads || self.lists(*condition),
            Condition::IdleC => self.lists(*condition),
            Condition::Active | Condition::Standby => true,
        };
        Condition::ALL[..=wanted as usize].iter().copied().rfind(has).unwrap_or(Condition::Active)
    }

    /// The profile with this drive's own speed, levels and recovery times.
    pub fn refine(&self, profile: &Profile) -> Profile {
        let spec = profile.spec();
        let seconds = |condition: Condition| {
            self.recovery[condition as usize].filter(|&time| time > Span::ZERO).map(Span::seconds)
        };
        let level = |(condition, share): (Condition, f64)| {
            let known = spec.levels.iter().flatten().find(|level| level.name == condition.name());
            let watts = (profile.idle_watts().0 * share).max(spec.standby_watts?);
            let assumed =
                LevelSpec { name: condition.name().to_owned(), watts, ..LevelSpec::default() };
            Some(LevelSpec {
                recovery_seconds: seconds(condition)?,
                ..known.cloned().unwrap_or(assumed)
            })
        };
        let levels: Vec<_> = LOWER_CONDITIONS.into_iter().filter_map(level).collect();
        let refined = Spec {
            rpm: self.rpm().map(f64::from).or(spec.rpm),
            spin_up_seconds: seconds(Condition::Standby).or(spec.spin_up_seconds),
            levels: if levels.is_empty() { spec.levels.clone() } else { Some(levels) },
            ..spec.clone()
        };
        Profile::new(refined).unwrap_or_else(|_| profile.clone())
    }
}
