//! What a disk tells its [`ProblemLog`](crate::host::problems::ProblemLog) of itself.

use diskwatt_common::policy::{PolicySpec, Wear};
use diskwatt_common::units::Time;

use super::LiveDisk;
use crate::host::moment::Moment;
use crate::host::problems::{Notice, Symptoms};

/// `timeout:idle_b=2m` does not.
fn ever_stops(policy: &PolicySpec) -> bool {
    let text = policy.to_string();
    match policy.name() {
        "never" | "drpm" => false,
        "timeout" => text
            .split([':', ','])
            .skip(1)
            .any(|step| step.contains("standby") || !step.contains('=')),
        _ => true,
    }
}

impl LiveDisk {
    fn symptoms(&self, now: Time) -> Symptoms {
        let limit = self.settings.limits.spin_downs;
        let policy =
            self.actual.policy.as_ref().filter(|_| self.controller.controls() && limit != Some(0));
        let used = || self.actual.engine.budget_of(0).used(Wear::SpinDown, now);
        Symptoms {
            now,
            should_sleep: policy.is_some_and(ever_stops),
            is_kept_up: self.arbiter.keeps_up(),
            asleep_for: self.conditions.asleep_for(now),
            budget: policy
                .filter(|policy| policy.name() != "auto")
                .and(limit)
                .map(|limit| (used(), limit)),
            is_quarantined: self.controller.quarantine.in_force,
            ignores_standby: self.controller.drive.ignores_standby,
        }
    }

    /// Returns the problems that have begun or ended.
    pub fn review(&mut self, is_new_hour: bool, Moment { now, unix }: Moment) -> Vec<Notice> {
        if !self.has_platters() {
            return Vec::new();
        }
        let symptoms = self.symptoms(now);
        self.problems.review_control(&symptoms);
        if is_new_hour {
            self.problems.review_sleep(&symptoms);
        }
        let culprits = || self.attribution.summary(now).culprits;
        self.problems.take_news((&self.disk.name, &self.disk.id), unix as f64 / 1e3, culprits)
    }
}
