//! What the charts need of a replay, in a size that does not depend on its length.

use diskwatt_common::units::{Joules, Span, Watts};

const MAX_SAMPLES: usize = 400;
pub const BINS_PER_DECADE: f64 = 4.0;
/// The histogram's first bin starts here, and also has all that is shorter.
pub const SHORTEST_BIN: Span = Span::micros(10);

/// A policy's Joules so far at even intervals. The interval doubles whenever there are too many.
#[derive(Clone, Debug)]
pub struct Timeline {
    interval: Span,
    joules: Vec<Joules>,
}

impl Default for Timeline {
    fn default() -> Timeline {
        Timeline { interval: Span::millis(10), joules: vec![Joules::ZERO] }
    }
}

impl Timeline {
    /// How long after the start the next sample is due.
    pub(super) fn due(&self) -> Span {
        Span(self.interval.0.saturating_mul(self.joules.len() as u64))
    }

    pub(super) fn add(&mut self, so_far: Joules) {
        self.joules.push(so_far);
        if self.joules.len() > MAX_SAMPLES {
            self.joules = self.joules.iter().step_by(2).copied().collect();
            self.interval += self.interval;
        }
    }

    /// The start, the end and the mean power of each interval.
    pub fn steps(&self) -> impl Iterator<Item = (Span, Span, Watts)> {
        let step = |(n, pair): (usize, &[Joules])| {
            let [start, end] = [n, n + 1].map(|n| self.interval * n as f64);
            (start, end, (pair[1] - pair[0]) / self.interval)
        };
        self.joules.windows(2).enumerate().map(step)
    }
}

/// The time spent in idle periods of each length.
#[derive(Clone, Debug, Default)]
pub struct IdleHistogram(pub Vec<Span>);

impl IdleHistogram {
    /// Where a length lies, in bins.
    pub fn place(length: Span) -> f64 {
        (length.max(SHORTEST_BIN) / SHORTEST_BIN).log10() * BINS_PER_DECADE
    }

    pub(super) fn add(&mut self, length: Span) {
        let bin = IdleHistogram::place(length) as usize;
        self.0.resize(self.0.len().max(bin + 1), Span::ZERO);
        self.0[bin] += length;
    }
}
