//! Watching and controlling this host's disks as they work. [`Monitor`] joins the parts.

mod alarm;
mod arbiter;
mod conditions;
mod disk;
mod disk_set;
mod dispatch;
mod event_source;
mod file_source;
mod folder_disks;
mod group_policy;
mod groups;
mod latency;
mod monitor;
mod orders;
mod policy_run;
mod recording;
mod ring_watcher;
mod saver;
mod snapshot;
mod spin_log;
mod sum_source;
mod suspend;
mod what_if;

pub use alarm::Alarm;
#[cfg(test)]
pub use arbiter::SleepOrder;
#[cfg(test)]
pub use conditions::Reason;
#[cfg(test)]
pub use disk::{Carryover, LiveDisk};
pub use dispatch::Dispatcher;
#[cfg(test)]
pub use groups::{regroup, wake_together};
pub use monitor::Monitor;
pub use orders::{DiskName, Outcome};
pub use policy_run::PolicyUsage;
#[cfg(test)]
pub use recording::Moment;
pub use recording::Recording;
pub use ring_watcher::RingWatcher;
pub use saver::StateSaver;
pub use snapshot::{DiskSnapshot, Snapshot};
pub use spin_log::SpinLog;
pub use sum_source::capacity_for;
