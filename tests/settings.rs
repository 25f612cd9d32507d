//! The config, reloading it, and stored state.

use nix::sys::signal::Signal;

use crate::support::*;

/// Written by the first release, and to be read by every later one.
const FORMAT_1: &str = r#"{"format":1,"saved_at":1797800000.0,"budget_is_complete":true,"budget_lost":null,
"disks":{"ID":{"age":0.0,"quarantined":false,
"actual":{"account":{"states":{"idle":{"seconds":1e6,"joules":8e6}},"spin_ups":7},"spent":[[],[]],"learnt":null},
"what_if":{"never":{"account":{"states":{"idle":{"seconds":1e6,"joules":9e6}},"spin_ups":0},"spent":[[],[]],"learnt":["never",null]}}}}}"#;

#[test]
fn a_bad_config_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    for (text, part) in [
        ("[defaults]\ncontrl = true", "line 2: unknown field `contrl`"),
        ("[defaults]\ncontrol = 'yes'", "line 2"),
        ("[defaults]\npolicy = 'timeout:10'", "no duration"),
        ("[defaults]\nwhat_if = ['oracle']", "only in replay"),
        ("[defaults]\nmodel = 'dempsey'", "energy_model"),
        ("[[disk]]\ncontrol = true", "needs an `id`"),
        ("[[disk]]\nid = 'x'\ndrive = 'absent'", "absent"),
        ("[[disk]]\nid = 'x'\ndrive = 'plain.toml'\npolicy = 'drpm'", "no level between"),
        ("price_per_kwh = nan", "price_per_kwh"),
    ] {
        scratch.write("bad.toml", text);
        for command in ["check", "run"] {
            scratch.refuses(&format!("{command} --config bad.toml"), 1, &["bad.toml", part]);
        }
    }
    scratch.refuses("run --policy oracle", 2, &["only in replay", "auto"]);
}

#[test]
fn a_reload_takes_good_settings_and_survives_bad_ones() {
    let scratch = Scratch::new();
    scratch.write("config.toml", "[[disk]]\nid = 'nowhere'");
    assert!(scratch.diskwatt("check --config config.toml").contains("config.toml is valid"));
    let mut daemon = Daemon::start(&scratch, "--config config.toml");
    assert!(daemon.child.log().contains("\"nowhere\" matches no disk"));
    for (text, logged) in [("nonsense", "old settings stay"), ("", "reloaded")] {
        scratch.write("config.toml", text);
        daemon.child.signal(Signal::SIGHUP);
        daemon.child.await_log(logged);
    }
    scratch.refuses("run --state-dir state", 1, &["another diskwatt", "state"]);
    assert!(daemon.child.terminate().success());
}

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
    wait_for("the note", || scratch.path("state/published.json").exists().then_some(()));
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
