//! Drives the engine from a trace, as the daemon drives it from the probe.

mod comparison;
mod lane;
mod outcome;

pub use comparison::Comparison;
use diskwatt_common::engine::{Served, Timing};
use diskwatt_common::event::{Action, Device, End, Request};
use diskwatt_common::pairing::{Anomalies, Pairing};
use diskwatt_common::units::{Sector, Span, Time};
pub use outcome::{Bounds, DiskResult, Outcome, PolicyResult, Responses, Setup};
use rustc_hash::FxHashMap;

use crate::trace::{Trace, TraceError};

pub const MAX_DISKS: usize = 4096;
pub const MAX_YEARS: u64 = 20;

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error(transparent)]
    Trace(#[from] TraceError),
    #[error("{0}")]
    Policy(String),
    #[error("{0}: no request is issued in this trace{1}")]
    Empty(String, String),
    #[error("{0}: has more than {MAX_DISKS} devices")]
    TooManyDisks(String),
    #[error("{0}: its timestamps lie more than {MAX_YEARS} years apart, so one must be damaged")]
    TooLong(String),
}

/// Follows a replay request by request. `()` ignores everything.
pub trait Observer {
    /// The name of the disk with the next index.
    fn disk_appeared(&mut self, _name: String) {}

    /// A request under the first policy.
    fn served(&mut self, _served: &Served) {}

    /// An idle period of a disk that no policy has disturbed.
    fn rested(&mut self, _length: Span) {}
}

impl Observer for () {}

/// A trace's requests, in order of issue.
struct Requests {
    trace: Trace,
    pairing: Pairing,
    earliest: Time,
    latest: Time,
    ended: bool,
}

impl Requests {
    fn next(&mut self) -> Result<Option<Request>, ReplayError> {
        loop {
            let request = self.pairing.pop();
            if request.is_some() || self.ended {
                return Ok(request);
            }
            let Some(event) = self.trace.next_event()? else {
                self.pairing.advance(Time::NEVER);
                self.ended = true;
                continue;
            };
            let until = match event.action {
                Action::Lost(span) | Action::Whole(Some(span)) => event.at + span,
                _ => event.at,
            };
            (self.earliest, self.latest) = (self.earliest.min(event.at), self.latest.max(until));
            if self.latest - self.earliest > Span(Span::YEAR.0 * MAX_YEARS)
                || self.latest + Span::YEAR == Time::NEVER
            {
                return Err(ReplayError::TooLong(self.trace.name().to_owned()));
            }
            self.pairing.push(&event);
        }
    }
}

/// What the user should be told of the requests.
struct Remarks<'a> {
    setup: &'a Setup,
    capacity: Sector,
    any_completed: bool,
    beyond_capacity: u64,
}

impl Remarks<'_> {
    fn note(&mut self, request: &Request) {
        self.any_completed |= matches!(request.end, End::At(_));
        let beyond =
            request.op.carries_data() && request.sector.after(request.bytes) > self.capacity;
        self.beyond_capacity += u64::from(beyond);
    }

    fn warnings(&self, anomalies: Anomalies) -> impl Iterator<Item = String> {
        let profile = &self.setup.profile;
        let assumed = if self.any_completed && self.setup.timing == Timing::Recorded {
            "each is given the disk's typical service time"
        } else {
            "their service times are simulated"
        };
        let wrapped = format!(
            "requests beyond the {} GB of `{}`; their addresses wrap around to its start",
            (self.capacity.0 as f64 * f64::from(Sector::BYTES) / 1e7).round() / 100.0,
            profile.name()
        );
        let untimed = !self.any_completed
            && anomalies.never_completed == 0
            && self.setup.timing == Timing::Recorded;
        let untimed = untimed.then(|| {
            format!("the trace has no service times; they are simulated for `{}`", profile.name())
        });
        let counted = [
            (anomalies.never_completed, format!("requests with no completion; {assumed}")),
            (anomalies.never_issued, "completions with no issue; they are left out".to_owned()),
            (
                anomalies.retried,
                "requests issued again with no requeue; each counts once".to_owned(),
            ),
            (
                anomalies.out_of_order,
                "events out of order; each is moved up to the one before it".to_owned(),
            ),
            (anomalies.gaps, "gaps where the recorder lost events; they count as busy".to_owned()),
            (if profile.mechanics().is_some() { self.beyond_capacity } else { 0 }, wrapped),
        ]
        .into_iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| what.replacen(';', &format!(": {count};"), 1));
        untimed.into_iter().chain(counted)
    }
}

/// Replays the whole trace under every policy, in one pass.
pub fn replay(
    trace: Trace,
    setup: &Setup,
    observer: &mut dyn Observer,
) -> Result<Outcome, ReplayError> {
    let pairing = Pairing::default();
    let mut requests =
        Requests { trace, pairing, earliest: Time::NEVER, latest: Time::DAWN, ended: false };
    let mut next = requests.next()?;
    let Some(first) = next else {
        let hint = requests.trace.warnings().first().map(|warning| format!(" ({warning})"));
        return Err(ReplayError::Empty(requests.trace.name().to_owned(), hint.unwrap_or_default()));
    };
    let mut comparison =
        Comparison::new(setup, first.issued, observer).map_err(ReplayError::Policy)?;
    let size = setup.profile.capacity();
    let capacity = setup.array.map_or(size, |array| array.capacity(size));
    let mut remarks = Remarks { setup, capacity, any_completed: false, beyond_capacity: 0 };
    let mut index_of = FxHashMap::<Device, usize>::default();
    while let Some(request) = next {
        let add = || comparison.add_device(&requests.trace.device_name(request.device));
        let device = *index_of.entry(request.device).or_insert_with(add);
        if comparison.disks() > MAX_DISKS {
            return Err(ReplayError::TooManyDisks(requests.trace.name().to_owned()));
        }
        remarks.note(&request);
        comparison.submit(device, &request);
        next = requests.next()?;
    }
    let mut warnings = requests.trace.warnings();
    warnings.extend(remarks.warnings(requests.pairing.anomalies()));
    Ok(Outcome { setup: setup.clone(), results: comparison.finish(), warnings })
}
