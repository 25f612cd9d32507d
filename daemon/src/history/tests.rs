//! The history on a simulated clock, with disks whose Watts are constant, so that every sum is
//! known.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use diskwatt_common::condition::Condition;
use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use rusqlite::Connection;

use super::archive::FILE;
use super::database::SIZE_CAP;
use super::*;
use crate::attribution::WakeCause;
use crate::control::tests::rig::disk;
use crate::inventory::{Bus, Disk};

const WATTS: f64 = 5.0;

fn time(text: &str) -> Millis {
    text.parse::<Timestamp>().unwrap().as_millisecond()
}

fn open(folder: &Path) -> Recorder {
    Recorder::open(Some(folder), TimeZone::UTC)
}

fn sample_of(disk: &Disk, seconds: i64) -> Sample<'_> {
    let totals = PeriodSums {
        seconds: seconds as f64,
        joules: seconds as f64 * WATTS,
        ..PeriodSums::default()
    };
    Sample { disk, totals, condition: Some(Condition::Active) }
}

/// The disk has been watched for `seconds` in its life.
fn sample(recorder: &mut Recorder, at: &str, seconds: i64) {
    recorder.sample([sample_of(&disk(Bus::Ata), seconds)].into_iter(), time(at));
}

/// The start of each period, and its seconds.
fn watched(recorder: &Recorder, by: Interval) -> Vec<(String, f64)> {
    let (disks, _) = periods(&recorder.history, by, Timestamp::UNIX_EPOCH, &recorder.zone, 0.0);
    let all = disks.into_iter().flat_map(|disk| disk.periods);
    let all = all.inspect(|period| assert!((period.joules - period.seconds * WATTS).abs() < 1e-3));
    all.map(|period| (period.start, period.seconds.round())).collect()
}

fn total(recorder: &Recorder) -> f64 {
    watched(recorder, Interval::Month).iter().map(|period| period.1).sum()
}

/// A folder whose history has ten minutes.
fn with_ten_minutes() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut recorder = open(folder.path());
    sample(&mut recorder, "2026-03-01T12:10Z", 600);
    recorder.history.flush(false);
    folder
}

#[test]
fn periods_are_local_where_the_offset_is_half_an_hour_and_on_a_day_of_23_hours() {
    let mut india = Recorder::open(None, TimeZone::fixed(Offset::from_seconds(19_800).unwrap()));
    sample(&mut india, "2026-02-01T00:15+05:30", 2700);
    let expected = |first: &str| {
        vec![
            (format!("2026-01-{first}:00:00+05:30"), 1800.0),
            ("2026-02-01T00:00:00+05:30".to_owned(), 900.0),
        ]
    };
    for (by, first) in
        [(Interval::Hour, "31T23"), (Interval::Day, "31T00"), (Interval::Month, "01T00")]
    {
        assert_eq!(watched(&india, by), expected(first));
    }
    let mut berlin = Recorder::open(None, TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap());
    sample(&mut berlin, "2026-03-29T00:00+01:00", 0);
    sample(&mut berlin, "2026-03-30T01:00+02:00", 24 * 3600);
    let days = [
        ("2026-03-29T00:00:00+01:00".to_owned(), 23.0 * 3600.0),
        ("2026-03-30T00:00:00+02:00".to_owned(), 3600.0),
    ];
    assert_eq!(watched(&berlin, Interval::Day), days);
}

#[test]
fn after_a_crash_it_follows_the_counters_whether_they_are_ahead_or_behind() {
    // The history has 600 s. The counters come back with more, with less, or from a year that it
    // lacks.
    for (at_start, later, expected) in
        [(900, 960, 960.0), (400, 460, 600.0), (400, 700, 700.0), (30_000_000, 30_000_060, 660.0)]
    {
        let folder = with_ten_minutes();
        let mut recorder = open(folder.path());
        sample(&mut recorder, "2026-03-01T15:00Z", at_start);
        sample(&mut recorder, "2026-03-01T15:01Z", later);
        assert_eq!(total(&recorder), expected);
        recorder.history.flush(false);
        assert_eq!((total(&recorder), total(&open(folder.path()))), (expected, expected));
    }
}

