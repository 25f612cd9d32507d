//! Who causes a disk's energy, and who wakes it.

mod cgroups;
mod command;
mod culprits;
mod shares;
mod wakes;

use std::sync::Arc;

pub use cgroups::Cgroups;
pub use culprits::Culprit;
use diskwatt_common::engine::Served;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Joules, Span, Time, Watts};
use diskwatt_ebpf::Submission;
use shares::Shares;
pub use wakes::Cause;
use wakes::Wakes;

use crate::inventory::Disk;

/// Other people's bytes as text that can do nothing to a terminal, a log or a label.
fn harmless(bytes: &[u8]) -> String {
    let escape =
        |c: char| if "\"'\\".contains(c) { c.to_string() } else { c.escape_debug().collect() };
    String::from_utf8_lossy(bytes).chars().map(escape).collect()
}

pub struct Findings {
    pub by_cgroup: Vec<(Arc<str>, Joules)>,
    /// What no cgroup caused.
    pub base: Joules,
    pub rests: u64,
    pub causes: Vec<Cause>,
    pub culprits: Vec<Culprit>,
}

/// One disk's.
pub struct Blame {
    idle: Watts,
    shares: Shares,
    wakes: Wakes,
    base: Joules,
}

impl Blame {
    /// `earlier` was charged to cgroups that are no longer known.
    pub fn new(profile: &Profile, earlier: Joules) -> Blame {
        let mut blame = Blame {
            idle: Watts(0.0),
            shares: Shares::new(earlier),
            wakes: Wakes::default(),
            base: Joules::ZERO,
        };
        blame.adopt(profile);
        blame
    }

    pub fn adopt(&mut self, profile: &Profile) {
        let ladder = profile.ladder();
        self.idle = profile.idle_watts();
        self.wakes.break_even = ladder.break_even(0, ladder.bottom()).unwrap_or(Span::FOREVER);
    }

    pub fn submitted(&mut self, task: &Submission, disk: &Disk) {
        self.wakes.submitted(task, disk);
    }

    pub fn served(&mut self, served: &Served) {
        let mut origin = served.request.origin;
        if served.rested > Span::ZERO {
            origin = self.wakes.served(served).unwrap_or(origin);
        }
        let above_idle = (served.joules - self.idle * served.service).max(Joules::ZERO);
        self.shares.charge(origin, above_idle + served.wake_joules);
    }

    /// Finds the names of the cgroups that were seen since the last call.
    pub fn settle(&mut self, cgroups: &mut Cgroups, now: Time) {
        self.shares.settle(cgroups, now);
        self.wakes.settle(cgroups, now);
    }

    pub fn attributed(&self) -> Joules {
        self.shares.total()
    }

    pub fn findings(&mut self, total: Joules, now: Time) -> Findings {
        self.base = self.base.max(total - self.attributed());
        Findings {
            by_cgroup: self.shares.by_cgroup(),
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
            super::harmless(b"a\"b\n\x1b[2J\xff\xe2\x80\xae\\x2d"),
            "a\"b\\n\\u{1b}[2J\u{fffd}\\u{202e}\\x2d"
        );
    }
}
