//! The stored history of a real daemon on a loop device.

use std::time::Duration;

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::support::*;

fn joules(scratch: &Scratch, by: &str) -> f64 {
    let history = scratch.json(&format!("history --socket socket --by {by}"));
    history["disks"][0]["periods"]
        .as_array()
        .unwrap()
        .iter()
        .map(|period| number(&period["joules"]))
        .sum()
}

fn lifetime(scratch: &Scratch) -> f64 {
    number(&scratch.json("status --socket socket")["disks"][0]["joules"])
}

/// The counters rise meanwhile, so the history has to lie between two readings of them.
#[track_caller]
fn assert_agrees(scratch: &Scratch) {
    let (before, sums, after) = (
        lifetime(scratch),
        ["hour", "day", "month"].map(|by| joules(scratch, by)),
        lifetime(scratch),
    );
    assert!(
        sums.iter().all(|sum| (before - 1e-6..=after + 1e-6).contains(sum)),
        "{before} {sums:?} {after}"
    );
}

#[test]
#[ignore = "needs root, for a loop device"]
fn a_hundred_kills_count_nothing_twice_and_lose_nothing_that_was_saved() {
    let (scratch, disk) = (Scratch::new(), LoopDevice::new());
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[19; 32]);
    let (mut scraped, mut mid_write) = (0.0, 0);
    for round in 0..100 {
        // Without eBPF it starts in a tenth of the time.
        let command = scratch.command("setpriv", &format!("--bounding-set=-all {BINARY}"));
        let daemon = Daemon::start_as(
            &scratch,
            command,
            &format!("--disk {} --drive plain.toml", disk.path),
        );
        match round % 4 {
            0 => {
                assert!(lifetime(&scratch) >= scraped);
                assert_agrees(&scratch);
            }
            1 => {
                let note = || std::fs::read(scratch.path("state/published.json")).ok();
                let earlier = note();
                scraped = daemon.scrape().sum("energy_joules_total", "");
                // A scrape's note is written after its answer.
                wait_for("the scrape's note", || {
                    note().filter(|new| Some(new) != earlier.as_ref())
                });
            }
            // A write starts at once, and another with the signal.
            2 => daemon.child.signal(nix::sys::signal::SIGTERM),
            _ => {}
        }
        std::thread::sleep(Duration::from_micros(u64::from(random.next_u32() % 20_000)));
        let log = daemon.child.log();
        drop(daemon);
        assert!(!log.contains("damaged") && !log.contains("cannot write"), "{log}");
        mid_write += u32::from(scratch.path("state/history.sqlite-journal").exists());
    }
    println!("{mid_write} kills came in the middle of a write");
    let _daemon = Daemon::start(&scratch, &format!("--disk {} --drive plain.toml", disk.path));
    assert_agrees(&scratch);
}

#[test]
#[ignore = "needs root, for a loop device and eBPF"]
fn wakes_and_joules_outlive_a_restart_and_show_in_every_form() {
    let (scratch, disk) = (Scratch::new(), LoopDevice::new());
    let quick = PLAIN_DRIVE.replace("spin_up_seconds = 10.0", "spin_up_seconds = 0.01");
    scratch.write("timed.toml", quick + "standby_after_seconds = 1\n");
    scratch.write("config.toml", "spin_log = 'hd-idle.log'");
    let arguments = format!("--config config.toml --disk {} --drive timed.toml", disk.path);
    let mut daemon = Daemon::start(&scratch, &arguments);
    wait_for("standby", || {
        (scratch.json("status --socket socket")["disks"][0]["state"] == "standby").then_some(())
    });
    scratch.run("dd", &format!("if={} of=/dev/null bs=4k count=1 iflag=direct", disk.path));
    assert!(daemon.child.await_log("spun up after").contains("for dd ("));
    assert!(daemon.child.terminate().success());
    let line = format!(
        r"^date: 20\d\d-\d\d-\d\d, time: \d\d:\d\d:\d\d, disk: {}, running: 1, stopped: \d+\n$",
        disk.name()
    );
    assert!(regex_lite::Regex::new(&line).unwrap().is_match(&scratch.read("hd-idle.log")));

    let _daemon = Daemon::start(&scratch, &arguments);
    assert_agrees(&scratch);
    for since in ["", "--since 1h", "--since 2020-01-01"] {
        let wakes = scratch.json(&format!("wakes --socket socket {since}"));
        assert_eq!(
            (wakes["wakes"].as_array().unwrap().len(), &wakes["wakes"][0]["process"]),
            (1, &"dd".into())
        );
        assert_eq!(wakes["culprits"][0]["wakes"], 1);
    }
    assert!(scratch.diskwatt("wakes --socket socket --since 2999-01-01").contains("no wake since"));
    scratch.refuses("wakes --socket socket --since soon", 2, &["12h"]);
    scratch.write("months.csv", scratch.diskwatt("history --socket socket --by month --csv"));
    assert_eq!(scratch.column("months.csv", "spin_ups").iter().sum::<f64>(), 1.0);
    let table = scratch.diskwatt("history --socket socket --by hour");
    assert!(table.starts_with("Hour") && table.contains(disk.name()), "{table}");
}

#[test]
#[ignore = "needs root, for loop devices"]
fn a_full_or_read_only_folder_costs_the_history_alone() {
    for is_full in [true, false] {
        let (scratch, disk, holder) = (Scratch::new(), LoopDevice::new(), LoopDevice::new());
        let _mounted = holder.mount_ext4(&scratch.path("state"), "rw");
        let arguments = format!("--disk {} --drive plain.toml", disk.path);
        assert!(Daemon::start(&scratch, &arguments).child.terminate().success());
        let stored = std::fs::read(scratch.path("state/history.sqlite")).unwrap();
        if is_full {
            assert!(
                !scratch
                    .command("fallocate", "-l 1G state/rest")
                    .output()
                    .unwrap()
                    .status
                    .success()
            );
        } else {
            scratch.run("mount", "-o remount,ro state");
        }
        let mut daemon = Daemon::start(&scratch, &arguments);
        daemon.child.await_log("the history waits in memory");
        assert_eq!(daemon.scrape().sum("history_write_failures_total", ""), 1.0);
        assert_agrees(&scratch);
        assert!(daemon.child.terminate().success());
        assert_eq!(std::fs::read(scratch.path("state/history.sqlite")).unwrap(), stored);
    }
}