#[test]
fn what_is_caught_up_goes_before_the_gap_and_the_gap_is_marked() {
    let folder = with_ten_minutes();
    let mut recorder = open(folder.path());
    sample(&mut recorder, "2026-03-01T15:00Z", 900);
    assert_eq!(
        watched(&recorder, Interval::Hour),
        [("2026-03-01T12:00:00+00:00".to_owned(), 900.0)]
    );
    let changes = recorder
        .history
        .read(&Selection { changes: 0..i64::MAX, ..Selection::default() })
        .rows
        .changes;
    let active = Some(Condition::Active);
    let expected = [("12:10", active), ("12:15", None), ("15:00", active)]
        .map(|(at, is)| (time(&format!("2026-03-01T{at}Z")), is));
    assert_eq!(Vec::from_iter(changes.into_iter().map(|((at, _), is)| (at, is))), expected);
}

#[test]
fn a_clock_that_jumps_years_ahead_erases_nothing() {
    let folder = with_ten_minutes();
    let mut recorder = open(folder.path());
    sample(&mut recorder, "2046-03-01T12:00Z", 600);
    sample(&mut recorder, "2046-03-01T12:01Z", 660);
    recorder.history.flush(false);
    assert_eq!(watched(&recorder, Interval::Hour).len(), 2);
}

#[test]
fn a_newer_file_is_left_as_it_is_and_a_damaged_one_is_set_aside() {
    let sql = |statement: &'static str| {
        move |path: &Path| Connection::open(path).unwrap().execute_batch(statement).unwrap()
    };
    let scribble = |from: usize| {
        move |path: &Path| {
            let mut bytes = fs::read(path).unwrap();
            bytes[from..from + 4096].fill(0xa5);
            fs::write(path, bytes).unwrap();
        }
    };
    let cut =
        |path: &Path| fs::File::options().write(true).open(path).unwrap().set_len(10_000).unwrap();
    let damages: [&dyn Fn(&Path); 5] = [
        &sql("PRAGMA user_version = 2"),
        &sql("DROP TABLE day"),
        &scribble(0),
        &scribble(16_384),
        &cut,
    ];
    for (index, damage) in damages.into_iter().enumerate() {
        let (folder, is_newer) = (with_ten_minutes(), index == 0);
        damage(&folder.path().join(FILE));
        let before = fs::read(folder.path().join(FILE)).unwrap();
        let mut recorder = open(folder.path());
        sample(&mut recorder, "2026-03-01T12:11Z", 660);
        recorder.history.flush(false);
        let files: Vec<_> = folder
            .path()
            .read_dir()
            .unwrap()
            .map(|file| fs::read(file.unwrap().path()).unwrap())
            .collect();
        assert!(files.contains(&before), "{index}");
        assert_eq!(
            (files.len(), recorder.history.failed_writes()),
            if is_newer { (1, 1) } else { (2, 0) },
            "{index}"
        );
        let warning = recorder.history.read(&Selection::default()).warning;
        assert_eq!(warning.is_some_and(|warning| warning.contains("format 2")), is_newer);
        assert_eq!(total(&recorder), 660.0);
    }
}

#[test]
fn rows_wait_through_failed_writes_and_no_link_is_followed() {
    let folder = tempfile::tempdir().unwrap();
    let (file, target) = (folder.path().join(FILE), folder.path().join("target"));
    fs::write(&target, "").unwrap();
    std::os::unix::fs::symlink(&target, &file).unwrap();
    let mut recorder = open(folder.path());
    for (at, seconds) in [("2026-03-01T12:05Z", 300), ("2026-03-01T12:10Z", 600)] {
        sample(&mut recorder, at, seconds);
        recorder.history.flush(false);
    }
    assert_eq!((recorder.history.failed_writes(), fs::read(&target).unwrap().len()), (2, 0));
    fs::remove_file(&file).unwrap();
    recorder.history.flush(false);
    assert_eq!(total(&open(folder.path())), 600.0);
}

