//! Turns the disks' lifetime counters, changes and wakes into rows.
//!
//! A row holds what a counter has gained since it was last entered. How far that was is stored with
//! the rows, so after a crash the history catches up with the counters and counts nothing twice.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use diskwatt_common::condition::Condition;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::rows::{DAY, DayNumber, DiskId, DiskRow, HOUR, Millis, PeriodSums, Rows, day_number};
use super::store::History;
use crate::attribution::WakeCause;
use crate::inventory::Disk;

/// More of the clock's time than this, beyond what a disk was watched for, shows as a gap.
const SHORTEST_GAP: Millis = 60_000;
/// Counters that are further behind the history have started afresh.
const MOST_BEHIND: f64 = 3600.0;

/// A disk's lifetime counters at one moment.
pub struct Sample<'a> {
    pub disk: &'a Disk,
    /// Its `standby_seconds` are those since the last sample.
    pub totals: PeriodSums,
    /// `None` if it does not spin.
    pub condition: Option<Condition>,
}

#[derive(Default)]
struct Progress {
    row: DiskRow,
    /// The last day on which this run has entered its condition.
    day_with_condition: Option<DayNumber>,
    is_of_this_run: bool,
}

pub struct Recorder {
    pub history: Arc<History>,
    pub zone: TimeZone,
    disks: BTreeMap<DiskId, Progress>,
    /// Those of an earlier run, until their disk takes them.
    earlier_wakes: BTreeMap<DiskId, Vec<WakeCause>>,
    sampled_hour: Millis,
}

/// The start of the local hour of a time, and its date.
fn locate(zone: &TimeZone, time: Millis) -> (Millis, DayNumber) {
    let instant = Timestamp::from_millisecond(time).unwrap_or_default();
    let offset = zone.to_offset(instant);
    let into_hour = (time + 1000 * Millis::from(offset.seconds())).rem_euclid(HOUR);
    (time - into_hour, day_number(offset.to_datetime(instant).date()))
}

fn millis(seconds: f64) -> Millis {
    (seconds * 1000.0) as Millis
}

/// Shares out evenly what was gained in the time up to `end`. A spin-up goes to the last hour.
fn spread(rows: &mut Rows, zone: &TimeZone, id: &DiskId, gain: PeriodSums, end: Millis) {
    let length = millis(gain.seconds).max(1);
    let mut from = end - length;
    while from < end {
        let (hour, day) = locate(zone, from);
        let to = end.min(hour + HOUR);
        let share = (to - from) as f64 / length as f64;
        let part = PeriodSums {
            seconds: gain.seconds * share,
            joules: gain.joules * share,
            standby_seconds: gain.standby_seconds.min(gain.seconds) * share,
            spin_ups: if to == end { gain.spin_ups } else { 0 },
        };
        *rows.hours.entry((hour, id.clone())).or_default() += part;
        *rows.days.entry((day, id.clone())).or_default() += part;
        from = to;
    }
}

impl Progress {
    /// What the counters have gained, which now counts as entered.
    fn advance(&mut self, totals: PeriodSums) -> PeriodSums {
        let entered = &mut self.row.entered;
        let lead = totals.seconds - entered.seconds;
        // Nothing says when the Joules of a long time without a history were used.
        let is_unknown = !self.is_of_this_run && millis(lead) > DAY;
        if lead < -MOST_BEHIND || is_unknown {
            *entered = totals;
        }
        let gain = PeriodSums {
            seconds: (totals.seconds - entered.seconds).max(0.0),
            joules: (totals.joules - entered.joules).max(0.0),
            spin_ups: totals.spin_ups.saturating_sub(entered.spin_ups).max(0),
            standby_seconds: totals.standby_seconds,
        };
        *entered += PeriodSums { standby_seconds: 0.0, ..gain };
        self.is_of_this_run = true;
        gain
    }
}

impl Recorder {
    /// Without a folder, the history lasts for this run.
    pub fn open(folder: Option<&Path>, zone: TimeZone) -> Recorder {
        let (history, stored) = History::open(folder);
        let mut earlier_wakes = BTreeMap::<_, Vec<_>>::new();
        for ((_, id), cause) in stored.wakes {
            earlier_wakes.entry(id).or_default().push(cause);
        }
        let progress = |(id, row)| (id, Progress { row, ..Progress::default() });
        let disks = stored.disks.into_iter().map(progress).collect();
        Recorder { history: history.into(), zone, disks, earlier_wakes, sampled_hour: 0 }
    }

    /// The oldest first.
    pub fn take_earlier_wakes(&mut self, id: &str) -> Vec<WakeCause> {
        self.earlier_wakes.remove(id).unwrap_or_default()
    }

    /// Whether an hour has begun since the last samples.
    pub fn is_due(&self, now: Millis) -> bool {
        !(self.sampled_hour..self.sampled_hour + HOUR).contains(&now)
    }

    pub fn sample<'a>(&mut self, samples: impl Iterator<Item = Sample<'a>>, now: Millis) {
        let (hour, today) = locate(&self.zone, now);
        self.sampled_hour = hour;
        self.history.enter(|rows| {
            for Sample { disk, totals, condition } in samples {
                let known = self.disks.get_key_value(disk.id.as_str()).map(|known| known.0.clone());
                let id = known.unwrap_or_else(|| disk.id.as_str().into());
                let progress = self.disks.entry(id.clone()).or_default();
                let (gain, seen) = (progress.advance(totals), progress.row.seen);
                // A disk is sampled as it returns, so what it has gained came before the gap.
                let watched_until = seen.saturating_add(millis(gain.seconds));
                let gap = (seen > 0 && now.saturating_sub(watched_until) > SHORTEST_GAP)
                    .then_some(watched_until);
                if gain != PeriodSums::default() {
                    spread(rows, &self.zone, &id, gain, gap.unwrap_or(now));
                }
                let is_new_day = progress.day_with_condition.replace(today) != Some(today);
                if condition.is_some() && (is_new_day || gap.is_some()) {
                    rows.changes.extend(gap.map(|start| ((start, id.clone()), None)));
                    rows.changes.insert((now, id.clone()), condition);
                }
                progress.row.device.clone_from(&disk.name);
                progress.row.model.clone_from(&disk.hardware.model);
                progress.row.seen = now;
                rows.disks.insert(id, progress.row.clone());
            }
        });
    }

    /// Enters a row of a disk that has been sampled, with that disk, which a new file lacks.
    fn enter(&self, id: &str, enter: impl FnOnce(&mut Rows, DiskId)) {
        if let Some((id, progress)) = self.disks.get_key_value(id) {
            self.history.enter(|rows| {
                rows.disks.entry(id.clone()).or_insert_with(|| progress.row.clone());
                enter(rows, id.clone());
            });
        }
    }

    pub fn change(&self, id: &str, at: Millis, condition: Condition) {
        self.enter(id, |rows, id| _ = rows.changes.insert((at, id), Some(condition)));
    }

    /// A cause with the same time replaces the earlier one.
    pub fn wake(&self, id: &str, cause: WakeCause) {
        self.enter(id, |rows, id| _ = rows.wakes.insert((millis(cause.time), id), cause));
    }
}
