//! Bounds the share of a core that a piece of work takes, however often it is asked for.

use diskwatt_common::units::Time;

/// After a run, it waits this many times as long as that took.
const PAUSE_PER_RUN: f64 = 50.0;

#[derive(Clone, Copy, Default)]
pub struct Pacer {
    next_run: Option<Time>,
}

impl Pacer {
    /// Does the work, unless it is too soon for that.
    pub fn run<T>(&mut self, now: Time, work: impl FnOnce() -> T) -> Option<T> {
        (self.next_run <= Some(now)).then(|| {
            let (started, result) = (diskwatt_ebpf::now(), work());
            self.next_run = Some(now + (diskwatt_ebpf::now() - started) * PAUSE_PER_RUN);
            result
        })
    }
}
