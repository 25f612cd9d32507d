//! The state folder: what outlives a restart, a crash and an upgrade.

use std::os::unix::fs::{MetadataExt, chown, symlink};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::*;

/// As the first release writes it, for a disk called `ID`. Every later one has to read it whole.
const FORMAT_1: &str = include_str!("state-format-1.json");

#[test]
fn a_newer_state_is_left_alone() {
    let scratch = Scratch::new();
    scratch.write("state/state.json", r#"{"format":2}"#);
    let mut daemon = Daemon::start(&scratch, "");
    assert!(daemon.child.terminate().success() && daemon.child.log().contains("newer diskwatt"));
    assert_eq!(scratch.read("state/state.json"), r#"{"format":2}"#);
}

#[test]
#[ignore = "needs root"]
fn counters_go_on_across_restarts_and_reloads() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    scratch.write("state/state.json", FORMAT_1.replace("ID", device.name()));
    let mut before = 8e6;
    for _ in 0..2 {
        scratch.write("config.toml", "defaults.drive = 'plain.toml'");
        let mut daemon =
            Daemon::start(&scratch, &format!("--disk {} --config config.toml", device.path));
        scratch.write("config.toml", "defaults.drive = 'exos-x18'");
        daemon.child.signal(Signal::SIGHUP);
        daemon.child.await_log("reloaded");
        let metrics = daemon.scrape();
        let joules = metrics.sum("energy_joules_total", "");
        assert!(joules > before && metrics.sum("shadow_energy_joules_total", "policy=never") > 9e6);
        assert_eq!(
            (metrics.sum("spin_ups_total", ""), metrics.sum("disk_info", "profile=exos-x18")),
            (7.0, 1.0)
        );
        before = joules;
        assert!(daemon.child.terminate().success());
    }
}

#[test]
#[ignore = "needs root"]
fn a_damaged_state_is_set_aside_and_the_budget_stays_spent() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    scratch.write("state/state.json", &FORMAT_1[..100]);
    for damaged in [true, false] {
        let mut daemon =
            Daemon::start(&scratch, &format!("--disk {} --drive plain.toml", device.path));
        assert_eq!(daemon.scrape().sum("budget_used", "kind=spin_down"), 24.0);
        assert!(daemon.child.terminate().success());
        assert_eq!(daemon.child.log().contains("was set aside"), damaged);
    }
    assert_eq!(scratch.run("find", "state -name *.damaged-* -exec cat {} +"), FORMAT_1[..100]);
}

#[test]
#[ignore = "needs root"]
fn after_a_crash_counters_go_on_or_start_from_zero_but_never_fall_part_way() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    scratch.write("state/state.json", FORMAT_1.replace("ID", device.name()));
    let start = || Daemon::start(&scratch, &format!("--disk {} --drive plain.toml", device.path));
    let joules = |daemon: &Daemon| daemon.scrape().sum("energy_joules_total", "");
    let daemon = start();
    std::thread::sleep(std::time::Duration::from_secs(3));
    let before = joules(&daemon);
    drop(daemon);
    assert!(joules(&start()) >= before);

    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap();
    scratch.write(
        "state/state.json",
        scratch.read("state/state.json").replace(boot.trim(), "another"),
    );
    let daemon = start();
    assert!(
        joules(&daemon) < 100.0
            && number(&scratch.json("status --socket socket")["disks"][0]["joules"]) > 8e6
    );
}

#[test]
#[ignore = "needs root"]
fn nothing_that_any_server_has_shown_falls_after_a_kill() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let start = || Daemon::start(&scratch, &format!("--disk {} --drive plain.toml", device.path));
    let api = |daemon: &Daemon| -> Value {
        serde_json::from_str(&http_get(&daemon.address, "/api/v1/status").unwrap()).unwrap()
    };
    let servers: [&dyn Fn(&Daemon) -> f64; 4] = [
        &|daemon| number(&api(daemon)["kwh"]),
        &|daemon| number(&api(daemon)["disks"][0]["joules"]),
        &|daemon| daemon.scrape().sum("energy_joules_total", ""),
        &|_| number(&scratch.json("status --socket socket")["disks"][0]["joules"]),
    ];
    for (index, shown) in servers.into_iter().enumerate() {
        let daemon = start();
        std::thread::sleep(std::time::Duration::from_secs(2));
        let before = shown(&daemon);
        drop(daemon);
        assert!(shown(&start()) >= before, "{index}");
    }
}

