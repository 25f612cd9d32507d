//! `diskwatt replay`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use diskwatt_common::policy::{Limits, PolicySpec};
use diskwatt_sim::replay::{Filter, Observer, Setup, replay_together};
use diskwatt_sim::report::{self, RequestLog};
use diskwatt_sim::trace::Trace;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::output::{create, ensure_is_no_input, print, unwritten, warn, write_file};
use crate::cli::{ReplayArgs, WrongUsage};
use crate::drives::Drives;

/// What the report compares when the user names no policy.
const REPORTED_POLICIES: [&str; 5] = ["never", "timeout:10m", "break-even", "auto", "oracle"];
/// Less is over before a bar could be read.
const LONG_TRACE_BYTES: u64 = 20 << 20;

fn setup(args: &ReplayArgs, drives: &Drives) -> Result<Setup> {
    let profile = Arc::new(drives.get(&args.drive)?);
    let swept = args.sweeps.iter().flat_map(|sweep| &sweep.values).map(|value| &value.1);
    let policies: Vec<_> = args.policies.iter().chain(swept).cloned().collect();
    for policy in &policies {
        policy
            .build(profile.ladder())
            .map_err(|reason| WrongUsage(format!("{}: {reason}", profile.name())))?;
    }
    Ok(Setup {
        profile,
        model: args.model,
        timing: args.timing,
        policies,
        sweeps: args.sweeps.clone(),
        limits: args.cycles_per_day.map(Limits::per_day),
        array: args.array.map(|array| array.with_stripe(2 * args.stripe_kib)),
        charts: args.html.is_some(),
    })
}

fn open(args: &ReplayArgs, progress: &ProgressBar) -> Result<Trace> {
    let trace = Trace::open_through(&args.traces, |file, length| {
        progress.inc_length(length);
        Box::new(progress.wrap_read(file))
    })?;
    for output in args.requests.iter().chain(&args.html) {
        ensure_is_no_input(output, trace.files().chain([Path::new(&args.drive)]))?;
    }
    if progress.length() > Some(LONG_TRACE_BYTES) {
        progress.set_style(ProgressStyle::with_template(
            "{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left",
        )?);
        // It stays hidden unless that is a terminal.
        progress.set_draw_target(ProgressDrawTarget::stderr());
    }
    Ok(trace)
}

pub fn execute(args: ReplayArgs, drives: &Drives) -> Result<()> {
    let setup = setup(&args, drives)?;
    let progress = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
    let filter = Filter {
        devices: args.devices.clone(),
        from: args.from.map(Into::into),
        to: args.to.map(Into::into),
    };
    let trace = open(&args, &progress)?;
    let name = trace.name().to_owned();
    let mut log = args.requests.as_deref().map(create).transpose()?.map(RequestLog::new);
    let needs_own_run =
        setup.charts && setup.policies.is_empty() && setup.profile.ladder().bottom() > 0;
    let reported = Setup { policies: PolicySpec::all_of(&REPORTED_POLICIES), ..setup.clone() };
    let (mut unlogged, mut unwatched) = ((), ());
    let mut runs =
        vec![(&setup, log.as_mut().map_or(&mut unlogged as &mut dyn Observer, |log| log))];
    runs.extend(needs_own_run.then_some((&reported, &mut unwatched as &mut dyn Observer)));
    let outcomes = replay_together(trace, &filter, runs);
    progress.finish_and_clear();
    let outcomes = outcomes?;

    if let (Some(log), Some(path)) = (log, &args.requests) {
        log.finish().with_context(|| unwritten(path))?;
    }
    if let (Some(outcome), Some(path)) = (outcomes.last(), &args.html) {
        write_file(path, &report::html(&name, outcome))?;
    }
    outcomes[0].warnings.iter().for_each(warn);
    print(&match (args.json, args.csv) {
        (true, _) => format!("{:#}\n", report::json(&outcomes[0])),
        (_, true) => report::csv(&outcomes[0]),
        _ => report::text(&outcomes[0]),
    })
}
