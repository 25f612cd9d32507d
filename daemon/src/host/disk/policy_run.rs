//! One disk under one policy, real or what-if: an engine, and what earlier engines left to it.

use std::sync::Arc;

use diskwatt_common::condition::Condition;
use diskwatt_common::engine::{Authority, Engine, Governor, Timing};
use diskwatt_common::ledger::State;
use diskwatt_common::policy::{PolicySpec, Wear};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Joules, Span, Time};

use super::scheduled_policy::{EntryInForce, ScheduledPolicy};
use crate::config::DiskSettings;
use crate::host::state::{Counters, StoredPolicy, Usage};

/// What a run leaves to the next, across a reload or a restart.
#[derive(Default)]
pub struct Handover {
    pub stored: StoredPolicy,
    /// The time from which the ages in `stored` count back.
    pub as_of: Time,
    /// The time from which on the next run charges.
    pub start: Time,
    /// `None` if the disk's rest begins at `start`.
    pub rest: Option<Rest>,
}

pub struct Rest {
    since: Time,
    condition: Condition,
    /// Whether a policy or the drive's answer put it there, and not the profile's timers.
    is_held: bool,
}

pub struct PolicyRun {
    pub engine: Engine,
    pub policy: Option<PolicySpec>,
    pub entry_in_force: EntryInForce,
    profile: Arc<Profile>,
    earlier: Counters,
}

impl PolicyRun {
    /// The real run, or else a what-if one. It has no policy if the drive cannot follow that.
    pub fn new(
        profile: &Arc<Profile>,
        settings: &DiskSettings,
        what_if: Option<&PolicySpec>,
        now: Time,
    ) -> PolicyRun {
        let (policy, limits) = (what_if.or(settings.policy.as_ref()), settings.limits);
        let authority = if what_if.is_some() { Authority::Commands } else { Authority::Advises };
        let built = policy.and_then(|spec| spec.build(profile.ladder()).ok());
        let (policy, profile) = (policy.filter(|_| built.is_some()).cloned(), profile.clone());
        let entry_in_force = EntryInForce::default();
        // `never` is the baseline of every saving.
        let is_scheduled =
            what_if.is_some_and(|policy| policy.name() != "never") && !settings.schedule.is_empty();
        let built = built.map(|usual| match is_scheduled {
            true => ScheduledPolicy::around(
                usual,
                &settings.schedule,
                profile.ladder(),
                entry_in_force.clone(),
            ),
            false => usual,
        });
        let mut engine =
            Engine::governed(now, built.map(|policy| Governor { policy, limits, authority }));
        engine.add_disk(profile.clone(), settings.model, Timing::Recorded);
        engine.budget(0).limits = limits;
        PolicyRun { engine, policy, entry_in_force, profile, earlier: Counters::default() }
    }

    /// The same, going on from an earlier run.
    pub fn resume(
        profile: &Arc<Profile>,
        settings: &DiskSettings,
        what_if: Option<&PolicySpec>,
        Handover { stored, as_of, start, rest }: Handover,
    ) -> PolicyRun {
        let mut run = PolicyRun::new(profile, settings, what_if, start);
        for (wear, ages) in Wear::ALL.into_iter().zip(&stored.spent) {
            for &age in ages {
                run.engine.budget(0).spend(wear, as_of - Span::from_seconds(age));
            }
        }
        if let (Some((name, learnt)), Some(running)) = (&stored.learnt, run.engine.policy())
            && run.policy.as_ref().is_some_and(|policy| policy.name() == name)
        {
            running.recall(&serde_json::from_str(learnt.get()).unwrap_or_default(), as_of);
        }
        run.engine.replan(0);
        run.earlier = stored.counters();
        if let Some(Rest { since, condition, is_held }) = rest {
            run.engine.continue_rest(0, since, None);
            // A new profile may have other timers, but they do not start a disk that sleeps.
            if profile.mechanics().is_some() && (is_held || run.condition() < condition) {
                run.engine.continue_rest(0, since, Some(profile.ladder().level_for(condition)));
            }
        }
        run
    }

    pub fn hand_over(&mut self, now: Time) -> Handover {
        let start = self.engine.finish(&mut |_| {});
        let (condition, is_held) = (self.condition(), self.engine.level(0) > 0);
        let rest = self.engine.idle_since(0).map(|since| Rest { since, condition, is_held });
        Handover { stored: self.stored(now), as_of: now, start, rest }
    }

    /// The condition that the disk is in, or is on its way to.
    fn condition(&self) -> Condition {
        let level = match self.engine.reading(0).state {
            State::Level(level) if self.profile.mechanics().is_some() => level,
            _ => self.engine.level(0),
        };
        self.profile.ladder().levels()[level].condition()
    }

    /// What a real run's policy wants, until it is answered.
    pub fn advice(&self) -> Option<Condition> {
        self.engine.advice(0).map(|level| self.profile.ladder().levels()[level].condition())
    }

    /// The Joules in its counters that the present engine did not charge.
    pub fn earlier_joules(&self) -> Joules {
        Joules(self.earlier.account.total().joules)
    }

    pub fn counters(&self) -> Counters {
        let (mut counters, ledger) = (self.earlier.clone(), self.engine.reading(0).ledger);
        let Counters { account, waits, .. } = &mut counters;
        for (state, entry) in ledger.entries() {
            let name = self.profile.ladder().state_name(state).to_owned();
            *account.states.entry(name).or_default() +=
                Usage { seconds: entry.time.seconds(), joules: entry.joules.0 };
        }
        account.spin_ups = account.spin_ups.saturating_add(ledger.spin_ups);
        waits.count = waits.count.saturating_add(ledger.waits);
        waits.seconds += ledger.time().seconds();
        counters
    }

    pub fn stored(&mut self, now: Time) -> StoredPolicy {
        let learnt = self.engine.policy().map(|policy| policy.learnt(now));
        let learnt = learnt.and_then(|learnt| serde_json::value::to_raw_value(&learnt).ok());
        let budget = self.engine.budget_of(0);
        let ages = |wear| budget.spent(wear, now).map(|&at| (now - at).seconds()).collect();
        let Counters { account, before_reset, waits } = self.counters();
        let learnt = self.policy.as_ref().map(|policy| policy.name().to_owned()).zip(learnt);
        StoredPolicy { account, before_reset, waits, spent: Wear::ALL.map(ages), learnt }
    }
}
