//! The expert that predicts, and that also chooses among the levels above standby.
//!
//! At checkpoints that double, it looks up the past periods that got this far and began most like
//! this one. It takes the level and the moment that would have saved most on them, after paying for
//! the transition and for the cycle, whose price is what the budget could earn elsewhere.

use serde::{Deserialize, Serialize};

use super::history::History;
use super::price::CycleValues;
use crate::policy::Wear;
use crate::profile::Ladder;
use crate::units::Span;

/// The first checkpoint, as a share of the break-even time. Acting sooner could save no more than
/// this share of a cycle's cost.
const FIRST_CHECKPOINT: f64 = 0.125;
/// Imagined periods that end at once, set against the real ones so that a fluke decides nothing.
const PRIOR_PERIODS: f64 = 1.0;
/// A period that is this many times the longest on record, and the break-even time, has no
/// precedent, and is taken to go on.
const UNPRECEDENTED: f64 = 4.0;
/// Far into a period, it looks again this often, to use a cycle that has come free.
const LONGEST_PAUSE: Span = Span::secs(1800);

/// What it has learnt of one disk.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(super) struct Experience {
    pub history: History,
    /// For each kind of [`Wear`].
    bids: [CycleValues; 2],
}

/// A level that a resting disk could move to.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub level: usize,
    /// The idle time before which it may not.
    pub soonest: f64,
    /// If the move spends a cycle of a budget: the day's limit, and how much of that is free.
    pub cycles: Option<(f64, f64)>,
}

/// An idle period so far.
#[derive(Clone, Copy)]
pub(super) struct Rest {
    pub start: f64,
    pub idle: Span,
    pub level: usize,
}

pub(super) struct Predictor {
    pub ladder: Ladder,
    pub break_even: Span,
    pub first_checkpoint: Span,
}

/// What a move saves: so much a second, less its cost.
#[derive(Clone, Copy)]
struct MoveSaving {
    watts: f64,
    joules: f64,
}

impl MoveSaving {
    /// For moving at `from`, or just after any of the rising `lengths` would have ended: that
    /// moment, the total saving over those that last longer, and how many they are.
    fn outcomes(self, lengths: &[f64], from: f64) -> impl Iterator<Item = (f64, f64, f64)> {
        let longer = &lengths[lengths.partition_point(|&length| length <= from)..];
        let moments = std::iter::once(from).chain(longer.iter().map(|length| length * 1.02));
        moments.map(move |moment| {
            let rests = longer.iter().map(|length| length - moment).filter(|&rest| rest > 0.0);
            let (seconds, count) = rests.fold((0.0, 0.0), |sum, rest| (sum.0 + rest, sum.1 + 1.0));
            (moment, self.watts * seconds - self.joules * (count + PRIOR_PERIODS), count)
        })
    }

    /// The highest price of a cycle at which some moment up to `reached` beats every later one,
    /// and beats not moving at all.
    fn bid(self, lengths: &[f64], from: f64, reached: f64) -> f64 {
        let outcomes: Vec<_> =
            self.outcomes(lengths, from).filter(|outcome| outcome.2 > 0.0).collect();
        let worth = |&(_, saved, cycles): &(f64, f64, f64)| {
            let later = outcomes.iter().filter(|later| later.2 < cycles);
            later.map(|later| (saved - later.1) / (cycles - later.2)).fold(saved / cycles, f64::min)
        };
        outcomes.iter().filter(|outcome| outcome.0 <= reached).map(worth).fold(0.0, f64::max)
    }
}

impl Predictor {
    pub fn new(ladder: &Ladder) -> Predictor {
        let break_even = (1..=ladder.bottom()).rev().find_map(|level| ladder.break_even(0, level));
        let break_even = break_even.unwrap_or(Span::YEAR).max(Span::millis(1));
        // Nor does it risk making a request wait for longer than the disk has rested.
        let first_checkpoint =
            (break_even * FIRST_CHECKPOINT).max(ladder.transition(ladder.bottom(), 0).time);
        Predictor { ladder: ladder.clone(), break_even, first_checkpoint }
    }

    fn checkpoint(&self, index: usize) -> Span {
        self.first_checkpoint * (index as f64).exp2()
    }

    fn checkpoints_within(&self, idle: Span) -> usize {
        (0..64).take_while(|&index| self.checkpoint(index) <= idle).count()
    }

    /// The start and the length of the latest periods that outlasted `idle` seconds.
    pub fn longer_than(&self, history: &History, idle: f64) -> impl Iterator<Item = (f64, f64)> {
        let checkpoint = self.checkpoints_within(Span::from_seconds(idle)).saturating_sub(1);
        history.periods(checkpoint).filter(move |period| period.1 > idle)
    }

