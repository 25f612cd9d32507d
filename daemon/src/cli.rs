//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use diskwatt_common::model::ModelKind;

/// What each disk costs in Joules, live in Prometheus or from a block trace.
#[derive(Parser)]
#[command(
    name = "diskwatt",
    version,
    after_help = "Examples:\n  diskwatt run\n  diskwatt replay sda.blktrace.0"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,

    /// The least severe messages to log: error, warn, info or debug
    #[arg(long, global = true, default_value = "info", value_name = "LEVEL", display_order = 100)]
    pub log_level: tracing::Level,
}

#[derive(Subcommand)]
pub enum Command {
    /// Meter this host's disks and serve Prometheus metrics
    #[command(after_help = "Example:\n  diskwatt run --disk /dev/sda --listen 127.0.0.1:9971")]
    Run(RunArgs),
    /// Work out the energy of a block trace
    #[command(after_help = "Example:\n  diskwatt replay sda.blktrace.0 --drive my-drive.toml")]
    Replay(ReplayArgs),
    /// Write a blktrace capture of this host's disks
    #[command(
        after_help = "Example:\n  diskwatt record --disk /dev/sda --duration 1h -o sda.blktrace.0"
    )]
    Record(RecordArgs),
}

fn model_parser() -> impl TypedValueParser<Value = ModelKind> {
    PossibleValuesParser::new(ModelKind::all().map(ModelKind::name)).try_map(|name| name.parse())
}

#[derive(Args)]
pub struct RunArgs {
    /// Watch only this disk; may be repeated [default: every disk but loop, dm, md and zram]
    #[arg(long = "disk", value_name = "DEVICE")]
    pub disks: Vec<PathBuf>,

    /// The profile for every disk [default: by each disk's model]
    #[arg(long, value_name = "NAME|FILE")]
    pub drive: Option<String>,

    /// The energy model
    #[arg(long, default_value_t, value_parser = model_parser())]
    pub model: ModelKind,

    /// Where to serve /metrics
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9971")]
    pub listen: SocketAddr,
}

#[derive(Args)]
pub struct ReplayArgs {
    /// Trace files, merged by time. Any file of a per-CPU set, its stem or its folder means the set
    #[arg(required = true, value_name = "TRACE")]
    pub traces: Vec<PathBuf>,

    /// The drive's profile
    #[arg(long, value_name = "NAME|FILE", default_value = "generic-hdd")]
    pub drive: String,

    /// The energy model
    #[arg(long, default_value_t, value_parser = model_parser())]
    pub model: ModelKind,

    /// Print JSON instead of tables
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct RecordArgs {
    /// Record only this disk; may be repeated [default: every disk but loop, dm, md and zram]
    #[arg(long = "disk", value_name = "DEVICE")]
    pub disks: Vec<PathBuf>,

    /// The capture. blkparse opens it by name if that ends in .blktrace.0
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,

    /// Stop after this long [default: at Ctrl-C or SIGTERM]
    #[arg(long, value_parser = humantime::parse_duration)]
    pub duration: Option<Duration>,
}