#[test]
#[ignore = "needs root"]
fn with_a_full_or_read_only_folder_counters_go_on_or_start_from_zero() {
    let commands = [("fallocate", "-l 1G state/rest"), ("mount", "-o remount,ro state")];
    let cures = [("rm", "state/rest"), ("mount", "-o remount,rw state")];
    for (spoil, cure) in commands.into_iter().zip(cures) {
        let (scratch, device, holder) = (Scratch::new(), LoopDevice::new(), LoopDevice::new());
        let _mounted = holder.mount_ext4(&scratch.path("state"), "rw");
        scratch.write("state/state.json", FORMAT_1.replace("ID", device.name()));
        let mut before = [0.0; 2];
        // The folder is spoilt during the second run, and mended before the fifth.
        for run in 1..=5 {
            (run == 5).then(|| scratch.run(cure.0, cure.1));
            let began = std::time::Instant::now();
            let mut daemon =
                Daemon::start(&scratch, &format!("--disk {} --drive plain.toml", device.path));
            let shown = || {
                let lifetime =
                    number(&scratch.json("status --socket socket")["disks"][0]["joules"]);
                [daemon.scrape().sum("energy_joules_total", ""), lifetime]
            };
            let [metric, lifetime] = shown();
            let is_from_zero = metric <= 8.0 * began.elapsed().as_secs_f64();
            assert!(
                metric >= before[0] || is_from_zero,
                "{spoil:?}, run {run}: {metric}, {before:?}"
            );
            assert!(lifetime >= before[1], "{spoil:?}, run {run}: {lifetime}, {before:?}");
            // ext4 refuses to go read-only while the first save is being written.
            std::thread::sleep(std::time::Duration::from_secs(1));
            (run == 2).then(|| scratch.command(spoil.0, spoil.1).output());
            before = shown();
            assert!(daemon.child.terminate().success());
            assert_eq!(
                daemon.child.log().contains("cannot save"),
                (2..5).contains(&run),
                "{spoil:?}, run {run}"
            );
        }
    }
}

#[test]
#[ignore = "needs root"]
fn what_the_first_releases_policies_learnt_is_kept() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    scratch.write("state/state.json", FORMAT_1.replace("ID", device.name()));
    // A policy passes over what it cannot read, and would then store less than it was given.
    let learnt = || {
        let state: Value = serde_json::from_str(&scratch.read("state/state.json")).unwrap();
        let of = |policy: &str| &state["disks"][device.name()]["what_if"][policy]["learnt"][1];
        [
            of("markov:period=1h").clone(),
            of("auto")[0][1]["history"].clone(),
            of("auto")[0][1]["bids"].clone(),
        ]
    };
    let before = learnt();
    scratch.write("config.toml", "defaults.what_if = ['markov:period=1h', 'auto']");
    let arguments = format!("--disk {} --drive plain.toml --config config.toml", device.path);
    assert!(Daemon::start(&scratch, &arguments).child.terminate().success());
    assert!(!scratch.read("state/state.json").contains("1797800000.0"), "it was not saved");
    assert!(before.iter().all(|value| !value.is_null()) && learnt() == before, "{:?}", learnt());
}

#[test]
#[ignore = "needs root"]
fn root_leaves_the_services_files_to_it_and_follows_no_link_there() {
    const SERVICE: u32 = 65534;
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("state")).unwrap();
    chown(scratch.path("state"), Some(SERVICE), Some(SERVICE)).unwrap();
    symlink("../plain.toml", scratch.path("state/state.json.new")).unwrap();
    assert!(Daemon::start(&scratch, "").child.terminate().success());
    assert_eq!(scratch.path("state/state.json").metadata().unwrap().uid(), SERVICE);
    assert_eq!(scratch.read("plain.toml"), PLAIN_DRIVE);
}

#[test]
#[ignore = "needs root"]
fn with_a_folder_that_never_took_anything_a_disk_that_misses_a_run_loses_nothing() {
    let (scratch, [stays, leaves]) = (Scratch::new(), [LoopDevice::new(), LoopDevice::new()]);
    // No file can be written under these names.
    for file in ["state/state.json.new", "state/published.json.new"] {
        std::fs::create_dir_all(scratch.path(file)).unwrap();
    }
    let (both, mut before) = (format!("--disk {} --disk {}", stays.path, leaves.path), 0.0);
    for (disks, millis) in [(&both, 2000), (&format!("--disk {}", stays.path), 0), (&both, 0)] {
        let mut daemon = Daemon::start(&scratch, &format!("{disks} --drive plain.toml"));
        std::thread::sleep(std::time::Duration::from_millis(millis));
        let kwh = number(&scratch.json("status --socket socket")["kwh"]);
        assert!(kwh >= before && daemon.child.terminate().success(), "{kwh} after {before}");
        before = kwh;
    }
}
