//! The seam between the control code and a drive, behind which tests put a simulated one.

use std::io;

use diskwatt_common::units::Span;
use serde::{Deserialize, Serialize};

use super::sense::{Registers, Sense};

/// The kernel's own account of a disk's data requests, over all its paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct IoCounters {
    pub in_flight: u64,
    pub bytes: u64,
    /// Those of them that were written or discarded.
    pub changed_bytes: u64,
}

/// The SCSI layer's account of all commands, those of other tools included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct CommandQueue {
    pub outstanding: u64,
    pub dispatched: u64,
}

/// What the kernel's own power management does with a disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RuntimePm {
    #[default]
    Off,
    /// It will suspend the disk after a delay, which any command starts again.
    Armed,
    /// Any command resumes it. The kernel stops the spindle of only some disks.
    Suspended { stopped: bool },
}

pub trait Link {
    /// Sends a command that reads into `data`, or has none. Returns the sense data if the status is
    /// not GOOD.
    fn execute(&mut self, command: &[u8], data: &mut [u8]) -> io::Result<Option<Vec<u8>>>;

    /// The kernel sends a disk with removable media a command of its own on closing it.
    fn close(&mut self) {}

    fn io_counters(&self) -> io::Result<IoCounters>;

    fn queue(&self) -> CommandQueue;

    /// How long the kernel waits for a stopped disk to start before it resets the disk and its bus.
    /// `None` if it does not start the disk at all.
    fn restart_timeout(&self) -> Option<Span>;

    fn runtime_pm(&self) -> RuntimePm;
}

/// Why a command did not do its work.
#[derive(Debug, thiserror::Error, Deserialize, Serialize)]
pub enum CommandError {
    #[error("{0}")]
    Io(
        #[from]
        #[serde(with = "super::io_error")]
        io::Error,
    ),
    #[error("the drive or its bridge refused it ({0})")]
    Refused(Sense),
    #[error("the drive cannot take it at present ({0})")]
    NotNow(Sense),
    #[error(
        "the drive has no standby, and the kernel would not restart it after a stop \
        (allow_restart is 0)"
    )]
    NoRestart,
    #[error(
        "the drive has no standby, and the kernel might reset it before it has restarted from a \
        stop; raise device/eh_timeout and device/timeout to {0} seconds"
    )]
    SlowRestart(u64),
    #[error("the drive took a standby for a stop, and was told to start again")]
    TakenForStop,
    #[error("its cycle cannot be stored: {0}")]
    BudgetNotSaved(#[serde(with = "super::io_error")] io::Error),
    #[error("the helper process does not allow it, since {0}")]
    NotAllowed(String),
    #[error("it was not sent, since the disk is in use or suspended")]
    Withheld,
}

pub type Result<T> = std::result::Result<T, CommandError>;

impl CommandError {
    pub fn is_io(&self, kind: io::ErrorKind) -> bool {
        matches!(self, CommandError::Io(error) if error.kind() == kind)
    }

    /// Whether the same command may well work a little later.
    pub fn is_passing(&self) -> bool {
        matches!(self, CommandError::NotNow(_)) || self.is_io(io::ErrorKind::ResourceBusy)
    }

    /// Whether it is passing, or the command was held back for a request.
    pub fn is_worth_retrying(&self) -> bool {
        self.is_passing() || matches!(self, CommandError::Withheld)
    }

    /// Whether the drive may have done what it was told, all the same.
    pub fn may_have_acted(&self) -> bool {
        let unanswered = self.is_io(io::ErrorKind::TimedOut) || self.is_io(io::ErrorKind::Other);
        let aborted = matches!(self, CommandError::NotNow(sense) if sense.is_aborted());
        unanswered || aborted || matches!(self, CommandError::TakenForStop)
    }
}

/// An answer that a drive does not have is no failure. One that does not arrive is.
pub fn optional<T>(answer: Result<T>) -> Result<Option<T>> {
    match answer {
        Err(CommandError::Refused(_)) => Ok(None),
        answer => answer.map(Some),
    }
}

/// Sends a command, and returns the ATA registers if it succeeded and there are any.
pub fn send(link: &mut dyn Link, command: &[u8], data: &mut [u8]) -> Result<Option<Registers>> {
    const UNIT_ATTENTIONS: usize = 3;
    let mut sense = Sense::default();
    for _ in 0..=UNIT_ATTENTIONS {
        sense = match link.execute(command, data)?.map(|bytes| Sense::parse(&bytes)) {
            // CHECK CONDITION is how a bridge says that registers follow, and some then send none.
            Some(None) if matches!(command, [0x85 | 0xa1, _, 0x20, ..]) => Sense::default(),
            Some(None) if data.is_empty() => Err(io::Error::other("it failed, and gave no sense"))?,
            Some(None) => Sense::UNSUPPORTED,
            sense => sense.flatten().unwrap_or_default(),
        };
        if !sense.is_unit_attention() {
            break;
        }
    }
    match sense {
        _ if sense.is_success() => Ok(sense.registers),
        _ if sense.is_passing() => Err(CommandError::NotNow(sense)),
        _ => Err(CommandError::Refused(sense)),
    }
}
