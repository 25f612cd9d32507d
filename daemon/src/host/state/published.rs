//! Keeps counters from falling after a crash.
//!
//! Prometheus takes any fall for a start from zero, and would count a disk's whole life again. So
//! all that is shown is first written in a note. Where that note is lost, the metrics do start from
//! zero.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Counters, SavedState, StoredDisk, StoredPolicy};

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct ShownCounters {
    pub actual: Counters,
    pub what_if: BTreeMap<String, Counters>,
    pub attributed: f64,
    #[serde(default)]
    pub remote: bool,
}

/// A note, which has each disk under its id.
pub type Published = BTreeMap<String, ShownCounters>;

impl ShownCounters {
    pub fn of(disk: &StoredDisk) -> ShownCounters {
        ShownCounters {
            actual: disk.actual.counters(),
            what_if: disk
                .what_if
                .iter()
                .map(|(name, run)| (name.clone(), run.counters()))
                .collect(),
            attributed: disk.attributed,
            remote: disk.remote,
        }
    }
}

/// Returns whether what was shown is later than what is stored.
fn adopt(stored: &mut StoredPolicy, mut shown: Counters) -> bool {
    // The notes of release 0.2 have only the account.
    if shown.waits.seconds == 0.0 && shown.before_reset == Default::default() {
        (shown.before_reset, shown.waits) = (stored.before_reset, stored.waits);
    }
    let is_later = shown.lifetime().usage.seconds > stored.counters().lifetime().usage.seconds;
    is_later.then(|| stored.set_counters(shown)).is_some()
}

impl SavedState {
    /// Takes in the notes that are left from this boot.
    pub fn catch_up(&mut self, notes: Vec<Published>) {
        if self.may_lag && notes.is_empty() {
            self.reset_metrics();
        }
        for (id, shown) in notes.into_iter().flatten() {
            let disk = self.disks.entry(id).or_default();
            // The account of a note may have started from zero since.
            let is_same_account = shown.actual.before_reset == disk.actual.before_reset;
            let stored = disk.actual.account.standby_seconds() * f64::from(is_same_account);
            if adopt(&mut disk.actual, shown.actual) {
                disk.unsampled_standby += (disk.actual.account.standby_seconds() - stored).max(0.0);
                (disk.attributed, disk.remote) = (shown.attributed, shown.remote);
            }
            for (policy, counters) in shown.what_if {
                adopt(disk.what_if.entry(policy).or_default(), counters);
            }
        }
    }

    /// The metrics start from zero, and the lifetime's totals stay.
    pub fn reset_metrics(&mut self) {
        for disk in self.disks.values_mut() {
            for run in disk.what_if.values_mut().chain([&mut disk.actual]) {
                let before_reset = run.counters().lifetime();
                run.set_counters(Counters { before_reset, ..Counters::default() });
            }
            disk.attributed = 0.0;
        }
    }
}
