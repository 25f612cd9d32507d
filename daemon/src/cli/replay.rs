//! The arguments of `diskwatt replay`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use diskwatt_common::engine::Timing;
use diskwatt_common::model::ModelKind;
use diskwatt_common::policy::PolicySpec;
use diskwatt_sim::array::Array;
use diskwatt_sim::sweep::Sweep;
use diskwatt_sim::trace::{Columns, Options, Sharing};

use super::model_parser;

fn timing_parser() -> impl TypedValueParser<Value = Timing> {
    let timing =
        |name: String| if name == "recorded" { Timing::Recorded } else { Timing::Simulated };
    PossibleValuesParser::new(["recorded", "simulated"]).map(timing)
}

fn sharing_parser() -> impl TypedValueParser<Value = Sharing> {
    let sharing = |name: String| if name == "joined" { Sharing::Always } else { Sharing::Never };
    PossibleValuesParser::new(["joined", "separate"]).map(sharing)
}

/// What a trace's files may not show by themselves.
#[derive(Args)]
pub struct TraceArgs {
    /// A table's columns from left to right, as in time:us,op,sector,bytes, or a preset such as
    /// mqsim [default: by its header or its shape]
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    columns: Option<Columns>,

    /// Whether the same device in several captures is one disk [default: unless they overlap in
    /// time]
    #[arg(long, value_parser = sharing_parser())]
    captures: Option<Sharing>,
}

impl TraceArgs {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        (options.columns, options.sharing) =
            (self.columns.clone(), self.captures.unwrap_or_default());
        options
    }
}

#[derive(Args)]
pub struct ReplayArgs {
    /// Trace files, merged by time. Any file of a per-CPU set, its stem or its folder means the
    /// set; - is standard input
    #[arg(required = true, value_name = "TRACE")]
    pub traces: Vec<PathBuf>,

    #[command(flatten)]
    pub reading: TraceArgs,

    /// The drive's profile
    #[arg(long, value_name = "NAME|FILE", default_value = "generic-hdd")]
    pub drive: String,

    /// The energy model
    #[arg(long, default_value_t, value_parser = model_parser())]
    pub model: ModelKind,

    /// never, timeout:10m, break-even, markov[:PREDICTOR], drpm, auto or
    /// oracle[:tpm|drpm|combined]; repeat it to compare [default: the drive's own timers]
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
    #[arg(long, value_name = "KIB", default_value_t = 16, requires = "array")]
    #[arg(value_parser = clap::value_parser!(u64).range(4..=1 << 20))]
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

    /// Write a report with charts, as one self-contained page; - for standard output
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

    /// Write a row for each request under the first policy, in order of arrival; - for standard
    /// output
    #[arg(long, value_name = "FILE.csv")]
    pub requests: Option<PathBuf>,
}
