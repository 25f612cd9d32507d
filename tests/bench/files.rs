//! What naming files costs a program that works in the page cache, and the daemon's memory
//! meanwhile.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::support::*;
use crate::{medians, seconds};

const PAGES: u64 = 8192;
const ROUNDS: usize = 21;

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

pub fn overhead() {
    let (scratch, devices) = (Scratch::new(), [LoopDevice::in_memory(), LoopDevice::in_memory()]);
    let mounts =
        [0, 1].map(|index| devices[index].mount_ext4(&scratch.path(&index.to_string()), "noatime"));
    let arguments = format!("--disk {} --drive generic-hdd", devices[0].path);
    let both = || mounts.each_ref().map(|mount| work(&mount.point)).concat();
    let losses: [f64; 4] = medians(ROUNDS, || {
        let (before, daemon) = (both(), Daemon::start(&scratch, &arguments));
        let traced = both();
        drop(daemon);
        let after = both();
        std::array::from_fn(|one| 100.0 * (2.0 * traced[one] / (before[one] + after[one]) - 1.0))
    });
    for (place, losses) in ["the watched filesystem", "another"].into_iter().zip(losses.chunks(2)) {
        println!(
            "  on {place}: buffered writes take {:+.1}%, cached reads {:+.1}%",
            losses[0], losses[1]
        );
    }

    let daemon = Daemon::start(&scratch, &arguments);
    let touch = |count: u32| {
        for number in 0..count {
            let path = mounts[0].point.join(format!("file-{number}"));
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
