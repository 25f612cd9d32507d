//! `diskwatt replay`.

use std::sync::Arc;

use anyhow::Result;
use diskwatt_common::engine::Timing;
use diskwatt_sim::replay::{Setup, replay};
use diskwatt_sim::report;
use diskwatt_sim::trace::Trace;

use super::{print, warn};
use crate::cli::ReplayArgs;
use crate::drives::Drives;

pub fn execute(args: ReplayArgs) -> Result<()> {
    let profile = Arc::new(Drives::load()?.get(&args.drive)?);
    let setup = Setup { profile, model: args.model, timing: Timing::Recorded };
    let outcome = replay(Trace::open(&args.traces)?, &setup, |_| {})?;
    outcome.warnings.iter().for_each(|warning| warn(warning));
    print(&if args.json {
        format!("{:#}\n", report::json(&outcome))
    } else {
        report::text(&outcome)
    })
}
