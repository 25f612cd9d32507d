//! Traces that other people recorded. They may not be redistributed, so their folder comes from
//! `DISKWATT_CORPUS`. The expected counts are blkparse's.

use serde_json::Value;

use crate::support::*;

fn replay(trace: &str, arguments: &str) -> Value {
    let path = path_from("DISKWATT_CORPUS").join(trace);
    Scratch::new().json(&format!("replay {} {arguments}", path.display()))
}

#[track_caller]
fn assert_warns(report: &Value, expected: &[&str]) {
    let warnings: Vec<&str> =
        report["warnings"].as_array().unwrap().iter().filter_map(Value::as_str).collect();
    let all_found = warnings.iter().zip(expected).all(|(warning, part)| warning.contains(part));
    assert!(all_found && warnings.len() == expected.len(), "{warnings:?}");
}

#[test]
#[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
fn captures_replay_with_the_counts_of_blkparse() {
    let lost_in_the_wrap = ["no completion: 1;", "no issue: 1;", "out of order: 1;"];
    let captures: [(&str, [u64; 4], &[&str]); 7] = [
        ("blktrace/xen", [3124, 34_570_240, 90, 1_359_872], &[]),
        ("blktrace/merged-nvme/sample", [963, 3_944_448, 0, 0], &[]),
        ("blktrace/partition/sda1.blktrace.1", [0, 0, 8, 65_536], &[]),
        ("blkparse/btrfs.txt", [1301, 1_050_824_704, 523, 256_434_176], &[]),
        (
            "blkparse/ext4-negative-times.txt",
            [9039, 1_047_625_728, 848, 251_944_960],
            &lost_in_the_wrap,
        ),
        ("blkparse/nvme-stacked.txt", [0, 0, 119, 1_181_696], &[]),
        ("blkparse/issues-only.txt", [161, 659_456, 512, 134_217_728], &["no completion: 677;"]),
    ];
    for (trace, expected, warnings) in captures {
        let report = replay(trace, "");
        assert_eq!(counts(&report["results"][0]["disks"][0]), expected, "{trace}");
        assert_warns(&report, warnings);
    }
}

#[test]
#[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
fn times_that_blkparse_wrapped_do_not_stretch_the_span() {
    let report = replay("blkparse/ext4-negative-times.txt", "");
    assert_close(number(&report["results"][0]["seconds"]), 810.38, 1e-4);
}

#[test]
#[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
fn requests_that_were_issued_twice_count_once() {
    let report = replay("blktrace/flush-discard", "");
    let disk = &report["results"][0]["disks"][0];
    assert_eq!(
        ["reads", "writes", "flushes", "discards"].map(|key| number(&disk[key])),
        [0.0, 1153.0, 24.0, 5.0]
    );
    assert_warns(&report, &["issued again with no requeue: 10;"]);
}

#[test]
#[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
fn a_capture_with_a_cpu_missing_is_read_past_the_hole() {
    let report = replay("blktrace/hadoop-40cpu", "");
    let [reads, _, writes, _] = counts(&report["results"][0]["disks"][0]);
    // 125,837 issues, 175 of them requeued.
    assert!((125_837 - 175..125_837).contains(&(reads + writes)), "{reads} + {writes}");
    assert_warns(&report, &["no file for CPU 33", "no completion", "no issue", "issued again"]);
}

#[test]
#[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
fn tracepoint_text_and_tables_replay_with_the_counts_of_their_lines() {
    for (trace, reads, writes) in [
        ("ftrace/ftrace.txt", 1, 0),
        ("ftrace/trace-cmd.txt", 1, 0),
        ("ftrace/perf-script.txt", 1, 0),
        ("ftrace/perf-ioprio.txt", 0, 0),
        ("ftrace/ioprio.txt", 0, 2),
        ("ftrace/same-sector.txt", 4, 0),
        ("other/alibaba.csv", 2, 5),
        ("other/websearch.spc", 10, 0),
    ] {
        let report = replay(trace, "");
        let sum = |index| {
            report["results"][0]["disks"]
                .as_array()
                .unwrap()
                .iter()
                .map(|disk| counts(disk)[index])
                .sum::<u64>()
        };
        assert_eq!((sum(0), sum(2)), (reads, writes), "{trace}");
        assert_warns(&report, if trace.starts_with("other") { &["no service times"] } else { &[] });
    }
}
