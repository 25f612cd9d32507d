//! The `diskwatt` command: sets up logging, runs a subcommand, and turns its result into an exit
//! status.

#![cfg_attr(feature = "fuzz", no_main, allow(dead_code, reason = "libFuzzer has its own main"))]

mod admin;
mod attribution;
mod calibrate;
mod cli;
mod commands;
mod config;
mod control;
mod files;
#[cfg(any(test, feature = "fuzz"))]
mod fuzz;
mod helper;
mod history;
mod inventory;
mod live;
mod logging;
mod metrics;
mod passthrough;
mod profiles;
mod sandbox;
mod serve;
mod state;
mod status;
mod sys;
mod web;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let cli = cli::Cli::parse();
    logging::start(cli.log_level);
    match commands::execute(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            // With standard error gone too, the exit status is all that is left to say it.
            let _ = writeln!(io::stderr(), "error: {error:#}");
            if error.is::<cli::WrongUsage>() { ExitCode::from(2) } else { ExitCode::FAILURE }
        }
    }
}

/// Whoever reads our output, such as `head`, has seen enough.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}
