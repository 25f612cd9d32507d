//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args, Parser, Subcommand};
use diskwatt_common::engine::Timing;
use diskwatt_common::model::ModelKind;
use diskwatt_common::policy::PolicySpec;
use diskwatt_sim::array::Array;
use diskwatt_sim::sweep::Sweep;
use diskwatt_sim::workload::Preset;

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

    /// The folder of your own drive profiles [default: /etc/diskwatt/drives]
    #[arg(long, global = true, value_name = "DIR", display_order = 99)]
    pub drives_dir: Option<PathBuf>,

    /// The least severe messages to log: error, warn, info or debug
    #[arg(long, global = true, default_value = "info", value_name = "LEVEL", display_order = 100)]
    pub log_level: tracing::Level,
}

#[derive(Subcommand)]
pub enum Command {
    /// Meter this host's disks, serve Prometheus metrics and, on request, save energy
    #[command(after_help = "Example:\n  diskwatt run --disk /dev/sda --listen 127.0.0.1:9971")]
    Run(RunArgs),
    /// Show what each disk costs and what a policy would save
    #[command(after_help = "Example:\n  sudo diskwatt status")]
    Status(QueryArgs),
    /// Show what woke each disk, and what keeps it from resting
    #[command(after_help = "Example:\n  sudo diskwatt wakes --json")]
    Wakes(QueryArgs),
    /// Watch power and its consumers live
    #[command(after_help = "Example:\n  sudo diskwatt top")]
    Top(SocketArgs),
    /// Validate the config, and say what `run` with these options would do on this host
    #[command(after_help = "Example:\n  diskwatt check --config diskwatt.toml --control")]
    Check(RunArgs),
    /// Work out the energy of a block trace
    #[command(
        after_help = "Examples:\n  diskwatt replay sda.blktrace.0 --drive exos-x18 --policy timeout:10m --policy auto\n  diskwatt replay week.csv.gz --sweep timeout=1m,5m,30m --html report.html"
    )]
    Replay(ReplayArgs),
    /// Write a blktrace capture of this host's disks
    #[command(
        after_help = "Example:\n  diskwatt record --disk /dev/sda --duration 1h -o sda.blktrace.0"
    )]
    Record(RecordArgs),
    /// Write a synthetic trace
    #[command(
        after_help = "Examples:\n  diskwatt generate dempsey-iii --drive microdrive -o iii.spc\n  diskwatt generate pareto --mean 50ms --requests 1000000 --disks 8 -o bursty.spc"
    )]
    Generate(GenerateArgs),
    /// Measure a drive or fit a trace, and write a profile; or check the models against a meter
    #[command(
        after_help = "Examples:\n  sudo diskwatt calibrate --disk /dev/sdb -o my-drive.toml\n  diskwatt calibrate --trace sda --drive exos-x18 -o my-drive.toml\n  diskwatt calibrate --trace sda --drive my-drive.toml --watts meter.csv"
    )]
    Calibrate(CalibrateArgs),
    /// List the drive profiles, and say which one each disk of this host gets
    #[command(
        after_help = "Examples:\n  diskwatt drives\n  diskwatt drives show exos-x18 > my-drive.toml"
    )]
    Drives {
        #[command(subcommand)]
        action: Option<DrivesAction>,
    },
    /// Turn another tool's settings into a config
    #[command(subcommand, after_help = IMPORT_EXAMPLE)]
    Import(Import),
    /// Write man pages and shell completions
    #[command(hide = true, after_help = "Example:\n  diskwatt manual /usr/local/share")]
    Manual { share: PathBuf },
}

const IMPORT_EXAMPLE: &str =
    "Example:\n  diskwatt import hd-idle /etc/default/hd-idle > diskwatt.toml";

#[derive(Subcommand)]
pub enum Import {
    /// Print the config for hd-idle's settings, and say where its C and Go versions differ on them
    #[command(after_help = IMPORT_EXAMPLE)]
    HdIdle {
        #[arg(default_value = "/etc/default/hd-idle")]
        file: PathBuf,
    },
}

#[derive(Subcommand)]
pub enum DrivesAction {
    /// Print one profile as TOML, each figure under its source
    #[command(after_help = "Example:\n  diskwatt drives show exos-x18 > my-drive.toml")]
    Show {
        #[arg(value_name = "NAME|FILE")]
        drive: String,
    },
}

fn model_parser() -> impl TypedValueParser<Value = ModelKind> {
    PossibleValuesParser::new(ModelKind::all().map(ModelKind::name)).try_map(|name| name.parse())
}

fn timing_parser() -> impl TypedValueParser<Value = Timing> {
    let timing =
        |name: String| if name == "recorded" { Timing::Recorded } else { Timing::Simulated };
    PossibleValuesParser::new(["recorded", "simulated"]).map(timing)
}

fn workload_parser() -> impl TypedValueParser<Value = Preset> {
    PossibleValuesParser::new(Preset::all().map(Preset::name)).try_map(|name| name.parse())
}

fn share(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("not a share from 0 to 1".to_owned())
}

#[derive(Args)]
pub struct RunArgs {
    /// The config, whose [defaults] these options override [default: /etc/diskwatt/diskwatt.toml]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,

    /// Watch only this disk; may be repeated [default: every disk but loop, dm, md and zram]
    #[arg(long = "disk", value_name = "DEVICE")]
    pub disks: Vec<PathBuf>,

    /// The profile for every disk [default: by each disk's model]
    #[arg(long, value_name = "NAME|FILE")]
    pub drive: Option<String>,

    /// The energy model [default: dempsey]
    #[arg(long, value_parser = model_parser())]
    pub model: Option<ModelKind>,

