//! The cycle budget: how often a disk may be spun down, or its heads unloaded, in any 24 hours.

use std::collections::VecDeque;

use crate::condition::Condition;
use crate::profile::Ladder;
use crate::units::{Span, Time};

/// Drives are rated for about ten times as many head unloads as spin-downs.
const UNLOADS_PER_CYCLE: u32 = 10;

/// What a change of level wears out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wear {
    SpinDown,
    HeadUnload,
}

impl Wear {
    pub const ALL: [Wear; 2] = [Wear::SpinDown, Wear::HeadUnload];

    /// For a real drive.
    pub fn between(from: Condition, to: Condition) -> Option<Wear> {
        match to {
            _ if to <= from => None,
            Condition::Standby => Some(Wear::SpinDown),
            _ => (from == Condition::Active).then_some(Wear::HeadUnload),
        }
    }

    /// A level that spins but cannot serve has its heads parked.
    pub fn of(ladder: &Ladder, from: usize, to: usize) -> Option<Wear> {
        let (from, to) = (&ladder.levels()[from], &ladder.levels()[to]);
        if to.is_stopped() {
            (!from.is_stopped()).then_some(Wear::SpinDown)
        } else {
            (from.can_serve() && !to.can_serve()).then_some(Wear::HeadUnload)
        }
    }
}

/// The most in any 24 hours; `None` is unlimited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub spin_downs: Option<u32>,
    pub head_unloads: Option<u32>,
}

impl Limits {
    pub const NONE: Limits = Limits { spin_downs: None, head_unloads: None };
    /// Under 50,000 cycles, a usual rating, in five years.
    pub const DEFAULT: Limits = Limits::per_day(24);

    pub const fn per_day(cycles: u32) -> Limits {
        let head_unloads = Some(cycles.saturating_mul(UNLOADS_PER_CYCLE));
        Limits { spin_downs: Some(cycles), head_unloads }
    }

    pub fn of(self, wear: Wear) -> Option<u32> {
        match wear {
            Wear::SpinDown => self.spin_downs,
            Wear::HeadUnload => self.head_unloads,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Budget {
    pub limits: Limits,
    /// For each kind of wear, the times of the last day or so, oldest first.
    spent: [VecDeque<Time>; 2],
    exhausted_until: Time,
}

impl Budget {
    pub fn new(limits: Limits) -> Budget {
        Budget { limits, spent: Default::default(), exhausted_until: Time::DAWN }
    }

    pub fn spend(&mut self, wear: Wear, at: Time) {
        if self.limits.of(wear).is_none() {
            return;
        }
        let spent = &mut self.spent[wear as usize];
        while spent.pop_front_if(|then| at - *then > Span::DAY).is_some() {}
        spent.insert(spent.partition_point(|&then| then <= at), at);
    }

    /// Takes back the latest one, whose command was not carried out.
    pub fn refund(&mut self, wear: Wear) {
        self.spent[wear as usize].pop_back();
    }

    /// Takes all of it as spent at `at`, for when what was spent is not known.
    pub fn exhaust(&mut self, at: Time) {
        self.exhausted_until = at + Span::DAY;
    }

    /// How much of it the 24 hours up to `now` have used.
    pub fn used(&self, wear: Wear, now: Time) -> u32 {
        let all = self.limits.of(wear).filter(|_| now < self.exhausted_until);
        all.unwrap_or(self.spent(wear, now).len() as u32)
    }

    /// When it was spent within the 24 hours up to `now`.
    pub fn spent(&self, wear: Wear, now: Time) -> impl ExactSizeIterator<Item = &Time> {
        let spent = &self.spent[wear as usize];
        spent.range(spent.partition_point(|&then| now - then > Span::DAY)..)
    }

    /// From when one more is allowed.
    pub fn free_from(&self, wear: Wear) -> Time {
        let spent = &self.spent[wear as usize];
        match self.limits.of(wear) {
            Some(0) => Time::NEVER,
            Some(limit) if spent.len() >= limit as usize => {
                (spent[spent.len() - limit as usize] + Span::DAY + Span(1))
                    .max(self.exhausted_until)
            }
            _ => self.exhausted_until,
        }
    }
}
