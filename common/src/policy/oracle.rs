//! The oracles: the least that a disk's idle periods could cost, were each known in advance and no
//! request delayed.

use super::selection::best_within_budget;
use super::{Policy, Settings, timeout};
use crate::ledger::{Ledger, State};
use crate::profile::{Ladder, Transition};
use crate::units::{Joules, Span, Time, Watts};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OracleKind {
    Combined,
    /// Standby only.
    Tpm,
    /// Only levels that spin.
    Drpm,
}

pub(super) fn kind(settings: &mut Settings) -> Result<OracleKind, String> {
    use OracleKind::*;
    settings.choice(&[("combined", Combined), ("tpm", Tpm), ("drpm", Drpm)])
}

pub(super) fn build(settings: &mut Settings, ladder: &Ladder) -> Result<Box<dyn Policy>, String> {
    if kind(settings)? == OracleKind::Drpm && ladder.levels()[1].is_stopped() {
        return Err(super::LACKS_SPEEDS.to_owned());
    }
    timeout::never(settings, ladder)
}

#[derive(Clone, Copy)]
struct Period {
    start: Time,
    length: Span,
    /// Whether a request ends it, rather than the end of the trace.
    wakes: bool,
}

/// Follows one disk under `never`, and then says what its ledger could have been.
pub struct Oracle {
    kind: OracleKind,
    ladder: Ladder,
    spin_downs_per_day: Option<u32>,
    /// What the model charges at rest; a crude one may charge less than the ladder's idle Watts.
    rest: (State, Watts),
    /// The periods that it has spent better, as it spent them.
    spent: Ledger,
    /// Under a budget, the periods in which standby would be best.
    contenders: Vec<Period>,
    shortest_useful: Span,
}

impl Oracle {
    pub fn new(
        kind: OracleKind,
        ladder: &Ladder,
        rest: (State, Watts),
        spin_downs_per_day: Option<u32>,
    ) -> Oracle {
        Oracle {
            kind,
            ladder: ladder.clone(),
            spin_downs_per_day,
            rest,
            spent: Ledger::new(ladder.levels().len()),
            contenders: Vec::new(),
            shortest_useful: ladder.shortest_useful_rest(),
        }
    }

    /// Takes the next idle period that a request ended.
    pub fn rested(&mut self, until: Time, length: Span) {
        if length >= self.shortest_useful {
            self.consider(Period { start: until - length, length, wakes: true });
        }
    }

    /// The ledger of `never`, which ended at `end` after `last_rest`, with the idle periods spent
    /// at their best.
    pub fn improve(mut self, mut ledger: Ledger, end: Time, last_rest: Span) -> Ledger {
        self.consider(Period { start: end - last_rest, length: last_rest, wakes: false });
        let contenders = std::mem::take(&mut self.contenders);
        let gain = |period: &Period| self.best(period, false).1 - self.best(period, true).1;
        let offers: Vec<_> = contenders.iter().map(|p| (p.start, gain(p))).collect();
        let chosen = best_within_budget(&offers, self.spin_downs_per_day.unwrap_or(u32::MAX));
        for (period, may_stop) in contenders.iter().zip(chosen) {
            self.book(period, self.best(period, may_stop).0);
        }
        ledger.rebook(self.rest, &self.spent);
        ledger
    }

    fn consider(&mut self, period: Period) {
        let (level, _) = self.best(&period, true);
        if self.spin_downs_per_day.is_some() && self.ladder.levels()[level].is_stopped() {
            self.contenders.push(period);
        } else {
            self.book(&period, level);
        }
    }

    fn legs(&self, period: &Period, level: usize) -> [Transition; 2] {
        let up =
            if period.wakes { self.ladder.transition(level, 0) } else { Transition::default() };
        [self.ladder.transition(0, level), up]
    }

    fn best(&self, period: &Period, may_stop: bool) -> (usize, Joules) {
        let mut best = (0, self.rest.1 * period.length);
        for (index, level) in self.ladder.levels().iter().enumerate().skip(1) {
            let allowed = match level.is_stopped() {
                true => may_stop && self.kind != OracleKind::Drpm,
                false => self.kind != OracleKind::Tpm,
            };
            let [down, up] = self.legs(period, index);
            let cost =
                down.joules + up.joules + level.watts * (period.length - down.time - up.time);
            if allowed && down.time + up.time <= period.length && cost < best.1 {
                best = (index, cost);
            }
        }
        best
    }

    fn book(&mut self, period: &Period, index: usize) {
        if index == 0 {
            return;
        }
        let ([down, up], level) = (self.legs(period, index), &self.ladder.levels()[index]);
        let stay = period.length - down.time - up.time;
        self.spent.charge(State::SpinDown, down.time, down.joules);
        self.spent.charge(State::Level(index), stay, level.watts * stay);
        self.spent.charge(State::SpinUp, up.time, up.joules);
        self.spent.spin_ups += u64::from(period.wakes && level.is_stopped());
    }
}
