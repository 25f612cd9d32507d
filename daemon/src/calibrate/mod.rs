//! What calibration talks to: a real disk, and power meters. The experiments are in `sim`.

mod real_disk;
mod sampled_meter;
mod telemetry;

pub use real_disk::RealDisk;
pub use sampled_meter::SampledMeter;
pub use telemetry::SeagateTelemetry;
#[cfg(any(test, feature = "fuzz"))]
pub use telemetry::parse_telemetry;
