//! Metering this host's disks as they work.

mod counters;
mod diskstats;
mod doorbell;
mod latency;
mod meter;
mod monitor;
mod suspend;

pub use doorbell::Doorbell;
pub use latency::{BUCKET_BOUNDS, Buckets};
pub use meter::DiskSnapshot;
pub use monitor::{Monitor, Settings, Snapshot};
