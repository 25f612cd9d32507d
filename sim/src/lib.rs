//! Everything offline: trace formats, replay through the engine, and reports.

#![forbid(unsafe_code)]

pub mod array;
pub mod decode;
pub mod replay;
pub mod report;
pub mod search;
pub mod sweep;
pub mod trace;
pub mod workload;
