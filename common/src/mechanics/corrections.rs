//! What a trace has shown of a drive beyond its mechanics: for each kind of request, a straight
//! line from the simulated service time to the measured one.

use rustc_hash::FxHashMap;

use super::{Access, Stages};
use crate::event::{Op, Request};
use crate::profile::Spec;
use crate::units::{Sector, Span};

/// A request's operation and its predecessor's, as in `RW`, and the signed number of binary digits
/// in the distance between them.
pub type AccessPattern = ([u8; 2], i8);

#[derive(Clone, Debug, Default)]
pub struct TimingCorrections {
    /// Nanoseconds, and the factor on the simulated time.
    lines: FxHashMap<AccessPattern, (f64, f64)>,
    /// Whether the last request wrote, and where it ended.
    last: (bool, Sector),
}

impl TimingCorrections {
    pub(super) fn of(spec: &Spec) -> TimingCorrections {
        let line = |(ops, digits, ms, factor): &(String, i8, f64, f64)| {
            Some(((*ops.as_bytes().first_chunk()?, *digits), (ms * 1e6, *factor)))
        };
        let lines = spec.corrections.iter().flatten().filter_map(line).collect();
        TimingCorrections { lines, ..TimingCorrections::default() }
    }

    /// Takes reads and writes in the order in which they are served.
    pub fn classify(&mut self, request: &Request) -> AccessPattern {
        let writes = request.op == Op::Write;
        let (wrote, end) =
            std::mem::replace(&mut self.last, (writes, request.sector.after(request.bytes)));
        let digits = (u64::BITS - request.sector.0.abs_diff(end.0).leading_zeros()) as i8;
        let ops = [writes, wrote].map(|write| if write { b'W' } else { b'R' });
        (ops, if request.sector < end { -digits } else { digits })
    }

    pub(super) fn correct(&mut self, request: &Request, stages: Stages) -> Stages {
        if self.lines.is_empty() || !request.op.carries_data() {
            return stages;
        }
        let pattern = self.classify(request);
        let Some(&(nanos, factor)) = self.lines.get(&pattern) else { return stages };
        let scale = (nanos / stages.service().max(Span(1)).0 as f64 + factor).max(0.0);
        let Stages { overhead, cache, stalled, media, write_back } = stages;
        let [overhead, cache, stalled, seek, rotation, transfer] =
            [overhead, cache, stalled, media.seek, media.rotation, media.transfer]
                .map(|time| time * scale);
        let media = Access { seek, rotation, transfer, ..media };
        Stages { overhead, cache, stalled, media, write_back }
    }
}
