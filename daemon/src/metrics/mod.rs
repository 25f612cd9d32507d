//! What Prometheus is told. docs/metrics.md describes each series.

mod families;
mod series;

pub use series::exposition;

pub const EXPOSITION_FORMAT: &str = "text/plain; version=0.0.4; charset=utf-8";
