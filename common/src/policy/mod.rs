//! Power policies: when a disk should move to which level of its ladder.
//!
//! A policy only decides. The engine asks it, holds it to the cycle [`Budget`], and moves a
//! simulated drive or hands the decision to the daemon. A new policy is a file here and a line in
//! [`POLICIES`].

mod auto;
mod budget;
mod drpm;
mod markov;
mod oracle;
mod selection;
mod settings;
mod timeout;

use std::fmt;
use std::str::FromStr;

pub use budget::{Budget, Limits, Wear};
pub use oracle::{Oracle, OracleKind};
use serde_json::Value;
use settings::Settings;

use crate::event::Served;
use crate::profile::Ladder;
use crate::units::{Span, Time};

type Build = fn(&mut Settings, &Ladder) -> Result<Box<dyn Policy>, String>;

/// Each policy's name, how it is written, and its maker. An oracle is worked out afterwards, from
/// the idle periods of a disk that never left idle.
const POLICIES: [(&str, &str, Build); 7] = [
    ("never", "never", timeout::never),
    ("timeout", "timeout:10m", timeout::fixed),
    ("break-even", "break-even", timeout::break_even),
    ("markov", "markov[:summing|oring|most-probable|last-state]", markov::build),
    ("drpm", "drpm", drpm::build),
    ("auto", "auto", auto::build),
    ("oracle", "oracle[:tpm|drpm|combined]", oracle::build),
];

const LACKS_SPEEDS: &str = "the drive has no level between idle and standby; choose from never, \
    timeout:10m, break-even, markov, auto, oracle";

/// A disk as a policy sees it.
#[derive(Clone, Copy)]
pub struct PolicyInput<'a> {
    pub disk: usize,
    pub now: Time,
    pub level: usize,
    /// When its last request finished.
    pub idle_since: Time,
    /// The requests in its queue.
    pub waiting: usize,
    pub budget: &'a Budget,
}

/// Move to `level` at `at`, unless a request comes first. The policy is then asked again, so the
/// present level means only "ask again".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    pub at: Time,
    pub level: usize,
}

/// When a policy means to stop a disk that gets no more requests, and why.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Intent {
    /// `None` if it means to leave the disk running.
    pub stop_at: Option<Time>,
    pub reason: String,
}

impl Intent {
    pub(crate) const BUDGET_SPENT: &str = "the spin-downs that 24 hours allow are spent";

    pub fn stop(at: Time, reason: impl Into<String>) -> Intent {
        Intent { stop_at: Some(at), reason: reason.into() }
    }

    pub fn stay(reason: impl Into<String>) -> Intent {
        Intent { stop_at: None, reason: reason.into() }
    }
}

/// Governs a group of like disks, numbered from 0. It is told only of the past.
pub trait Policy {
    /// One more disk has joined. Returns the level that it starts at.
    fn add_disk(&mut self, _start: Time) -> usize {
        0
    }

    /// A request has arrived, and ended an idle period of this length unless that is zero.
    fn arrived(&mut self, _disk: usize, _now: Time, _rested: Span) {}

    fn served(&mut self, _served: &Served) {}

    /// What a disk with nothing to do should do next.
    fn decide(&mut self, disk: &PolicyInput) -> Option<Decision>;

    /// For a person who asks. `None` from a policy that decides only as the time comes.
    fn intent(&self, _disk: &PolicyInput) -> Option<Intent> {
        None
    }

    /// The level at which to serve the next request. It has to be one that can.
    fn level_for_work(&mut self, _disk: &PolicyInput) -> usize {
        0
    }

    /// Between two reviews, it decides alike however the requests of so long a time lie within
    /// that, and serves them all at full speed.
    fn resolution(&self) -> Span {
        Span::ZERO
    }

    /// When [`Policy::review`] is next due.
    fn next_review(&self) -> Time {
        Time::NEVER
    }

    /// Looks at the whole group, after which every resting disk is asked about afresh.
    fn review(&mut self, _now: Time) {}

    /// Shares from 0 to 1 that say how well it has done.
    fn scores(&self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }

    /// What it has learnt, with any times relative to `now`.
    fn learnt(&self, _now: Time) -> Value {
        Value::Null
    }

    /// Takes back what [`Policy::learnt`] gave at `then`. What does not fit is passed over.
    fn recall(&mut self, _learnt: &Value, _then: Time) {}
}

/// A policy as a user wrote it: `name[:setting,...]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PolicySpec {
    text: String,
    kind: usize,
}

impl PolicySpec {
    pub fn never() -> PolicySpec {
        PolicySpec { text: POLICIES[0].0.to_owned(), kind: 0 }
    }

    /// For lists that are written in the code. One that does not parse is left out.
    pub fn all_of(texts: &[&str]) -> Vec<PolicySpec> {
        texts.iter().filter_map(|text| text.parse().ok()).collect()
    }

    pub fn name(&self) -> &'static str {
        POLICIES[self.kind].0
    }

    /// Fails with the reason and the valid choices if a drive with this ladder cannot follow it.
    pub fn build(&self, ladder: &Ladder) -> Result<Box<dyn Policy>, String> {
        let mut settings = Settings::of(&self.text);
        let built = if ladder.bottom() == 0 && self.kind != 0 {
            Err("the drive has no level below idle; choose never".to_owned())
        } else {
            POLICIES[self.kind].2(&mut settings, ladder)
        };
        let checked = built.and_then(|policy| settings.finish().map(|()| policy));
        checked.map_err(|reason| format!("policy `{self}`: {reason}"))
    }

    /// `Some` if it needs to know the future, and so runs only in replay.
    pub fn oracle(&self) -> Option<OracleKind> {
        (self.name() == "oracle").then(|| oracle::kind(&mut Settings::of(&self.text)).ok())?
    }

    /// Whether it decides for each disk from the state of all that it governs.
    pub fn is_joint(&self) -> bool {
        matches!(self.name(), "markov" | "drpm")
    }

    /// The limits that hold when the user sets none.
    pub fn default_limits(&self) -> Limits {
        if self.name() == "auto" { Limits::DEFAULT } else { Limits::NONE }
    }
}

impl fmt::Display for PolicySpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl FromStr for PolicySpec {
    type Err = String;

    fn from_str(text: &str) -> Result<PolicySpec, String> {
        let text = text.trim();
        let name = text.split(':').next().unwrap_or_default();
        let kind = POLICIES.iter().position(|policy| policy.0.eq_ignore_ascii_case(name));
        let kind = kind.ok_or_else(|| {
            let choices = POLICIES.map(|policy| policy.1).join(", ");
            format!("no policy is called `{}`; choose from {choices}", name.escape_debug())
        })?;
        Ok(PolicySpec { text: text.to_owned(), kind })
    }
}

#[deprecated(note = "renamed to `PolicyInput`")]
pub type Situation<'a> = PolicyInput<'a>;
