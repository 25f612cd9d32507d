//! Adds a release to the guard: builds that commit, and stores what its binary offers and writes.
//!
//! As root, with fio: `cargo run --example add_release -- COMMIT`. Then commit the new folder.

#![allow(clippy::unwrap_used, reason = "a failed step should end it")]

mod interface;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../support/mod.rs"]
mod support;

use std::fs;
use std::process::Command;

use support::*;

fn main() {
    let commit = std::env::args().nth(1).expect("usage: add_release COMMIT");
    let git = |arguments: &[&str]| succeed(Command::new("git").args(arguments));
    let name = git(&["rev-parse", "--short=7", &commit]).trim().to_owned();
    let scratch = Scratch::new();
    git(&["clone", in_project("").to_str().unwrap(), scratch.path("source").to_str().unwrap()]);
    scratch.run("git", &format!("-C source checkout {name}"));
    let target = in_project("target/released");
    succeed(
        scratch
            .command("cargo", "build --manifest-path source/Cargo.toml")
            .env("CARGO_TARGET_DIR", &target),
    );
    let binary = target.join("debug/diskwatt");
    let binary = binary.to_str().unwrap();

    let folder = in_project("tests/released").join(name);
    fs::create_dir_all(folder.join("state")).unwrap();
    let keep = |name: &str, content: String| fs::write(folder.join(name), content).unwrap();
    let keep_file = |name: &str| fs::copy(scratch.path(name), folder.join(name)).unwrap();
    let lines = |all: interface::Interface| all.into_iter().map(|line| line + "\n").collect();
    keep("offline.txt", lines(interface::offline(binary)));
    keep("live.txt", lines(interface::live(binary)));

    // A config is written by hand, so the release only has to accept it.
    let config = fs::read_to_string(in_project("tests/released/every-key.toml")).unwrap();
    scratch.write("config.toml", config);
    fs::create_dir(scratch.path("state")).unwrap();
    scratch.run(binary, "check --config config.toml");
    keep_file("config.toml");
    scratch.write("hd-idle", "HD_IDLE_OPTS='-i 600 -a sdx -i 0 -a sdy -c ata'");
    keep("imported.toml", scratch.run(binary, "import hd-idle hd-idle"));
    scratch.run(binary, "calibrate --trace source/samples/sda -o calibrated.toml");
    keep_file("calibrated.toml");

    let device = LoopDevice::new();
    let mut daemon = interface::woken_daemon(binary, &scratch, &device);
    let record = format!("record --disk {} -o recording.blktrace.0", device.path);
    let mut recorder = Child::spawn(&scratch, scratch.command(binary, &record));
    recorder.await_log("recording");
    device.fio("--rw=randrw --bsrange=4k-64k --number_ios=40 --fsync=10");
    assert!(recorder.terminate().success());
    keep_file("recording.blktrace.0");
    keep("replay.json", scratch.run(binary, "replay recording --drive plain.toml --json"));
    keep("history.json", scratch.run(binary, "history --socket socket --by hour --json"));
    keep("wakes.json", scratch.run(binary, "wakes --socket socket --since 1h --json"));
    assert!(daemon.child.terminate().success());
    keep_file("state/state.json");
    keep_file("state/history.sqlite");
}
