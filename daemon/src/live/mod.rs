//! Metering and controlling this host's disks as they work.

mod archive;
mod dispatch;
mod doorbell;
mod latency;
mod meter;
mod monitor;
mod roster;
mod snapshot;
mod store_disks;
mod suspend;
mod track;

pub use archive::Archive;
pub use dispatch::Dispatcher;
pub use doorbell::Doorbell;
pub use latency::{BUCKET_BOUNDS, Buckets};
pub use monitor::Monitor;
pub use snapshot::{DiskSnapshot, Snapshot};
#[cfg(test)]
pub use {meter::History, meter::Meter, track::Basis};
