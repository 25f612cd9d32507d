//! What Prometheus is told. docs/metrics.md describes each series.

mod families;
mod series;

use prometheus::TextEncoder;

use crate::live::Snapshot;

pub const EXPOSITION_FORMAT: &str = "text/plain; version=0.0.4; charset=utf-8";

pub fn exposition(snapshot: &Snapshot) -> prometheus::Result<String> {
    TextEncoder::new().encode_to_string(&series::families(snapshot))
}
