//! Drives the engine from a trace, as the daemon drives it from the probe.

mod comparison;
mod history;
mod lane;
mod outcome;
mod requests;

use std::sync::mpsc::{Receiver, sync_channel};

pub use comparison::Comparison;
use diskwatt_common::engine::{Served, Timing};
use diskwatt_common::event::{End, Request};
use diskwatt_common::pairing::Anomalies;
use diskwatt_common::profile::Kind;
use diskwatt_common::units::{Sector, Span, Time};
pub use history::{BINS_PER_DECADE, IdleHistogram, SHORTEST_BIN, Timeline};
pub use outcome::{Bounds, DiskResult, Outcome, PolicyResult, Responses, Setup};
pub use requests::Filter;
use requests::Requests;

use crate::trace::{Trace, TraceError};

pub const MAX_DISKS: usize = 4096;
pub const MAX_YEARS: u64 = 20;
pub const MAX_IN_FLIGHT: usize = 1 << 18;
const CHUNKS_AHEAD: usize = 6;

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
    #[error(
        "{0}: has more than {MAX_IN_FLIGHT} requests in flight on one disk, so its times must be damaged"
    )]
    TooDeep(String),
    #[error(
        "{0}: no request passes the filter; the trace lasts {1}, and its devices in that time are: {2}"
    )]
    FilteredOut(String, Span, String),
    #[error("{0}: its timestamps lie more than {MAX_YEARS} years apart, so one must be damaged")]
    TooLong(String),
}

/// Follows a replay request by request. `()` ignores everything.
pub trait Observer: Send {
    /// The name of the disk with the next index.
    fn disk_appeared(&mut self, _name: String) {}

    /// A request under the first policy.
    fn served(&mut self, _served: &Served) {}
}

impl Observer for () {}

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
            (
                if profile.spec().kind != Some(Kind::Ssd) { self.beyond_capacity } else { 0 },
                wrapped,
            ),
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
    Ok(replay_together(trace, &Filter::default(), vec![(setup, observer)])?.remove(0))
}

/// Requests with their devices' numbers, and the names of the devices that are new among them.
type Chunk = (Vec<String>, Vec<(usize, Request)>);
type Run<'a> = (&'a Setup, &'a mut dyn Observer);

/// Replays several setups in one pass, since a pipe can be read only once. One thread reads and
/// pairs while another runs the engines.
pub fn replay_together(
    trace: Trace,
    filter: &Filter,
    runs: Vec<Run>,
) -> Result<Vec<Outcome>, ReplayError> {
    let (name, mut requests) = (trace.name().to_owned(), Requests::new(trace, filter));
    let first = requests.next_chunk()?;
    let start = first.first().ok_or_else(|| requests.emptiness())?.1.issued;
    let (sender, chunks) = sync_channel::<Chunk>(CHUNKS_AHEAD);
    let (read, finished) = std::thread::scope(|scope| {
        let engines = scope.spawn(|| run_engines(&name, start, chunks, runs));
        let read = || {
            let (mut named, mut chunk) = (0, first);
            while !chunk.is_empty() {
                let names =
                    requests.names[std::mem::replace(&mut named, requests.names.len())..].to_vec();
                // The engines stop listening only when they have an error to report.
                if sender.send((names, chunk)).is_err() {
                    break;
                }
                chunk = requests.next_chunk()?;
            }
            Ok::<_, ReplayError>(())
        };
        let read = read();
        drop(sender);
        (read, engines.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let finish = |(outcome, remarks): (Outcome, Remarks)| {
        let mut warnings = requests.trace.warnings();
        warnings.extend(
            requests.missing_devices().map(|name| format!("no request is for device {name}")),
        );
        warnings.extend(remarks.warnings(requests.pairing.anomalies()));
        Outcome { warnings, ..outcome }
    };
    Ok(read.and(finished)?.into_iter().map(finish).collect())
}

fn run_engines<'a>(
    name: &str,
    start: Time,
    chunks: Receiver<Chunk>,
    runs: Vec<Run<'a>>,
) -> Result<Vec<(Outcome, Remarks<'a>)>, ReplayError> {
    let begin = |(setup, observer): Run<'a>| {
        let size = setup.profile.capacity();
        let capacity = setup.array.map_or(size, |array| array.capacity(size));
        let remarks = Remarks { setup, capacity, any_completed: false, beyond_capacity: 0 };
        Ok((Comparison::new(setup, start, observer).map_err(ReplayError::Policy)?, remarks))
    };
    let (mut runs, mut names) =
        (runs.into_iter().map(begin).collect::<Result<Vec<_>, ReplayError>>()?, Vec::new());
    for (new_names, requests) in chunks {
        names.extend(new_names);
        for (comparison, remarks) in &mut runs {
            for &(device, ref request) in &requests {
                if device == comparison.devices() {
                    comparison.add_device(&names[device]);
                    if comparison.disks() > MAX_DISKS {
                        return Err(ReplayError::TooManyDisks(name.to_owned()));
                    }
                }
                remarks.note(request);
                comparison.submit(device, request);
                if comparison.in_flight(device) > MAX_IN_FLIGHT {
                    return Err(ReplayError::TooDeep(name.to_owned()));
                }
            }
        }
    }
    Ok(runs.into_iter().map(|(comparison, remarks)| (comparison.finish(), remarks)).collect())
}
