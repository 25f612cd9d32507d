//! What `replay` writes besides its tables: sweeps as CSV, a row for each request, and the report.

use std::fs::File;

use crate::support::*;

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("trace", TWO_DISKS);
    scratch
}

#[test]
fn a_sweep_from_standard_input_has_a_row_for_each_value() {
    let scratch = scratch();
    let mut command = scratch.command(
        BINARY,
        "replay - --to 101s --drive plain.toml --sweep timeout=20s..60s..20s --csv",
    );
    scratch.write("one", TWO_DISKS.rsplit_once("1000100000,web").unwrap().0);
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

#[test]
fn requests_are_written_in_order_of_arrival_with_queueing_left_out() {
    let scratch = Scratch::new();
    scratch.write("trace", THREE_REQUESTS);
    scratch.diskwatt("replay trace --drive plain.toml --requests out.csv");
    let column = |name| scratch.column("out.csv", name);
    assert_eq!(column("service_seconds"), [0.02, 0.01, 0.01]);
    assert_eq!(column("joules"), [0.24, 0.12, 0.12]);
    scratch.refuses("replay trace --requests trace", 1, &["overwrite"]);
}
