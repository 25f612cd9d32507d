//! Units as types, so that Watts times a span is Joules and a mix-up does not compile.
//!
//! Time arithmetic saturates: a hostile timestamp gives a silly result, never a panic.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};
use std::time::Duration;

use serde::{Deserialize, Serialize};

const NANOS_PER_SECOND: f64 = 1e9;

/// An instant, in nanoseconds from an origin that the source of events chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

impl Time {
    /// Earlier than every event.
    pub const DAWN: Time = Time(i64::MIN);
    /// Later than every event.
    pub const NEVER: Time = Time(i64::MAX);

    pub fn from_seconds(seconds: f64) -> Time {
        Time((seconds * NANOS_PER_SECOND).round() as i64)
    }
}

/// A length of time in nanoseconds. One word wide, which `Duration` is not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct Span(pub u64);

impl Span {
    pub const ZERO: Span = Span(0);
    pub const FOREVER: Span = Span(u64::MAX);
    pub const DAY: Span = Span::secs(86_400);
    pub const YEAR: Span = Span::secs(31_557_600);

    pub const fn secs(seconds: u64) -> Span {
        Span(seconds * 1_000_000_000)
    }

    pub const fn millis(milliseconds: u64) -> Span {
        Span(milliseconds * 1_000_000)
    }

    pub const fn micros(microseconds: u64) -> Span {
        Span(microseconds * 1_000)
    }

    /// The nearest span; zero for a negative or undefined length.
    pub fn from_seconds(seconds: f64) -> Span {
        Span::from_nanos(seconds * NANOS_PER_SECOND + 0.5)
    }

    /// Rounds down, and stops at 292 years: the signed conversions are single instructions.
    pub fn from_nanos(nanos: f64) -> Span {
        Span((nanos as i64).max(0) as u64)
    }

    pub fn nanos(self) -> f64 {
        self.0.min(i64::MAX as u64) as i64 as f64
    }

    pub fn seconds(self) -> f64 {
        self.nanos() / NANOS_PER_SECOND
    }

    /// Rounded as a person would say it: `40 s`, `7 min`, `2 h 30 min`.
    pub fn in_words(self) -> String {
        let (seconds, minutes) = (self.seconds().round(), (self.seconds() / 60.0).round() as u64);
        match (minutes / 60, minutes % 60) {
            _ if seconds < 60.0 || seconds < 120.0 && seconds != 60.0 => format!("{seconds} s"),
            (0, minutes) => format!("{minutes} min"),
            (hours, 0) => format!("{hours} h"),
            (10.., _) => format!("{} h", (minutes + 30) / 60),
            (hours, minutes) => format!("{hours} h {minutes} min"),
        }
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Span {
        Span(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX))
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Duration {
        Duration::from_nanos(span.0)
    }
}

/// Three figures in the unit that suits the length, such as `4.17 ms` or `7.00 days`.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (value, unit) = match self.seconds() {
            0.0 => return f.pad("0 s"),
            s if s < 1e-3 => (s * 1e6, "µs"),
            s if s < 1.0 => (s * 1e3, "ms"),
            s if s < 120.0 => (s, "s"),
            s if s < 7_200.0 => (s / 60.0, "min"),
            s if s < 172_800.0 => (s / 3_600.0, "h"),
            s => (s / 86_400.0, "days"),
        };
        let decimals = usize::from(value < 10.0) + usize::from(value < 100.0);
        f.pad(&format!("{value:.decimals$} {unit}"))
    }
}

