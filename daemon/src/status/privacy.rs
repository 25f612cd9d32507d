//! The status without the names that HTTP does not show unless the config says so.

use std::collections::BTreeMap;

use super::Status;
use crate::attribution::{Culprit, WakeCause};

/// A remedy names its program or a mount point.
const HIDDEN_REMEDY: &str = "`sudo diskwatt wakes` says how";

impl Status {
    /// Each program gets a number in place of its name, the same on every disk.
    pub fn hide_names(&mut self) {
        let mut numbers = BTreeMap::new();
        for disk in &mut self.disks {
            disk.mounts.clear();
            disk.wakes.iter_mut().for_each(WakeCause::hide_names);
            // They came in order of name.
            disk.culprits.sort_by_key(Culprit::rank);
            for culprit in &mut disk.culprits {
                let next = numbers.len() + 1;
                let number = numbers.entry(std::mem::take(&mut culprit.process)).or_insert(next);
                culprit.process = format!("program {number}");
                culprit.remedy = culprit.remedy.take().map(|_| HIDDEN_REMEDY.to_owned());
                culprit.last.hide_names();
            }
        }
    }
}
