//! `diskwatt hold`. The hold lasts as long as this process, also across restarts of the daemon.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tracing::{info, warn};

use crate::cli::HoldArgs;
use crate::host::OrderKind;
use crate::serve::admin::{NoAnswer, NoDaemon, Receipt, send, send_and_wait};
use crate::serve::socket::locate;

const PAUSE_BEFORE_RETRY: Duration = Duration::from_secs(1);
/// As in the shell, added to the number of the signal that ended a command.
const KILLED: i32 = 128;

/// A hold from when the disks are up, unless they are not within `longest`.
fn hold_once_up(socket: &Path, disks: &[String], longest: Duration) -> Result<Option<Receipt>> {
    let (began, mut has_met_daemon) = (Instant::now(), false);
    while let Some(left) = longest.checked_sub(began.elapsed()).filter(|left| !left.is_zero()) {
        match send_and_wait(socket, OrderKind::HoldOnceUp, disks, left) {
            // The daemon is restarting, or the time is over.
            Err(error) if error.is::<NoAnswer>() => has_met_daemon = true,
            Err(error) if error.is::<NoDaemon>() && has_met_daemon => {
                thread::sleep(PAUSE_BEFORE_RETRY)
            }
            Err(error) if error.is::<NoDaemon>() => break,
            receipt => return receipt.map(Some),
        }
    }
    Ok(None)
}

pub fn execute(args: HoldArgs) -> Result<()> {
    let HoldArgs { disks, daemon, duration, wait, command } = args;
    let socket = locate(daemon.socket.as_deref())?;
    let waited = wait.map(|longest| hold_once_up(&socket, &disks, longest)).transpose()?.flatten();
    let ask = move || send(&socket, OrderKind::Hold, &disks);
    let mut receipt = match waited.map_or_else(&ask, Ok) {
        // A backup matters more than its hold, and with no daemon nothing of ours stops the disks.
        Err(error) if error.is::<NoDaemon>() && !command.is_empty() => {
            warn!("{error}; the command runs anyway");
            None
        }
        receipt => Some(receipt?),
    };
    for (name, outcome) in receipt.iter().flat_map(|receipt| &receipt.disks) {
        if let Err(why) = outcome {
            warn!("{name} is neither started nor kept up, since {why}");
        }
    }
    if let Some(receipt) = receipt.as_ref().filter(|_| command.is_empty()) {
        let names: Vec<_> = receipt.disks.iter().map(|disk| disk.0.as_str()).collect();
        info!("holding {}; Ctrl-C ends the hold", names.join(", "));
    }
    let renew = move || {
        loop {
            if let Some(mut receipt) = receipt {
                // The daemon sends nothing more, so this returns when it stops.
                let _ = io::copy(&mut receipt.connection, &mut io::sink());
            }
            thread::sleep(PAUSE_BEFORE_RETRY);
            receipt = ask().ok();
        }
    };
    thread::Builder::new().spawn(renew).context("cannot keep the hold")?;
    let Some((program, arguments)) = command.split_first() else {
        thread::sleep(duration.unwrap_or_default());
        return Ok(());
    };
    let status = Command::new(program).args(arguments).status();
    let status = status.with_context(|| format!("cannot run {}", program.display()))?;
    std::process::exit(status.code().or(status.signal().map(|signal| KILLED + signal)).unwrap_or(1))
}
