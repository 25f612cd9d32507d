//! The programs and files behind wakes, and their prices, on ext4 on a loop device.

use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::support::*;

pub fn start(scratch: &Scratch, device: &LoopDevice, more: &str) -> Daemon {
    scratch.write("quick.toml", QUICK_DRIVE);
    let daemon =
        Daemon::start(scratch, &format!("--disk {} --drive quick.toml {more}", device.path));
    sleep(Duration::from_secs(1));
    daemon
}

pub fn shell(scratch: &Scratch, script: &str) {
    succeed(scratch.command("sh", "-ec").arg(script));
}

pub fn latest(scratch: &Scratch, list: &str, is_it: impl Fn(&Value) -> bool) -> Value {
    wait_for(list, || {
        let report = scratch.json("wakes --socket socket");
        report[list].as_array().unwrap().iter().find(|one| is_it(one)).cloned()
    })
}

#[test]
#[ignore = "needs root"]
fn a_write_that_the_kernel_flushes_half_a_minute_later_is_named_after_its_program_has_gone() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let mount = device.mount_ext4(&scratch.path("data"), "commit=30");
    shell(
        &scratch,
        "mkdir data/albums; touch data/albums/index.db; cp /bin/dd indexer; sync -f data",
    );
    let daemon = start(&scratch, &device, "");
    scratch
        .run("./indexer", "if=/dev/zero of=data/albums/index.db count=8 conv=notrunc status=none");
    sleep(Duration::from_secs(25));
    let wake = latest(&scratch, "wakes", |wake| wake["flushed_by"].is_string());
    println!("{wake:#}\n{}", scratch.diskwatt("wakes --socket socket"));
    assert_eq!([&wake["process"], &wake["access"]], ["indexer", "write"]);
    assert_eq!(wake["file"], mount.point.join("albums/index.db").to_str().unwrap());
    let culprit = latest(&scratch, "culprits", |one| one["process"] == "indexer");
    let remedy =
        format!("move that database to an SSD, with all of {}/albums", mount.point.display());
    assert_eq!(culprit["remedy"], remedy);
    assert!(!daemon.scrape().0.contains("index.db"));
}

#[test]
#[ignore = "needs root and xfs_io"]
fn a_mapped_write_and_a_change_of_mode_are_listed_together_with_or_without_lazytime() {
    for options in ["defaults", "lazytime"] {
        let (scratch, device) = (Scratch::new(), LoopDevice::new());
        let _mount = device.mount_ext4(&scratch.path("data"), options);
        shell(&scratch, "seq 2000 >data/mapped; touch data/mode; sync -f data");
        let _daemon = start(&scratch, &device, "");
        shell(
            &scratch,
            "chmod 600 data/mode; xfs_io -c 'mmap -rw 0 4k' -c 'mwrite 0 1' data/mapped; sync -f data",
        );
        let wake = latest(&scratch, "wakes", |wake| wake["file"].is_string());
        let who = |one: &Value| format!("{} {}", one["process"], one["access"]).replace('"', "");
        assert_eq!(
            [&wake, &wake["others"][0]].map(who),
            ["xfs_io write", "chmod metadata"],
            "{options}"
        );
    }
}

#[test]
#[ignore = "needs root"]
fn a_culprits_saving_is_the_difference_between_two_replays() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    shell(&scratch, "cp /bin/dd often; cp /bin/dd seldom");
    let _daemon = start(&scratch, &device, "--policy timeout:1s");
    let began = std::time::Instant::now();
    let mut rows = Vec::new();
    for tenth in [0, 6, 12, 40, 70, 76, 80, 110, 140, 146] {
        sleep(Duration::from_millis(100 * tenth).saturating_sub(began.elapsed()));
        let program = if [40, 80, 110].contains(&tenth) { "./seldom" } else { "./often" };
        scratch.run(
            program,
            &format!("if={} of=/dev/null count=1 iflag=direct status=none", device.path),
        );
        rows.push((program, format!("{},h,0,Read,0,512,100\n", began.elapsed().as_nanos() / 100)));
    }
    let stated = latest(&scratch, "culprits", |one| one["process"] == "seldom")["saving"].take();
    let [with, without] = ["", "./seldom"].map(|left_out| {
        let kept = rows.iter().filter(|row| row.0 != left_out).map(|row| row.1.as_str());
        scratch.write("trace", kept.collect::<String>());
        let disk = scratch.json("replay trace --drive quick.toml --policy timeout:1s")["results"]
            [0]["disks"][0]
            .take();
        [&disk["joules"], &disk["spin_ups"], &disk["seconds_by_state"]["standby"]].map(number)
    });
    println!("{stated}; {with:?} and {without:?}");
    assert_close(number(&stated["joules"]), with[0] - without[0], 0.1);
    assert_close(number(&stated["sleep_seconds"]), without[2] - with[2], 0.1);
    assert_eq!(number(&stated["spin_ups"]), with[1] - without[1]);
}

#[test]
#[ignore = "needs root"]
fn a_hostile_name_stays_text_and_one_setting_turns_names_off() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let _mount = device.mount_ext4(&scratch.path("data"), "defaults");
    scratch.write("config.toml", "");
    let mut daemon = start(&scratch, &device, "--config config.toml");
    shell(&scratch, r#"echo >"data/$(printf 'a\033[2J\377\nb')"; sync -f data"#);
    let wake = latest(&scratch, "wakes", |wake| wake["file"].is_string());
    assert!(wake["file"].as_str().unwrap().ends_with("/a\\u{1b}[2J\u{fffd}\\nb"), "{wake}");
    assert!(!scratch.diskwatt("wakes --socket socket").contains('\x1b'));

    scratch.write("config.toml", "defaults.file_names = false");
    daemon.child.signal(nix::sys::signal::Signal::SIGHUP);
    daemon.child.await_log("reloaded");
    assert!(!scratch.diskwatt("status --socket socket --json").contains("[2J"));
}

#[test]
#[ignore = "needs root"]
fn the_programs_for_files_are_attached_only_while_a_disk_that_spins_has_a_filesystem() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let links = |daemon: &Daemon| {
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", daemon.child.id())).unwrap();
        let targets = descriptors.flatten().filter_map(|entry| entry.path().read_link().ok());
        targets.filter(|target| target.to_string_lossy().contains("bpf_link")).count()
    };
    let spinning = start(&scratch, &device, "");
    let (bare, mount) = (links(&spinning), device.mount_ext4(&scratch.path("data"), "defaults"));
    wait_for("four more programs", || (links(&spinning) == bare + 4).then_some(()));
    let other = Scratch::new();
    let flash = Daemon::start(&other, &format!("--disk {} --drive generic-ssd", device.path));
    assert!(links(&flash) <= bare);
    drop(mount);
    wait_for("them to go", || (links(&spinning) == bare).then_some(()));
}
