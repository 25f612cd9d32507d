//! The programs that touch a disk: how much they disturb it, and whether they do so on a schedule.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::units::{Joules, Span, Time};
use serde::{Deserialize, Serialize};

use super::files::FileAccess;
use super::price::CulpritSaving;

const MAX_CULPRITS: usize = 32;
/// A touch after this much silence from a program starts a new visit.
const NEW_VISIT: Span = Span::secs(2);
const REMEMBERED_INTERVALS: usize = 8;
/// Most intervals, and at least three, have to lie this close to their median.
const REGULARITY: f64 = 0.1;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Culprit {
    pub process: String,
    pub kernel_thread: bool,
    pub wakes: u64,
    pub joules: f64,
    /// Runs of requests, whether or not they ended a long rest.
    pub visits: u64,
    /// Seconds in which it sent any request.
    pub active_seconds: u64,
    pub every_seconds: Option<f64>,
    pub last_seconds_ago: f64,
    /// What it did when it last ended a rest, or else most recently. Release 0.1 has none of these.
    #[serde(flatten)]
    pub last: FileAccess,
    pub saving: Option<CulpritSaving>,
    pub remedy: Option<String>,
}

impl Culprit {
    /// To the tenth that is shown, so that rounding errors rank no one.
    pub fn yearly_kwh(&self) -> f64 {
        self.saving
            .as_ref()
            .map_or(0.0, |saving| (saving.kwh_per_year() * 10.0).round() / 10.0 + 0.0)
    }

    /// Sorts the dearest first.
    pub fn rank(&self) -> impl Ord + use<> {
        Reverse(((self.yearly_kwh() * 10.0).round() as i64, self.wakes, self.active_seconds))
    }

    pub fn matters(&self) -> bool {
        self.yearly_kwh() > 0.0 || self.wakes > 0
    }

    /// What it did to the disk, in a sentence or two.
    pub fn in_words(&self, device: &str) -> String {
        let times =
            |count: u64| if count == 1 { "once".to_owned() } else { format!("{count} times") };
        let mut text = self.last.hedged(&self.process);
        text.extend(self.last.unit.as_ref().map(|unit| format!(" in {unit}")));
        text += &match self.wakes {
            0 => format!(" came to {device} {}", times(self.visits)),
            wakes => format!(" ended {device}'s rest {}", times(wakes)),
        };
        text.extend(self.last.in_words().map(|doing| format!(", {doing}")));
        let every = self.every_seconds.map(|every| Span::from_seconds(every).in_words());
        text.extend(every.map(|every| format!(". It comes about every {every}")));
        text + "."
    }

    /// What the disk would save without it, if anything.
    pub fn price(&self, device: &str, price_per_kwh: f64) -> Option<String> {
        let saving = self.saving.as_ref().filter(|_| self.yearly_kwh() > 0.0)?;
        // A year from a few minutes would have millions of spin-ups.
        if saving.seconds < Span::secs(3600).seconds() {
            return Some("What that costs will be said after an hour of watching.".to_owned());
        }
        let (kwh, spin_ups) = (saving.kwh_per_year(), saving.over(Span::YEAR, saving.spin_ups));
        Some(format!(
            "Without it, under {}, {device} would sleep {} more a day: {kwh:.1} kWh ({:.2}) a \
            year, \
            with {:.0} {} spin-ups. That is from the last {}.",
            saving.policy,
            Span::from_seconds(saving.over(Span::DAY, saving.sleep_seconds)).in_words(),
            kwh * price_per_kwh,
            spin_ups.abs(),
            if spin_ups < 0.0 { "more" } else { "fewer" },
            match saving.seconds / Span::DAY.seconds() {
                days @ 2.0.. => format!("{days:.0} days"),
                _ => Span::from_seconds(saving.seconds).in_words(),
            },
        ))
    }
}

struct CulpritHistory {
    name: Arc<str>,
    culprit: Culprit,
    last_counted: Time,
    visit_began: Option<Time>,
    intervals: VecDeque<Span>,
}