    /// The idle time from which a period has no precedent.
    pub fn unprecedented(&self, history: &History) -> f64 {
        UNPRECEDENTED * history.longest(0).max(self.break_even.seconds())
    }

    fn move_saving(&self, from: usize, to: usize) -> MoveSaving {
        let levels = self.ladder.levels();
        let joules = self.ladder.visit_cost(to) - self.ladder.visit_cost(from);
        MoveSaving { watts: (levels[from].watts - levels[to].watts).0, joules: joules.0.max(0.0) }
    }

    /// The past periods like one from `start`, unless none of them was long enough to matter.
    fn precedents(&self, history: &History, checkpoint: usize, start: f64) -> Vec<f64> {
        let worthwhile = self.checkpoint(checkpoint) + self.ladder.shortest_useful_rest();
        if history.longest(checkpoint) <= worthwhile.seconds() {
            return Vec::new();
        }
        history.neighbours(checkpoint, start)
    }

    /// The moment, in seconds of idleness, at which the move is best, and its worth.
    fn best_moment(
        &self,
        learnt: &Experience,
        rest: Rest,
        to: Candidate,
        lengths: &[f64],
    ) -> Option<(f64, f64)> {
        let (move_saving, idle) = (self.move_saving(rest.level, to.level), rest.idle.seconds());
        let is_unprecedented = idle >= self.unprecedented(&learnt.history);
        if lengths.is_empty() && !is_unprecedented {
            return None;
        }
        let price = match Wear::of(&self.ladder, rest.level, to.level).zip(to.cycles) {
            Some((_, (_, ..=0.0))) => return None,
            Some((wear, (limit, free))) => {
                learnt.bids[wear as usize].price(rest.start + idle, limit, free)
            }
            None => 0.0,
        };
        if move_saving.watts <= 0.0 {
            return None;
        }
        let (worth, from) =
            (move_saving.watts * idle - move_saving.joules - price, idle.max(to.soonest));
        if is_unprecedented && worth > 0.0 {
            return Some((from, worth));
        }
        let outcomes = move_saving.outcomes(lengths, from);
        let net = outcomes.map(|(moment, saved, cycles)| (moment, saved - price * cycles));
        net.filter(|outcome| outcome.1 > 0.0).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The idle time at which to move, and where. The present level means only "ask again".
    pub fn decide(&self, learnt: &Experience, rest: Rest, moves: &[Candidate]) -> (Span, usize) {
        let passed = self.checkpoints_within(rest.idle);
        let next_look = self.checkpoint(passed).min(rest.idle + LONGEST_PAUSE);
        if moves.is_empty() {
            return (rest.idle + LONGEST_PAUSE, rest.level);
        }
        if passed == 0 {
            return (next_look, rest.level);
        }
        let lengths = self.precedents(&learnt.history, passed - 1, rest.start);
        let options = moves.iter().filter_map(|&to| {
            let (moment, worth) = self.best_moment(learnt, rest, to, &lengths)?;
            Some((moment, worth, to.level))
        });
        let soonest = options.min_by(|a, b| a.0.total_cmp(&b.0).then(b.1.total_cmp(&a.1)));
        let soonest = soonest.map(|(moment, _, level)| (Span::from_seconds(moment), level));
        soonest.filter(|soonest| soonest.0 < next_look).unwrap_or((next_look, rest.level))
    }

    /// Takes in a period that has ended.
    pub fn learn(&self, learnt: &mut Experience, start: f64, rested: Span) {
        let checkpoints = self.checkpoints_within(rested);
        let mut bids = [0.0; 2];
        for checkpoint in 0..checkpoints {
            let lengths = self.precedents(&learnt.history, checkpoint, start);
            let from = self.checkpoint(checkpoint).seconds();
            let reached = rested.seconds().min(2.0 * from);
            for to in 1..=self.ladder.bottom() {
                let Some(wear) = Wear::of(&self.ladder, 0, to) else { continue };
                // A spin-down is worth only what it adds to the level above, which costs no cycle.
                let above = if wear == Wear::SpinDown { to - 1 } else { 0 };
                let bid = self.move_saving(above, to).bid(&lengths, from, reached);
                bids[wear as usize] = bid.max(bids[wear as usize]);
            }
        }
        learnt.bids.iter_mut().zip(bids).for_each(|(values, bid)| values.add(start, bid));
        learnt.history.add(start, rested, checkpoints, rested >= self.break_even);
    }
}
