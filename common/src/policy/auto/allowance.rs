//! What wrong guesses may cost, so that no pattern of requests makes `auto` much dearer than
//! `never`.

use crate::profile::Ladder;
use crate::units::{Joules, Span, Time};

/// Wrong guesses may lose this share of the idle power, and half a day's worth of that at once.
/// Over a day or more, they so cost at most 0.75% more than `never`.
const LOSS_RATE: f64 = 0.005;

/// What may still be lost, as of `booked_until`, since when the disk has been at `level`.
pub(super) struct Allowance {
    left: Joules,
    booked_until: Time,
    pub level: usize,
}

fn full(ladder: &Ladder) -> Joules {
    let half_a_day = ladder.levels()[0].watts * (Span::DAY * (0.5 * LOSS_RATE));
    half_a_day.max(ladder.visit_cost(ladder.bottom()))
}

fn cost(ladder: &Ladder, from: usize, to: usize) -> Joules {
    let is_down = f64::from(to > from);
    (ladder.visit_cost(to) - ladder.visit_cost(from)).max(Joules::ZERO) * is_down
}

impl Allowance {
    pub fn new(ladder: &Ladder, start: Time) -> Allowance {
        Allowance { left: full(ladder), booked_until: start, level: 0 }
    }

    /// Credits what the disk has saved since it was last looked at, and debits a move down.
    pub fn book(&mut self, ladder: &Ladder, now: Time, level: usize) {
        let levels = ladder.levels();
        let earned = levels[0].watts * (1.0 + LOSS_RATE) - levels[self.level].watts;
        self.left = (self.left + earned * (now - self.booked_until)).min(full(ladder))
            - cost(ladder, self.level, level);
        (self.booked_until, self.level) = (now, level);
    }

    pub fn covers(&self, ladder: &Ladder, to: usize) -> bool {
        self.left >= cost(ladder, self.level, to)
    }
}
