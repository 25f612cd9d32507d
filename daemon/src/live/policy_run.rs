//! One disk under one policy, real or what-if: an engine, and what earlier engines left to it.

use std::sync::Arc;

use diskwatt_common::condition::Condition;
use diskwatt_common::engine::{Authority, Engine, Governor, Timing};
use diskwatt_common::policy::{PolicySpec, Wear};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Span, Time};

use crate::config::DiskSettings;
use crate::state::{Account, LifetimeTotals, PolicyRecord, Usage, WaitCount};

pub struct PolicyUsage {
    /// What the counters show.
    pub account: Account,
    pub lifetime: LifetimeTotals,
    pub waits: WaitCount,
}

pub struct PolicyRun {
    pub engine: Engine,
    pub policy: Option<PolicySpec>,
    profile: Arc<Profile>,
    earlier: Account,
    before_reset: LifetimeTotals,
    earlier_waits: WaitCount,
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
        let mut engine =
            Engine::governed(now, built.map(|policy| Governor { policy, limits, authority }));
        engine.add_disk(profile.clone(), settings.model, Timing::Recorded);
        engine.budget(0).limits = limits;
        let (earlier, before_reset, earlier_waits) = Default::default();
        PolicyRun { engine, policy, profile, earlier, before_reset, earlier_waits }
    }

    /// Goes on from `stored`, which was taken at `then`.
    pub fn resume(&mut self, stored: &PolicyRecord, then: Time) {
        let PolicyRun { engine, policy, .. } = self;
        for (wear, ages) in Wear::ALL.into_iter().zip(&stored.spent) {
            for &age in ages {
                engine.budget(0).spend(wear, then - Span::from_seconds(age));
            }
        }
        if let (Some((name, learnt)), Some(running)) = (&stored.learnt, engine.policy())
            && policy.as_ref().is_some_and(|policy| policy.name() == name)
        {
            running.recall(&serde_json::from_str(learnt.get()).unwrap_or_default(), then);
        }
        engine.replan(0);
        (self.earlier, self.before_reset) = (stored.account.clone(), stored.before_reset);
        self.earlier_waits = stored.waits;
    }

    /// What a real run's policy wants, until it is answered.
    pub fn advice(&self) -> Option<Condition> {
        self.engine.advice(0).map(|level| self.profile.ladder().levels()[level].condition())
    }

    fn waits(&self) -> WaitCount {
        let (ledger, WaitCount { count, seconds }) =
            (self.engine.reading(0).ledger, self.earlier_waits);
        WaitCount {
            count: count.saturating_add(ledger.waits),
            seconds: seconds + ledger.time().seconds(),
        }
    }

    fn account(&self) -> Account {
        let (mut account, ledger) = (self.earlier.clone(), self.engine.reading(0).ledger);
        for (state, entry) in ledger.entries() {
            let name = self.profile.ladder().state_name(state).to_owned();
            *account.states.entry(name).or_default() +=
                Usage { seconds: entry.time.seconds(), joules: entry.joules.0 };
        }
        account.spin_ups += ledger.spin_ups;
        account
    }

    pub fn lifetime(&self) -> LifetimeTotals {
        let (mut lifetime, ledger) = (self.before_reset, self.engine.reading(0).ledger);
        let usage = Usage { seconds: ledger.time().seconds(), joules: ledger.joules().0 };
        lifetime += self.earlier.sums();
        lifetime += LifetimeTotals { usage, spin_ups: ledger.spin_ups };
        lifetime
    }

    pub fn usage(&self) -> PolicyUsage {
        PolicyUsage { account: self.account(), lifetime: self.lifetime(), waits: self.waits() }
    }

    pub fn record(&mut self, now: Time) -> PolicyRecord {
        let learnt = self
            .engine
            .policy()
            .and_then(|policy| serde_json::value::to_raw_value(&policy.learnt(now)).ok());
        let ages =
            |wear| self.engine.budget(0).spent(wear, now).map(|&at| (now - at).seconds()).collect();
        PolicyRecord {
            spent: Wear::ALL.map(ages),
            account: self.account(),
            before_reset: self.before_reset,
            waits: self.waits(),
            learnt: self.policy.as_ref().map(|policy| policy.name().to_owned()).zip(learnt),
        }
    }
}
