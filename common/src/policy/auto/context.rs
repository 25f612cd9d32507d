//! Where a shorter timeout has been safe: at some times of day, and after some kinds of work.

use serde::{Deserialize, Serialize};

use super::DAY;
use super::score::{EndedRest, Score, kept_weight};

/// In seconds.
pub(super) const TIMEOUTS: [f64; 11] =
    [120.0, 180.0, 300.0, 420.0, 600.0, 840.0, 1200.0, 1680.0, 2400.0, 3600.0, 7200.0];
const PARTS_OF_DAY: usize = 8;
/// Work that lasts less than each of these seconds is a touch, a task or else a session.
const WORK_LENGTHS: [f64; 2] = [10.0, 120.0];
const KINDS_OF_WORK: usize = 3 * (WORK_LENGTHS.len() + 1);
const CONTEXT_HALF_LIFE: f64 = 604_800.0;
/// Imagined needless spin-ups, so that a few lucky rests shorten nothing.
const PRIOR_CYCLES: f64 = 0.5;
/// Parts of the day that fall this little short of the price still get cycles, so that among equal
/// parts chance does not choose.
const DISCOUNT: f64 = 0.97;
/// The same where cycles are scarce, since more parts then lie close to the price.
const SCARCE_DISCOUNT: f64 = 0.98;
/// A budget is scarce if even this one of [`TIMEOUTS`] would need this many times as much.
const SCARCE_AT: (usize, f64) = (5, 1.5);

/// Who ended the last rest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Visitor {
    #[default]
    Reader,
    Writer,
    Job,
}

/// What is known of an idle period as it begins.
#[derive(Clone, Copy)]
pub(super) struct Context {
    pub start: f64,
    pub visitor: Visitor,
    /// The seconds since that visitor came.
    pub worked: f64,
}

/// The part of a [`Context`] that speaks for a shorter timeout.
#[derive(Clone, Copy)]
pub(super) enum Evidence {
    Work,
    TimeOfDay,
}

impl Context {
    fn work_length(self) -> usize {
        WORK_LENGTHS.partition_point(|&length| length <= self.worked)
    }

    fn row(self, evidence: Evidence) -> usize {
        let part_of_day = (self.start.rem_euclid(DAY) / DAY * PARTS_OF_DAY as f64) as usize;
        match evidence {
            Evidence::Work => self.visitor as usize * (WORK_LENGTHS.len() + 1) + self.work_length(),
            Evidence::TimeOfDay => KINDS_OF_WORK + part_of_day.min(PARTS_OF_DAY - 1),
        }
    }

    pub fn describe(self, evidence: Evidence) -> &'static str {
        match (evidence, self.visitor, self.work_length()) {
            (Evidence::TimeOfDay, ..) => "at this time of day",
            (_, Visitor::Job, _) => "after a scheduled job",
            (_, Visitor::Reader, 0) => "after a brief read",
            (_, Visitor::Reader, _) => "after a spell of reading",
            (_, Visitor::Writer, 0) => "after a brief write",
            (_, Visitor::Writer, _) => "after a spell of writing",
        }
    }
}

/// The score of each timeout in each kind of work and each part of the day, with no budget.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(super) struct ContextScores {
    rows: [Row; KINDS_OF_WORK + PARTS_OF_DAY],
    /// The seconds that the scores cover, aged as they are.
    covered: f32,
}

type Row = [Score; TIMEOUTS.len()];

/// The timeout that has earned most in a row at this price of a cycle, if any has earned anything.
fn best_at(row: &Row, price: f32) -> Option<usize> {
    let earned = |&index: &usize| row[index].sleep - price * row[index].cycles;
    let paying = (0..row.len()).filter(|index| earned(index) > 0.0);
    paying.max_by(|a, b| earned(a).total_cmp(&earned(b)))
}

impl ContextScores {
    /// `elapsed` is the time since the last call.
    pub fn add(&mut self, context: Context, rest: EndedRest, elapsed: f64, break_even: f64) {
        let weight = kept_weight(elapsed, CONTEXT_HALF_LIFE);
        self.covered = self.covered * weight + elapsed as f32;
        self.rows.iter_mut().flatten().for_each(|score| score.age(weight));
        for evidence in [Evidence::Work, Evidence::TimeOfDay] {
            for (score, timeout) in self.rows[context.row(evidence)].iter_mut().zip(TIMEOUTS) {
                if timeout < rest.length {
                    score.add(rest, timeout, break_even);
                }
            }
        }
    }

    /// Whether long rests far outnumber the cycles. What counts is then not how soon a disk is
    /// stopped, but in which part of the day. Less than half a day proves no more than half does.
    pub fn is_scarce(&self, per_day: Option<u32>) -> bool {
        let cycles: f32 =
            self.rows[KINDS_OF_WORK..].iter().map(|row| row[SCARCE_AT.0].cycles).sum();
        let days = (f64::from(self.covered) / DAY).max(0.5);
        per_day.is_some_and(|limit| f64::from(cycles) / days > SCARCE_AT.1 * f64::from(limit))
    }

    /// The timeout for this time of day, if the budget is shared out to the parts of the day in
    /// which a cycle has bought most sleep. `None` if this part gets none.
    pub fn rationed(&self, context: Context, per_day: u32) -> Option<f64> {
        let supply = (f64::from(per_day) * f64::from(self.covered) / DAY) as f32;
        let demand = |price| -> f32 {
            let cycles = |row: &Row| best_at(row, price).map_or(0.0, |best| row[best].cycles);
            self.rows[KINDS_OF_WORK..].iter().map(cycles).sum()
        };
        // The highest price at which the whole budget is still wanted.
        let (mut low, mut high) = (0.0, DAY as f32);
        while high - low > 10.0 {
            let middle = (low + high) / 2.0;
            *if demand(middle) >= supply { &mut low } else { &mut high } = middle;
        }
        let row = &self.rows[context.row(Evidence::TimeOfDay)];
        if row[0].cycles == 0.0 {
            return Some(TIMEOUTS[0]);
        }
        let discount = if self.is_scarce(Some(per_day)) { SCARCE_DISCOUNT } else { DISCOUNT };
        best_at(row, low * discount as f32).map(|best| TIMEOUTS[best])
    }

    /// A timeout below the one at index `base`, if the spin-ups that it adds in this context have
    /// each bought more sleep than that timeout lasts, and than a wait is worth.
    pub fn shortened(&self, base: usize, context: Context, wait: f64) -> Option<(f64, Evidence)> {
        let price = TIMEOUTS[base].max(wait);
        let gains = [Evidence::Work, Evidence::TimeOfDay].into_iter().flat_map(|evidence| {
            let row = &self.rows[context.row(evidence)];
            (0..base).map(move |shorter| {
                let cycles = f64::from(row[shorter].cycles - row[base].cycles) + PRIOR_CYCLES;
                let gain = f64::from(row[shorter].sleep - row[base].sleep) - price * cycles;
                (gain / (f64::from(row[base].cycles) + 1.0), TIMEOUTS[shorter], evidence)
            })
        });
        let best = gains.filter(|gain| gain.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0));
        best.map(|(_, timeout, evidence)| (timeout, evidence))
    }
}
