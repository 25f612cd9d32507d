//! When a resting drive is next asked for its condition.

use std::io::ErrorKind;

use diskwatt_common::condition::Condition;
use diskwatt_common::units::{Span, Time};
use tracing::{info, warn};

use crate::host::moment::next_multiple;
use crate::passthrough::CommandError;

/// How often a resting disk is asked, and a sleeping one.
const POLL_AWAKE: Span = Span::secs(60);
const POLL_ASLEEP: Span = Span::secs(600);
/// Lets a tool finish its run of commands before the drive is polled.
pub const SETTLING_TIME: Span = Span::secs(1);
/// Each failure in a row doubles the interval, up to this many times.
const MAX_DOUBLINGS: u32 = 6;

#[derive(Default)]
pub struct PollSchedule {
    pub polled_at: Option<Time>,
    /// When something may have changed its condition, if that was after the last poll began.
    pub disturbed_at: Option<Time>,
    /// Whether the command under way is the kernel's poll for media, which disturbs nothing.
    pub in_media_poll: bool,
    /// Until its next request.
    pub is_paused: bool,
    is_forbidden: bool,
    failures: u32,
}

impl PollSchedule {
    pub fn next_poll(&self, believed: Condition, idle_since: Option<Time>) -> Time {
        if self.is_forbidden || self.is_paused {
            return Time::NEVER;
        }
        let Some(polled_at) = self.polled_at else { return Time::DAWN };
        let Some(since) = idle_since else { return Time::NEVER };
        if let Some(at) = self.disturbed_at.filter(|_| self.failures == 0) {
            return at + SETTLING_TIME;
        }
        let usual = if believed == Condition::Standby { POLL_ASLEEP } else { POLL_AWAKE };
        let interval = Span(usual.0 << self.failures.min(MAX_DOUBLINGS));
        next_multiple(polled_at.max(since) + interval * 0.5, interval)
    }

    pub fn is_routine(&self) -> bool {
        self.polled_at.is_some() && self.disturbed_at.is_none()
    }

    pub fn is_failing(&self) -> bool {
        self.failures > 0
    }

    pub fn answered(&mut self) {
        self.failures = 0;
    }

    /// Only the first failure in a row is logged.
    pub fn failed(&mut self, disk: &str, error: &CommandError) {
        let is_forbidden = error.is_io(ErrorKind::PermissionDenied);
        match self.failures {
            0 if is_forbidden => info!(
                "{disk}: no right to ask for its power state, so its profile's timers are assumed"
            ),
            0 => warn!("{disk}: cannot ask for its power state: {error}"),
            _ => {}
        }
        self.failures = self.failures.saturating_add(1);
        self.is_forbidden |= is_forbidden;
    }
}
