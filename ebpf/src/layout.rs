//! The structs that the probe shares with its reader, as probe/probe.c lays them out.

use std::ops::Range;

use diskwatt_common::event::{Action, Device, Event, Op, Origin, Tally, Totals};
use diskwatt_common::units::{Sector, Time};
use zerocopy::{FromBytes, Immutable, KnownLayout};

pub const STREAMS: usize = 3;
pub const BATCH_RECORDS: usize = 32;
pub const OPS: usize = Op::COUNTED.len();
const FILTER_BITS: u32 = 14;
/// `enum interest`.
pub const REQUESTS: u32 = 1;
pub const SUBMITTERS: u32 = 2;

/// Declares the mirror of a C struct, which can be read from the ring or kept in a map.
macro_rules! kernel_struct {
    ($($item:item)*) => {$(
        #[derive(Clone, Copy, PartialEq, zerocopy::FromBytes, zerocopy::IntoBytes)]
        #[derive(zerocopy::Immutable, zerocopy::KnownLayout)]
        #[repr(C)]
        $item
    )*};
}
pub(crate) use kernel_struct;

/// Lets aya keep a value in a map.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Plain<T>(pub T);

#[expect(unsafe_code, reason = "aya has its own trait for plain data")]
// SAFETY: zerocopy has checked that every pattern of bytes is a `T`, and that `T` has no padding.
unsafe impl<T: FromBytes + zerocopy::IntoBytes + Copy + 'static> aya::Pod for Plain<T> {}

kernel_struct! {
    pub struct RawTally {
        pub requests: u64,
        pub bytes: u64,
    }

    /// `struct record`.
    pub struct RawEvent {
        pub nanos: i64,
        /// From the lowest bit, 56 are the sector, 4 the operation and 4 the action.
        packed: u64,
        device: u32,
        bytes: u32,
        bio_cgroup: u32,
        task_cgroup: u32,
    }

    pub struct Batch {
        /// The events so far, in this and all earlier batches of the stream.
        pub total: u64,
        pub stream: u64,
        pub events: [RawEvent; BATCH_RECORDS],
    }

    pub struct FillingBatch {
        pub batch: Batch,
        pub checksums: [u32; BATCH_RECORDS],
    }

    pub struct RawSubmission {
        nanos: i64,
        device: u32,
        pid: u32,
        cgroup: u32,
        is_kernel_thread: u8,
        is_passthrough: u8,
        unused: [u8; 2],
        name: [u8; 16],
        command: [u8; 16],
    }

    /// `struct text`.
    pub struct Names {
        pub length: u32,
        pub bytes: [u8; 1024],
    }

    pub struct CgroupPath {
        pub cgroup: u32,
        pub names: Names,
    }

    pub struct Filter {
        pub interest: u32,
        pub last_sample_jiffies: u32,
        pub summed: u32,
        pub slot: u32,
    }

    /// `struct disk`.
    pub struct DiskCounts {
        pub issued: [RawTally; OPS],
        last_issue_nanos: u64,
    }

    /// The times of the first and the last event that were dropped.
    pub struct Gap {
        pub first_nanos: i64,
        pub last_nanos: i64,
    }
}

/// The entry of the ring as a `T`, if it has that size.
pub fn entry<T: FromBytes + Immutable + KnownLayout>(bytes: &[u8]) -> Option<&T> {
    T::ref_from_bytes(bytes).ok()
}

/// Adds up the CPUs' tallies. One may be negative, since a request may be issued on one CPU and
/// taken back on another.
pub fn sum<'a>(tallies: impl Iterator<Item = &'a RawTally>) -> Tally {
    let add = |(requests, bytes): (u64, u64), one: &RawTally| {
        (requests.wrapping_add(one.requests), bytes.wrapping_add(one.bytes))
    };
    let (requests, bytes) = tallies.fold((0, 0), add);
    Tally { requests: (requests as i64).max(0) as u64, bytes: (bytes as i64).max(0) as u64 }
}

pub fn totals<'a>(per_cpu: impl Iterator<Item = &'a [RawTally; OPS]> + Clone) -> Totals {
    let mut totals = Totals::default();
    for (index, op) in Op::COUNTED.into_iter().enumerate() {
        totals[op] = sum(per_cpu.clone().map(|own| &own[index]));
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

impl Names {
    /// The path whose names lie there, from the last to the first.
    pub fn path(&self, section: Range<usize>, is_whole: bool) -> Vec<u8> {
        let names = self.bytes.get(section).unwrap_or_default().rsplit(|&byte| byte == 0).skip(1);
        let path = names.collect::<Vec<_>>().join(&b'/');
        if is_whole { [b"/", &path[..]].concat() } else { path }
    }
}

impl RawEvent {
    pub fn checksum(self, number: u64) -> u32 {
        let words: [u64; 4] = zerocopy::transmute!(self);
        let terms = words.into_iter().zip([3, 5, 7, 11]).map(|(word, by)| word.wrapping_mul(by));
        hash(terms.fold(number, u64::wrapping_add), 32)
    }

    /// The probe is built for little-endian machines only.
    pub fn event(self) -> Option<Event> {
        Some(Event {
            at: Time(self.nanos),
            device: Device(self.device),
            action: match self.packed >> 60 {
                0 => Action::Issue,
                1 => Action::Requeue,
                done => Action::Complete { failed: done == 3 },
            },
            op: *Op::COUNTED.get((self.packed >> 56 & 0xf) as usize)?,
            sector: Sector(self.packed & ((1 << 56) - 1)),
            bytes: self.bytes,
            origin: Origin { bio: self.bio_cgroup, task: self.task_cgroup },
        })
    }
}

impl RawSubmission {
    pub fn submission(&self) -> Submission {
        Submission {
            at: Time(self.nanos),
            device: Device(self.device),
            pid: self.pid,
            cgroup: self.cgroup,
            is_kernel_thread: self.is_kernel_thread != 0,
            name: self.name,
            command: (self.is_passthrough != 0).then_some(self.command),
        }
    }
}