    /// never, timeout:10m, break-even, markov[:PREDICTOR], drpm or auto [default: auto with --control]
    #[arg(long)]
    pub policy: Option<PolicySpec>,

    /// Send the policy's decisions to the disks; without it they are only logged and counted
    #[arg(long)]
    pub control: bool,

    /// The most spin-downs of a disk in any 24 hours [default: 24]
    #[arg(long, value_name = "N")]
    pub cycles_per_day: Option<u32>,

    /// Where to serve /metrics [default: 127.0.0.1:9971]
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<SocketAddr>,

    /// Where Joules, budgets and what policies have learnt are kept [default: /var/lib/diskwatt]
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,

    /// The socket for status, wakes and top [default: /run/diskwatt/diskwatt.sock]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
}

#[derive(Args)]
pub struct SocketArgs {
    /// The daemon's socket
    #[arg(long, value_name = "PATH", default_value = crate::status::DEFAULT_SOCKET)]
    pub socket: PathBuf,
}

#[derive(Args)]
pub struct QueryArgs {
    #[command(flatten)]
    pub daemon: SocketArgs,

    /// Print JSON instead of tables
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct ReplayArgs {
    /// Trace files, merged by time. Any file of a per-CPU set, its stem or its folder means the set;
    /// - is standard input
    #[arg(required = true, value_name = "TRACE")]
    pub traces: Vec<PathBuf>,

    /// The drive's profile
    #[arg(long, value_name = "NAME|FILE", default_value = "generic-hdd")]
    pub drive: String,

    /// The energy model
    #[arg(long, default_value_t, value_parser = model_parser())]
    pub model: ModelKind,

    /// never, timeout:10m, break-even, markov[:PREDICTOR], drpm, auto or oracle[:tpm|drpm|combined];
    /// repeat it to compare [default: the drive's own timers]
    #[arg(long = "policy", value_name = "POLICY")]
    pub policies: Vec<PolicySpec>,

    /// Try values of a parameter, as in timeout=1m,5m,10m or markov:threshold=0.5..0.9..0.1
    #[arg(long = "sweep", value_name = "PARAMETER=VALUES")]
    pub sweeps: Vec<Sweep>,

    /// The most spin-downs in any 24 hours [default: 24 for auto, otherwise unlimited]
    #[arg(long, value_name = "N")]
    pub cycles_per_day: Option<u32>,

    /// Simulate each device as an array: independent:N, raid5:N or raid10:N
    #[arg(long, value_name = "LAYOUT:DISKS")]
    pub array: Option<Array>,

    /// What goes to one disk of the array before the next
    #[arg(long, value_name = "KIB", default_value_t = 16, requires = "array", value_parser = clap::value_parser!(u64).range(4..=1 << 20))]
    pub stripe_kib: u64,

    /// Take service times from the trace, or from the drive's mechanics
    #[arg(long, default_value = "recorded", value_parser = timing_parser())]
    pub timing: Timing,

    /// Print JSON instead of tables
    #[arg(long)]
    pub json: bool,

    /// Print a row of CSV for each policy instead of tables
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,

    /// Write a report with charts, as one self-contained page
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,

    /// Replay only this device, as the trace calls it; may be repeated
    #[arg(long = "device", value_name = "NAME")]
    pub devices: Vec<String>,

    /// Leave out what comes sooner than this after the trace's first request
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub from: Option<Duration>,

    /// Leave out what comes later than this after it
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub to: Option<Duration>,

    /// Write a row for each request under the first policy, in order of arrival
    #[arg(long, value_name = "FILE.csv")]
    pub requests: Option<PathBuf>,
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

#[derive(Args)]
#[command(group(ArgGroup::new("subject").required(true)), group(ArgGroup::new("result").required(true)), group(ArgGroup::new("meter").conflicts_with("trace")))]
pub struct CalibrateArgs {
    /// Measure this disk, which nothing else may be using
    #[arg(long, value_name = "DEVICE", group = "subject")]
    pub disk: Option<PathBuf>,

    /// Fit timing to this capture of one disk
    #[arg(long, value_name = "FILE", group = "subject")]
    pub trace: Option<PathBuf>,

    /// The profile for all that is not measured [default: by the disk's model]
    #[arg(long, value_name = "BASE")]
    pub drive: Option<String>,

    /// The profile to write
    #[arg(short, long, value_name = "PROFILE.toml", group = "result")]
    pub output: Option<PathBuf>,

    /// Print each model's error against these seconds and Watts, which start with the trace
    #[arg(long, value_name = "FILE.csv", group = "result", conflicts_with = "disk")]
    pub watts: Option<PathBuf>,

    /// Meter with a hwmon power*_input or energy*_input file
    #[arg(long, value_name = "FILE", group = "meter")]
    pub meter_file: Option<PathBuf>,

    /// Meter with a shell command that prints Watts once
    #[arg(long, value_name = "COMMAND", group = "meter")]
    pub meter_command: Option<String>,

    /// Meter with a Seagate SATA drive's own telemetry
    #[arg(long, group = "meter")]
    pub meter_seagate: bool,

    /// The meter is on the whole host, so only differences from idle count
    #[arg(long, requires = "meter")]
    pub whole_host: bool,

    /// Measure write power too, on a disk with no partition table or filesystem
    #[arg(long, requires = "meter")]
    pub write: bool,

    /// Send power commands, to measure wake delays
    #[arg(long, conflicts_with = "trace")]
    pub control: bool,

    /// The longest idle period to try; the drive's own timers show only within it
    #[arg(long, value_name = "DURATION", default_value = "64s", value_parser = humantime::parse_duration)]
    pub longest_rest: Duration,
}
