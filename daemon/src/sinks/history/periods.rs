//! What `history` shows: each disk's sums by hour, day or month, in the daemon's time zone.

use std::collections::BTreeMap;

use diskwatt_common::units::Joules;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::rows::{DiskId, PeriodSums, Selection, date_of, day_number};
use super::store::Found;
use crate::host::moment::HOUR;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Interval {
    Hour,
    Day,
    Month,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct DiskPeriods {
    pub id: String,
    /// Its name when it was last seen.
    pub device: String,
    pub model: String,
    /// The oldest first. One in which the disk was not watched is left out.
    pub periods: Vec<Period>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Period {
    /// RFC 3339, with the local offset.
    pub start: String,
    pub seconds: f64,
    pub joules: f64,
    /// At today's price.
    pub cost: f64,
    pub spin_ups: i64,
    pub standby_seconds: f64,
}

/// Every period that ends after `since`, and the warning of the query.
pub fn periods(
    read: impl FnOnce(&Selection) -> Found,
    by: Interval,
    since: Timestamp,
    zone: &TimeZone,
    price_per_kwh: f64,
) -> (Vec<DiskPeriods>, Option<String>) {
    let first_day = |day: i64| if by == Interval::Month { day - day % 100 + 1 } else { day };
    let mut wanted = Selection::default();
    match by {
        Interval::Hour => wanted.hours = since.as_millisecond() - HOUR + 1..i64::MAX,
        _ => wanted.days = first_day(day_number(zone.to_datetime(since).date()))..i64::MAX,
    }
    let found = read(&wanted);
    let mut sums = BTreeMap::<DiskId, BTreeMap<i64, PeriodSums>>::new();
    let days = found.rows.days.into_iter().map(|((day, id), row)| ((first_day(day), id), row));
    for ((start, id), row) in found.rows.hours.into_iter().chain(days) {
        *sums.entry(id).or_default().entry(start).or_default() += row;
    }
    let period = |(start, sums): (i64, PeriodSums)| {
        let start = match by {
            Interval::Hour => Timestamp::from_millisecond(start).ok()?.to_zoned(zone.clone()),
            _ => date_of(start)?.to_zoned(zone.clone()).ok()?,
        };
        let PeriodSums { seconds, joules, standby_seconds, spin_ups } = sums;
        let (start, cost) = (
            start.strftime("%FT%T%:z").to_string(),
            Joules(joules).kilowatt_hours() * price_per_kwh,
        );
        Some(Period { start, seconds, joules, cost, spin_ups, standby_seconds })
    };
    let mut disks = Vec::new();
    for (id, sums) in sums {
        let row = found.rows.disks.get(&id).cloned().unwrap_or_default();
        let periods = sums.into_iter().filter_map(period).collect();
        disks.push(DiskPeriods {
            id: id.to_string(),
            device: row.device,
            model: row.model,
            periods,
        });
    }
    disks.sort_by_cached_key(|disk| (disk.device.len(), disk.device.clone()));
    (disks, found.warning)
}
