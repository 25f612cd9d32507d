//! `diskwatt replay` on traces small enough to work out by hand.

use std::io::Read;
use std::process::Stdio;

use crate::support::*;

/// Busy from 0 to 30 ms with two overlapping requests, and for the last 10 ms of 10 s.
pub const THREE_REQUESTS: &str = "\
8,16 0 1  0.000000000 7 D  R 1000 + 8 [dd]
8,16 1 1  0.010000000 7 D WS 900000000 + 16 [dd]
8,16 0 2  0.020000000 0 C  R 1000 + 8 [0]
8,16 1 2  0.030000000 0 C WS 900000000 + 16 [0]
8,16 0 3  9.990000000 7 D  R 5000 + 8 [dd]
8,16 0 4 10.000000000 0 C  R 5000 + 8 [0]
";

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("trace", THREE_REQUESTS);
    scratch
}

#[test]
fn each_model_gives_the_joules_of_its_formula() {
    let (busy, rest) = (0.04, 9.96);
    let scratch = scratch();
    for (model, joules) in [
        ("dempsey", 12.0 * busy + 8.0 * rest),
        ("coarse-dempsey", 12.0 * busy + 8.0 * rest),
        ("three-parameter", 12.0 * busy + 8.0 * rest),
        ("two-parameter", 12.0 * busy + 1.0 * rest),
        ("naive", 12.0 * 10.0),
    ] {
        let report = scratch.json(&format!("replay trace --drive plain.toml --model {model}"));
        let (result, disk) = (&report["results"][0], &report["results"][0]["disks"][0]);
        assert_eq!((number(&report["schema"]), number(&result["seconds"])), (1.0, 10.0));
        assert_eq!((&result["policy"], &disk["device"]), (&"never".into(), &"8,16".into()));
        assert_eq!(counts(disk), [2, 8192, 1, 8192]);
        assert_close(number(&disk["busy_seconds"]), busy, 1e-9);
        assert_close(number(&result["joules"]), joules, 1e-9);
        assert_close(
            disk["joules_by_state"].as_object().unwrap().values().map(number).sum(),
            joules,
            1e-9,
        );
    }
}

#[test]
fn the_table_shows_joules_mean_watts_and_a_years_kilowatt_hours() {
    let table = scratch().diskwatt("replay trace --drive plain.toml");
    let row: Vec<_> =
        table.lines().find(|line| line.starts_with("8,16")).unwrap().split_whitespace().collect();
    // 8.016 W for 8766 hours.
    assert_eq!(row[row.len() - 3..], ["80.16", "8.016", "70.27"]);
}

#[test]
fn every_disk_is_charged_for_the_whole_span() {
    let scratch = scratch();
    scratch.write("other", "8,32 0 1 4.0 7 D R 8 + 8 [dd]\n8,32 0 2 5.0 0 C R 8 + 8 [0]\n");
    let report = scratch.json("replay trace other --drive plain.toml");
    assert_close(number(&report["results"][0]["disks"][1]["joules"]), 12.0 + 8.0 * 9.0, 1e-9);
}

#[test]
fn the_readme_shows_the_replay_of_the_sample() {
    let readme = std::fs::read_to_string(in_project("README.md")).unwrap();
    let table = Scratch::new().diskwatt(&format!("replay {}", in_project("samples/sda").display()));
    assert!(readme.contains(&table), "the README does not have:\n{table}");
}

#[test]
fn the_stem_any_file_and_the_folder_all_mean_the_whole_set() {
    let scratch = Scratch::new();
    let replay = |names: &[&str]| {
        let paths: Vec<_> =
            names.iter().map(|name| in_project(name).display().to_string()).collect();
        scratch.json(&format!("replay {}", paths.join(" ")))
    };
    let whole = replay(&["samples/sda"]);
    assert_eq!(whole["warnings"], serde_json::json!([]));
    for names in [
        &["samples"][..],
        &["samples/sda.blktrace.1"],
        &["samples/sda.blktrace.0", "samples/sda.blktrace.1"],
    ] {
        assert_eq!(replay(names), whole, "{names:?}");
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let scratch = scratch();
    let mut child = scratch
        .command(BINARY, "replay trace")
        .stdout(writer)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut complaint = String::new();
    child.stderr.take().unwrap().read_to_string(&mut complaint).unwrap();
    assert_eq!((child.wait().unwrap().code(), complaint.as_str()), (Some(0), ""));
}
