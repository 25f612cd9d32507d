//! A disk's totals over its whole life with us, which outlast any one engine.
//!
//! States go by name, so the counters also hold when a disk's profile changes.

use std::collections::BTreeMap;

use diskwatt_common::event::Totals;
use diskwatt_common::ledger::{Entry, Ledger};
use diskwatt_common::profile::Ladder;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counters {
    pub states: BTreeMap<String, Entry>,
    pub spin_ups: u64,
    pub totals: Totals,
}

impl Counters {
    pub fn add(&mut self, ledger: &Ledger, ladder: &Ladder) {
        for (state, entry) in ledger.entries() {
            let sum = self.states.entry(ladder.state_name(state).to_owned()).or_default();
            sum.time += entry.time;
            sum.joules += entry.joules;
        }
        self.spin_ups += ledger.spin_ups;
    }
}
