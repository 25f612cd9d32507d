//! The programs that touch a disk: how much they disturb it, and whether they do so on a schedule.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::units::{Span, Time};
use serde::{Deserialize, Serialize};

use super::access::{CulpritKey, FileAccess};
use super::culprit::{Culprit, SHORTEST_ABSENCE};
use super::main_files::{MainFiles, Summary};
use super::price::REMEMBERED;

const MAX_CULPRITS: usize = 32;
/// A touch after this much silence from a program starts a new visit.
const NEW_VISIT: Span = Span::secs(2);
const REMEMBERED_INTERVALS: usize = 8;
/// Most intervals, and at least three, have to lie this close to their median.
const REGULARITY: f64 = 0.1;
/// A culprit is missed after this many of its usual pauses, which allows for one skipped run.
const MISSED_AFTER: f64 = 2.5;

/// The program of a request or a use.
#[derive(Clone, Copy)]
pub(super) struct Visitor<'a> {
    pub process: &'a str,
    pub is_kernel_thread: bool,
    pub what: &'a FileAccess,
}

/// All that is known of a culprit and holds no time of the clock.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
struct Tally {
    kernel_thread: bool,
    wakes: u64,
    spin_ups: u64,
    joules: f64,
    visits: u64,
    active_seconds: u64,
    /// The seconds from the start of each of its latest visits to that of the next.
    intervals: VecDeque<f64>,
    /// In seconds, of about the last week.
    longest_pause: f64,
    /// The seconds since its last visit in which the disk was not watched.
    unwatched: f64,
    files: MainFiles,
    /// A bit for each hour in which it came. The lowest is that of its last request.
    hours: u32,
}

/// Its times leave out those in which the disk was not watched.
struct History {
    tally: Tally,
    first_seen: Time,
    last_seen: Time,
    /// The start of the last second that `active_seconds` counts.
    last_counted: Time,
    last_file_at: Time,
    visit_began: Time,
    longest_pause_ended: Time,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct StoredCulprit {
    #[serde(flatten)]
    key: CulpritKey,
    tally: Tally,
    /// Those of its first and its last request, of its last visit's start, and of the end of its
    /// longest pause.
    ages: [f64; 4],
}

fn shifted(hours: u32, from: Time, to: Time) -> u32 {
    let hour = |time: Time| time.0.div_euclid(3_600_000_000_000);
    hours.checked_shl((hour(to) - hour(from)).clamp(0, u32::BITS.into()) as u32).unwrap_or(0)
}

impl History {
    fn new(
        tally: Tally,
        [first_seen, last_seen, visit_began, longest_pause_ended]: [Time; 4],
    ) -> History {
        let (last_counted, last_file_at) = (Time::DAWN, last_seen);
        History {
            tally,
            first_seen,
            last_seen,
            last_counted,
            last_file_at,
            visit_began,
            longest_pause_ended,
        }
    }

    fn touch(&mut self, at: Time) {
        let (tally, pause) = (&mut self.tally, (at - self.last_seen).seconds());
        if tally.visits == 0 {
            (tally.visits, self.visit_began) = (1, at);
        } else if pause + tally.unwatched >= NEW_VISIT.seconds() {
            let interval = (at - std::mem::replace(&mut self.visit_began, at)).seconds();
            push_bounded(&mut tally.intervals, interval + tally.unwatched, REMEMBERED_INTERVALS);
            tally.visits = tally.visits.saturating_add(1);
            if at - self.longest_pause_ended > REMEMBERED {
                tally.longest_pause = 0.0;
            }
            if pause >= tally.longest_pause / 2.0 {
                (tally.longest_pause, self.longest_pause_ended) =
                    (tally.longest_pause.max(pause), at);
            }
        }
        if at - self.last_counted >= Span::secs(1) {
            (tally.active_seconds, self.last_counted) =
                (tally.active_seconds.saturating_add(1), at);
        }
        tally.hours = shifted(tally.hours, self.last_seen, at) | 1;
        (self.last_seen, tally.unwatched) = (self.last_seen.max(at), 0.0);
    }

    fn period(&self) -> Option<f64> {
        let mut intervals = Vec::from_iter(self.tally.intervals.iter().copied());
        intervals.sort_by(f64::total_cmp);
        let median = *intervals.get(intervals.len() / 2)?;
        let is_regular = |interval: &&f64| (*interval / median - 1.0).abs() <= REGULARITY;
        let regular = intervals.iter().filter(is_regular).count();
        (regular >= 3 && 3 * regular >= 2 * intervals.len()).then_some(median)
    }

    fn shown(&self, key: &CulpritKey, now: Time) -> Culprit {
        let (tally, silence) = (&self.tally, now - self.last_seen);
        let is_missed =
            |pause: f64| silence > SHORTEST_ABSENCE.max(Span::from_seconds(pause * MISSED_AFTER));
        let (
            Summary { main, files, folder, only_lists },
            CulpritKey { process, unit, script, client },
        ) = (tally.files.summary(), key.clone());
        Culprit {
            process,
            kernel_thread: tally.kernel_thread,
            wakes: tally.wakes,
            joules: tally.joules,
            visits: tally.visits,
            active_seconds: tally.active_seconds,
            every_seconds: self.period().filter(|&period| !is_missed(period)),
            last_seconds_ago: silence.seconds() + tally.unwatched,
            what: FileAccess { unit, script: script.or(main.script), client, ..main },
            saving: None,
            remedy: None,
            spin_ups: tally.spin_ups,
            known_seconds: (now - self.first_seen).seconds(),
            stopped: is_missed(tally.longest_pause),
            files,
            folder,
            only_lists,
            recent_hours: (shifted(tally.hours, self.last_seen, now) & ((1 << 24) - 1))
                .count_ones(),
        }
    }

