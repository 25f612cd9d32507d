//! One module a subcommand, and what they share.

mod calibrate;
mod check;
mod drives;
mod generate;
mod import;
mod manual;
mod record;
mod replay;
mod run;
mod status;
mod top;
mod wakes;

use std::fs::{File, Metadata};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::cli::{Cli, Command, Import};
use crate::drives::Drives;

/// Wrong usage that only shows once the arguments are taken together.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

pub fn execute(cli: Cli) -> Result<()> {
    let drives = || Drives::load(cli.drives_dir.as_deref());
    match cli.command {
        Command::Run(args) => on_one_thread(run::execute(args, cli.drives_dir.as_deref())),
        Command::Check(args) => check::execute(&args, cli.drives_dir.as_deref()),
        Command::Status(args) => status::execute(&args),
        Command::Wakes(args) => wakes::execute(&args),
        Command::Top(args) => top::execute(&args.socket),
        Command::Replay(args) => replay::execute(args, &drives()?),
        Command::Record(args) => on_one_thread(record::execute(args)),
        Command::Generate(args) => generate::execute(args, &drives()?),
        Command::Calibrate(args) => calibrate::execute(&args, &drives()?),
        Command::Import(Import::HdIdle { file }) => import::execute(&file),
        Command::Manual { share } => manual::execute(&share),
        Command::Drives { action } => drives::execute(action, &drives()?),
    }
}

fn on_one_thread(task: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    tokio::task::LocalSet::new().block_on(&runtime.context("cannot start the event loop")?, task)
}

/// Unlike `print!`, a closed pipe is an error here and not a panic.
fn print(text: &str) -> Result<()> {
    io::stdout().write_all(text.as_bytes()).context("cannot write to standard output")
}

fn warn(warning: &str) {
    // A warning that cannot be shown is no reason to withhold the result.
    let _ = writeln!(io::stderr(), "warning: {warning}");
}

/// Creates an output file. With `--disk` next to `-o`, a slip of the hand must not erase a disk.
fn create(path: &Path) -> Result<BufWriter<File>> {
    let is_disk = path.metadata().is_ok_and(|metadata| metadata.file_type().is_block_device());
    ensure!(!is_disk, "{} is a block device; name a file to write to", path.display());
    let file = File::create(path).with_context(|| format!("cannot create {}", path.display()))?;
    Ok(BufWriter::with_capacity(1 << 16, file))
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path: &Path| {
        path.metadata().ok().filter(Metadata::is_file).map(|file| (file.dev(), file.ino()))
    };
    identity(one).is_some_and(|file| identity(other) == Some(file))
}

/// SIGTERM and Ctrl-C.
struct Stop([Signal; 2]);

impl Stop {
    fn listen() -> Result<Stop> {
        let listen = |kind| signal(kind).context("cannot handle signals");
        Ok(Stop([listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?]))
    }

    async fn requested(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}
