//! What the page is drawn from: the status, the rows of the history, and the time that is asked
//! for.

use std::ops::Range;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan, Zoned};

use crate::host::Culprit;
use crate::host::moment::{DAY, HOUR, Millis};
use crate::serve::names::Reader;
use crate::serve::observer::Observation;
use crate::serve::status::{DiskStatus, Status};
use crate::sinks::history::{Found, PeriodSums, Rows, Selection, day_number};

/// More marks than this could not be told apart.
const MOST_WAKES: usize = 4000;
pub const NIGHT_STARTS: i8 = 23;
pub const NIGHT_ENDS: i8 = 7;

/// What the timeline shows.
#[derive(Clone, Copy, Default)]
pub struct View {
    pub is_week: bool,
    /// Its last day; `None` for up to the present.
    pub date: Option<Date>,
}

impl View {
    pub fn parse(query: &str) -> Result<View, &'static str> {
        let mut view = View::default();
        for pair in query.split('&').filter_map(|pair| pair.split_once('=')) {
            match pair {
                ("view", length @ ("day" | "week")) => view.is_week = length == "week",
                ("view", _) => return Err("`view` is day or week"),
                ("date", date) => {
                    let date =
                        date.parse().ok().filter(|date: &Date| (1970..9000).contains(&date.year()));
                    view.date = Some(date.ok_or("`date` is written as in 2026-12-24")?);
                }
                _ => {}
            }
        }
        Ok(view)
    }

    pub fn days(self) -> i64 {
        if self.is_week { 7 } else { 1 }
    }
}

/// A culprit, on all the disks that it disturbs.
pub struct Program<'a> {
    /// As it is on the first of `devices`, where it costs most.
    pub worst: &'a Culprit,
    pub devices: Vec<&'a str>,
    pub yearly_kwh: f64,
}

pub struct Page {
    pub status: Status,
    pub rows: Rows,
    pub warning: Option<String>,
    pub now: Zoned,
    pub view: View,
    /// The times of the view.
    pub shown: Range<Millis>,
    pub shows_names: bool,
}

pub fn millis(time: &Zoned) -> Millis {
    time.timestamp().as_millisecond()
}

impl Page {
    pub fn read(seen: &Observation, reader: &Reader, view: View) -> Page {
        let now = Timestamp::from_millisecond(seen.snapshot.at.unix).unwrap_or_default();
        let mut page = Page {
            status: reader.status(),
            rows: Rows::default(),
            warning: None,
            now: now.to_zoned(seen.zone().clone()),
            view,
            shown: 0..0,
            shows_names: reader.sees_programs,
        };
        let (present, today) = (millis(&page.now), page.now.date());
        let last = view.date.unwrap_or(today);
        let midnight = |days: i64| page.time_on(last.saturating_add(days.days()), 0);
        page.shown = match view {
            View { is_week: false, date: None } => present - DAY..present,
            _ => midnight(1 - view.days())..midnight(1),
        };
        let Found { rows, warning } = seen.history(&Selection {
            hours: present - 2 * DAY..present + HOUR,
            days: day_number(today.first_of_month().saturating_sub(11.months()))
                ..day_number(today) + 1,
            // Each day starts with a row for its condition.
            changes: page.shown.start - DAY - 2 * HOUR..page.shown.end + 1,
            wakes: page.shown.clone(),
            most_wakes: MOST_WAKES,
        });
        (page.rows, page.warning) = (rows, warning);
        for ((_, id), cause) in &mut page.rows.wakes {
            *cause = reader.cause(id, cause);
        }
        page
    }

    /// That hour of a local day.
    pub fn time_on(&self, date: Date, hour: i8) -> Millis {
        let time = date.at(hour, 0, 0, 0).to_zoned(self.now.time_zone().clone());
        time.map_or(0, |time| millis(&time))
    }

    pub fn local(&self, time: Millis) -> Zoned {
        Timestamp::from_millisecond(time).unwrap_or_default().to_zoned(self.now.time_zone().clone())
    }

    /// The last night that is over.
    pub fn night(&self) -> Range<Millis> {
        let morning =
            self.now.date().saturating_sub(i64::from(self.now.hour() < NIGHT_ENDS).days());
        self.time_on(morning.saturating_sub(1.day()), NIGHT_STARTS)
            ..self.time_on(morning, NIGHT_ENDS)
    }

    /// The daily rows of all but the disks that are in other hosts.
    pub fn energy_days(&self) -> impl Iterator<Item = (i64, PeriodSums)> {
        let remote: Vec<_> = self.status.disks.iter().filter(|disk| disk.is_remote()).collect();
        let is_local = move |id: &str| remote.iter().all(|disk| disk.id != id);
        let local = self.rows.days.iter().filter(move |((_, id), _)| is_local(id));
        local.map(|((day, _), sums)| (*day, *sums))
    }

    pub fn spinning(&self) -> impl Iterator<Item = &DiskStatus> {
        self.status.disks.iter().filter(|disk| disk.spins)
    }

    /// Those that matter, the dearest first.
    pub fn programs(&self) -> Vec<Program<'_>> {
        let disks = self.status.disks.iter();
        let all = disks.flat_map(|disk| disk.culprits.iter().map(move |culprit| (disk, culprit)));
        let mut all: Vec<_> = all.filter(|one| one.1.matters()).collect();
        all.sort_by_key(|one| one.1.rank());
        let mut programs: Vec<Program> = Vec::new();
        for (disk, culprit) in all {
            let (device, yearly_kwh) = (disk.device.as_str(), culprit.yearly_kwh().unwrap_or(0.0));
            match programs.iter_mut().find(|program| program.worst.key() == culprit.key()) {
                Some(program) => {
                    program.devices.push(device);
                    program.yearly_kwh += yearly_kwh;
                }
                None => {
                    programs.push(Program { worst: culprit, devices: vec![device], yearly_kwh })
                }
            }
        }
        programs.sort_by(|a, b| b.yearly_kwh.total_cmp(&a.yearly_kwh));
        programs
    }

    pub fn cost(&self, kwh: f64) -> String {
        format!("{:.2}", kwh * self.status.price_per_kwh)
    }
}
