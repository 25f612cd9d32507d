//! Amounts of memory, and how much of it the host can spare.

use std::str::FromStr;
use std::time::Duration;
use std::{fmt, fs};

use anyhow::{Context, Result};

/// What the kernel needs for a name and its inode, and for their share of a folder's blocks.
pub const BYTES_A_FILE: u64 = 1800;
const MIB: u64 = 1 << 20;
/// The host keeps this much free, or a tenth of its memory if that is more.
const LEAST_RESERVE: u64 = 64 * MIB;
/// In bytes a second. No program takes new memory much faster.
const FASTEST_GROWTH: f64 = 4e9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bytes(pub u64);

impl FromStr for Bytes {
    type Err = &'static str;

    /// Every unit is a power of 1024, as in systemd's settings.
    fn from_str(text: &str) -> Result<Bytes, Self::Err> {
        let text = text.trim().to_lowercase();
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let is_unit = |letter| ["", "b", "ib"].iter().any(|end| unit == format!("{letter}{end}"));
        let power = ["", "k", "m", "g", "t"].into_iter().position(is_unit);
        let number = number.trim().parse::<f64>().ok();
        match number.zip(power).map(|(number, power)| number * 1024_f64.powi(power as i32)) {
            Some(bytes) if bytes >= 1.0 => Ok(Bytes(bytes as u64)),
            _ => Err("expected a size such as 500M or 2G"),
        }
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 as f64 / MIB as f64 {
            mib @ 2048.0.. => write!(formatter, "{:.1} GiB", mib / 1024.0),
            mib @ 10.0.. => write!(formatter, "{mib:.0} MiB"),
            mib => write!(formatter, "{mib:.1} MiB"),
        }
    }
}

pub struct HostMemory {
    pub total: Bytes,
    pub has_swap: bool,
    available: Bytes,
    /// What the caches of names and inodes take.
    pub slab: Bytes,
}

/// The last number on the line that starts with this word.
fn figure(table: &str, name: &str) -> Option<u64> {
    let line = table.lines().find(|line| line.split([' ', ':']).next() == Some(name))?;
    line.split(' ').rev().find_map(|word| word.parse().ok())
}

impl HostMemory {
    pub fn read() -> Result<HostMemory> {
        let table = fs::read_to_string("/proc/meminfo").context("cannot read /proc/meminfo")?;
        let kib =
            |name| figure(&table, name).with_context(|| format!("/proc/meminfo has no {name}"));
        // ZFS gives its cache up on demand, and the kernel does not count that as available.
        let arc = fs::read_to_string("/proc/spl/kstat/zfs/arcstats").unwrap_or_default();
        let [size, least] = ["size", "c_min"].map(|name| figure(&arc, name).unwrap_or(0));
        Ok(HostMemory {
            total: Bytes(kib("MemTotal")? << 10),
            available: Bytes((kib("MemAvailable")? << 10) + size.saturating_sub(least)),
            has_swap: kib("SwapTotal")? > 0,
            slab: Bytes(kib("SReclaimable")? << 10),
        })
    }

    /// What is left above the reserve. The kernel counts as available even what is `held`.
    pub fn room(&self, held: Bytes) -> Bytes {
        Bytes(self.available.0.saturating_sub(held.0 + LEAST_RESERVE.max(self.total.0 / 10)))
    }
}

/// How long the memory may go unwatched.
pub fn time_to_fill(room: Bytes) -> Duration {
    let seconds = if room.0 == 0 { 1.0 } else { room.0 as f64 / FASTEST_GROWTH };
    Duration::from_secs_f64(seconds.clamp(0.1, 2.0))
}

#[test]
fn a_size_has_any_usual_spelling_and_nothing_else() {
    for text in ["512M", "512 MiB", "512mb", "0.5G", "524288k", "536870912"] {
        assert_eq!(text.parse(), Ok(Bytes(512 * MIB)), "{text}");
    }
    for text in ["", "M", "0", "-1G", "1e9", "nan", "5%", "1,5G", "2 gigs"] {
        assert!(text.parse::<Bytes>().is_err(), "{text}");
    }
}
