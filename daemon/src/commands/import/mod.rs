//! `diskwatt import`: the config that does what another tool's settings did.

mod command_line;
mod hd_idle;
mod hd_idle_sources;
mod hdparm;
mod imported;

use std::path::Path;

use crate::config::read_settings;
use anyhow::{Context, Result};
pub use hdparm::import as from_hdparm;
pub use imported::Imported;

use super::output::{print, warn};
use crate::cli::Import;

pub fn from_hd_idle(text: &str) -> Result<Imported> {
    hd_idle::import(hd_idle_sources::invocation(text)?)
}

/// The file's text, or the argument itself if that is a command line.
fn read(file: &Path) -> Result<String> {
    match file.to_str().filter(|_| !file.exists()) {
        Some("-") => Ok(read_settings(Path::new("/dev/stdin"))?),
        Some(line) if line.starts_with('-') || line.contains(" -") => Ok(line.to_owned()),
        _ => Ok(read_settings(file)?),
    }
}

pub fn execute(from: &Import) -> Result<()> {
    let (file, import): (_, fn(&str) -> _) = match from {
        Import::HdIdle { file } => (file, from_hd_idle),
        Import::Hdparm { file } => (file, from_hdparm),
    };
    let imported = read(file).and_then(|text| import(&text));
    let imported = imported.with_context(|| file.display().to_string())?;
    imported.remarks.iter().for_each(warn);
    print(&imported.to_toml())
}

#[cfg(test)]
mod tests;
