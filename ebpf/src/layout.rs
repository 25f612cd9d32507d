//! The structs that the probe shares with its reader, as probe/probe.c lays them out.

use diskwatt_common::event::{Action, Device, Event, Op, Origin, Tally, Totals};
use diskwatt_common::units::{Sector, Time};

pub const STREAMS: usize = 3;
pub const BATCH_RECORDS: usize = 32;
pub const BATCH_WORDS: usize = 2 + 4 * BATCH_RECORDS;
const FILTER_BITS: u32 = 14;
/// `enum interest`.
pub const REQUESTS: u32 = 1;
pub const SUBMITTERS: u32 = 2;

/// `struct record`.
pub type RecordWords = [u64; 4];
/// `struct batch`: the stream's total, its number, and the records.
pub type Batch = [u64; BATCH_WORDS];
/// `struct filling_batch`: a batch, and two checksums to a word.
pub type FillingBatch = [u64; BATCH_WORDS + BATCH_RECORDS / 2];
/// `struct filter`: the interest, a word of the probe's own, and the summed device with its slot.
pub type FilterWords = [u32; 4];
/// `struct disk`: requests and bytes for each operation, then a word of the probe's own.
pub type DiskWords = [u64; 2 * Op::COUNTED.len() + 1];
/// `struct gap`: the times of the first and the last event dropped.
pub type GapWords = [u64; 2];

/// From the words of the tallies, summed over the CPUs: a request may be issued on one and taken
/// back on another.
pub fn totals(summed: impl Fn(usize) -> u64) -> Totals {
    let sum = |word: usize| (summed(word) as i64).max(0) as u64;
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
}

pub fn hash(value: u64, bits: u32) -> u32 {
    (value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as u32
}

pub fn filter_slot(device: Device) -> u32 {
    hash(device.0.into(), FILTER_BITS)
}

pub fn checksum(number: u64, record: RecordWords) -> u32 {
    let terms =
        record.into_iter().zip([3, 5, 7, 11]).map(|(word, factor)| word.wrapping_mul(factor));
    hash(terms.fold(number, u64::wrapping_add), 32)
}

pub fn batch(bytes: &[u8]) -> Option<Batch> {
    let words: &[[u8; 8]; size_of::<Batch>() / 8] = bytes.as_chunks().0.try_into().ok()?;
    Some(words.map(u64::from_ne_bytes))
}

/// Reads a `struct submission`.
pub fn submission(record: &[u8]) -> Option<Submission> {
    let word = |at: usize| Some(u32::from_ne_bytes(*record.get(at..)?.first_chunk()?));
    let (name, command) = record.get(24..)?.split_first_chunk()?;
    Some(Submission {
        at: Time(i64::from_ne_bytes(*record.first_chunk()?)),
        device: Device(word(8)?),
        pid: word(12)?,
        cgroup: word(16)?,
        is_kernel_thread: record[20] != 0,
        name: *name,
        command: command.first_chunk().copied().filter(|_| record[21] != 0),
    })
}

/// The probe is built for little-endian machines only.
pub fn event([nanos, packed, extent, cgroups]: RecordWords) -> Option<Event> {
    Some(Event {
        at: Time(nanos as i64),
        device: Device(extent as u32),
        action: match packed >> 60 {
            0 => Action::Issue,
            1 => Action::Requeue,
            done => Action::Complete { failed: done == 3 },
        },
        op: *Op::COUNTED.get((packed >> 56 & 0xf) as usize)?,
        sector: Sector(packed & ((1 << 56) - 1)),
        bytes: (extent >> 32) as u32,
        origin: Origin { bio: cgroups as u32, task: (cgroups >> 32) as u32 },
    })
}
