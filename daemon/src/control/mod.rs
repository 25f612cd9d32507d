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
mod quarantine;
mod scsi;
mod sense;
mod sg_link;
mod vigil;

pub use ata::Ata;
pub use condition::{Abilities, Condition};
pub use controller::{Controller, Effect, Tally, View};
pub use errand::{Errand, Look, Report, Transport};
pub use link::{Activity, Link};
pub use permit::Standing;
pub use quarantine::QUARANTINED;
pub use sg_link::SgLink;

#[cfg(test)]
mod tests;
