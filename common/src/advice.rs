//! The one rule by which `status`, the page and the replay report recommend a policy.

use crate::profile::Profile;
use crate::units::{Joules, Span};

/// A shorter time would miss the nightly jobs.
pub const ENOUGH: Span = Span::DAY;
/// A smaller saving is not worth any wear or any wait.
pub const WORTHWHILE: f64 = 0.05;
/// `auto` follows a workload that changes, so another policy has to beat it by this much.
const AUTO_MARGIN: f64 = 0.02;

/// What a disk uses under a policy.
#[derive(Clone, Copy, Debug, Default)]
pub struct Energy {
    pub total: Joules,
    /// The part that does not go with the idle Watts: the stopped disk's, and its spin-ups'.
    pub fixed: Joules,
}

impl Energy {
    /// The share of `baseline` that this saves: as it is, and then if the drive's idle Watts are at
    /// the low end of their range, and at the high end.
    pub fn savings(self, baseline: Energy, profile: &Profile) -> [f64; 3] {
        let ((low, high), idle) = (profile.idle_range(), profile.idle_watts());
        [1.0, low / idle, high / idle].map(|factor| {
            let [own, other] =
                [self, baseline].map(|one| one.fixed + (one.total - one.fixed) * factor);
            if other.0 > 0.0 { 1.0 - own / other } else { 0.0 }
        })
    }
}

/// A policy that could be run, with its [`savings`](Energy::savings).
#[derive(Clone, Copy, Debug)]
pub struct Candidate<'a> {
    pub policy: &'a str,
    pub savings: [f64; 3],
}

/// `None` stands for leaving the disk as it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recommendation<'a> {
    pub policy: Option<&'a str>,
    /// The choice at the low end of the range of idle Watts, and at the high end.
    pub at_ends: [Option<&'a str>; 2],
}

/// `floor` has the savings that the disk makes with no policy, which one has to better.
pub fn recommend<'a>(candidates: &[Candidate<'a>], floor: [f64; 3]) -> Recommendation<'a> {
    let [policy, low, high] = [0, 1, 2].map(|case| {
        let merit =
            |one: &Candidate| one.savings[case] + AUTO_MARGIN * f64::from(one.policy == "auto");
        let worthwhile =
            candidates.iter().filter(|one| one.savings[case] - floor[case] >= WORTHWHILE);
        worthwhile.max_by(|a, b| merit(a).total_cmp(&merit(b))).map(|one| one.policy)
    });
    Recommendation { policy, at_ends: [low, high] }
}
