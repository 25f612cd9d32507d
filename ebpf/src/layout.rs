//! The structs that the probe shares with its reader, as probe/probe.c lays them out.

use diskwatt_common::event::{Action, Device, Event, Op, Origin, Tally, Totals};
use diskwatt_common::units::{Sector, Time};

/// `struct disk`: requests and bytes for each operation, two words of the probe's own, and whether
/// it is a stacked device.
pub type DiskWords = [u64; 2 * Op::COUNTED.len() + 3];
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

/// A task at the moment that it submitted a request. Only some are reported, among them the first
/// after a rest and every passthrough command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Submission {
    pub at: Time,
    pub device: Device,
    pub pid: u32,
    pub cgroup: u32,
    pub is_kernel_thread: bool,
    /// Any bytes, padded with zeros.
    pub name: [u8; 16],
    /// For passthrough. It is a SCSI command block only if the disk is on the SCSI layer.
    pub command: Option<[u8; 16]>,
}

#[derive(Clone, Copy, Debug)]
pub enum Record {
    Event(Event),
    Submission(Submission),
}

impl Record {
    pub(crate) fn at(&self) -> Time {
        match self {
            Record::Event(event) => event.at,
            Record::Submission(submission) => submission.at,
        }
    }

    /// Reads a `struct record` or a `struct submission`.
    pub(crate) fn parse(record: &[u8]) -> Option<Record> {
        let word = |at: usize| Some(u32::from_ne_bytes(*record.get(at..)?.first_chunk()?));
        let at = Time(i64::from_ne_bytes(*record.first_chunk()?));
        if let Some((name, command)) = record.get(24..).and_then(<[u8]>::split_first_chunk) {
            return Some(Record::Submission(Submission {
                at,
                device: Device(word(8)?),
                pid: word(12)?,
                cgroup: word(16)?,
                is_kernel_thread: record[20] != 0,
                name: *name,
                command: command.first_chunk().copied().filter(|_| record[21] != 0),
            }));
        }
        let packed = u64::from_ne_bytes(*record.get(8..)?.first_chunk()?);
        Some(Record::Event(Event {
            at,
            device: Device(word(16)?),
            action: match packed >> 60 {
                0 => Action::Issue,
                1 => Action::Requeue,
                done => Action::Complete { failed: done == 3 },
            },
            op: *Op::COUNTED.get((packed >> 56 & 0xf) as usize)?,
            sector: Sector(packed & ((1 << 56) - 1)),
            bytes: word(20)?,
            origin: Origin { bio: word(24)?, task: word(28)? },
        }))
    }
}
