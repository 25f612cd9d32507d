//! `diskwatt replay` on traces small enough to work out by hand.

use std::io::Read;
use std::process::Stdio;

use crate::support::*;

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

#[test]
fn addresses_beyond_the_drive_wrap_around_with_a_warning() {
    let scratch = Scratch::new();
    scratch.write("trace", THREE_REQUESTS);
    let report = scratch.json("replay trace --drive microdrive --timing simulated");
    let warning = report["warnings"][0].as_str().unwrap();
    assert!(warning.contains("beyond the 1 GB") && warning.contains(": 1;"), "{warning}");
}

#[test]
fn a_warning_keeps_its_count_out_of_a_drives_name() {
    let scratch = scratch();
    scratch.write("odd.toml", PLAIN_DRIVE.replace("plain", "a;b").replace("1000", "1"));
    let report = scratch.json("replay trace --drive odd.toml");
    assert!(report["warnings"][0].as_str().unwrap().contains("GB of `a;b`: 1; their"));
}

#[test]
fn filters_keep_a_device_or_a_stretch_of_time() {
    let scratch = Scratch::new();
    scratch.write("trace", TWO_DISKS);
    let kept = |filter: &str| {
        let report = scratch.json(&format!("replay trace {filter}"));
        report["results"][0]["disks"].as_array().unwrap().iter().map(counts).collect::<Vec<_>>()
    };
    assert_eq!(kept("--device WEB_1"), [[0, 0, 1, 8192]]);
    assert_eq!(kept("--to 1m"), [[1, 4096, 0, 0]]);
    assert_eq!(kept("--from 1m").len(), 2);
    scratch.refuses("replay trace --device sda", 1, &["no request passes", "web_1"]);
    scratch.refuses("replay trace --from 1s --to 2s", 1, &["no request passes", "are: none"]);
    scratch.refuses("replay trace --from 2s --to 1s", 2, &["--from is later"]);
}
