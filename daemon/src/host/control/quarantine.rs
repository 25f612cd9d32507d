//! The guard that leaves a disk alone once it has failed a request after a wake, until its control
//! is turned off and on.

use diskwatt_common::units::{Span, Time};

/// An error this soon after a wake is put down to the wake.
const WAKE_ERROR_WINDOW: Span = Span::secs(120);
/// Why such a disk is not controlled.
pub const QUARANTINED: &str = "it had an I/O error after a wake";

#[derive(Default)]
pub struct Quarantine {
    pub in_force: bool,
    /// Whether the disk may be asleep from a command of ours.
    pub(super) put_down: bool,
    woken_at: Option<Time>,
}

impl Quarantine {
    pub(super) fn accessed(&mut self, at: Time) {
        if std::mem::take(&mut self.put_down) {
            self.woken_at = Some(at);
        }
    }

    pub(super) fn is_the_wake(&self, issued: Time) -> bool {
        self.woken_at == Some(issued)
    }

    pub(super) fn follows_a_wake(&self, issued: Time) -> bool {
        self.woken_at.is_some_and(|woken| issued - woken <= WAKE_ERROR_WINDOW)
    }
}