#[test]
fn the_file_is_closed_to_other_users() {
    let folder = with_ten_minutes();
    let mode = folder.path().join(FILE).metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777 & !0o640, 0, "{mode:o}");
}

#[test]
fn on_a_disk_that_may_sleep_a_query_never_opens_the_file() {
    let folder = with_ten_minutes();
    let mut recorder = open(folder.path());
    recorder.history.set_may_sleep(true);
    for (at, seconds) in [("2026-03-01T12:11Z", 660), ("2026-03-01T12:12Z", 720)] {
        sample(&mut recorder, at, seconds);
        recorder.history.flush(false);
    }
    assert_eq!(total(&open(folder.path())), 720.0);
    fs::write(folder.path().join(FILE), "whoever reads this has woken the disk").unwrap();
    sample(&mut recorder, "2026-03-01T12:13Z", 780);
    assert_eq!(total(&recorder), 780.0);
}

/// Each of 24 disks uses its whole budget, and every wake names a long path.
#[test]
#[ignore = "takes half a minute"]
fn ten_years_of_24_disks_stay_under_the_cap_and_keep_every_day() {
    let folder = tempfile::tempdir().unwrap();
    let disks: Vec<_> =
        (0..24).map(|index| Disk { id: format!("naa.{index}"), ..disk(Bus::Ata) }).collect();
    let (mut recorder, start, days) = (open(folder.path()), time("2026-01-01T00:00Z"), 3700);
    for day in 0..=days {
        let (now, is_recent) = (start + day * DAY, day > days - 100);
        recorder.sample(disks.iter().map(|disk| sample_of(disk, day * 86_400)), now);
        for (disk, hour) in disks
            .iter()
            .filter(|_| is_recent)
            .flat_map(|disk| (1..=24).map(move |hour| (disk, hour)))
        {
            let at = now - hour * HOUR + 1;
            recorder.change(&disk.id, at, Condition::Active);
            recorder.change(&disk.id, at + HOUR / 2, Condition::Standby);
            let mut cause = WakeCause { time: at as f64 / 1e3, ..WakeCause::default() };
            cause.what.file = Some("/folder".repeat(50));
            recorder.wake(&disk.id, cause);
        }
        // Only the daily rows of the early years last, and a year of those may wait.
        if day % 365 == 0 || is_recent && day % 2 == 0 {
            recorder.history.flush(false);
            assert!(
                folder.path().join(FILE).metadata().unwrap().len() <= SIZE_CAP as u64,
                "day {day}"
            );
        }
    }
    let all = Selection {
        hours: 0..i64::MAX,
        days: 0..i64::MAX,
        wakes: 0..i64::MAX,
        most_wakes: usize::MAX,
        ..Selection::default()
    };
    let Found { rows, warning } = open(folder.path()).history.read(&all);
    println!(
        "{} bytes, {} wakes",
        folder.path().join(FILE).metadata().unwrap().len(),
        rows.wakes.len()
    );
    // Ten years and the day that is open.
    assert_eq!((rows.days.len(), warning), (24 * 3654, None));
    assert!(rows.days.values().all(|day| (day.joules - 86_400.0 * WATTS).abs() < 1e-3));
    assert!((90..=92).contains(&(rows.hours.len() / (24 * 24))), "{}", rows.hours.len());
    // The cap has taken the oldest wakes of the 90 days, and not the latest.
    assert!((30..90).contains(&(rows.wakes.len() / (24 * 24))), "{}", rows.wakes.len());
    assert_eq!(rows.wakes.last_key_value().unwrap().0.0 / HOUR, (start + days * DAY) / HOUR - 1);
}
