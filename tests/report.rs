//! Filters, sweeps, standard input, limits, the MEMS device and the HTML report.

use std::fs::File;

use crate::support::*;

/// Two disks, one of them with markup for a name; 100 s between requests of 10 ms.
const TRACE: &str = "0,<img src=x>,0,Read,0,4096,100000\n1000100000,<img src=x>,0,Read,0,4096,100000\n\
    1000100000,web,1,Write,0,8192,100000\n";

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("trace", TRACE);
    scratch
}

#[test]
fn filters_keep_a_device_or_a_stretch_of_time() {
    let scratch = scratch();
    let kept = |filter: &str| {
        let report = scratch.json(&format!("replay trace {filter}"));
        report["results"][0]["disks"].as_array().unwrap().iter().map(counts).collect::<Vec<_>>()
    };
    assert_eq!(kept("--device WEB_1"), [[0, 0, 1, 8192]]);
    assert_eq!(kept("--to 1m"), [[1, 4096, 0, 0]]);
    assert_eq!(kept("--from 1m").len(), 2);
    scratch.refuses("replay trace --device sda", 1, &["no request passes", "web_1"]);
}

#[test]
fn a_sweep_from_standard_input_has_a_row_for_each_value() {
    let scratch = scratch();
    let mut command = scratch.command(
        BINARY,
        "replay - --to 101s --drive plain.toml --sweep timeout=20s..60s..20s --csv",
    );
    scratch.write("one", TRACE.rsplit_once("1000100000,web").unwrap().0);
    let csv = succeed(command.stdin(File::open(scratch.path("one")).unwrap()));
    assert_eq!(csv.lines().count(), 4);
    for (row, timeout) in csv.lines().skip(1).zip([20.0, 40.0, 60.0]) {
        let cells: Vec<_> = row.split(',').collect();
        assert_eq!(cells[1..3], ["timeout", &format!("{timeout}s")]);
        assert_close(
            cells[4].parse().unwrap(),
            0.24 + 8.0 * timeout + (100.0 - timeout) + 220.0,
            1e-9,
        );
    }
    let report = scratch.json("replay trace --policy never --sweep markov:oring,warm-up=5,50");
    assert_eq!(
        (&report["results"][2]["policy"], &report["results"][2]["sweep"]["value"]),
        (&"markov:oring,warm-up=50".into(), &"50".into())
    );
    scratch.refuses("replay trace --sweep timeout=1s..1m..1s", 2, &["one unit"]);
}

#[test]
fn too_many_devices_or_requests_in_flight_are_refused() {
    let scratch = Scratch::new();
    scratch
        .write("wide", (0..5000).map(|disk| format!("{disk},0,512,R,0.0\n")).collect::<String>());
    scratch.refuses("replay wide", 1, &["4096 devices"]);
    scratch.write("deep", "0,h,0,Read,0,512,99999\n".repeat(300_000));
    scratch.refuses("replay deep", 1, &["in flight"]);
}

#[test]
fn a_mems_shutdown_can_be_interrupted_and_the_ideal_device_gives_the_minima() {
    let scratch = Scratch::new();
    // Two rows in a corner of the field, at 312.5 µs each. The first seek, of 50 µm, takes 1.65 ms.
    scratch.write("trace", "0,0,4096,R,0.0\n0,8,4096,R,0.0021\n");
    let run = |drive: &str| {
        scratch.json(&format!("replay trace --drive {drive} --policy timeout:0ms"))["results"][0]
            .clone()
    };
    let (ideal, real) = (run("mems-ideal"), run("mems"));
    let seconds = |result: &serde_json::Value, state: &str| {
        number(&result["disks"][0]["seconds_by_state"][state])
    };
    let (seek, rest) = (seconds(&ideal, "seek"), seconds(&ideal, "inactive"));
    assert_close(number(&ideal["joules"]), 0.12 * seek + 1.12 * 625e-6 + 0.005 * rest, 1e-6);
    assert_close(seconds(&real, "spin_down"), rest, 1e-6);
    assert!((seek..1.5 * seek).contains(&seconds(&real, "seek")) && real["requests_delayed"] == 0);
}

#[test]
#[ignore = "needs Chromium"]
fn the_report_opens_in_chromium_with_its_recommendation_first_and_names_as_text() {
    let scratch = scratch();
    let plain = scratch.diskwatt("replay trace --drive plain.toml");
    assert_eq!(
        scratch.diskwatt("replay trace --drive plain.toml --cycles-per-day 1000 --html page.html"),
        plain
    );
    let sandbox = if nix::unistd::geteuid().is_root() { "--no-sandbox" } else { "" };
    let page = scratch.run(
        "chromium",
        &format!(
            "--headless {sandbox} --disable-gpu --no-first-run --disable-background-networking \
            --disable-component-update --disable-sync --user-data-dir=profile --dump-dom page.html"
        ),
    );
    let place = |part: &str| page.find(part).unwrap_or_else(|| panic!("no {part} in {page}"));
    assert!(place("Use <b>break-even</b>") < place("<svg") && page.matches("<svg").count() == 4);
    for part in ["&lt;img src=x&gt;_0", "Power (W)", "Time (s)", "Energy (J)", "break-even, 30.0 s"]
    {
        place(part);
    }
    assert!(["<img", "<script", "href=", "url("].iter().all(|outside| !page.contains(outside)));
}
