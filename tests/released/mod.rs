//! Today's binary against each release: it offers all that the release did, and opens what that
//! stored. Each folder here is a release, which `add.rs` made. `.ci/run` checks the crates.

mod interface;

use std::fs;
use std::path::PathBuf;

use interface::{Interface, parse};
use serde_json::Value;

use crate::support::*;

struct Release(PathBuf);

impl Release {
    fn all() -> Vec<Release> {
        let entries = in_project("tests/released").read_dir().unwrap();
        let folders = entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir());
        let releases: Vec<_> = folders.map(Release).collect();
        assert!(!releases.is_empty());
        releases
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.0.join(name)).unwrap()
    }

    /// A scratch folder with a copy of its files.
    fn copy(&self) -> Scratch {
        let scratch = Scratch::new();
        succeed(scratch.command("cp", "-r").arg(self.0.join(".")).arg("."));
        scratch
    }
}

fn assert_nothing_lost(listing: &str, today: &Interface) {
    for release in Release::all() {
        let released = release.file(listing);
        let lost: Vec<_> = released.lines().filter(|line| !today.contains(*line)).collect();
        assert!(lost.is_empty(), "{} offered: {lost:#?}", release.0.display());
    }
}

/// Everything in `stored` is in `today` with the same value, but for the keys that `may_differ`.
fn assert_kept(stored: &Value, today: &Value, may_differ: &[&str], path: &str) {
    let check = |stored, today, step: &dyn std::fmt::Display| {
        assert_kept(stored, today, may_differ, &format!("{path}/{step}"))
    };
    match stored {
        Value::Object(entries) => entries
            .iter()
            .filter(|entry| !may_differ.contains(&entry.0.as_str()))
            .for_each(|(key, value)| check(value, &today[key], key)),
        Value::Array(items) => (0..items.len()).for_each(|at| check(&items[at], &today[at], &at)),
        _ => assert_eq!(stored, today, "{path}"),
    }
}

#[test]
fn commands_flags_profiles_and_replay_results_are_still_offered() {
    assert_nothing_lost("offline.txt", &interface::offline(BINARY));
}

#[test]
#[ignore = "needs root and fio"]
fn metrics_and_the_sockets_reply_are_still_offered() {
    assert_nothing_lost("live.txt", &interface::live(BINARY));
}

#[test]
fn configs_are_still_valid() {
    for release in Release::all() {
        for config in ["config.toml", "imported.toml"] {
            let said = release.copy().diskwatt(&format!("check --config {config}"));
            assert!(said.contains("is valid"), "{said}");
        }
    }
}

#[test]
fn the_config_for_the_next_release_has_every_key_of_the_manual() {
    let config = fs::read_to_string(in_project("tests/released/every-key.toml")).unwrap();
    let manual = fs::read_to_string(in_project("docs/configuration.md")).unwrap();
    let keys: Vec<_> =
        manual.lines().filter_map(|row| row.strip_prefix("| `")?.split('`').next()).collect();
    assert!(keys.len() >= 20, "{keys:?}");
    for key in keys {
        assert!(config.contains(&format!("\n{key} = ")), "every-key.toml lacks `{key}`");
    }
}

#[test]
fn a_calibrated_profile_keeps_every_figure() {
    let figures = |text: String| serde_json::to_value(text.parse::<toml::Table>().unwrap());
    for release in Release::all() {
        let today = figures(release.copy().diskwatt("drives show calibrated.toml")).unwrap();
        assert_kept(&figures(release.file("calibrated.toml")).unwrap(), &today, &[], "");
    }
}

#[test]
fn a_recording_keeps_every_request_and_its_time() {
    for release in Release::all() {
        let today = release.copy().json("replay recording --drive plain.toml");
        // A model may be corrected; what was recorded may not change.
        let modelled = ["joules", "joules_by_state", "seconds_by_state"];
        assert_kept(&parse(&release.file("replay.json")), &today, &modelled, "");
    }
}

#[test]
fn the_state_of_a_disk_that_is_absent_is_stored_again_whole() {
    for release in Release::all() {
        let (scratch, stored) = (release.copy(), parse(&release.file("state/state.json")));
        assert!(Daemon::start(&scratch, "").child.terminate().success());
        let today = parse(&scratch.read("state/state.json"));
        assert_ne!(stored["saved_at"], today["saved_at"]);
        assert_kept(&stored["disks"], &today["disks"], &["age"], "");
    }
}

#[test]
#[ignore = "needs root"]
fn the_counters_of_a_disk_go_on_from_the_stored_state() {
    for release in Release::all() {
        let (scratch, device) = (release.copy(), LoopDevice::new());
        let mut state = parse(&release.file("state/state.json"));
        let disks = state["disks"].as_object_mut().unwrap();
        let mut stored = std::mem::take(disks).into_iter().next().unwrap().1;
        // The release's loop device had another backing file, and so is another disk.
        stored["identity"].take();
        disks.insert(device.name().to_owned(), stored.clone());
        scratch.write("state/state.json", state.to_string());
        let what_if = stored["what_if"].as_object().unwrap();
        let policies: Vec<_> = what_if.keys().collect();
        scratch.write("run.toml", format!("defaults.what_if = {policies:?}"));
        let arguments = format!("--disk {} --drive plain.toml --config run.toml", device.path);
        let metrics = Daemon::start(&scratch, &arguments).scrape();

        for (name, usage) in stored["actual"]["account"]["states"].as_object().unwrap() {
            let joules = metrics.sum("energy_joules_total", &format!("state={name}"));
            assert!(joules >= number(&usage["joules"]), "{name}");
        }
        for (policy, run) in what_if {
            let spin_ups = metrics.sum("shadow_spin_ups_total", &format!("policy={policy}"));
            assert_eq!(spin_ups, number(&run["account"]["spin_ups"]), "{policy}");
        }
    }
}

#[test]
fn a_history_keeps_every_period_and_every_wake() {
    let has_history = |release: &Release| release.0.join("state/history.sqlite").exists();
    let releases: Vec<_> = Release::all().into_iter().filter(has_history).collect();
    assert!(!releases.is_empty());
    for release in releases {
        let scratch = release.copy();
        // The second daemon reads what the first has written to the file.
        for _ in 0..2 {
            let mut command = scratch.command(BINARY, "");
            command.env("TZ", "UTC");
            let mut daemon = Daemon::start_as(&scratch, command, "");
            let stored = parse(&release.file("history.json"))["disks"][0].take();
            let today = scratch.json("history --socket socket --by hour");
            let mut disks = today["disks"].as_array().unwrap().iter();
            let today = disks.find(|disk| disk["id"] == stored["id"]).unwrap();
            // The release went on for a moment after it was asked.
            let rising = ["seconds", "joules", "cost"];
            assert_kept(&stored, today, &rising, "");
            for key in rising {
                let [then, now] = [&stored, today].map(|disk| number(&disk["periods"][0][key]));
                assert!((then..then * 1.1).contains(&now), "{key}: {then}, {now}");
            }
            let wakes = scratch.json("wakes --socket socket --since 2020-01-01");
            assert_kept(&parse(&release.file("wakes.json"))["wakes"], &wakes["wakes"], &[], "");
            assert!(daemon.child.terminate().success());
        }
    }
}
