//! `auto` against plain timeouts, on synthetic months of one disk in a home or an office.

use anyhow::{Error, Result};
use diskwatt_common::event::{Device, End, Op, Request};
use diskwatt_common::policy::Limits;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Sector, Span, Time};
use diskwatt_sim::replay::{Comparison, PolicyResult, Setup};
use diskwatt_sim::report::format::{percent, table};
use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_pcg::Pcg64;

use crate::policies;
use crate::weeks::DRIVE;

const MINUTE: f64 = 60.0;
const HOUR: f64 = 3600.0;
const DAY: f64 = 86_400.0;
const DAYS: u32 = 28;
pub const POLICIES: [&str; 7] = [
    "auto",
    "timeout:2m",
    "timeout:5m",
    "timeout:10m",
    "timeout:20m",
    "timeout:40m",
    "timeout:60m",
];

/// Each household, and what it does in a day.
type Household = (&'static str, &'static [fn(&mut Day)]);
const HOUSEHOLDS: [Household; 8] = [
    ("Evening films", &[films]),
    ("Office share", &[office]),
    ("Films and a nightly backup", &[films, backup]),
    ("Music, a track at a time", &[music]),
    ("Motion camera", &[camera]),
    ("Hourly job", &[hourly]),
    ("Office and an hourly job", &[office, hourly]),
    ("At random, every 30 min", &[at_random]),
];

struct Day<'a> {
    number: u32,
    rng: &'a mut Pcg64,
    /// In seconds since the month began.
    requests: &'a mut Vec<(f64, Op)>,
}

impl Day<'_> {
    fn between(&mut self, least: f64, most: f64) -> f64 {
        self.rng.random_range(least..most)
    }

    fn around(&mut self, mean: f64, deviation: f64) -> f64 {
        mean + deviation * self.rng.sample::<f64, _>(StandardNormal)
    }

    /// Requests from one time of this day to another, with such gaps between them.
    fn spell(&mut self, op: Op, from: f64, to: f64, gap: impl Fn(&mut Day) -> f64) {
        let mut at = from;
        while at < to {
            self.requests.push((f64::from(self.number) * DAY + at, op));
            at += gap(self);
        }
    }
}

fn films(day: &mut Day) {
    let mut from = day.around(19.0 * HOUR, 1.5 * HOUR);
    for _ in 0..day.rng.random_range(0..=3) {
        let to = from + day.between(25.0, 130.0) * MINUTE;
        day.spell(Op::Read, from, to, |day| match day.rng.random_bool(0.03) {
            true => day.between(2.0, 12.0) * MINUTE,
            false => day.between(20.0, 90.0),
        });
        from = to + day.between(2.0, 40.0) * MINUTE;
    }
}

fn office(day: &mut Day) {
    let (from, to) = (day.around(8.5 * HOUR, 0.5 * HOUR), day.around(17.5 * HOUR, HOUR));
    if day.number % 7 < 5 {
        day.spell(Op::Read, from, to, |day| day.around(4.3, 1.4).exp());
    }
}

fn backup(day: &mut Day) {
    let to = 2.0 * HOUR + day.between(7.0, 33.0) * MINUTE;
    day.spell(Op::Write, 2.0 * HOUR, to, |_| 4.0);
}

fn music(day: &mut Day) {
    for _ in 0..day.rng.random_range(0..=3) {
        let from = day.between(7.0, 22.0) * HOUR;
        let to = from + day.between(15.0, 120.0) * MINUTE;
        day.spell(Op::Read, from, to, |day| day.between(150.0, 330.0));
    }
}

fn camera(day: &mut Day) {
    let gap = |mean: f64| move |day: &mut Day| mean * day.rng.sample::<f64, _>(Exp1);
    day.spell(Op::Write, 7.0 * HOUR, 20.0 * HOUR, gap(10.0 * MINUTE));
    day.spell(Op::Write, 20.0 * HOUR, 31.0 * HOUR, gap(3.0 * HOUR));
}

