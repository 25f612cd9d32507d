//! Seek time by distance, from measured points or from a datasheet's three figures.

use super::curve::Polyline;
use crate::profile::Spec;
use crate::units::Span;

/// A drive's average seek is about as long as its revolution: 8.0 ms against 8.3 on an Ultrastar
/// HC520, 4.2 against 4.0 on an Ultrastar 36Z15, 13 against 16.7 on a Microdrive.
const AVERAGE_SEEK_IN_REVOLUTIONS: f64 = 1.0;
/// The shortest and longest seek as multiples of the average, rounded from the measured curves of
/// DiskSim's validation drives.
const SHORTEST_TO_AVERAGE: f64 = 0.2;
const LONGEST_TO_AVERAGE: f64 = 1.9;

/// The three figures of a datasheet, those that are missing derived from the others.
pub(super) struct SeekTimes {
    pub track_to_track: Span,
    average: Span,
    full_stroke: Span,
}

impl SeekTimes {
    pub fn new(spec: &Spec, rpm: f64) -> SeekTimes {
        let measured = spec.seek_curve.as_deref().unwrap_or_default();
        let shortest = spec.track_to_track_ms.or(measured.first().map(|point| point.1));
        let longest = spec.full_stroke_ms.or(measured.last().map(|point| point.1));
        let average = (spec.average_seek_ms.or(longest.map(|ms| ms / LONGEST_TO_AVERAGE)))
            .unwrap_or(AVERAGE_SEEK_IN_REVOLUTIONS * 60e3 / rpm)
            .max(shortest.unwrap_or_default());
        let span = |ms: f64| Span::from_seconds(ms / 1e3);
        SeekTimes {
            track_to_track: span(shortest.unwrap_or(average * SHORTEST_TO_AVERAGE)),
            average: span(average),
            full_stroke: span(longest.unwrap_or(average * LONGEST_TO_AVERAGE)),
        }
    }
}

#[derive(Clone, Debug)]
enum Shape {
    /// Milliseconds by cylinders.
    Measured(Polyline),
    /// `shortest + root * sqrt(x) + linear * x` nanoseconds, x being the share of a full stroke:
    /// the arm accelerates over short distances and coasts over long ones.
    Derived { shortest: f64, root: f64, linear: f64, per_cylinder: f64 },
}

#[derive(Clone, Debug)]
pub struct SeekCurve {
    shape: Shape,
    pub track_to_track: Span,
    pub full_stroke: Span,
}

impl SeekCurve {
    pub(super) fn new(spec: &Spec, times: &SeekTimes, cylinders: u64) -> SeekCurve {
        let shape = match &spec.seek_curve {
            Some(points) => Shape::Measured(Polyline::new(points)),
            None => {
                // Between two random places, x averages 1/3 and sqrt(x) averages 8/15.
                let stroke = (times.full_stroke - times.track_to_track).0 as f64;
                let average = (times.average - times.track_to_track).0 as f64;
                // Beyond these bounds the curve would fall somewhere.
                let root = (5.0 * (average - stroke / 3.0)).clamp(0.0, 2.0 * stroke);
                Shape::Derived {
                    shortest: times.track_to_track.0 as f64,
                    root,
                    linear: stroke - root,
                    per_cylinder: 1.0 / cylinders.saturating_sub(2).max(1) as f64,
                }
            }
        };
        SeekCurve { shape, track_to_track: times.track_to_track, full_stroke: times.full_stroke }
    }

    #[inline]
    pub fn time(&self, cylinders: u64) -> Span {
        match self.shape {
            _ if cylinders == 0 => Span::ZERO,
            Shape::Measured(ref curve) => Span::from_seconds(curve.at(cylinders as f64) * 1e-3),
            Shape::Derived { shortest, root, linear, per_cylinder } => {
                let x = (cylinders - 1) as i64 as f64 * per_cylinder;
                Span::from_nanos(shortest + root * x.sqrt() + linear * x)
            }
        }
    }
}
