//! Notices that the system was suspended.
//!
//! The engine's clock stands still meanwhile, so that time is never charged. What remains is that
//! the disks have been powered anew, and their idle timers start again.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

/// The two clocks are not read at the same instant.
const SHORTEST_SUSPEND: Duration = Duration::from_secs(1);

pub struct SuspendWatch {
    suspended: Duration,
}

fn suspended_since_boot() -> Duration {
    let read = |clock| clock_gettime(clock).map(Duration::from).unwrap_or_default();
    // In this order, being descheduled between the two cannot look like a suspend.
    let with_suspend = read(ClockId::CLOCK_BOOTTIME);
    with_suspend.saturating_sub(read(ClockId::CLOCK_MONOTONIC))
}

impl SuspendWatch {
    pub fn new() -> SuspendWatch {
        SuspendWatch { suspended: suspended_since_boot() }
    }

    /// How long the system was suspended since the last call, if it was.
    pub fn resumed(&mut self) -> Option<Duration> {
        let lately = suspended_since_boot().saturating_sub(self.suspended);
        self.suspended += lately;
        (lately >= SHORTEST_SUSPEND).then_some(lately)
    }
}
