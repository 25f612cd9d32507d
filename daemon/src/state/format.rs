//! The state file, format 1. Times in it are ages in seconds, so that it fits any clock.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::inventory::Identity;

pub const FORMAT: u64 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Usage {
    pub seconds: f64,
    pub joules: f64,
}

impl std::ops::AddAssign for Usage {
    fn add_assign(&mut self, more: Usage) {
        *self = Usage { seconds: self.seconds + more.seconds, joules: self.joules + more.joules };
    }
}

/// The sums of a disk, or of a what-if policy on it. States go by name, so they also hold when a
/// profile changes.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Account {
    pub states: BTreeMap<String, Usage>,
    pub spin_ups: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct LifetimeTotals {
    pub usage: Usage,
    pub spin_ups: u64,
}

impl std::ops::AddAssign for LifetimeTotals {
    fn add_assign(&mut self, more: LifetimeTotals) {
        self.usage += more.usage;
        self.spin_ups = self.spin_ups.saturating_add(more.spin_ups);
    }
}

impl Account {
    pub fn sums(&self) -> LifetimeTotals {
        LifetimeTotals { usage: self.total(), spin_ups: self.spin_ups }
    }

    pub fn total(&self) -> Usage {
        let mut total = Usage::default();
        self.states.values().for_each(|&usage| total += usage);
        total
    }
}

/// The spin-ups that kept a person waiting. Release 0.1 counted none, so they have their own clock.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub struct WaitCount {
    pub count: u64,
    pub seconds: f64,
}

/// All that is kept of a disk under one policy, real or what-if.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct PolicyRecord {
    pub account: Account,
    /// What was used before the counters last had to start from zero.
    #[serde(default)]
    pub before_reset: LifetimeTotals,
    /// The ages of the spin-downs, and of the head unloads, of the last day.
    pub spent: [Vec<f64>; 2],
    /// By policy name.
    pub learnt: Option<(String, Box<RawValue>)>,
    #[serde(default)]
    pub waits: WaitCount,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct DiskRecord {
    /// How long before the save the ages within were taken.
    pub age: f64,
    pub actual: PolicyRecord,
    pub what_if: BTreeMap<String, PolicyRecord>,
    pub quarantined: bool,
    /// The Joules that were charged to cgroups.
    #[serde(default)]
    pub attributed: f64,
    /// Whether its drives are in another host, so that its Joules are not this one's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub remote: bool,
    /// The first release stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub identity: Option<Identity>,
    /// If another tool has put it to SLEEP: what shows that it has had no request since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sleep_mark: Option<String>,
    /// What the groups that it leads have learnt, by policy and members, with the age of that.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub groups: BTreeMap<String, (f64, Box<RawValue>)>,
}

#[derive(Debug, Default, Deserialize, Serialize)]
pub struct SavedState {
    pub format: u64,
    /// In seconds since 1970.
    pub saved_at: f64,
    /// False if commands may have been sent since without a note here.
    pub budget_is_complete: bool,
    /// How long ago the budgets were lost, and so taken as spent.
    pub budget_lost: Option<f64>,
    /// Whether scrapes may have shown higher counters since.
    #[serde(default)]
    pub may_lag: bool,
    /// The boot in which each of those scrapes left a note, if they did.
    pub published_in_boot: Option<String>,
    pub disks: BTreeMap<String, DiskRecord>,
}
