//! Asking real drives about their power state, and changing it.
//!
//! A [`Controller`] decides what to send and keeps the guards, but does no I/O. Its [`Errand`]s run
//! on threads of their own, through a [`Link`], so a drive that hangs holds up nothing else.

mod ata;
mod condition;
mod controller;
mod errand;
mod link;
mod permit;
mod scsi;
mod sense;

pub use ata::Ata;
pub use condition::{Abilities, Condition};
pub use controller::{Controller, Effect, Tally, View};
pub use errand::{Errand, Report, Transport};
pub use link::{Link, SgLink};
pub use permit::Standing;

#[cfg(test)]
mod tests;
