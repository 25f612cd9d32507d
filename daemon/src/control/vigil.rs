//! When a resting drive is next asked for its condition.

use diskwatt_common::units::{Span, Time};
use tracing::{info, warn};

use super::condition::Condition;
use super::link::Failure;

/// How often a resting disk is asked, and a sleeping one.
const LOOK_AWAKE: Span = Span::secs(60);
const LOOK_ASLEEP: Span = Span::secs(600);
/// Lets a tool finish its run of commands before their effect is looked at.
pub const LOOK_AFTER_DISTURBANCE: Span = Span::secs(1);
/// A drive that keeps failing to answer is no longer asked.
const MAX_FAILED_LOOKS: u32 = 3;

#[derive(Default)]
pub struct Vigil {
    pub looked_at: Option<Time>,
    /// When something may have changed its condition, if that was after the last look began.
    pub disturbed_at: Option<Time>,
    failed_looks: u32,
}

impl Vigil {
    pub fn next_look(&self, believed: Condition, idle_since: Option<Time>) -> Time {
        if self.failed_looks >= MAX_FAILED_LOOKS {
            return Time::NEVER;
        }
        let Some(looked_at) = self.looked_at else { return Time::DAWN };
        let Some(since) = idle_since else { return Time::NEVER };
        if let Some(at) = self.disturbed_at {
            return at + LOOK_AFTER_DISTURBANCE;
        }
        // On whole intervals of the clock, so that all disks share one wake-up of the daemon.
        let interval = if believed == Condition::Standby { LOOK_ASLEEP } else { LOOK_AWAKE };
        let earliest = looked_at.max(since) + interval * 0.5;
        earliest + (interval - Span(earliest.0.rem_euclid(interval.0 as i64) as u64))
    }

    pub fn answered(&mut self) {
        self.failed_looks = 0;
    }

    /// Only the first failure in a row is logged.
    pub fn failed(&mut self, disk: &str, failure: &Failure) {
        match (self.failed_looks, failure.is_forbidden()) {
            (0, true) => info!(
                "{disk}: no right to ask for its power state, so its profile's timers are assumed"
            ),
            (0, false) => warn!("{disk}: cannot ask for its power state: {failure}"),
            _ => {}
        }
        self.failed_looks += if failure.is_forbidden() { MAX_FAILED_LOOKS } else { 1 };
    }
}
