//! Everything that metrics and status show, copied out at one moment.

use std::sync::Arc;

use diskwatt_common::event::{Op, Totals};
use diskwatt_common::ledger::State;
use diskwatt_common::policy::PolicySpec;
use diskwatt_common::profile::Profile;
use diskwatt_common::sums::Latencies;
use diskwatt_common::units::{Joules, Watts};

use super::policy_run::PolicyUsage;
use crate::attribution::AttributionSummary;
use crate::config::DiskSettings;
use crate::control::CommandCounts;
use crate::inventory::Disk;
use crate::passthrough::WearCounts;

#[derive(Default)]
pub struct Snapshot {
    pub disks: Vec<DiskSnapshot>,
    pub lost_events: u64,
    pub failed_saves: u64,
    pub failed_history_writes: u64,
    /// Of the disks that are not here.
    pub absent_joules: Joules,
    pub price_per_kwh: f64,
}

pub struct DiskSnapshot {
    pub disk: Disk,
    pub profile: Arc<Profile>,
    pub settings: DiskSettings,
    /// Whether it is seen through eBPF rather than /proc/diskstats.
    pub traced: bool,
    pub actual: PolicyUsage,
    pub totals: Totals,
    pub state: State,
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
    /// In the last 24 hours, for each kind of wear.
    pub budget_used: [u32; 2],
    pub what_if: Vec<(String, PolicyUsage)>,
    pub refusal: Option<&'static str>,
    pub attribution: AttributionSummary,
}
