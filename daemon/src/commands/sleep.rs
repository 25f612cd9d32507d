//! `diskwatt sleep`.

use anyhow::{Result, ensure};

use super::output::print;
use crate::cli::SleepArgs;
use crate::host::OrderKind;
use crate::serve::admin::send;
use crate::serve::socket::locate;

pub fn execute(args: &SleepArgs) -> Result<()> {
    let receipt = send(&locate(args.daemon.socket.as_deref())?, OrderKind::Sleep, &args.disks)?;
    let mut failures = Vec::new();
    for (name, outcome) in receipt.disks {
        match outcome {
            Ok(state) => print(&format!("{name} {state}\n"))?,
            Err(why) => failures.push(format!("{name} is not asleep: {why}")),
        }
    }
    ensure!(failures.is_empty(), failures.join("\n"));
    Ok(())
}
