//! The systemd service, and the drop-in that gives it the right to command disks.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

pub const DROP_IN_PATH: &str = "/etc/systemd/system/diskwatt.service.d/control.conf";
const DROP_IN: &str = include_str!("../../../../deploy/control.conf");

pub struct Service(());

fn systemctl(arguments: &[&str]) -> Result<()> {
    let output =
        Command::new("systemctl").args(arguments).output().context("cannot run systemctl")?;
    let said = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "`systemctl {}` failed: {}", arguments.join(" "), said.trim());
    Ok(())
}

impl Service {
    /// `None` unless systemd runs and knows the unit.
    pub fn find() -> Option<Service> {
        let has_systemd = Path::new("/run/systemd/system").is_dir();
        (has_systemd && systemctl(&["cat", "diskwatt.service"]).is_ok()).then_some(Service(()))
    }

    pub fn may_control(&self) -> bool {
        Path::new(DROP_IN_PATH).exists()
    }

    /// Restarts it with or without that right. A drop-in that is there may have been edited, and
    /// stays.
    pub fn restart(&self, may_control: bool) -> Result<()> {
        let path = Path::new(DROP_IN_PATH);
        match (self.may_control(), may_control) {
            (false, true) => path
                .parent()
                .map_or(Ok(()), fs::create_dir_all)
                .and_then(|()| fs::write(path, DROP_IN)),
            (true, false) => fs::remove_file(path),
            _ => Ok(()),
        }
        .with_context(|| format!("cannot change {DROP_IN_PATH}"))?;
        systemctl(&["daemon-reload"])?;
        systemctl(&[if may_control { "restart" } else { "try-restart" }, "diskwatt.service"])
    }
}
