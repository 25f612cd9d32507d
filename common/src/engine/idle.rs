//! A disk between requests: on its own timers, held at a level, or on the way to one.

use crate::ledger::{Ledger, State};
use crate::model::{IdleCurve, Wake};
use crate::profile::{Ladder, Transition};
use crate::units::{Span, Time, Watts};

#[derive(Clone, Copy)]
struct LevelChange {
    until: Time,
    state: State,
    watts: Watts,
}

pub(super) struct IdleState {
    pub curve: IdleCurve,
    /// The level that a policy chose or the daemon saw, with what it draws. `None` follows `curve`.
    held: Option<(usize, State, Watts)>,
    shift: LevelChange,
}

impl IdleState {
    pub fn new(curve: IdleCurve) -> IdleState {
        let shift = LevelChange { until: Time::DAWN, state: State::SpinUp, watts: Watts(0.0) };
        IdleState { curve, held: None, shift }
    }

    pub fn level(&self) -> usize {
        self.held.map_or(0, |held| held.0)
    }

    /// When the last change of level is over.
    pub fn settled_at(&self) -> Time {
        self.shift.until
    }

    /// What the model charges when the drive is ready.
    pub fn when_ready(&self) -> (State, Watts) {
        self.curve.at(Span(1))
    }

    pub fn hold(&mut self, ladder: &Ladder, level: usize) {
        let (ready, most) = self.when_ready();
        self.held = Some(match level {
            0 => (0, ready, most),
            _ => (level, State::Level(level), ladder.levels()[level].watts.min(most)),
        });
    }

    /// Starts a change of level. Everything before `now` has been charged.
    pub fn shift(&mut self, ladder: &Ladder, to: usize, cost: Transition, now: Time) {
        let state = if to > self.level() { State::SpinDown } else { State::SpinUp };
        self.shift = LevelChange { until: now + cost.time, state, watts: cost.joules / cost.time };
        self.hold(ladder, to);
    }

    /// Breaks off a change of level.
    pub fn interrupt(&mut self, now: Time) {
        self.shift.until = self.shift.until.min(now);
    }

    /// Ends the idle period of a drive that wakes by itself.
    pub fn wake(&mut self, ladder: &Ladder, rested: Span) -> Wake {
        self.shift.until = Time::DAWN;
        match self.held.take() {
            None => self.curve.wake(rested),
            Some((level, ..)) => Wake {
                cost: ladder.transition(level, 0),
                from_standstill: ladder.levels()[level].is_stopped(),
            },
        }
    }

    /// Charges a part of the idle period that began at `since`.
    pub fn charge(&self, ledger: &mut Ledger, since: Time, from: Time, to: Time) {
        if to <= from {
            return;
        }
        let Some((_, state, watts)) = self.held else {
            for (state, watts, time) in self.curve.between(from - since, to - since) {
                ledger.charge(state, time, watts * time);
            }
            return;
        };
        let shifting = self.shift.until.min(to) - from;
        if shifting > Span::ZERO {
            ledger.charge(self.shift.state, shifting, self.shift.watts * shifting);
        }
        let staying = (to - from) - shifting;
        ledger.charge(state, staying, watts * staying);
    }

    pub fn at(&self, since: Time, now: Time) -> (State, Watts) {
        match self.held {
            None => self.curve.at(now - since),
            Some(_) if now < self.shift.until => (self.shift.state, self.shift.watts),
            Some((_, state, watts)) => (state, watts),
        }
    }
}
