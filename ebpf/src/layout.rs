//! The structs that the probe shares with its reader, as probe/probe.c lays them out.

use diskwatt_common::event::{Action, Device, Event, Op, Tally, Totals};
use diskwatt_common::units::{Sector, Time};

/// `struct disk`: requests and bytes for each operation, then a word of the probe's own.
pub type DiskWords = [u64; 2 * Op::COUNTED.len() + 1];
/// `struct gap`: the times of the first and the last event dropped.
pub type GapWords = [u64; 2];

/// A request may be issued on one CPU and taken back on another, so only the sum is meaningful.
pub fn totals(per_cpu: &[DiskWords]) -> Totals {
    let sum = |word: usize| {
        per_cpu.iter().fold(0i64, |sum, words| sum.wrapping_add_unsigned(words[word])).max(0) as u64
    };
    let mut totals = Totals::default();
    for (index, op) in Op::COUNTED.into_iter().enumerate() {
        totals[op] = Tally { requests: sum(2 * index), bytes: sum(2 * index + 1) };
    }
    totals
}

/// Reads a `struct record`.
pub fn event(record: &[u8]) -> Option<Event> {
    let (nanos, rest) = record.split_first_chunk()?;
    let (sector, rest) = rest.split_first_chunk()?;
    let (device, rest) = rest.split_first_chunk()?;
    let (bytes, rest) = rest.split_first_chunk()?;
    let &[action, op] = rest.first_chunk()?;
    Some(Event {
        at: Time(i64::from_ne_bytes(*nanos)),
        device: Device(u32::from_ne_bytes(*device)),
        action: match action {
            0 => Action::Issue,
            1 => Action::Requeue,
            _ => Action::Complete { failed: action == 3 },
        },
        op: *Op::COUNTED.get(usize::from(op))?,
        sector: Sector(u64::from_ne_bytes(*sector)),
        bytes: u32::from_ne_bytes(*bytes),
    })
}
