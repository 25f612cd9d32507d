//! The arguments of `diskwatt generate`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use diskwatt_sim::workload::Preset;

fn workload_parser() -> impl TypedValueParser<Value = Preset> {
    PossibleValuesParser::new(Preset::all().map(Preset::name)).try_map(|name| name.parse())
}

fn share(text: &str) -> Result<f64, String> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("not a share from 0 to 1".to_owned())
}

#[derive(Args)]
pub struct GenerateArgs {
    /// One of Dempsey's traces, or a distribution of arrivals. The options below change it
    #[arg(value_parser = workload_parser(), ignore_case = true)]
    pub workload: Preset,

    /// The trace, in SPC format; - for standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,

    /// The same seed gives the same trace
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,

    /// Keep addresses within this drive [default: 1 GB for Dempsey's traces, 18 GB for the others]
    #[arg(long, value_name = "NAME|FILE")]
    pub drive: Option<String>,

    /// How many requests
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub requests: Option<u64>,

    /// The mean time between arrivals, for exponential and pareto
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub mean: Option<Duration>,

    /// The shortest Pareto gap [default: a third of the mean]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub shortest: Option<Duration>,

    /// The share of requests that read
    #[arg(long, value_name = "SHARE", value_parser = share)]
    pub reads: Option<f64>,

    /// The share that start where the one before ended
    #[arg(long, value_name = "SHARE", value_parser = share)]
    pub sequential: Option<f64>,

    /// The share that start near the one before
    #[arg(long, value_name = "SHARE", value_parser = share)]
    pub local: Option<f64>,

    /// How near, in sectors either way
    #[arg(long, value_name = "SECTORS")]
    pub local_distance: Option<u32>,

    /// The size of every request, in sectors of 512 bytes
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    pub sectors: Option<u32>,

    /// Spread the requests over this many disks
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096))]
    pub disks: Option<u32>,
}
