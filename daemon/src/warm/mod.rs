//! Keeps folders in memory, so that listing them or looking a file up wakes no disk.
//!
//! A walker process reads the folders into the kernel's caches, inside a cgroup whose memory the
//! kernel may not reclaim. This process watches the host's memory from outside, and ends the walker
//! and its cgroup before that protection could push the host into swap.

mod activity;
mod cgroup;
mod memory;
mod schedule;
mod tree;
mod walk;

use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use cgroup::Protection;
use memory::HostMemory;
pub use memory::{BYTES_A_FILE, Bytes};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid, waitpid};
use nix::unistd::{ForkResult, Pid};
use schedule::Start;
use tracing::{error, info, warn};
use tree::Tree;

use crate::config::WrongUsage;

/// The host has to have had room for this long before the folders are read again.
const RECOVERY: Duration = Duration::from_secs(60);

/// Dropping it ends the process, and with that its hold on the memory.
struct Walker(Pid);

impl Walker {
    fn start(
        paths: &[PathBuf],
        cap: Bytes,
        start: Start,
        cgroup: Option<&Protection>,
    ) -> Result<Walker> {
        let parent = nix::unistd::getpid();
        match crate::system::fork().context("cannot start the walker")? {
            ForkResult::Parent { child } => Ok(Walker(child)),
            ForkResult::Child => {
                let outcome = schedule::keep_walking(paths, cap, start, cgroup, parent);
                cgroup.inspect(|cgroup| cgroup.lift());
                std::process::exit(outcome.inspect_err(|error| error!("{error:#}")).is_err().into())
            }
        }
    }

    fn has_ended(&self) -> bool {
        // It is left unreaped, so that no other process can get its number before the drop.
        let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        waitid(Id::Pid(self.0), flags) != Ok(WaitStatus::StillAlive)
    }
}

impl Drop for Walker {
    fn drop(&mut self) {
        // It may have ended by itself.
        let _ = kill(self.0, Signal::SIGKILL);
        let _ = waitpid(self.0, None);
    }
}

/// Returns the signal that came within that time, if one did.
fn await_signal(signals: &SignalFd, time: Duration) -> Result<Option<Signal>> {
    let timeout = PollTimeout::try_from(time).unwrap_or(PollTimeout::MAX);
    // An interruption only makes the next look at the memory come sooner.
    let _ = poll(&mut [PollFd::new(signals.as_fd(), PollFlags::POLLIN)], timeout);
    Ok(signals.read_signal()?.and_then(|signal| Signal::try_from(signal.ssi_signo as i32).ok()))
}

/// Returns when it is told to stop.
pub fn keep(paths: &[PathBuf], cap: Option<Bytes>, only_when_spinning: bool) -> Result<()> {
    let total = HostMemory::read()?.total;
    let cap = cap.unwrap_or(Bytes(total.0 / 8));
    let too_much = format!("--memory {cap} is more than half of this host's {total}");
    ensure!(cap.0 <= total.0 / 2, WrongUsage(too_much));
    let paths = tree::checked(paths, !only_when_spinning)?;
    Tree::all(&paths).iter().flat_map(Tree::limits).for_each(|limit| warn!("{limit}"));
    // A working folder would keep its mount busy.
    std::env::set_current_dir("/")?;
    let awaited =
        SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGCHLD]);
    awaited.thread_block()?;
    let signals = SignalFd::with_flags(&awaited, SfdFlags::SFD_NONBLOCK)?;
    let cgroup = Protection::create().inspect_err(|error| {
        warn!(
            "the folders cannot be protected, since {error:#}; when memory runs short the kernel \
            drops them, and they are read again only while their disk spins"
        );
    });
    let cgroup = cgroup.ok();
    let mut start = if only_when_spinning { Start::WhenSpinning } else { Start::AtOnce };
    let (mut walker, mut short_at): (Option<Walker>, Option<Instant>) = (None, None);
    loop {
        let host = HostMemory::read()?;
        let held = cgroup.as_ref().and_then(Protection::usage).unwrap_or(host.slab.min(cap));
        let room = host.room(if walker.is_some() { held } else { Bytes(0) });
        if room.0 == 0 {
            cgroup.iter().for_each(Protection::lift);
            if walker.take().is_some() || short_at.is_none() {
                warn!("the host is short of memory, so the folders are let go until it has room");
            }
            (short_at, start) = (Some(Instant::now()), Start::AfterShortage);
        } else if walker.is_none() && short_at.is_none_or(|at| at.elapsed() >= RECOVERY) {
            short_at.inspect(|_| info!("the host has room again"));
            cgroup.as_ref().map(|cgroup| cgroup.protect(cap)).transpose()?;
            walker = Some(Walker::start(&paths, cap, start, cgroup.as_ref())?);
        }
        match await_signal(&signals, memory::time_to_fill(room))? {
            Some(Signal::SIGCHLD) if walker.as_ref().is_some_and(Walker::has_ended) => {
                bail!("the process that walks the folders has ended");
            }
            Some(Signal::SIGCHLD) | None => {}
            Some(_) => return Ok(()),
        }
    }
}
