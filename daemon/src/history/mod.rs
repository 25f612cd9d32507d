//! What each disk did in the past: its Joules by hour and day, its changes of condition, and its
//! wakes. A failure here costs the history alone.

mod archive;
mod database;
mod periods;
mod recorder;
mod rows;
mod store;

pub use periods::{DiskPeriods, Interval, Period, periods};
pub use recorder::{Recorder, Sample};
pub use rows::{DAY, HOUR, Millis, PeriodSums, Rows, Selection, day_number};
pub use store::{Found, History};

#[cfg(test)]
mod tests;
