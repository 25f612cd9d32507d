//! What following clients costs the throughput of a pool and of a share, and any system call.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::support::*;
use crate::{medians, seconds};

const FILE_BYTES: u64 = 128 << 20;
const ROUNDS: usize = 21;
const CALLS: u32 = 200_000;

fn least(tries: usize, mut work: impl FnMut()) -> f64 {
    (0..tries).map(|_| seconds(&mut work)).fold(f64::INFINITY, f64::min)
}

fn read(path: &Path, piece: usize, bytes: u64) {
    let (file, mut buffer) = (File::open(path).unwrap(), vec![0; piece]);
    (0..bytes).step_by(piece).for_each(|at| file.read_exact_at(&mut buffer, at).unwrap());
}

/// The change in each time while a daemon watches the device, in percent.
fn change<const N: usize>(
    scratch: &Scratch,
    device: &LoopDevice,
    work: impl Fn() -> [f64; N],
) -> [f64; N] {
    medians(ROUNDS, || {
        let before = work();
        let mut daemon =
            Daemon::start(scratch, &format!("--disk {} --drive generic-hdd", device.path));
        let traced = work();
        daemon.child.terminate();
        let after = work();
        std::array::from_fn(|one| 100.0 * (2.0 * traced[one] / (before[one] + after[one]) - 1.0))
    })
}

pub fn overhead() {
    let (scratch, device) = (Scratch::new(), LoopDevice::in_memory());
    let mount = device.mount_ext4(&scratch.path("disk"), "noatime");
    scratch.write("disk/film", vec![1; FILE_BYTES as usize]);
    scratch.run("sync", "-f disk");
    let calls = || least(5, || (0..CALLS).for_each(|_| _ = nix::unistd::getppid()));
    let fetch = |samba: &Samba| {
        least(3, || drop(succeed(&mut samba.client("127.0.0.1", "get film /dev/null"))))
    };

    let samba = Samba::sharing(&scratch, &mount.point);
    let [share, call] = change(&scratch, &device, || [fetch(&samba), calls()]);
    println!(
        "  with no pool: a share takes {share:+.1}%, and the shortest system call {call:+.1}%"
    );
    drop(samba);

    let pool = Pool::of(&scratch, &[&mount.point], "cache.files=off");
    let (samba, film) = (Samba::sharing(&scratch, &pool.point), pool.point.join("film"));
    let [large, small, share, call] = change(&scratch, &device, || {
        let small = least(3, || read(&film, 4096, FILE_BYTES / 16));
        [least(3, || read(&film, 128 << 10, FILE_BYTES)), small, fetch(&samba), calls()]
    });
    println!(
        "  with a pool: reads of 128 KiB take {large:+.1}%, reads of 4 KiB {small:+.1}%, a share on \
        it {share:+.1}%, and the shortest system call {call:+.1}% of {:.0} ns",
        calls() / f64::from(CALLS) * 1e9
    );
}
