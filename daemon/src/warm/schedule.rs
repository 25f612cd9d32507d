//! The walker process: it walks each tree when that wakes no disk, and says what it holds.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::time::{ClockId, clock_gettime};
use nix::unistd::{Pid, getppid};
use tracing::{debug, info, warn};

use super::activity::Activity;
use super::cgroup::Protection;
use super::memory::{BYTES_A_FILE, Bytes};
use super::tree::{Tree, charges_btrfs_blocks};
use super::walk::{Walk, Walked};

const TICK: Duration = Duration::from_secs(1);
/// Every disk spins at a boot, and none is stopped this soon.
const AFTER_BOOT: Duration = Duration::from_secs(120);
/// A tree is walked again after this long at the soonest, or after this many times its last walk's
/// CPU time.
const LEAST_PAUSE: Duration = Duration::from_secs(10);
const PAUSE_IN_WALKS: u32 = 20;
/// The pause is this many times longer if nothing has been written, so that no folder can be new.
const PAUSE_WITHOUT_WRITES: u32 = 10;
/// The mounts are looked at no more often.
const BETWEEN_SCANS: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    AtOnce,
    WhenSpinning,
    AfterShortage,
}

/// The last walk of a tree.
struct Done {
    walked: Walked,
    at: Instant,
    pause: Duration,
    /// The bytes that its disks had been written before it.
    written: u64,
}

fn clock(id: ClockId) -> Duration {
    clock_gettime(id).map_or(Duration::ZERO, Duration::from)
}

/// btrfs and XFS have no way to take over what others have cached. That would be dropped, and then
/// cost a read.
fn empty_caches(trees: &[Tree], cgroup: &Protection) {
    let has = |kind| trees.iter().any(|tree| tree.mount.kind == kind);
    if has("btrfs") || has("xfs") {
        // Only reclaim frees the blocks of btrfs.
        let reclaims = has("btrfs") && charges_btrfs_blocks();
        let dropped = fs::write("/proc/sys/vm/drop_caches", "2").map_err(anyhow::Error::new);
        match dropped.and_then(|()| if reclaims { cgroup.reclaim_others() } else { Ok(()) }) {
            Ok(()) => info!("emptied the host's caches once, so that all folders are read anew"),
            Err(error) => warn!("folders that were cached already stay unprotected: {error:#}"),
        }
    }
}

fn report(tree: &Tree, walked: &Walked, earlier: Option<&Walked>, (used, cap): (Bytes, Bytes)) {
    let (root, Walked { files, is_cut_short, failure, .. }) = (tree.root.display(), walked);
    if *is_cut_short && earlier.is_none_or(|earlier| !earlier.is_cut_short) {
        warn!(
            "{root} does not fit: the {cap} of memory were used up after {files} of its files, and \
            the others can still wake its disk; raise --memory, or name fewer folders"
        );
    } else if walked.is_absent && earlier.is_none() {
        info!("{root} does not exist, so only the folders above it are in memory");
    } else if earlier.is_none() {
        info!("{root}: {files} files and folders are in memory; {used} of {cap} are in use");
    } else {
        debug!("{root}: walked {files} files and folders again");
    }
    if let Some(failure) =
        failure.as_ref().filter(|_| earlier.is_none_or(|one| one.failure.is_none()))
    {
        warn!("{failure}");
    }
}

/// Returns only once `parent` is gone.
pub fn keep_walking(
    paths: &[PathBuf],
    cap: Bytes,
    start: Start,
    cgroup: Option<&Protection>,
    parent: Pid,
) -> Result<()> {
    cgroup.map(Protection::enter).transpose()?;
    crate::system::take_idle_priority();
    let is_boot = start == Start::WhenSpinning && clock(ClockId::CLOCK_BOOTTIME) < AFTER_BOOT;
    let (mut is_forced, mut activity) = (start == Start::AtOnce || is_boot, Activity::default());
    let (mut trees, mut found_at) = (Tree::all(paths), Instant::now());
    if let Some(cgroup) = cgroup.filter(|_| is_forced) {
        empty_caches(&trees, cgroup);
    }
    let mut done: BTreeMap<PathBuf, Done> = BTreeMap::new();
    while getppid() == parent {
        if activity.read(&[]) && found_at.elapsed() >= BETWEEN_SCANS {
            (trees, found_at) = (Tree::all(paths), Instant::now());
            done.retain(|root, _| trees.iter().any(|tree| tree.root == *root));
        }
        let is_due = |tree: &&Tree| {
            let has_paused = done.get(&tree.root).is_none_or(|done| {
                let is_unchanged = done.written == activity.written(&tree.disks);
                done.at.elapsed()
                    >= done.pause * if is_unchanged { PAUSE_WITHOUT_WRITES } else { 1 }
            });
            is_forced || has_paused && activity.spins(&tree.disks)
        };
        let mut due = Vec::from_iter(trees.iter().filter(is_due));
        // The walk of one disk may outlast the spinning of another.
        let first = due.first().map(|tree| tree.disks.clone());
        due.retain(|tree| is_forced || Some(&tree.disks) == first.as_ref());
        for tree in due {
            let earlier = done.remove(&tree.root).map(|done| done.walked);
            let others: u64 = done.values().map(|done| done.walked.files).sum();
            // What others had cached is held too, though it is not charged to the cgroup.
            let used = |files: u64| match cgroup.and_then(Protection::usage) {
                Some(usage) => usage.max(Bytes((others + files) * BYTES_A_FILE / 2)),
                None => Bytes((others + files) * BYTES_A_FILE),
            };
            // What it holds already takes no more room.
            let held = earlier.as_ref().map_or(0, |earlier| earlier.files);
            let fits = |files: u64| files < held || used(files) < cap;
            let began = clock(ClockId::CLOCK_PROCESS_CPUTIME_ID);
            let walked = Walk::over(tree, earlier.as_ref(), cgroup.is_some(), &fits);
            let took = clock(ClockId::CLOCK_PROCESS_CPUTIME_ID).saturating_sub(began);
            report(tree, &walked, earlier.as_ref(), (used(walked.files), cap));
            let (pause, written) =
                (LEAST_PAUSE.max(took * PAUSE_IN_WALKS), activity.written(&tree.disks));
            done.insert(tree.root.clone(), Done { walked, at: Instant::now(), pause, written });
            activity.read(&tree.disks);
        }
        is_forced = false;
        std::thread::sleep(TICK);
    }
    Ok(())
}
