//! When a disk that spins changed its condition, and why.
//!
//! A drive's own timers run with no event, so their changes are dated from the engine's ledger: the
//! time that a level has gained since the last look is the time that the disk has been at it.

use std::collections::VecDeque;

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::condition::Condition;
use diskwatt_common::engine::Engine;
use diskwatt_common::ledger::State;
use diskwatt_common::profile::Ladder;
use diskwatt_common::units::{Span, Time};

/// No drive's timer is shorter, so a shorter rest needs no look.
const SHORTEST_TIMER: Span = Span::secs(1);
const MOST_UNREAD: usize = 256;

#[derive(Clone, Debug, PartialEq)]
pub enum Reason {
    /// A command of ours, as in "by policy auto".
    Command(String),
    /// The drive said so, or another tool's command was seen.
    Observed,
    /// The timers of its profile say so.
    Timer,
    Request,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub at: Time,
    pub from: Condition,
    pub to: Condition,
    /// The time since its last request.
    pub idle: Span,
    /// For how long the spindle last ran, and for how long it has stood since.
    pub running: Span,
    pub stopped: Span,
    pub reason: Reason,
}

pub struct ConditionLog {
    pub condition: Condition,
    pub unread: VecDeque<Change>,
    /// The time in standby, until the history takes it.
    pub standby: Span,
    /// The ledger's time in each condition, at the last look.
    spent: [Span; Condition::ALL.len()],
    started_at: Time,
    stopped_at: Time,
}

impl ConditionLog {
    pub fn new(now: Time, standby: Span) -> ConditionLog {
        ConditionLog {
            condition: Condition::Active,
            unread: VecDeque::new(),
            standby,
            spent: Default::default(),
            started_at: now,
            stopped_at: now,
        }
    }

    /// Follows a new engine, whose ledger is empty.
    pub fn restart(&mut self, has_platters: bool) {
        self.condition = if has_platters { self.condition } else { Condition::Active };
        self.spent = Default::default();
    }

    pub fn asleep_for(&self, now: Time) -> Option<Span> {
        (self.condition == Condition::Standby).then(|| now - self.stopped_at)
    }

    fn enter(&mut self, to: Condition, at: Time, idle_since: Time, reason: Reason) {
        let from = std::mem::replace(&mut self.condition, to);
        if from == to {
            return;
        }
        if to == Condition::Standby {
            self.stopped_at = at;
        }
        let (running, stopped) = (self.stopped_at - self.started_at, at - self.stopped_at);
        if from == Condition::Standby {
            self.started_at = at;
        }
        let change = Change { at, from, to, idle: at - idle_since, running, stopped, reason };
        push_bounded(&mut self.unread, change, MOST_UNREAD);
    }

    /// `now` is the engine's. `reason` is that of a change at this very moment.
    pub fn look(&mut self, engine: &Engine, ladder: &Ladder, now: Time, reason: Reason) {
        let Some(idle_since) = engine.idle_since(0) else { return };
        let (reading, of) = (engine.reading(0), |level: usize| ladder.levels()[level].condition());
        let mut spent = [Span::ZERO; Condition::ALL.len()];
        for level in 0..ladder.levels().len() {
            spent[of(level) as usize] += reading.ledger.get(State::Level(level)).time;
        }
        let before = std::mem::replace(&mut self.spent, spent);
        let gained = |condition: Condition| spent[condition as usize] - before[condition as usize];
        self.standby += gained(Condition::Standby);
        for (index, condition) in Condition::ALL.into_iter().enumerate() {
            if condition > self.condition && gained(condition) > Span::ZERO {
                let since: Span = Condition::ALL[index..].iter().copied().map(gained).sum();
                self.enter(condition, now - since, idle_since, Reason::Timer);
            }
        }
        let present = match reading.state {
            State::Level(level) => of(level),
            State::SpinDown => of(engine.level(0)).max(self.condition),
            _ => of(engine.level(0)),
        };
        self.enter(present, now, idle_since, reason);
    }

    /// Before the engine, which has been advanced to `now`, gets a request for the platters.
    pub fn before_request(&mut self, engine: &Engine, ladder: &Ladder, now: Time) {
        let may_have_changed =
            |since: &Time| self.condition != Condition::Active || now - *since >= SHORTEST_TIMER;
        if let Some(idle_since) = engine.idle_since(0).filter(may_have_changed) {
            self.look(engine, ladder, now, Reason::Timer);
            self.enter(Condition::Active, now, idle_since, Reason::Request);
        }
    }
}
