//! What naming files costs a program that works in the page cache, and the daemon's memory
//! meanwhile.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

use crate::support::loop_device::Mounted;
use crate::support::*;
use crate::{medians, seconds};

const PAGES: u64 = 8192;
const ROUNDS: usize = 11;

/// The least seconds of a few tries at writing new pages 4 KiB at a time, and at reading them back.
fn work(folder: &Path) -> [f64; 2] {
    let once = |_| {
        let (file, mut page) = (tempfile::tempfile_in(folder).unwrap(), [1; 4096]);
        let offsets = || (0..PAGES).map(|page| page * 4096);
        let writing = seconds(|| offsets().for_each(|at| file.write_all_at(&page, at).unwrap()));
        [writing, seconds(|| offsets().for_each(|at| file.read_exact_at(&mut page, at).unwrap()))]
    };
    (0..8)
        .map(once)
        .fold([f64::INFINITY; 2], |least, one| [least[0].min(one[0]), least[1].min(one[1])])
}

fn mount(device: &LoopDevice, kind: &str, point: &Path) -> Mounted {
    if kind == "ext4" {
        return device.mount_ext4(point, "noatime");
    }
    succeed(Command::new(format!("mkfs.{kind}")).arg(&device.path));
    fs::create_dir(point).unwrap();
    succeed(Command::new("mount").args(["-o", "noatime", &device.path]).arg(point));
    Mounted { point: point.to_owned() }
}

/// With no BTF, it has a mount namespace of its own in which that is hidden.
fn start(scratch: &Scratch, arguments: &str, has_btf: bool) -> Daemon {
    let hide = if has_btf { "" } else { "mount -t tmpfs hidden /sys/kernel/btf &&" };
    let mut command = scratch.command("unshare", "--mount sh -c");
    command.args([&format!("{hide} exec \"$0\" \"$@\""), BINARY]);
    let daemon = Daemon::start_as(scratch, command, arguments);
    // The watcher starts meanwhile.
    std::thread::sleep(std::time::Duration::from_millis(200));
    daemon
}

pub fn overhead() {
    for (kind, has_btf) in [("ext4", true), ("xfs", true), ("btrfs", true), ("ext4", false)] {
        let (scratch, devices) =
            (Scratch::new(), [LoopDevice::in_memory(), LoopDevice::in_memory()]);
        let mounts = [0, 1].map(|at| mount(&devices[at], kind, &scratch.path(&at.to_string())));
        let arguments = format!("--disk {} --drive generic-hdd", devices[0].path);
        let both = || mounts.each_ref().map(|mount| work(&mount.point)).concat();
        let [write, read, other_write, other_read] = medians(ROUNDS, || {
            let (before, mut daemon) = (both(), start(&scratch, &arguments, has_btf));
            let traced = both();
            daemon.child.terminate();
            let after = both();
            std::array::from_fn(|one| {
                100.0 * (2.0 * traced[one] / (before[one] + after[one]) - 1.0)
            })
        });
        println!(
            "  {kind} through {}: buffered writes take {write:+.1}% and cached reads {read:+.1}%; \
            on a disk that is not watched, {other_write:+.1}% and {other_read:+.1}%",
            if has_btf { "eBPF" } else { "fanotify" }
        );
    }
    memory();
}

fn memory() {
    let (scratch, device) = (Scratch::new(), LoopDevice::in_memory());
    let mounted = mount(&device, "ext4", &scratch.path("mount"));
    let daemon = Daemon::start(&scratch, &format!("--disk {} --drive generic-hdd", device.path));
    let peak = |pid: u32| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        let kib = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        kib.parse::<f64>().unwrap() / 1024.0
    };
    let peaks = [daemon.child.id(), daemon.helper()].map(peak);
    println!("  a start peaks at {:.1} MiB, and its helper at {:.1}", peaks[0], peaks[1]);
    let touch = |count: u32| {
        for number in 0..count {
            let path = mounted.point.join(format!("file-{number}"));
            File::create(&path).unwrap().write_all_at(b"x", 0).unwrap();
            fs::remove_file(path).unwrap();
        }
        daemon.scrape();
        daemon.child.resident_kib()
    };
    println!(
        "  resident: {} KiB after 100,000 files, {} KiB after a million more",
        touch(100_000),
        touch(1_000_000)
    );
}
