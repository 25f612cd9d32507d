//! `diskwatt hold`. The hold lasts as long as this process, also across restarts of the daemon.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use tracing::{info, warn};

use crate::cli::HoldArgs;
use crate::host::OrderKind;
use crate::serve::admin::{NoDaemon, send};
use crate::serve::socket::locate;

const PAUSE_BEFORE_RETRY: Duration = Duration::from_secs(1);
/// As in the shell, added to the number of the signal that ended a command.
const KILLED: i32 = 128;

pub fn execute(args: HoldArgs) -> Result<()> {
    let HoldArgs { disks, daemon, duration, command } = args;
    let socket = locate(daemon.socket.as_deref())?;
    let ask = move || send(&socket, OrderKind::Hold, &disks);
    let mut receipt = match ask() {
        // A backup matters more than its hold, and with no daemon nothing of ours stops the disks.
        Err(error) if error.is::<NoDaemon>() && !command.is_empty() => {
            warn!("{error}; the command runs anyway");
            None
        }
        receipt => Some(receipt?),
    };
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
