//! Where other people's traces and measurements are. They may not be redistributed.

use std::path::PathBuf;

use anyhow::{Context, Result};

pub fn corpus() -> Result<PathBuf> {
    std::env::var_os("DISKWATT_CORPUS").map(PathBuf::from).context("DISKWATT_CORPUS is not set")
}
