//! Deciding what a real drive is sent, and guarding against what would harm it.
//!
//! A [`Controller`] does no I/O. The sequences that it asks for run on threads of their own, so a
//! drive that hangs holds up nothing else.

mod controller;
mod drive;
mod guards;
mod permissions;
mod poll_schedule;
mod quarantine;

pub use controller::{CommandCounts, Controller, DiskView, Effect};
pub use drive::DriveKnowledge;
pub use permissions::Permissions;
pub use quarantine::QUARANTINED;