/// Implements each operator from a function of its two sides.
macro_rules! operators {
    ($(
        $(#[$doc:meta])*
        $name:ident::$method:ident($a:ident: $left:ty, $b:ident: $right:ty) -> $out:ty = $body:expr;
    )*) => {$(
        $(#[$doc])*
        impl $name<$right> for $left {
            type Output = $out;
            fn $method(self, $b: $right) -> $out {
                let $a = self;
                $body
            }
        }
    )*};
}

operators! {
    Add::add(time: Time, span: Span) -> Time = Time(time.0.saturating_add_unsigned(span.0));
    Sub::sub(time: Time, span: Span) -> Time = Time(time.0.saturating_sub_unsigned(span.0));
    /// The time since `earlier`, or zero if it is in fact later.
    Sub::sub(time: Time, earlier: Time) -> Span = Span(time.0.max(earlier.0).abs_diff(earlier.0));
    Add::add(span: Span, other: Span) -> Span = Span(span.0.saturating_add(other.0));
    Sub::sub(span: Span, other: Span) -> Span = Span(span.0.saturating_sub(other.0));
    Mul::mul(span: Span, factor: f64) -> Span = Span::from_nanos(span.nanos() * factor + 0.5);
    Div::div(span: Span, other: Span) -> f64 = span.nanos() / other.nanos();
}

/// Energy.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Joules(pub f64);

impl Joules {
    pub const ZERO: Joules = Joules(0.0);

    pub fn kilowatt_hours(self) -> f64 {
        self.0 / 3.6e6
    }
}

/// Power.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Watts(pub f64);

operators! {
    Mul::mul(watts: Watts, span: Span) -> Joules =
        Joules(watts.0 * span.nanos() * (1.0 / NANOS_PER_SECOND));
    /// The mean power, which is zero over no time at all.
    Div::div(joules: Joules, span: Span) -> Watts =
        Watts(if span == Span::ZERO { 0.0 } else { joules.0 / span.seconds() });
}

macro_rules! real_quantity {
    ($($unit:ident),*) => {$(
        impl $unit {
            pub fn min(self, other: $unit) -> $unit {
                $unit(self.0.min(other.0))
            }

            pub fn max(self, other: $unit) -> $unit {
                $unit(self.0.max(other.0))
            }
        }

        operators! {
            Add::add(one: $unit, other: $unit) -> $unit = $unit(one.0 + other.0);
            Sub::sub(one: $unit, other: $unit) -> $unit = $unit(one.0 - other.0);
            Mul::mul(one: $unit, factor: f64) -> $unit = $unit(one.0 * factor);
            Div::div(one: $unit, other: $unit) -> f64 = one.0 / other.0;
        }
    )*};
}

macro_rules! accumulating {
    ($($unit:ident),*) => {$(
        impl AddAssign for $unit {
            fn add_assign(&mut self, other: $unit) {
                *self = *self + other;
            }
        }

        impl SubAssign for $unit {
            fn sub_assign(&mut self, other: $unit) {
                *self = *self - other;
            }
        }

        impl Sum for $unit {
            fn sum<I: Iterator<Item = $unit>>(parts: I) -> $unit {
                parts.fold($unit::default(), Add::add)
            }
        }
    )*};
}

real_quantity!(Joules, Watts);
accumulating!(Joules, Watts, Span);

/// An address on a disk, in the block layer's 512-byte sectors whatever the disk's own size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sector(pub u64);

impl Sector {
    pub const BYTES: u32 = 512;

    /// How many bytes lie before it.
    pub fn bytes(self) -> u64 {
        self.0.saturating_mul(Sector::BYTES.into())
    }

    /// The first address after `bytes` that start here.
    pub fn after(self, bytes: u32) -> Sector {
        Sector(self.0.saturating_add(u64::from(bytes.div_ceil(Sector::BYTES))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kilowatt_for_an_hour_is_a_kilowatt_hour() {
        let energy = Watts(1000.0) * Span::secs(3600);
        assert!((energy.kilowatt_hours() - 1.0).abs() < 1e-12);
    }

    #[test]
    fn time_saturates_at_both_ends() {
        assert_eq!(Time::NEVER + Span::DAY, Time::NEVER);
        assert_eq!(Time::NEVER - Time::DAWN, Span::FOREVER);
        assert_eq!(Time(1) - Time(2), Span::ZERO);
    }

    #[test]
    fn spans_print_in_a_unit_that_suits_them() {
        let printed = [Span::micros(4166), Span::secs(64), Span::secs(600), Span::DAY * 7.0];
        assert_eq!(printed.map(|s| s.to_string()), ["4.17 ms", "64.0 s", "10.0 min", "7.00 days"]);
    }
}
