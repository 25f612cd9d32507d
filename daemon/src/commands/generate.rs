//! `diskwatt generate`.

use anyhow::{Context, Result};
use diskwatt_common::units::Span;
use diskwatt_sim::workload::{Gaps, Workload, write_spc};

use super::output::{create, unwritten};
use crate::cli::{GenerateArgs, WrongUsage};
use crate::config::Profiles;

pub fn execute(args: GenerateArgs, profiles: &Profiles) -> Result<()> {
    let preset = args.workload.workload();
    let drive = args.drive.as_deref().map(|drive| profiles.get(drive)).transpose()?;
    // A share that is given takes its room from the one that is not.
    let left_by = |other: Option<f64>| 1.0 - other.unwrap_or(0.0);
    let workload = Workload {
        requests: args.requests.unwrap_or(preset.requests),
        gaps: gaps(preset.gaps, &args)?,
        read_share: args.reads.unwrap_or(preset.read_share),
        sequential_share: args
            .sequential
            .unwrap_or(preset.sequential_share.min(left_by(args.local))),
        local_share: args.local.unwrap_or(preset.local_share.min(left_by(args.sequential))),
        local_distance: args.local_distance.unwrap_or(preset.local_distance),
        sectors: args.sectors.map_or(preset.sectors, |sectors| sectors..=sectors),
        disks: args.disks.unwrap_or(preset.disks),
        capacity: drive.map_or(preset.capacity, |drive| drive.capacity()),
    };
    workload.check().map_err(|reason| WrongUsage(reason.to_owned()))?;
    write_spc(workload.generate(args.seed), create(&args.output)?)
        .with_context(|| unwritten(&args.output))
}

fn gaps(preset: Gaps, args: &GenerateArgs) -> Result<Gaps, WrongUsage> {
    match (preset, args.mean.map(Span::from), args.shortest.map(Span::from)) {
        (gaps, None, None) => Ok(gaps),
        (Gaps::Exponential { .. }, Some(mean), None) => Ok(Gaps::Exponential { mean }),
        (Gaps::Pareto { mean: usual, shortest: least }, mean, shortest) => {
            let mean = mean.unwrap_or(usual);
            Ok(Gaps::Pareto { mean, shortest: shortest.unwrap_or(mean * (least / usual)) })
        }
        _ => Err(WrongUsage(
            "--mean applies to exponential and pareto, --shortest to pareto".to_owned(),
        )),
    }
}
