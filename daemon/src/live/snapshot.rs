//! Everything that metrics and status show, copied out at one moment.

use diskwatt_common::event::{Op, Totals};
use diskwatt_common::ledger::State;
use diskwatt_common::policy::PolicySpec;
use diskwatt_common::units::Watts;

use super::latency::Buckets;
use super::track::{Basis, TrackUsage};
use crate::blame::Findings;
use crate::control::Tally;
use crate::inventory::Disk;

pub struct Snapshot {
    pub disks: Vec<DiskSnapshot>,
    pub lost_events: u64,
    pub failed_saves: u64,
    pub price_per_kwh: f64,
}

pub struct DiskSnapshot {
    pub disk: Disk,
    pub basis: Basis,
    /// Whether it is seen through eBPF rather than /proc/diskstats.
    pub traced: bool,
    pub actual: TrackUsage,
    pub totals: Totals,
    pub state: State,
    pub watts: Watts,
    pub latency: Vec<(Op, Buckets)>,
    pub policy: Option<PolicySpec>,
    pub controlled: bool,
    pub quarantined: bool,
    pub tally: Tally,
    /// In the last 24 hours, for each kind of wear.
    pub budget_used: [u32; 2],
    pub what_if: Vec<(String, TrackUsage)>,
    pub refusal: Option<&'static str>,
    pub blame: Findings,
}
