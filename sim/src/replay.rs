//! Drives the engine from a trace, as the daemon drives it from the probe.

use std::sync::Arc;

use diskwatt_common::engine::{Engine, Served, Timing};
use diskwatt_common::event::{Action, Device, End, Request, Totals};
use diskwatt_common::ledger::Ledger;
use diskwatt_common::model::ModelKind;
use diskwatt_common::pairing::{Anomalies, Pairing};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Joules, Span, Time};
use rustc_hash::FxHashMap;

use crate::trace::{Trace, TraceError};

pub const MAX_DISKS: usize = 4096;
pub const MAX_YEARS: u64 = 20;

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error(transparent)]
    Trace(#[from] TraceError),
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

    fn served(&mut self, _served: &Served) {}
}

impl Observer for () {}

/// What a trace is replayed on.
#[derive(Clone)]
pub struct Setup {
    pub profile: Arc<Profile>,
    pub model: ModelKind,
    pub timing: Timing,
}

#[derive(Clone, Debug)]
pub struct DiskResult {
    /// As the trace calls it.
    pub device: String,
    pub totals: Totals,
    pub ledger: Ledger,
}

/// The trace under one policy.
#[derive(Clone, Debug)]
pub struct PolicyResult {
    pub policy: String,
    /// From the first issue to the last completion.
    pub span: Span,
    pub disks: Vec<DiskResult>,
}

impl PolicyResult {
    pub fn joules(&self) -> Joules {
        self.disks.iter().map(|disk| disk.ledger.joules()).sum()
    }
}

pub struct Outcome {
    pub setup: Setup,
    pub results: Vec<PolicyResult>,
    pub warnings: Vec<String>,
}

/// Puts `8,2` before `8,16`.
fn natural_order(name: &str) -> Vec<(usize, String)> {
    name.split([',', '_']).map(|part| (part.len(), part.to_owned())).collect()
}

/// Takes requests in order of issue.
struct Run<'a> {
    setup: &'a Setup,
    observer: &'a mut dyn Observer,
    engine: Engine,
    start: Time,
    index_of: FxHashMap<Device, usize>,
    disks: Vec<(Device, Totals)>,
    any_completed: bool,
    beyond_capacity: u64,
}

impl Run<'_> {
    fn submit(&mut self, request: &Request, trace: &Trace) {
        if self.disks.is_empty() {
            (self.start, self.engine) = (request.issued, Engine::new(request.issued));
        }
        let Setup { profile, model, timing } = self.setup;
        let disk = *self.index_of.entry(request.device).or_insert_with(|| {
            self.disks.push((request.device, Totals::default()));
            self.observer.disk_appeared(trace.device_name(request.device));
            self.engine.add_disk(profile.clone(), *model, *timing)
        });
        self.disks[disk].1.count(request);
        self.any_completed |= matches!(request.end, End::At(_));
        let beyond =
            request.op.carries_data() && request.sector.after(request.bytes) > profile.capacity();
        self.beyond_capacity += u64::from(beyond);
        self.engine.submit(disk, request, &mut |served| self.observer.served(served));
    }

    fn finish(&mut self, trace: &Trace) -> PolicyResult {
        let end = self.engine.finish(&mut |served| self.observer.served(served));
        let result = |(index, &(device, totals)): (usize, &(Device, Totals))| DiskResult {
            device: trace.device_name(device),
            totals,
            ledger: self.engine.reading(index).ledger,
        };
        let mut disks: Vec<_> = self.disks.iter().enumerate().map(result).collect();
        disks.sort_by_cached_key(|disk| natural_order(&disk.device));
        let policy = if self.setup.profile.has_timers() { "drive-timers" } else { "never" };
        PolicyResult { policy: policy.to_owned(), span: end - self.start, disks }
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
            profile.spec().capacity_gb.unwrap_or_default(),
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

/// Replays the whole trace, and shows `observer` each request as it finishes.
pub fn replay(
    mut trace: Trace,
    setup: &Setup,
    observer: &mut dyn Observer,
) -> Result<Outcome, ReplayError> {
    let mut pairing = Pairing::default();
    let mut run = Run {
        setup,
        observer,
        engine: Engine::new(Time(0)),
        start: Time(0),
        index_of: FxHashMap::default(),
        disks: Vec::new(),
        any_completed: false,
        beyond_capacity: 0,
    };
    let (mut earliest, mut latest) = (Time::NEVER, Time::DAWN);
    loop {
        let event = trace.next_event()?;
        match &event {
            Some(event) => {
                let until = match event.action {
                    Action::Lost(span) | Action::Whole(Some(span)) => event.at + span,
                    _ => event.at,
                };
                (earliest, latest) = (earliest.min(event.at), latest.max(until));
                if latest - earliest > Span(Span::YEAR.0 * MAX_YEARS)
                    || latest + Span::YEAR == Time::NEVER
                {
                    return Err(ReplayError::TooLong(trace.name().to_owned()));
                }
                pairing.push(event);
            }
            None => pairing.advance(Time::NEVER),
        }
        while let Some(request) = pairing.pop() {
            run.submit(&request, &trace);
            if run.disks.len() > MAX_DISKS {
                return Err(ReplayError::TooManyDisks(trace.name().to_owned()));
            }
        }
        if event.is_none() {
            break;
        }
    }
    let mut warnings = trace.warnings();
    if run.disks.is_empty() {
        let hint = warnings.first().map(|warning| format!(" ({warning})")).unwrap_or_default();
        return Err(ReplayError::Empty(trace.name().to_owned(), hint));
    }
    let results = vec![run.finish(&trace)];
    warnings.extend(run.warnings(pairing.anomalies()));
    Ok(Outcome { setup: setup.clone(), results, warnings })
}
