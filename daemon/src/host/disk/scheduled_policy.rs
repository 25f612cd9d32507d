//! A what-if policy that gives way to the disk's schedule, as the real one has to.

use std::cell::Cell;
use std::rc::Rc;

use diskwatt_common::engine::Served;
use diskwatt_common::policy::{Decision, Policy, PolicyInput};
use diskwatt_common::profile::Ladder;
use diskwatt_common::units::{Span, Time};
use serde_json::Value;

use crate::config::TimeWindow;

/// The place in the schedule of the entry that is in force.
pub type EntryInForce = Rc<Cell<Option<usize>>>;

pub struct ScheduledPolicy {
    usual: Box<dyn Policy>,
    /// One for each entry of the schedule; `None` keeps the disk up.
    entries: Vec<Option<Box<dyn Policy>>>,
    in_force: EntryInForce,
}

impl ScheduledPolicy {
    pub fn around(
        usual: Box<dyn Policy>,
        schedule: &[TimeWindow],
        ladder: &Ladder,
        in_force: EntryInForce,
    ) -> Box<dyn Policy> {
        let entries = schedule.iter().map(|entry| entry.policy()?.build(ladder).ok()).collect();
        Box::new(ScheduledPolicy { usual, entries, in_force })
    }

    fn in_charge(&mut self) -> Option<&mut Box<dyn Policy>> {
        match self.in_force.get() {
            Some(entry) => self.entries.get_mut(entry)?.as_mut(),
            None => Some(&mut self.usual),
        }
    }

    fn all(&self) -> impl Iterator<Item = &Box<dyn Policy>> {
        self.entries.iter().flatten().chain([&self.usual])
    }

    fn all_mut(&mut self) -> impl Iterator<Item = &mut Box<dyn Policy>> {
        self.entries.iter_mut().flatten().chain([&mut self.usual])
    }
}

/// Each of them goes on learning, whichever is in charge.
impl Policy for ScheduledPolicy {
    fn add_disk(&mut self, start: Time) -> usize {
        self.all_mut().fold(0, |_, policy| policy.add_disk(start))
    }

    fn arrived(&mut self, disk: usize, now: Time, rested: Span) {
        self.all_mut().for_each(|policy| policy.arrived(disk, now, rested));
    }

    fn served(&mut self, served: &Served) {
        self.all_mut().for_each(|policy| policy.served(served));
    }

    fn decide(&mut self, disk: &PolicyInput) -> Option<Decision> {
        self.in_charge()?.decide(disk)
    }

    fn level_for_work(&mut self, disk: &PolicyInput) -> usize {
        self.in_charge().map_or(0, |policy| policy.level_for_work(disk))
    }

    fn resolution(&self) -> Span {
        self.all().map(|policy| policy.resolution()).min().unwrap_or_default()
    }

    fn next_review(&self) -> Time {
        self.all().map(|policy| policy.next_review()).min().unwrap_or(Time::NEVER)
    }

    fn review(&mut self, now: Time) {
        let due = self.all_mut().filter(|policy| policy.next_review() <= now);
        due.for_each(|policy| policy.review(now));
    }

    fn learnt(&self, now: Time) -> Value {
        self.usual.learnt(now)
    }

    fn recall(&mut self, learnt: &Value, then: Time) {
        self.usual.recall(learnt, then);
    }
}