impl CulpritHistory {
    fn period(&self) -> Option<Span> {
        let mut intervals = Vec::from_iter(self.intervals.iter().copied());
        intervals.sort();
        let median = *intervals.get(intervals.len() / 2)?;
        let regular = intervals
            .iter()
            .filter(|&&interval| (interval / median - 1.0).abs() <= REGULARITY)
            .count();
        (regular >= 3 && 3 * regular >= 2 * intervals.len()).then_some(median)
    }
}

#[derive(Default)]
pub(super) struct Culprits(BTreeMap<String, CulpritHistory>);

impl Culprits {
    fn history(&mut self, process: &str, kernel_thread: bool) -> &mut CulpritHistory {
        // kworker/u8:2 and kworker/3:1 are one pool.
        let process =
            if kernel_thread && process.starts_with("kworker") { "kworker" } else { process };
        if self.0.len() >= MAX_CULPRITS && !self.0.contains_key(process) {
            let least = self.0.iter().min_by_key(|(_, history)| {
                (history.culprit.wakes, history.culprit.visits, history.last_counted)
            });
            self.0.remove(&least.map(|least| least.0.clone()).unwrap_or_default());
        }
        self.0.entry(process.to_owned()).or_insert_with(|| CulpritHistory {
            name: process.into(),
            culprit: Culprit { process: process.to_owned(), kernel_thread, ..Culprit::default() },
            last_counted: Time::DAWN,
            visit_began: None,
            intervals: VecDeque::new(),
        })
    }

    /// The name under which a program is kept.
    pub fn name(&mut self, process: &str, kernel_thread: bool) -> Arc<str> {
        self.history(process, kernel_thread).name.clone()
    }

    pub fn did(&mut self, process: &str, kernel_thread: bool, what: &FileAccess, ended_rest: bool) {
        let culprit = &mut self.history(process, kernel_thread).culprit;
        if ended_rest || culprit.wakes == 0 || culprit.last.access.is_none() {
            culprit.last.clone_from(what);
        }
    }

    pub fn touched(&mut self, process: &str, kernel_thread: bool, at: Time) {
        let history = self.history(process, kernel_thread);
        let silence = at - history.last_counted;
        if silence >= NEW_VISIT {
            history.culprit.visits += 1;
            if let Some(began) = history.visit_began.replace(at) {
                push_bounded(&mut history.intervals, at - began, REMEMBERED_INTERVALS);
            }
        }
        if silence >= Span::secs(1) {
            (history.culprit.active_seconds, history.last_counted) =
                (history.culprit.active_seconds + 1, at);
        }
    }

    pub fn woke(&mut self, process: &str, kernel_thread: bool, joules: Joules) {
        let culprit = &mut self.history(process, kernel_thread).culprit;
        (culprit.wakes, culprit.joules) = (culprit.wakes + 1, culprit.joules + joules.0);
    }

    pub fn list(&self, now: Time) -> Vec<Culprit> {
        let finish = |history: &CulpritHistory| Culprit {
            every_seconds: history.period().map(Span::seconds),
            last_seconds_ago: (now - history.last_counted).seconds(),
            ..history.culprit.clone()
        };
        self.0.values().map(finish).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_schedule_is_noticed_through_a_missed_run_and_chance_is_not() {
        let mut culprits = Culprits::default();
        for (process, minutes) in [("smartd", [0, 30, 60, 120, 150]), ("user", [0, 7, 50, 61, 200])]
        {
            for at in minutes.map(|minute| Time(0) + Span::secs(60 * minute)) {
                culprits.touched(process, false, at);
                culprits.touched(process, false, at + Span::millis(50));
            }
        }
        let found: Vec<_> =
            culprits.list(Time(0)).iter().map(|one| (one.visits, one.every_seconds)).collect();
        assert_eq!(found, [(5, Some(1800.0)), (5, None)]);
    }
}
