//! Several captures in one replay, tables with named columns, and the files of real tools.

use serde_json::Value;

use crate::support::*;

/// Writes a capture of `8,16` on one CPU, with a read of 10 ms at each of these seconds.
fn capture(scratch: &Scratch, name: &str, seconds: &[u64]) {
    let record = |nanos: u64, action: u32| {
        let words = [4096, action | 1 << 16, 7, 8 << 20 | 16, 0, 0].map(u32::to_le_bytes).concat();
        [&0x6561_7407u64.to_le_bytes()[..], &nanos.to_le_bytes(), &[0; 8], &words].concat()
    };
    let request = |second: &u64| {
        [record(second * 1_000_000_000, 7), record(second * 1_000_000_000 + 10_000_000, 8)]
    };
    scratch.write(name, seconds.iter().flat_map(request).flatten().collect::<Vec<_>>());
}

/// Each disk with its reads, and the warnings.
fn disks(scratch: &Scratch, arguments: &str) -> (String, String) {
    let report = scratch.json(&format!("replay {arguments} --drive plain.toml"));
    let disk = |disk: &Value| format!("{} {}", disk["device"].as_str().unwrap(), disk["reads"]);
    let disks: Vec<_> =
        report["results"][0]["disks"].as_array().unwrap().iter().map(disk).collect();
    let warnings = report["warnings"].as_array().unwrap().iter().filter_map(Value::as_str);
    (disks.join("; "), warnings.collect())
}

#[test]
fn captures_that_overlap_are_different_disks_and_those_that_follow_each_other_are_one() {
    let scratch = Scratch::new();
    for (name, seconds) in [
        ("flat/east.blktrace.0", &[100, 110, 120][..]),
        ("flat/west.blktrace.0", &[105, 115]),
        ("hosts/east/mon.blktrace.0", &[100, 120]),
        ("hosts/east/tue.blktrace.0", &[130, 150]),
        ("hosts/west/mon.blktrace.0", &[105, 125]),
        ("hosts/west/tue.blktrace.0", &[135]),
        ("split/one.blktrace.0", &[100, 120]),
        ("split/other.blktrace.1", &[110]),
    ] {
        capture(&scratch, name, seconds);
    }
    for (arguments, expected) in [
        ("flat", "east/8,16 3; west/8,16 2"),
        ("flat --device east/8:16", "east/8,16 3"),
        ("flat --captures joined", "8,16 5"),
        ("hosts/east/mon hosts/west/mon", "east/8,16 2; west/8,16 2"),
        ("hosts", "east/mon/8,16 4; west/mon/8,16 3"),
        ("hosts/east", "8,16 4"),
        ("hosts/east --captures separate", "mon/8,16 2; tue/8,16 2"),
        ("split", "8,16 3"),
    ] {
        assert_eq!(disks(&scratch, arguments), (expected.to_owned(), String::new()), "{arguments}");
    }
    // Each idles at 8 W for the 20.01 s, and works for 10 ms a request at no more than 12 W.
    let joules = number(&scratch.json("replay flat --drive plain.toml")["results"][0]["joules"]);
    assert!((320.16..=320.36).contains(&joules), "{joules}");
}

#[test]
fn where_the_times_do_not_tell_the_flag_is_named() {
    let scratch = Scratch::new();
    scratch.write("one", THREE_REQUESTS);
    scratch.write("two", THREE_REQUESTS);
    let (found, warning) = disks(&scratch, "one two");
    assert_eq!(found, "one/8,16 2; two/8,16 2");
    assert!(warning.contains("from zero") && warning.contains("--captures joined"), "{warning}");
    capture(&scratch, "far/a.blktrace.0", &[100, 110]);
    capture(&scratch, "far/b.blktrace.0", &[900_000]);
    let (found, warning) = disks(&scratch, "far");
    assert!(found == "8,16 3" && warning.contains("--captures separate"), "{warning}");
}

#[test]
fn a_flag_names_the_columns_of_any_table() {
    let (scratch, table) = (Scratch::new(), in_project("tests/inputs/tables/mapped.txt"));
    let text = std::fs::read_to_string(table).unwrap();
    let (columns, rows) = text.split_once('\n').unwrap();
    scratch.write("rows", rows);
    scratch.refuses("replay rows", 1, &["line 1", "8 x 0 2048", "--columns"]);
    let report = scratch.json(&format!("replay rows --columns {columns}"));
    assert_eq!(counts(&report["results"][0]["disks"][0]), [3, 139_264, 2, 73_728]);
    assert_eq!(
        (number(&report["results"][0]["seconds"]), &report["warnings"]),
        (64.015, &Value::Array(Vec::new()))
    );
    for (wrong, named) in [
        ("time,sise", "`sise`"),
        ("time:weeks", "`weeks`"),
        ("op,bytes", "`time`"),
        ("time,op,op", "twice"),
    ] {
        scratch.refuses(&format!("replay rows --columns {wrong}"), 2, &[named]);
    }
}

#[test]
fn every_kind_of_meter_log_gives_its_five_watts() {
    let (scratch, inputs) = (Scratch::new(), in_project("tests/inputs"));
    let trace = inputs.join("blktrace/capture");
    for log in inputs.join("meters").read_dir().unwrap() {
        let log = log.unwrap().path();
        let table = scratch.diskwatt(&format!(
            "calibrate --trace {} --watts {}",
            trace.display(),
            log.display()
        ));
        let meter: Vec<_> =
            table.lines().find(|line| line.contains("meter")).unwrap().split_whitespace().collect();
        assert_eq!(meter[2].parse(), Ok(5.0), "{}", log.display());
    }
}

#[test]
fn two_profiles_of_one_name_in_a_file_are_both_named() {
    let scratch = Scratch::new();
    let second = PLAIN_DRIVE.lines().count() + 1;
    let listed = format!("[[drive]]\n{PLAIN_DRIVE}");
    for (text, lines) in [(PLAIN_DRIVE.repeat(2), [1, second]), (listed.repeat(2), [2, second + 2])]
    {
        scratch.write("drives/both.toml", text);
        let [first, second] = lines.map(|line| format!("line {line}"));
        scratch.refuses(
            "drives --drives-dir drives",
            1,
            &["both.toml", &first, &second, "both named"],
        );
    }
}

#[test]
#[ignore = "needs root, fio and blktrace"]
fn what_fio_and_blkparse_print_replays_to_the_counts_of_the_load() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let mut record = Child::spawn(
        &scratch,
        scratch.command(BINARY, &format!("record --disk {} -o load.blktrace.0", device.path)),
    );
    record.await_log("recording");
    let log = scratch.path("iolog");
    let sent = device.fio(&format!(
        "--rw=randrw --bsrange=4k-64k --number_ios=200 --rate_iops=500 --write_iolog={}",
        log.display()
    ));
    assert!(record.terminate().success());
    let printed =
        succeed(scratch.command("blkparse", "-i load -f").arg("%M %m %d %a %S %9n %5T.%9t\\n"));
    scratch.write("blkparse", printed);
    for (file, warnings) in [("iolog", 1), ("blkparse", 0)] {
        let report = scratch.json(&format!("replay {file}"));
        assert_eq!(counts(&report["results"][0]["disks"][0]), sent, "{file}");
        assert_eq!(
            report["warnings"].as_array().unwrap().len(),
            warnings,
            "{}",
            report["warnings"]
        );
    }
}
