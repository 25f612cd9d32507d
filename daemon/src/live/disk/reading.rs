//! What a disk shows to a scrape or to `status`.

use diskwatt_common::condition::Condition;
use diskwatt_common::engine::Reading;
use diskwatt_common::ledger::State;
use diskwatt_common::policy::{PolicySpec, Wear};
use diskwatt_common::units::{Joules, Span, Time};

use super::{JUST_NOW, LiveDisk, POWER_WINDOW};
use crate::attribution::PriceSetup;
use crate::live::snapshot::DiskSnapshot;

/// Sums show no request in flight, so a disk counts as working for this long after one.
const SUMMED_AT_WORK: Span = Span::millis(2);

impl LiveDisk {
    /// Under the disk's own timeout, or else the usual one. A policy that learns would cost too
    /// much to run once for each culprit, and would blur the difference.
    pub fn price_culprits(&mut self, now: Time) {
        let is_timed = |policy: &&PolicySpec| ["timeout", "break-even"].contains(&policy.name());
        let usual = PolicySpec::all_of(&["timeout:10m"]);
        if let Some(policy) = self.actual.policy.iter().chain(&usual).find(is_timed) {
            let setup = PriceSetup { profile: &self.profile, policy, limits: self.settings.limits };
            self.attribution.price_culprits(&setup, now);
        }
    }

    pub fn snapshot(&mut self, now: Time) -> DiskSnapshot {
        let Reading { ledger, mut state, mut rest } = self.actual.engine.reading(0);
        let is_at_work = |rested| rested == JUST_NOW || self.is_summed && rested < SUMMED_AT_WORK;
        if self.pairing.any_in_flight() || rest.is_some_and(|(rested, _)| is_at_work(rested)) {
            (state, rest) = (State::Active, None);
        }
        let (time, joules) = (ledger.time() - self.marks[0].0, ledger.joules() - self.marks[0].1);
        let watts = match rest {
            Some((rested, watts)) if rested >= POWER_WINDOW.min(time) => watts,
            _ if time == Span::ZERO => self.profile.active_watts(),
            // A cached write is charged before the drive draws its energy.
            _ => (joules / time).min(self.profile.peak_watts()),
        };
        let actual = self.actual.usage();
        let mut attribution = self.attribution.summary(Joules(actual.account.total().joules), now);
        if !self.settings.file_names {
            attribution.hide_files();
        }
        DiskSnapshot {
            disk: self.disk.clone(),
            profile: self.profile.clone(),
            settings: self.settings.clone(),
            traced: self.traced,
            attribution,
            refusal: self.controller.permissions.refusal,
            wear: (
                self.controller.drive.capabilities.unwrap_or_default().wear,
                actual.lifetime.spin_ups.saturating_sub(self.spin_ups_then),
            ),
            actual,
            totals: self.totals,
            state,
            watts,
            latency: self.latency.by_op(),
            policy: self.actual.policy.clone(),
            plan: match self.controller.drive.condition {
                Condition::Standby => Some("sleeps until its next request".to_owned()),
                _ => self.arbiter.plan(&self.actual, self.controller.controls(), now),
            },
            controlled: self.controller.controls(),
            quarantined: self.controller.quarantine.in_force,
            counts: self.controller.counts,
            accepted: self.controller.drive.accepted(),
            in_sleep: self.controller.drive.in_sleep,
            budget_used: Wear::ALL.map(|wear| self.actual.engine.budget(0).used(wear, now)),
            what_if: self.what_if.usage(),
        }
    }
}
