//! The DRPM heuristic (Gurumurthi et al., ISCA 2003, section 4.3).
//!
//! Each disk slows down a step at a time while its queue is short, as far as a watermark. The
//! controller moves the watermark by how response times changed between two windows of requests.

use super::{Decision, Policy, PolicyInput, Settings};
use crate::event::Served;
use crate::profile::Ladder;
use crate::units::{Span, Time};

/// How often a disk looks at its queue. The paper does not say.
const DEFAULT_PERIOD: Span = Span::millis(100);

struct Drpm {
    window: u64,
    upper_tolerance: f64,
    lower_tolerance: f64,
    queue_threshold: usize,
    period: Span,
    /// For each level that spins, the nearest at or above it that can serve.
    serving: Vec<usize>,
    /// The slowest level that a disk may take.
    watermark: usize,
    moved_at: Time,
    responses: (u64, Span),
    previous_window: Option<Span>,
    next_step: Vec<Time>,
}

pub(super) fn build(settings: &mut Settings, ladder: &Ladder) -> Result<Box<dyn Policy>, String> {
    let spinning = ladder.levels().iter().take_while(|level| !level.is_stopped()).count();
    if spinning < 2 {
        return Err(super::LACKS_SPEEDS.to_owned());
    }
    let drpm = Drpm {
        window: settings.number("window", 250.0, 1.0..=1e9)? as u64,
        upper_tolerance: settings.number("upper", 0.15, 0.0..=100.0)?,
        lower_tolerance: settings.number("lower", 0.05, 1e-6..=100.0)?,
        queue_threshold: settings.number("queue", 0.0, 0.0..=1e6)? as usize,
        period: settings.period(DEFAULT_PERIOD)?,
        serving: (0..spinning).map(|level| ladder.serving_level(level)).collect(),
        watermark: spinning - 1,
        moved_at: Time::NEVER,
        responses: (0, Span::ZERO),
        previous_window: None,
        next_step: Vec::new(),
    };
    if drpm.lower_tolerance > drpm.upper_tolerance {
        return Err("`lower` must not be above `upper`".to_owned());
    }
    Ok(Box::new(drpm))
}

impl Drpm {
    fn next_watermark(&self, slowdown: f64) -> usize {
        if slowdown > self.upper_tolerance {
            0
        } else if slowdown >= self.lower_tolerance {
            self.watermark
        } else {
            // One level, and one more for each halving of the slowdown's share of the tolerance.
            let halvings = -(slowdown.max(0.0) / self.lower_tolerance).log2();
            let levels = (halvings as usize).saturating_add(1);
            self.watermark.saturating_add(levels).min(self.serving.len() - 1)
        }
    }
}

impl Policy for Drpm {
    fn add_disk(&mut self, start: Time) -> usize {
        self.next_step.push(start + self.period);
        0
    }

    fn served(&mut self, served: &Served) {
        self.responses = (self.responses.0 + 1, self.responses.1 + served.response());
        if self.responses.0 < self.window {
            return;
        }
        let total = std::mem::take(&mut self.responses).1;
        if let Some(previous) = self.previous_window.replace(total) {
            self.watermark = self.next_watermark(total / previous.max(Span(1)) - 1.0);
            self.moved_at = served.finished;
        }
    }

    fn decide(&mut self, disk: &PolicyInput) -> Option<Decision> {
        if disk.level >= self.watermark {
            let too_slow = (self.watermark + 1..self.serving.len()).contains(&disk.level);
            return too_slow.then_some(Decision { at: disk.now, level: self.watermark });
        }
        let due = &mut self.next_step[disk.disk];
        if *due > disk.now {
            return Some(Decision { at: *due, level: disk.level });
        }
        *due = disk.now + self.period;
        Some(Decision { at: disk.now, level: disk.level + 1 })
    }

    fn level_for_work(&mut self, disk: &PolicyInput) -> usize {
        let due = &mut self.next_step[disk.disk];
        let slows = disk.waiting <= self.queue_threshold && *due <= disk.now;
        if slows {
            *due = disk.now + self.period;
        }
        self.serving[(disk.level + usize::from(slows)).min(self.watermark)]
    }

    fn next_review(&self) -> Time {
        self.moved_at
    }

    fn review(&mut self, _now: Time) {
        self.moved_at = Time::NEVER;
    }
}
