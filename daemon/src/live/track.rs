//! One disk under one policy, real or what-if: an engine, and what earlier engines left to it.

use std::sync::Arc;

use anyhow::Result;
use diskwatt_common::engine::{Authority, Engine, Governor, Timing};
use diskwatt_common::model::ModelKind;
use diskwatt_common::policy::{Limits, PolicySpec, Wear};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Span, Time};

use crate::config::{Config, DiskSettings};
use crate::control::Abilities;
use crate::inventory::Disk;
use crate::state::{Account, Course, Sums, Usage};

/// What all the tracks of a disk share.
#[derive(Clone)]
pub struct Basis {
    pub profile: Arc<Profile>,
    pub model: ModelKind,
    pub limits: Limits,
}

impl Basis {
    /// Also says why the profile is that one.
    pub fn of(
        config: &Config,
        disk: &Disk,
        settings: &DiskSettings,
        abilities: Option<Abilities>,
    ) -> Result<(Basis, String)> {
        let (profile, why) = config.profile(disk, settings, abilities)?;
        let DiskSettings { model, limits, .. } = *settings;
        Ok((Basis { profile: Arc::new(profile), model, limits }, why))
    }
}

pub struct TrackUsage {
    /// What the counters show.
    pub account: Account,
    pub lifetime: Sums,
}

pub struct Track {
    pub engine: Engine,
    pub policy: Option<PolicySpec>,
    profile: Arc<Profile>,
    earlier: Account,
    before_reset: Sums,
}

impl Track {
    /// Goes on from `course`, which was taken at `then`. Runs with no policy if the drive cannot
    /// follow the one given.
    pub fn resume(
        basis: &Basis,
        policy: Option<&PolicySpec>,
        authority: Authority,
        course: &Course,
        then: Time,
        now: Time,
    ) -> Track {
        let built = policy.and_then(|spec| spec.build(basis.profile.ladder()).ok());
        let policy = policy.filter(|_| built.is_some()).cloned();
        let mut engine = Engine::governed(
            now,
            built.map(|policy| Governor { policy, limits: basis.limits, authority }),
        );
        engine.add_disk(basis.profile.clone(), basis.model, Timing::Recorded);
        engine.budget(0).limits = basis.limits;
        for (wear, ages) in Wear::ALL.into_iter().zip(&course.spent) {
            for &age in ages {
                engine.budget(0).spend(wear, then - Span::from_seconds(age));
            }
        }
        if let (Some((name, learnt)), Some(running)) = (&course.learnt, engine.policy())
            && policy.as_ref().is_some_and(|policy| policy.name() == name)
        {
            running.recall(&serde_json::from_str(learnt.get()).unwrap_or_default(), then);
        }
        engine.replan(0);
        Track {
            engine,
            policy,
            profile: basis.profile.clone(),
            earlier: course.account.clone(),
            before_reset: course.before_reset,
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

    pub fn usage(&self) -> TrackUsage {
        let (account, mut lifetime) = (self.account(), self.before_reset);
        lifetime += account.sums();
        TrackUsage { account, lifetime }
    }

    pub fn course(&mut self, now: Time) -> Course {
        let learnt = self
            .engine
            .policy()
            .and_then(|policy| serde_json::value::to_raw_value(&policy.learnt(now)).ok());
        let ages =
            |wear| self.engine.budget(0).spent(wear, now).map(|&at| (now - at).seconds()).collect();
        Course {
            spent: Wear::ALL.map(ages),
            account: self.account(),
            before_reset: self.before_reset,
            learnt: self.policy.as_ref().map(|policy| policy.name().to_owned()).zip(learnt),
        }
    }
}
