//! What each disk did in the past: its Joules by hour and day, its changes of condition, and its
//! wakes. A failure here costs the history alone.

mod archive;
mod database;
mod entries;
mod periods;
mod rows;
mod store;

pub use periods::{DiskPeriods, Interval, Period, periods};
pub use rows::{PeriodSums, Rows, Selection, day_number};
pub use store::{Found, History};

#[cfg(test)]
mod tests;
