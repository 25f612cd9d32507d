//! The running sums of one disk: time and energy in each state.

use crate::units::{Joules, Span, Watts};

/// What a disk is doing. Every instant belongs to exactly one state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Working, by a model or on an operation that has no finer stages.
    Active,
    Seek,
    Rotation,
    Read,
    Write,
    /// Answering from or into the drive's cache.
    Cache,
    /// On the way to a lower power level.
    SpinDown,
    /// On the way back to a higher one.
    SpinUp,
    /// At rest on this level of the drive's [`Ladder`](crate::profile::Ladder).
    Level(usize),
}

impl State {
    /// At rest and ready.
    pub const IDLE: State = State::Level(0);

    const BEFORE_LEVELS: [State; 8] = [
        State::Active,
        State::Seek,
        State::Rotation,
        State::Read,
        State::Write,
        State::Cache,
        State::SpinDown,
        State::SpinUp,
    ];

    /// Every state of a drive with this many levels.
    pub fn all(levels: usize) -> impl Iterator<Item = State> {
        State::BEFORE_LEVELS.into_iter().chain((0..levels).map(State::Level))
    }

    /// Whether the disk is serving a request.
    pub fn is_busy(self) -> bool {
        !matches!(self, State::SpinDown | State::SpinUp | State::Level(_))
    }

    fn column(self) -> usize {
        match self {
            State::Active => 0,
            State::Seek => 1,
            State::Rotation => 2,
            State::Read => 3,
            State::Write => 4,
            State::Cache => 5,
            State::SpinDown => 6,
            State::SpinUp => 7,
            State::Level(level) => State::BEFORE_LEVELS.len() + level,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Entry {
    pub time: Span,
    pub joules: Joules,
}

/// Totals are sums over the states and are not kept apart, so the two cannot disagree.
#[derive(Clone, Debug, PartialEq)]
pub struct Ledger {
    entries: Vec<Entry>,
    /// Starts of the spindle from a standstill.
    pub spin_ups: u64,
    /// The spin-ups that held up a read, other than a scheduled job's.
    pub waits: u64,
}

impl Ledger {
    pub fn new(levels: usize) -> Ledger {
        let entries = vec![Entry::default(); State::all(levels).count()];
        Ledger { entries, spin_ups: 0, waits: 0 }
    }

    pub fn charge(&mut self, state: State, time: Span, joules: Joules) {
        let entry = &mut self.entries[state.column()];
        entry.time += time;
        entry.joules += joules;
    }

    /// Moves the time of `instead` out of the state in which it had been charged at these Watts.
    pub(crate) fn rebook(&mut self, (state, watts): (State, Watts), instead: &Ledger) {
        let was = &mut self.entries[state.column()];
        was.time -= instead.time();
        was.joules = (was.joules - watts * instead.time()).max(Joules::ZERO);
        instead.entries().for_each(|(state, entry)| self.charge(state, entry.time, entry.joules));
        self.spin_ups += instead.spin_ups;
    }

    pub fn get(&self, state: State) -> Entry {
        self.entries[state.column()]
    }

    pub fn entries(&self) -> impl Iterator<Item = (State, Entry)> {
        State::all(usize::MAX).zip(self.entries.iter().copied())
    }

    pub fn joules(&self) -> Joules {
        self.entries.iter().map(|entry| entry.joules).sum()
    }

    pub fn time(&self) -> Span {
        self.entries.iter().map(|entry| entry.time).sum()
    }

    pub fn busy_time(&self) -> Span {
        self.entries().filter(|(state, _)| state.is_busy()).map(|(_, entry)| entry.time).sum()
    }
}
