//! The helper process, which alone opens disks and keeps the right to command them. Where eBPF
//! cannot name files, it also keeps the rights that the watcher needs for that. It alone reads
//! the names of containers.
//!
//! The main process answers HTTP, so the helper does not trust it. The helper reads the config and
//! finds the disks for itself, takes only the sequences of `passthrough`, and keeps its own budget.

mod client;
mod containers;
mod gate;
mod protocol;
mod server;
mod watcher;

pub use client::Helper;
pub use watcher::{Finding, rehearse};
