//! A bound on work that a model infers rather than observes.
//!
//! A device may be far quicker than its profile: a RAID controller's cache, or a loop device. Left
//! unbounded, the work inferred from its requests would add up to more than all the time there is.

use crate::units::Span;

/// Unused time counts for this long, which is about what a drive's cache takes to empty.
pub(super) const MEMORY: Span = Span::secs(2);

pub(crate) struct SpareTime(Span);

impl SpareTime {
    /// After a long rest. Every model starts so, or a replay would differ from the daemon that had
    /// been watching the disk before the capture began.
    pub const FULL: SpareTime = SpareTime(MEMORY);

    pub fn earn(&mut self, unused: Span) {
        self.0 = self.0.min(MEMORY) + unused;
    }

    /// The share of `wanted` for which there was time.
    pub fn grant(&mut self, wanted: Span) -> f64 {
        let share = if wanted <= self.0 { 1.0 } else { self.0 / wanted };
        self.0 -= wanted;
        share
    }
}
