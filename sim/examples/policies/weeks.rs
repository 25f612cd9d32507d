//! `auto` on week-long traces of real disks, with 24 cycles a day.

use std::io::Cursor;
use std::path::Path;

use anyhow::Result;
use diskwatt_common::policy::Limits;
use diskwatt_common::profile::Profile;
use diskwatt_sim::replay::{PolicyResult, Setup, replay};
use diskwatt_sim::report::format::{percent, table};
use diskwatt_sim::trace::Trace;

use crate::{households, policies};

const TRACES: [&str; 3] = ["wdev_1", "wdev_3", "hplajw_0"];
const POLICIES: [&str; 5] = ["oracle", "timeout:10m", "break-even", "markov", "auto"];
const TICKS_AN_HOUR: u64 = 36_000_000_000;
/// About a Seagate Constellation ES.3.
pub const DRIVE: &str = "name = 'reference'\nrpm = 7200\ncapacity_gb = 4000\nidle_watts = 7.8
    active_watts = 11.9\nstandby_watts = 1.2\nspin_up_seconds = 10\nspin_up_watts = 26.2";

fn run(corpus: &Path, trace: &str) -> Result<Vec<PolicyResult>> {
    let setup = Setup {
        policies: policies(&POLICIES)?,
        limits: Some(Limits::DEFAULT),
        ..Setup::new(Profile::parse(DRIVE)?)
    };
    Ok(replay(Trace::open(&[corpus.join(format!("msr/{trace}.csv"))])?, &setup, &mut ())?.results)
}

/// The share of the oracle that `auto` gets, and its lead over the best timeout, if the trace is
/// begun at each of its first 24 hours.
fn by_starting_hour(corpus: &Path, trace: &str) -> Result<Vec<(f64, f64)>> {
    let text = std::fs::read_to_string(corpus.join(format!("msr/{trace}.csv")))?;
    let ticks = |row: &str| row.split(',').next().and_then(|time| time.parse::<u64>().ok());
    let start = text.lines().find_map(ticks).unwrap_or_default();
    let setup = Setup {
        policies: policies(&[&["oracle"], &households::POLICIES[..]].concat())?,
        limits: Some(Limits::DEFAULT),
        ..Setup::new(Profile::parse(DRIVE)?)
    };
    let from = |hour: u64| {
        let rows = text.lines().filter(|row| ticks(row) >= Some(start + hour * TICKS_AN_HOUR));
        let rest = Cursor::new(rows.flat_map(|row| [row, "\n"]).collect::<String>());
        let results = replay(Trace::from_reader(trace, rest)?, &setup, &mut ())?.results;
        Ok((results[1].share_of_oracle(), households::lead(&results[1..])))
    };
    (0..24).map(from).collect()
}

/// The least of each figure.
fn worst(hours: &[(f64, f64)]) -> (f64, f64) {
    hours.iter().fold((1.0, 1.0), |least, one| (one.0.min(least.0), one.1.min(least.1)))
}

pub fn report(corpus: &Path) -> Result<String> {
    let row = |trace: &str| {
        let results = run(corpus, trace)?;
        let cells = results.iter().map(|result| percent(result.saving()));
        let (share, lead) = worst(&by_starting_hour(corpus, trace)?);
        let auto = [
            percent(results[4].share_of_oracle()),
            format!("{:.1}", results[4].spin_ups_per_day()),
            format!("{}, {:+.1}", percent(share), 100.0 * lead),
        ];
        Ok([trace.to_owned()].into_iter().chain(cells).chain(auto).collect())
    };
    let header =
        [&["Trace"], &POLICIES[..], &["Of oracle", "Spin-ups/day", "At the worst hour"]].concat();
    Ok(table(&header, 1, TRACES.into_iter().map(row).collect::<Result<Vec<_>>>()?))
}

#[test]
#[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
fn auto_comes_close_to_sleeping_through_the_longest_idle_periods() {
    // What the 24 longest idle periods a day would save, worked out from the gaps alone.
    for (trace, bound, share) in
        [("wdev_1", 0.839, 0.97), ("wdev_3", 0.840, 0.97), ("hplajw_0", 0.402, 0.80)]
    {
        let results = run(&crate::corpus().unwrap(), trace).unwrap();
        assert!(
            (results[0].saving() / bound - 1.0).abs() < 0.05,
            "{trace}: {}",
            results[0].saving()
        );
        assert!(
            results[4].saving() >= share * results[0].saving(),
            "{trace}: {}",
            results[4].saving()
        );
    }
}

#[test]
#[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
fn auto_does_not_depend_on_the_hour_at_which_it_started() {
    for trace in TRACES {
        let hours = by_starting_hour(&crate::corpus().unwrap(), trace).unwrap();
        assert!(worst(&hours).0 >= 0.75 && worst(&hours).1 >= -0.02, "{trace}: {hours:.3?}");
    }
}