    /// `later` is the same culprit, under the name that it had until its own was known.
    fn merge(&mut self, later: History) {
        self.touch(later.first_seen);
        let (tally, more) = (&mut self.tally, later.tally);
        tally.wakes = tally.wakes.saturating_add(more.wakes);
        tally.spin_ups = tally.spin_ups.saturating_add(more.spin_ups);
        tally.joules += more.joules;
        tally.visits = tally.visits.saturating_add(more.visits.saturating_sub(1));
        tally.active_seconds =
            tally.active_seconds.saturating_add(more.active_seconds.saturating_sub(1));
        tally.files.merge(more.files);
        (self.last_seen, self.visit_began) =
            (self.last_seen.max(later.last_seen), self.visit_began.max(later.visit_began));
        self.last_file_at = later.last_file_at;
    }
}

#[derive(Default)]
pub(super) struct Culprits(BTreeMap<Arc<CulpritKey>, History>);

impl Culprits {
    fn history(&mut self, visitor: Visitor, at: Time) -> &mut History {
        let key = CulpritKey::of(visitor.process, visitor.what);
        if self.0.len() >= MAX_CULPRITS && !self.0.contains_key(&key) {
            let least = self.0.iter().min_by_key(|(_, History { tally, last_seen, .. })| {
                (at - *last_seen < REMEMBERED, tally.wakes, tally.visits, *last_seen)
            });
            self.0.remove(&least.map(|least| least.0.clone()).unwrap_or_default());
        }
        let tally = || Tally { kernel_thread: visitor.is_kernel_thread, ..Tally::default() };
        self.0.entry(key.into()).or_insert_with(|| History::new(tally(), [at; 4]))
    }

    /// The key under which a program is kept, shared with the list if it is there.
    pub fn key(&self, visitor: Visitor) -> Arc<CulpritKey> {
        let key = CulpritKey::of(visitor.process, visitor.what);
        self.0.get_key_value(&key).map_or_else(|| key.into(), |(known, _)| known.clone())
    }

    /// Notes its file. A pause that the disk could sleep in starts another visit's files.
    pub fn did(&mut self, visitor: Visitor, at: Time, break_even: Span) {
        let history = self.history(visitor, at);
        let pause = at - history.last_file_at;
        if pause >= NEW_VISIT.min(break_even) {
            history.tally.files.end_visit(pause);
        }
        history.tally.files.add(visitor.what);
        history.last_file_at = history.last_file_at.max(at);
    }

    pub fn touched(&mut self, visitor: Visitor, at: Time) {
        self.history(visitor, at).touch(at);
    }

    pub fn woke(&mut self, visitor: Visitor, at: Time, joules: f64, is_spin_up: bool) {
        let tally = &mut self.history(visitor, at).tally;
        tally.wakes = tally.wakes.saturating_add(1);
        tally.spin_ups = tally.spin_ups.saturating_add(is_spin_up.into());
        tally.joules += joules;
    }

    pub fn rename_unit(&mut self, old: &str, new: &str) {
        let renamed =
            Vec::from_iter(self.0.extract_if(.., |key, _| key.unit.as_deref() == Some(old)));
        for (key, history) in renamed {
            let key = CulpritKey { unit: Some(new.to_owned()), ..CulpritKey::clone(&key) };
            match self.0.get_mut(&key) {
                Some(earlier) => earlier.merge(history),
                None => drop(self.0.insert(key.into(), history)),
            }
        }
    }

    pub fn forget_files(&mut self) {
        self.0.retain(|key, _| key.script.is_none());
        self.0.values_mut().for_each(|history| history.tally.files.forget_files());
    }

    /// Leaves out those that have used only another disk of the filesystem.
    pub fn list(&self, now: Time) -> Vec<Culprit> {
        let visitors = self
            .0
            .iter()
            .filter(|(_, history)| history.tally.visits > 0 || history.tally.wakes > 0);
        visitors.map(|(key, history)| history.shown(key, now)).collect()
    }

    pub fn stored(&self, now: Time) -> Vec<StoredCulprit> {
        let stored = |(key, one): (&Arc<CulpritKey>, &History)| StoredCulprit {
            key: CulpritKey::clone(key),
            tally: one.tally.clone(),
            ages: [one.first_seen, one.last_seen, one.visit_began, one.longest_pause_ended]
                .map(|time| (now - time).seconds()),
        };
        self.0.iter().map(stored).collect()
    }

    /// `unwatched` has passed since they were stored.
    pub fn resume(stored: Vec<StoredCulprit>, unwatched: Span, now: Time) -> Culprits {
        let resumed = |StoredCulprit { key, mut tally, ages }| {
            tally.unwatched += unwatched.seconds();
            (Arc::new(key), History::new(tally, ages.map(|age| now - Span::from_seconds(age))))
        };
        Culprits(stored.into_iter().take(MAX_CULPRITS).map(resumed).collect())
    }
}

#[test]
fn a_schedule_is_noticed_through_a_missed_run_and_chance_is_not() {
    let (mut culprits, what) = (Culprits::default(), &FileAccess::default());
    for (process, minutes) in [("smartd", [0, 30, 60, 120, 150]), ("user", [0, 7, 50, 61, 200])] {
        let visitor = Visitor { process, is_kernel_thread: false, what };
        for at in minutes.map(|minute| Time(0) + Span::secs(60 * minute)) {
            culprits.touched(visitor, at);
            culprits.touched(visitor, at + Span::millis(50));
        }
    }
    let found: Vec<_> =
        culprits.list(Time(0)).iter().map(|one| (one.visits, one.every_seconds)).collect();
    assert_eq!(found, [(5, Some(1800.0)), (5, None)]);
}
