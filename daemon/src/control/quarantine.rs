//! The guard that leaves a disk alone once it has failed a request after a wake, until its control
//! is turned off and on.

use diskwatt_common::units::{Span, Time};

/// An error this soon after a wake is put down to the wake.
const WAKE_ERROR_WINDOW: Span = Span::secs(120);
/// Why such a disk is not controlled.
pub const QUARANTINED: &str = "it had an I/O error after a wake";

#[derive(Default)]
pub struct Quarantine {
    in_force: bool,
    /// Whether the disk may be asleep from a command of ours.
    put_down: bool,
    woken_at: Option<Time>,
}

impl Quarantine {
    pub fn in_force(&self) -> bool {
        self.in_force
    }

    /// Returns whether it was not yet in force.
    pub fn impose(&mut self) -> bool {
        !std::mem::replace(&mut self.in_force, true)
    }

    pub fn lift(&mut self) {
        self.in_force = false;
    }

    pub(super) fn set_put_down(&mut self, put_down: bool) {
        self.put_down = put_down;
    }

    pub(super) fn accessed(&mut self, at: Time) {
        if std::mem::take(&mut self.put_down) {
            self.woken_at = Some(at);
        }
    }

    pub(super) fn follows_a_wake(&self, issued: Time) -> bool {
        self.woken_at.is_some_and(|woken| issued - woken <= WAKE_ERROR_WINDOW)
    }
}
