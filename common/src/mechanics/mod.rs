//! The moving parts of a hard disk: where an address lies, and how long it takes to get there.

mod curve;
mod electronics;
mod habits;
mod platters;
mod seek;
mod simulated;
mod sled;
mod stages;
mod zones;

pub use curve::{Cubic, Polyline};
pub use habits::{Habit, Habits};
pub use seek::SeekCurve;
pub use simulated::SimulatedDrive;
pub use stages::{Access, Stages};
pub use zones::{Place, Zones};

use crate::profile::Spec;
use crate::units::Span;

#[derive(Clone, Debug)]
pub struct Mechanics {
    pub revolution: Span,
    pub zones: Zones,
    pub seek: SeekCurve,
    mean_rotation: bool,
}

impl Mechanics {
    /// `spec` has been checked and describes a drive that spins.
    pub(crate) fn new(spec: &Spec) -> Mechanics {
        let rpm = spec.rpm.unwrap_or_default();
        let revolution = Span::from_seconds(60.0 / rpm);
        let seek_times = seek::SeekTimes::new(spec, rpm);
        let zones = Zones::new(spec, revolution, seek_times.track_to_track);
        let seek = SeekCurve::new(spec, &seek_times, zones.cylinders());
        Mechanics { revolution, zones, seek, mean_rotation: spec.mean_rotation == Some(true) }
    }
}
