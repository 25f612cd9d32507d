//! The two clocks: the engines' own, which never jumps, and the wall clock, which dates things.

use diskwatt_common::units::{Span, Time};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

/// Milliseconds since 1970.
pub type Millis = i64;
pub const MINUTE: Millis = 60_000;
pub const HOUR: Millis = 60 * MINUTE;
pub const DAY: Millis = 24 * HOUR;

/// One instant, on both clocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    pub now: Time,
    pub unix: Millis,
}

impl Moment {
    pub fn unix_of(self, earlier: Time) -> Millis {
        self.unix - (self.now - earlier).0 as Millis / 1_000_000
    }

    /// The time of a date in seconds since 1970. A date in the future is taken for the present.
    pub fn time_of(self, unix_seconds: f64) -> Time {
        self.now - Span::from_seconds(self.unix as f64 / 1e3 - unix_seconds)
    }

    /// When the next local minute or hour begins.
    pub fn next(self, zone: &TimeZone, period: Millis) -> Time {
        let left = start_of(zone, period, self.unix) + period - self.unix;
        self.now + Span::millis(left.unsigned_abs())
    }
}

fn instant(time: Millis) -> Timestamp {
    Timestamp::from_millisecond(time).unwrap_or_default()
}

pub fn local(zone: &TimeZone, time: Millis) -> DateTime {
    zone.to_datetime(instant(time))
}

/// The start of the local minute or hour that holds `time`.
pub fn start_of(zone: &TimeZone, period: Millis, time: Millis) -> Millis {
    time - (time + 1000 * Millis::from(zone.to_offset(instant(time)).seconds())).rem_euclid(period)
}

/// The first whole multiple of `period` after `now`. What is due at such times shares one wake-up.
pub fn next_multiple(now: Time, period: Span) -> Time {
    now + (period - Span(now.0.rem_euclid(period.0 as i64) as u64))
}
