//! Everything that the servers show, copied out of the host at one moment.

use std::collections::BTreeMap;
use std::sync::Arc;

use diskwatt_common::condition::Condition;
use diskwatt_common::event::{Op, Totals};
use diskwatt_common::ledger::State;
use diskwatt_common::policy::PolicySpec;
use diskwatt_common::profile::Profile;
use diskwatt_common::sums::Latencies;
use diskwatt_common::units::{Joules, Span, Time, Watts};

use super::attribution::{AttributionSummary, Culprit, CulpritKey, CulpritSaving, PriceSetup};
use super::control::CommandCounts;
use super::messages::{FeedKind, Sample};
use super::moment::Moment;
use super::naming::Naming;
use super::problems::Problem;
use super::state::{Counters, Published, ShownCounters};
use crate::config::{Config, DiskSettings};
use crate::inventory::{DeviceKind, Disk};
use crate::passthrough::WearCounts;

pub struct Snapshot {
    pub at: Moment,
    pub config: Config,
    pub disks: Vec<DiskSnapshot>,
    /// The counters of the disks that are not present.
    pub absent: Published,
    /// What all the disks that are not present have used.
    pub absent_joules: Joules,
    pub lost_events: u64,
    pub naming: Naming,
    /// Whether reading or writing in the state folder could wake a disk.
    pub state_may_sleep: bool,
}

pub struct DiskSnapshot {
    pub disk: Arc<Disk>,
    pub profile: Arc<Profile>,
    pub settings: Arc<DiskSettings>,
    pub feed: FeedKind,
    pub actual: Counters,
    pub totals: Totals,
    pub state: State,
    pub condition: Option<Condition>,
    /// The time in standby since the history's last sample.
    pub unsampled_standby: Span,
    pub watts: Watts,
    pub latency: Vec<(Op, Latencies)>,
    pub policy: Option<PolicySpec>,
    /// What its policy is waiting for, and why.
    pub plan: Option<String>,
    pub controlled: bool,
    pub quarantined: bool,
    pub counts: CommandCounts,
    pub accepted: Vec<&'static str>,
    pub in_sleep: bool,
    /// What the drive said of its wear, and how many spin-ups it has had since.
    pub wear: (WearCounts, u64),
    /// The cycles of the last 24 hours, for each kind of wear.
    pub budget_used: [u32; 2],
    pub what_if: Vec<(String, Counters)>,
    pub refusal: Option<&'static str>,
    pub attribution: AttributionSummary,
    pub problems: Vec<Problem>,
}

impl Snapshot {
    /// The counters that must not fall once this has been shown.
    pub fn published(&self) -> Published {
        let shown = |disk: &DiskSnapshot| ShownCounters {
            actual: disk.actual.clone(),
            what_if: disk.what_if.iter().cloned().collect(),
            attributed: disk.actual.account.total().joules - disk.attribution.base.0,
            remote: disk.disk.kind == DeviceKind::Remote,
        };
        let present = self.disks.iter().map(|disk| (disk.disk.id.clone(), shown(disk)));
        self.absent.clone().into_iter().chain(present).collect()
    }

    /// The samples that bring the history up to this moment.
    pub fn samples(&self) -> Vec<Sample> {
        self.disks.iter().map(|disk| disk.sample(self.at)).collect()
    }
}

impl DiskSnapshot {
    fn sample(&self, at: Moment) -> Sample {
        Sample {
            lifetime: self.actual.lifetime(),
            standby: self.unsampled_standby,
            condition: self.condition,
            ..Sample::of(&self.disk, at)
        }
    }

    /// What the disk would save without each culprit. That is worked out
    /// under the disk's own timeout, or else the usual one. A policy that learns would cost too
    /// much to run once for each culprit, and would blur the difference.
    pub fn savings(&self, now: Time) -> BTreeMap<CulpritKey, CulpritSaving> {
        let is_timed = |policy: &&PolicySpec| ["timeout", "break-even"].contains(&policy.name());
        let (usual, culprits) = (PolicySpec::all_of(&["timeout:10m"]), &self.attribution.culprits);
        let policy = self.policy.iter().chain(&usual).find(is_timed);
        let Some(policy) = policy.filter(|_| !culprits.is_empty()) else { return BTreeMap::new() };
        let setup = PriceSetup { profile: &self.profile, policy, limits: self.settings.limits };
        let price = self.attribution.activity.pricer(&setup, now);
        let priced = |key| price(&key).map(|saving| (key, saving));
        culprits.iter().map(Culprit::key).filter_map(priced).collect()
    }
}
