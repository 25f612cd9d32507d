//! `diskwatt replay`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use diskwatt_common::policy::Limits;
use diskwatt_sim::replay::{Outcome, Setup, replay};
use diskwatt_sim::report::{self, RequestLog};
use diskwatt_sim::trace::Trace;

use super::{Usage, create, print, warn};
use crate::cli::ReplayArgs;
use crate::drives::Drives;

pub fn execute(args: ReplayArgs, drives: &Drives) -> Result<()> {
    let profile = Arc::new(drives.get(&args.drive)?);
    for policy in &args.policies {
        policy
            .build(profile.ladder())
            .map_err(|reason| Usage(format!("{}: {reason}", profile.name())))?;
    }
    let setup = Setup {
        profile,
        model: args.model,
        timing: args.timing,
        policies: args.policies,
        limits: args.cycles_per_day.map(Limits::per_day),
        array: args.array.map(|array| array.with_stripe(2 * args.stripe_kib)),
    };
    let trace = Trace::open(&args.traces)?;
    let outcome = match &args.requests {
        Some(path) => replay_with_log(trace, &setup, path)?,
        None => replay(trace, &setup, &mut ())?,
    };
    outcome.warnings.iter().for_each(|warning| warn(warning));
    print(&if args.json {
        format!("{:#}\n", report::json(&outcome))
    } else {
        report::text(&outcome)
    })
}

fn replay_with_log(trace: Trace, setup: &Setup, path: &Path) -> Result<Outcome> {
    ensure!(!trace.reads(path), "--requests {}: that would overwrite the trace", path.display());
    let mut log = RequestLog::new(create(path)?);
    let outcome = replay(trace, setup, &mut log)?;
    log.finish().with_context(|| format!("cannot write {}", path.display()))?;
    Ok(outcome)
}
