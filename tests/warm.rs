//! `warm`, and the paths and waits of `hold`, on loop devices. Guests test what needs a cgroup.

use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use crate::culprits::{shell, start};
use crate::support::*;

/// Those read and those written.
fn sectors(device: &LoopDevice) -> [u64; 2] {
    let row = std::fs::read_to_string(format!("/sys/block/{}/stat", device.name())).unwrap();
    [2, 6].map(|column| row.split_whitespace().nth(column).unwrap().parse().unwrap())
}

fn warm(scratch: &Scratch, arguments: &str) -> Child {
    Child::spawn(scratch, scratch.command(BINARY, &format!("warm {arguments}")))
}

#[test]
fn a_path_or_a_size_that_cannot_be_right_is_refused() {
    let scratch = Scratch::new();
    scratch.refuses("warm missing", 1, &["missing", "No such file"]);
    scratch.refuses("warm plain.toml", 1, &["plain.toml", "not a folder"]);
    scratch.refuses("warm . --memory lots", 2, &["500M"]);
    scratch.refuses("warm . --memory 900T", 2, &["half"]);
}

#[test]
#[ignore = "needs root and mergerfs"]
fn it_waits_for_the_disk_changes_no_atime_and_leaves_the_pool_and_the_mount_free() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let mount = device.mount_ext4(&scratch.path("data"), "strictatime");
    shell(&scratch, "mkdir -p data/a/b; ln -s b data/a/link; cd data/a/b; seq 3000 | xargs touch");
    scratch.run("umount", "data");
    scratch.run("mount", &format!("-o strictatime,no_prefetch_block_bitmaps {} data", device.path));
    let pool = Pool::of(&scratch, &[&mount.point], "cache.files=off");
    scratch.run("sync", "-f data");
    // Just after a boot it would walk at once.
    let uptime = nix::time::clock_gettime(nix::time::ClockId::CLOCK_BOOTTIME).unwrap();
    sleep(Duration::from_secs(121).saturating_sub(uptime.into()));
    let before = sectors(&device);
    let mut waiting = warm(&scratch, &format!("--when-spinning {}/a", pool.point.display()));
    waiting.await_log("noatime");
    sleep(Duration::from_secs(3));
    assert_eq!(sectors(&device), before);
    device.fio("--rw=read --bs=4k --size=4k");
    waiting.await_log("data/a: 3002 files and folders are in memory");
    let mut small = warm(&scratch, "data --memory 1M");
    assert!(small.await_log("does not fit").contains("raise --memory"));
    scratch.run("sync", "-f data");
    drop(pool);
    assert_eq!(sectors(&device)[1], before[1]);
    wait_for("the unmount", || {
        Command::new("umount").arg(&mount.point).status().unwrap().success().then_some(())
    });
    assert!(waiting.terminate().success() && small.terminate().success());
}

#[test]
#[ignore = "needs root and mergerfs"]
fn hold_and_sleep_take_any_path_and_say_that_control_is_off() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let mount = device.mount_ext4(&scratch.path("data"), "noatime");
    let _pool = Pool::of(&scratch, &[&mount.point], "cache.files=off");
    shell(&scratch, "mkdir data/films; ln -s data/films link; sync -f data");
    let _daemon = start(&scratch, &device, "");
    let job = scratch.command(BINARY, "hold --socket socket --wait 1h pool -- touch ran");
    let mut job = Child::spawn(&scratch, job);
    sleep(Duration::from_secs(2));
    assert!(!scratch.path("ran").exists());
    device.fio("--rw=read --bs=4k --size=4k");
    assert!(job.await_exit().success() && scratch.path("ran").exists());
    for path in ["./data", "data/films", "./link", "pool/films/../films", &device.path] {
        let path = scratch.path(path).display().to_string();
        let held = scratch
            .command(BINARY, &format!("hold --socket socket --wait 1s {path} -- echo ran"))
            .output()
            .unwrap();
        let warning = String::from_utf8_lossy(&held.stderr);
        assert!(
            held.stdout == b"ran\n"
                && warning.contains(&format!("{} is neither started", device.name())),
            "{path}: {warning}"
        );
        scratch.refuses(
            &format!("sleep --socket socket {path}"),
            1,
            &[device.name(), "is not asleep"],
        );
    }
    scratch.refuses("hold --socket socket /no/such --for 1s", 1, &["/no/such", "No such file"]);
}
