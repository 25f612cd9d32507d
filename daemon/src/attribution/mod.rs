//! Who causes a disk's energy, and who wakes it.

mod cause;
mod cgroup_energy;
mod cgroups;
mod command;
mod culprits;
mod files;
mod pacer;
mod price;
mod remedies;
mod wakes;

use std::sync::Arc;

pub use cause::WakeCause;
use cgroup_energy::CgroupEnergy;
pub use cgroups::Cgroups;
pub use culprits::Culprit;
use diskwatt_common::engine::Served;
use diskwatt_common::event::{Event, Origin};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Joules, Span, Time, Watts};
use diskwatt_ebpf::{FileUse, Submission};
use files::Use;
use pacer::Pacer;
pub use price::PriceSetup;
pub use remedies::remedy;
use wakes::WakeLog;

use crate::inventory::Disk;

/// Other people's bytes as text that can do nothing to a terminal, a log or a label.
fn escaped(bytes: &[u8]) -> String {
    let escape =
        |c: char| if "\"'\\".contains(c) { c.to_string() } else { c.escape_debug().collect() };
    String::from_utf8_lossy(bytes).chars().map(escape).collect()
}

pub struct AttributionSummary {
    pub by_cgroup: Vec<(Arc<str>, Joules)>,
    /// What no cgroup caused.
    pub base: Joules,
    pub rests: u64,
    pub causes: Vec<WakeCause>,
    pub culprits: Vec<Culprit>,
}

impl AttributionSummary {
    /// For the names that were taken in before they were turned off.
    pub fn hide_files(&mut self) {
        self.causes.iter_mut().for_each(WakeCause::hide_files);
        self.culprits.iter_mut().for_each(|culprit| culprit.last.file = None);
    }
}

/// One disk's.
#[derive(Default)]
pub struct Attribution {
    idle: Watts,
    cgroup_energy: CgroupEnergy,
    wakes: WakeLog,
    base: Joules,
    pricing: Pacer,
}

impl Attribution {
    /// `earlier` was charged to cgroups that are no longer known.
    pub fn new(earlier: Joules, now: Time) -> Attribution {
        let mut new = Attribution::default();
        (new.cgroup_energy.other, new.wakes.activity.since) = (earlier, now);
        new
    }

    pub fn adopt(&mut self, profile: &Profile) {
        let ladder = profile.ladder();
        self.idle = profile.idle_watts();
        self.wakes.break_even = ladder.break_even(0, ladder.bottom()).unwrap_or(Span::FOREVER);
    }

    pub fn submitted(&mut self, task: &Submission, disk: &Disk) {
        self.wakes.submitted(task, disk);
    }

    pub fn requeued(&mut self, event: &Event) {
        self.wakes.requeued(event);
    }

    pub fn used(&mut self, used: &FileUse, disk: &Disk, names_files: bool) {
        self.wakes.used(Use::of(used, &disk.usage.mounts, names_files));
    }

    /// `sees_files` says whether anything more may yet be heard of a request.
    pub fn explain(&mut self, now: Time, sees_files: bool) {
        self.wakes.explain(now, !sees_files);
    }

    pub fn price_culprits(&mut self, setup: &PriceSetup, now: Time) {
        let wakes = &mut self.wakes;
        self.pricing.run(now, || wakes.culprits.set_savings(wakes.activity.pricer(setup, now)));
    }

    pub fn served(&mut self, served: &Served) {
        let mut origin = served.request.origin;
        if served.rested > Span::ZERO {
            origin = self.wakes.served(served).unwrap_or(origin);
        }
        let above_idle = (served.joules - self.idle * served.service).max(Joules::ZERO);
        self.cgroup_energy.charge(origin, above_idle + served.wake_joules);
    }

    /// The Joules above idle of summed requests: those that `shares` divides, and the others.
    pub fn summed(&mut self, shares: &[(Origin, f64)], [shared, other]: [Joules; 2]) {
        let whole: f64 = shares.iter().map(|share| share.1).sum();
        for &(origin, weight) in shares {
            self.cgroup_energy.charge(origin, shared * (weight / whole));
        }
        self.cgroup_energy.other += other + shared * f64::from(shares.is_empty());
    }

    /// Finds the names of the cgroups that were seen since the last call.
    pub fn resolve_cgroups(&mut self, cgroups: &mut Cgroups, now: Time) {
        self.cgroup_energy.resolve_cgroups(cgroups, now);
        self.wakes.resolve_cgroups(cgroups, now);
    }

    /// The causes that the history does not have yet.
    pub fn take_settled(&mut self, unix_seconds: impl Fn(Time) -> f64) -> Vec<WakeCause> {
        self.wakes.take_settled(unix_seconds)
    }

    /// Takes back the causes of an earlier run, the oldest first.
    pub fn recall(&mut self, causes: Vec<WakeCause>, time_of: impl Fn(f64) -> Time) {
        for cause in causes {
            let at = time_of(cause.time);
            self.wakes.recall(cause, at);
        }
    }

    pub fn attributed(&self) -> Joules {
        self.cgroup_energy.total()
    }

    pub fn summary(&mut self, total: Joules, now: Time) -> AttributionSummary {
        self.base = self.base.max(total - self.attributed());
        AttributionSummary {
            by_cgroup: self.cgroup_energy.by_cgroup(),
            base: self.base,
            rests: self.wakes.rests,
            causes: self.wakes.causes(),
            culprits: self.wakes.culprits.list(now),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_newlines_and_bad_bytes_become_plain_text() {
        assert_eq!(
            super::escaped(b"a\"b\n\x1b[2J\xff\xe2\x80\xae\\x2d"),
            "a\"b\\n\\u{1b}[2J\u{fffd}\\u{202e}\\x2d"
        );
    }
}
