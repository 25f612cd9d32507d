//! How the page says amounts.

use diskwatt_common::units::{Joules, Span};

pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    match count.try_into().unwrap_or(0) {
        0 => format!("no {noun}"),
        1 => format!("1 {noun}"),
        count => format!("{count} {noun}s"),
    }
}

pub fn length(seconds: f64) -> String {
    Span::from_seconds(seconds).in_words()
}

pub fn energy(joules: f64) -> String {
    match Joules(joules).kilowatt_hours() + 0.0 {
        kwh @ 100.0.. => format!("{kwh:.0} kWh"),
        kwh @ 1.0.. => format!("{kwh:.1} kWh"),
        kwh @ 0.01.. => format!("{:.0} Wh", kwh * 1e3),
        kwh => format!("{:.1} Wh", kwh * 1e3),
    }
}

/// As in "sda, sdb and 5 more".
pub fn listed(names: &[&str]) -> String {
    match names {
        [] | [_] => names.concat(),
        [first @ .., last] if names.len() <= 4 => format!("{} and {last}", first.join(", ")),
        _ => format!("{} and {} more", names[..3].join(", "), names.len() - 3),
    }
}
