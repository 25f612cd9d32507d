//! The flags of `run` and `check`, which override the config file.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use diskwatt_common::model::ModelKind;
use diskwatt_common::policy::PolicySpec;

#[derive(Args, Default)]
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

    /// never, timeout:10m, break-even, markov[:PREDICTOR], drpm or auto
    /// [default: auto with --control]
    #[arg(long)]
    pub policy: Option<PolicySpec>,

    /// Send the policy's decisions to the disks; without it they are only logged and counted
    #[arg(long)]
    pub control: bool,

    /// The most spin-downs of a disk in any 24 hours [default: 24]
    #[arg(long, value_name = "N")]
    pub cycles_per_day: Option<u32>,

    /// Where to serve the page and /metrics [default: 127.0.0.1:9971]
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<SocketAddr>,

    /// Where the history, the budgets and what policies have learnt are kept [default:
    /// /var/lib/diskwatt]
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,

    /// The socket for status, wakes, history and top [default: /run/diskwatt/diskwatt.sock]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
}

pub fn model_parser() -> impl TypedValueParser<Value = ModelKind> {
    PossibleValuesParser::new(ModelKind::all().map(ModelKind::name)).try_map(|name| name.parse())
}