/// With its journal's commit half a minute later.
fn hourly(day: &mut Day) {
    day.spell(Op::Read, 0.0, DAY, |_| HOUR);
    day.spell(Op::Write, 30.0, DAY, |_| HOUR);
}

fn at_random(day: &mut Day) {
    let gap = |day: &mut Day| 30.0 * MINUTE * day.rng.sample::<f64, _>(Exp1);
    let from = gap(day);
    day.spell(Op::Read, from, DAY, gap);
}

fn month((_, habits): Household, seed: u64) -> Result<Vec<PolicyResult>> {
    let (mut rng, mut requests) = (Pcg64::seed_from_u64(seed), Vec::new());
    for number in 0..DAYS {
        let mut day = Day { number, rng: &mut rng, requests: &mut requests };
        habits.iter().for_each(|habit| habit(&mut day));
    }
    requests.sort_by(|a, b| a.0.total_cmp(&b.0));
    let setup = Setup {
        policies: policies(&POLICIES)?,
        limits: Some(Limits::DEFAULT),
        ..Setup::new(Profile::parse(DRIVE)?)
    };
    let mut unobserved = ();
    let mut comparison = Comparison::new(&setup, Time(0), &mut unobserved).map_err(Error::msg)?;
    comparison.add_device("disk");
    for (second, op) in requests {
        let at = Time::from_seconds(second);
        let end = End::At(at + Span::millis(8));
        comparison.submit(0, &Request::new(Device(0), op, Sector(0), 65_536, at, end));
    }
    Ok(comparison.finish().results)
}

/// By how much `auto` is ahead of the month's best timeout.
pub fn lead(results: &[PolicyResult]) -> f64 {
    results[0].saving() - results[1..].iter().map(PolicyResult::saving).fold(0.0, f64::max)
}

pub fn report() -> Result<String> {
    let row = |household: Household| {
        let months = (1..=10).map(|seed| month(household, seed)).collect::<Result<Vec<_>>>()?;
        let mean = |figure: &dyn Fn(&[PolicyResult]) -> f64| {
            months.iter().map(|results| figure(results)).sum::<f64>() / months.len() as f64
        };
        let cell = |policy: usize| {
            let saving = percent(mean(&|all| all[policy].saving()));
            let spin_ups = mean(&|all| all[policy].spin_ups_per_day());
            format!("{saving}, {spin_ups:.1}, {:.1}", mean(&|all| all[policy].waits_per_day()))
        };
        let saving = |policy: &usize| mean(&|all| all[*policy].saving());
        let best = (1..POLICIES.len()).max_by(|a, b| saving(a).total_cmp(&saving(b))).unwrap_or(1);
        let worst = months.iter().map(|results| lead(results)).fold(f64::INFINITY, f64::min);
        let leads = [mean(&lead), worst].map(|lead| format!("{:+.1}", 100.0 * lead));
        let best = format!("{}: {}", POLICIES[best].trim_start_matches("timeout:"), cell(best));
        Ok([household.0.to_owned(), cell(0), cell(3), best].into_iter().chain(leads).collect())
    };
    let header = ["Month", "auto", "timeout:10m", "Best timeout", "Lead", "At worst"];
    Ok(table(&header, 1, HOUSEHOLDS.into_iter().map(row).collect::<Result<Vec<_>>>()?))
}

#[test]
fn auto_is_within_two_points_of_the_best_timeout_where_there_is_a_pattern() {
    for household in &HOUSEHOLDS[..7] {
        let results = month(*household, 11).unwrap();
        assert!(lead(&results) > -0.02, "{}: {}", household.0, lead(&results));
        let is_better_on_both = |one: &PolicyResult| {
            one.saving() > results[0].saving() + 0.01
                && one.spin_ups_per_day() < results[0].spin_ups_per_day()
        };
        assert!(!results.iter().any(is_better_on_both), "{}", household.0);
    }
    let films = month(HOUSEHOLDS[0], 11).unwrap();
    assert!(films[0].waits_per_day() <= films[2].waits_per_day());
}
