//! The rules that compete, and when each would stop a disk.

use serde::{Deserialize, Serialize};

use super::DAY;
use super::context::{Context, ContextScores, Evidence, TIMEOUTS};
use super::predictor::{Candidate, Experience, Predictor, Rest};
use super::stops::{StopLimits, Stops};
use crate::units::Span;

/// With one cycle left, a paced timeout is at least this many seconds. It falls as the number of
/// free cycles to this power.
const LAST_CYCLE_TIMEOUT: f64 = 7200.0;
const PACE: f64 = 1.5;
/// A stop that the budget has put off is given up if rests have had less than this share of their
/// length left by then. Otherwise each day's stops would come later in their rests than the last's.
const LATE_SHARE: f64 = 0.95;
/// The last cycle is kept for a rest that promises this share of the most that any does. The share
/// falls as the square of the number of free cycles.
const RESERVE: f64 = 0.5;
/// Until it has seen a whole day, it expects a rest of up to this many seconds, unless its
/// cycles are scarce already.
const UNSEEN_NIGHT: f64 = 28_800.0;
/// Both go by the rests of this many seconds.
const RECENT: f64 = 259_200.0;
/// How far the mean of those rests is doubted.
const STANDARD_ERRORS: f64 = 2.0;
/// The predictor's looks at one rest, which bounds the time spent on the longest.
const MOST_LOOKS: usize = 64;

/// A timeout is an index into [`TIMEOUTS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub(super) enum Expert {
    Plain(usize),
    /// Shorter where that has been safe.
    ByContext(usize),
    /// Longer as the budget runs out.
    Paced(usize),
    /// Spends the budget at the times of day when it buys most.
    Rationed,
    Predictor,
    /// Stays up through any rest that has a precedent.
    Wakeful,
}

/// Why an expert stops a disk when it does.
#[derive(Clone, Copy)]
pub(super) enum Reason {
    Timeout,
    Context(Evidence),
    FewCycles,
    Budget,
    Floor,
    Prediction,
    NoPrecedent,
}

/// All that an expert may go by, as an idle period begins.
#[derive(Clone, Copy)]
pub(super) struct ExpertInput<'a> {
    pub predictor: &'a Predictor,
    pub experience: &'a Experience,
    pub contexts: &'a ContextScores,
    pub context: Context,
    pub limits: StopLimits,
    /// The seconds of sleep that a person's wait is worth.
    pub wait: f64,
}

impl ExpertInput<'_> {
    /// The seconds that rests have gone on for in the mean, once they had lasted `idle`: the least
    /// and the most that their scatter allows. No cycle is held back on chance alone.
    fn remainder(&self, idle: f64) -> Option<(f64, f64)> {
        let longer = self.predictor.longer_than(&self.experience.history, idle);
        let recent = longer.filter(|(start, length)| self.context.start - start - length < RECENT);
        let (count, sum, squares) = recent.fold((0.0, 0.0, 0.0), |(count, sum, squares), rest| {
            (count + 1.0, sum + rest.1 - idle, squares + (rest.1 - idle).powi(2))
        });
        let mean = sum / count;
        let error = STANDARD_ERRORS * ((squares / count - mean * mean).max(0.0) / count).sqrt();
        (count > 0.0).then_some((mean - error, mean + error))
    }

    /// The seconds of sleep that the last free cycle is kept for. That of the nth from last is this
    /// over n squared.
    pub fn worth_of_last_cycle(&self) -> f64 {
        let may_have_night = !self.contexts.is_scarce(self.limits.per_day);
        let unseen = f64::from(may_have_night) * UNSEEN_NIGHT * (1.0 - self.context.start / DAY);
        let promised = TIMEOUTS.iter().filter_map(|&idle| Some(self.remainder(idle)?.0));
        RESERVE * promised.fold(unseen, f64::max)
    }

    /// The idle time before which the drive's maker allows no stop.
    fn floor(&self, stops: &Stops) -> f64 {
        let ladder = &self.predictor.ladder;
        let soonest = ladder.floor(ladder.bottom()).idle.seconds();
        soonest.max(stops.spaced_from(self.limits) - self.context.start)
    }

    /// When a timeout that is `due` gets to stop the disk.
    fn within_limits(&self, due: f64, why: Reason, stops: &Stops) -> (f64, Reason) {
        let start = self.context.start;
        let (floor, affordable) = (self.floor(stops), stops.affordable_from(self.limits) - start);
        let (soonest, why) = match due.max(floor).max(affordable) {
            soonest if soonest == due => (due, why),
            soonest => (soonest, if soonest == floor { Reason::Floor } else { Reason::Budget }),
        };
        if self.limits.per_day.is_none() {
            return (soonest, why);
        }
        let if_on_time =
            self.remainder(due).filter(|_| affordable > due).map_or(0.0, |left| left.0);
        let last_cycle = self.worth_of_last_cycle();
        let is_worth_a_cycle = |&idle: &f64| {
            let reserved = last_cycle / stops.free(start + idle, self.limits).powi(2);
            self.remainder(idle).is_none_or(|left| left.1 >= reserved.max(LATE_SHARE * if_on_time))
        };
        let later = TIMEOUTS.into_iter().filter(|&timeout| timeout > soonest);
        match std::iter::once(soonest).chain(later).find(is_worth_a_cycle) {
            Some(idle) if idle == soonest => (idle, why),
            Some(idle) => (idle, Reason::FewCycles),
            None => (soonest.max(self.experience.history.longest(0)), Reason::FewCycles),
        }
    }

    /// Follows the predictor through a rest, for as long as `horizon`, as if a cycle were free.
    fn predicted(&self, stops: &Stops, horizon: f64) -> f64 {
        let (start, level) = (self.context.start, self.predictor.ladder.bottom());
        let mut rest = Rest { start, idle: Span::ZERO, level: level - 1 };
        for _ in 0..MOST_LOOKS {
            let free = stops.free(start + rest.idle.seconds(), self.limits).max(1.0);
            let cycles = self.limits.per_day.map(|limit| (limit.into(), free));
            let stop = Candidate { level, soonest: self.floor(stops), cycles };
            (rest.idle, rest.level) = self.predictor.decide(self.experience, rest, &[stop]);
            if rest.level == level || rest.idle.seconds() >= horizon {
                break;
            }
        }
        if rest.level == level { rest.idle.seconds() } else { f64::INFINITY }
    }
}

