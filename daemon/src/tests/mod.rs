//! Tests that drive the whole [`Host`](crate::host::Host), with its stored files and its servers,
//! on simulated drives and a simulated clock.

mod browser;
mod culprits;
mod faults;
mod groups;
mod household;
mod keeping_asleep;
mod machine;
mod months;
mod page;
mod problems;
