//! The config: `check`, and reloading.

use nix::sys::signal::Signal;

use crate::support::*;

#[test]
fn a_bad_config_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    for (text, part) in [
        ("[defaults]\ncontrl = true", "line 2: unknown field `contrl`"),
        ("control = true", "under [defaults]"),
        ("[defaults]\nlisten = '127.0.0.1:1'", "at the top"),
        ("path = 'sda'", "under a [[disk]]"),
        ("[[disk]]\ndisk = 'sda'", "names its disk by"),
        ("[disk]\nid = 'x'", "starts with [[disk]]"),
        ("[defaults]\ndrive = 'absent'", "[defaults]: drive absent"),
        ("[defaults]\ncontrol = 'yes'", "line 2"),
        ("[defaults]\npolicy = 'timeout:10'", "no duration"),
        ("[defaults]\nwhat_if = ['oracle']", "only in replay"),
        ("[defaults]\nmodel = 'dempsey'", "energy_model"),
        ("[[disk]]\ncontrol = true", "needs an `id`"),
        ("[[disk]]\nid = 'x'\ndrive = 'absent'", ": drive absent"),
        ("[[disk]]\nid = 'x'\ndrive = 'plain.toml'\npolicy = 'drpm'", "no level between"),
        ("defaults.schedule = [{ from = '7pm', to = '23:00' }]", "no time of day"),
        ("defaults.schedule = [{ from = '19:00' }]", "missing field `to`"),
        ("defaults.schedule = [{ from = '1:00', to = '2:00', policy = 'oracle' }]", "in replay"),
        ("defaults.wake_stagger = '2'", "unit"),
        ("defaults.policy = 'auto:wait=5'", "no duration"),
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
fn check_says_when_the_state_has_no_folder_to_go_to() {
    for place in ["plain.toml", "plain.toml/state"] {
        let report = Scratch::new().diskwatt(&format!("check --state-dir {place}"));
        assert!(report.contains("Not a directory; no disk would be put to sleep"), "{report}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_what_if_policy_that_the_drive_cannot_follow_gets_a_warning() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let rule = format!("path = '{}'\nspins = true\nwhat_if = ['auto', 'drpm']", device.path);
    scratch.write("config.toml", format!("[[disk]]\n{rule}"));
    let arguments = format!("--config config.toml --disk {}", device.path);
    let checked = scratch.command(BINARY, &format!("check {arguments}")).output().unwrap();
    let daemon = Daemon::start(&scratch, &arguments);
    for said in [String::from_utf8(checked.stderr).unwrap(), daemon.child.log()] {
        assert_eq!(said.matches("`what_if` leaves out").count(), 1, "{said}");
        assert!(said.contains("leaves out policy `drpm`"), "{said}");
    }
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
fn check_names_another_spin_down_tool_while_it_runs() {
    let scratch = Scratch::new();
    std::os::unix::fs::symlink("/bin/sh", scratch.path("hd-idle")).unwrap();
    let mut stand_in = scratch.command(scratch.path("hd-idle"), "-c");
    stand_in.arg("echo started >&2; read never").stdin(std::process::Stdio::piped());
    let mut rival = Child::spawn(&scratch, stand_in);
    rival.await_log("started");
    let named = format!("hd-idle (pid {}) also spins disks down", rival.id());
    let warns = || {
        let checked = scratch.command(BINARY, "check").output().unwrap();
        String::from_utf8_lossy(&checked.stderr).contains(&named)
    };
    assert!(warns());
    drop(rival);
    assert!(!warns());
}

#[test]
fn control_on_changes_nothing_for_what_is_no_disk_and_off_gives_the_config_back() {
    let (scratch, own) = (Scratch::new(), "price_per_kwh = 0.2 # mine\n");
    scratch.write("config.toml", own);
    scratch.refuses("control on absent --config config.toml --yes", 1, &["absent is no disk"]);
    scratch.refuses("control off absent --config config.toml", 1, &["wrote no rule for absent"]);
    assert_eq!(scratch.read("config.toml"), own);
    let added = "# From here on is what `diskwatt control on` wrote, and `diskwatt control off` removes.\n\
        [[disk]]\nid = 'unplugged'\ncontrol = true\n# End of what `diskwatt control on` wrote.\n";
    scratch.write("config.toml", format!("{own}{added}"));
    assert!(scratch.diskwatt("control off --config config.toml").contains("Control is off"));
    assert_eq!(scratch.read("config.toml"), own);
}

#[test]
fn a_bad_url_is_refused_without_its_secret() {
    let scratch = Scratch::new();
    for line in [
        "notify_url = 'ntfy.sh/secret'",
        "notify_url = https://a:secret@b/",
        "notify = 'http://a/secret'",
    ] {
        scratch.write("config.toml", line);
        let refused = scratch.command(BINARY, "check --config config.toml").output().unwrap();
        let message = String::from_utf8_lossy(&refused.stderr);
        assert!(message.contains("line 1") && !message.contains("secret"), "{message}");
    }
}