impl Expert {
    /// hd-idle's ten minutes.
    pub const FIRST: Expert = Expert::Plain(4);

    pub fn all() -> impl Iterator<Item = Expert> {
        let kinds = [Expert::Plain, Expert::ByContext, Expert::Paced];
        let timeouts = kinds.into_iter().flat_map(|kind| (0..TIMEOUTS.len()).map(kind));
        timeouts.chain([Expert::Rationed, Expert::Predictor, Expert::Wakeful])
    }

    /// The idle time that it goes by, before any limit.
    fn timeout(self, input: &ExpertInput, stops: &Stops, horizon: f64) -> (f64, Reason) {
        match self {
            Expert::Plain(index) => (TIMEOUTS[index], Reason::Timeout),
            Expert::ByContext(index) => {
                let shorter = input.contexts.shortened(index, input.context, input.wait);
                let shorter = shorter.map(|(timeout, why)| (timeout, Reason::Context(why)));
                shorter.unwrap_or((TIMEOUTS[index], Reason::Timeout))
            }
            Expert::Paced(index) => {
                let free = stops.free(input.context.start, input.limits).max(1.0);
                match LAST_CYCLE_TIMEOUT / free.powf(PACE) {
                    paced if paced > TIMEOUTS[index] => (paced, Reason::FewCycles),
                    _ => (TIMEOUTS[index], Reason::Timeout),
                }
            }
            Expert::Rationed => {
                let per_day = input.limits.per_day.unwrap_or(u32::MAX);
                match input.contexts.rationed(input.context, per_day) {
                    Some(timeout) => (timeout, Reason::Context(Evidence::TimeOfDay)),
                    None => (TIMEOUTS[TIMEOUTS.len() - 1], Reason::FewCycles),
                }
            }
            Expert::Wakeful => {
                let beyond = input.predictor.unprecedented(&input.experience.history);
                (beyond.max(input.wait).max(TIMEOUTS[4]), Reason::NoPrecedent)
            }
            Expert::Predictor => (input.predicted(stops, horizon), Reason::Prediction),
        }
    }

    /// The seconds of idleness after which it stops the disk, if that is before `horizon`.
    pub fn stop_after(
        self,
        input: &ExpertInput,
        stops: &Stops,
        horizon: f64,
    ) -> Option<(f64, Reason)> {
        let affordable = stops.affordable_from(input.limits) - input.context.start;
        if input.floor(stops).max(affordable) >= horizon {
            return None;
        }
        let (due, why) = self.timeout(input, stops, horizon);
        let stop = (due < horizon).then(|| input.within_limits(due, why, stops));
        stop.filter(|stop| stop.0 < horizon)
    }
}
