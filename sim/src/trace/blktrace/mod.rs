//! The kernel's binary blktrace format (include/uapi/linux/blktrace_api.h).

mod reader;
mod writer;

pub(super) use reader::{BlktraceReader, recognises};
pub use writer::BlktraceWriter;

/// The low byte is the version.
const MAGIC: u32 = 0x6561_7400;
pub(super) const SHORTEST_RECORD: usize = 48;

/// The low byte of a record's action.
mod code {
    pub const QUEUE: u8 = 1;
    pub const INSERT: u8 = 12;
    pub const REQUEUE: u8 = 6;
    pub const ISSUE: u8 = 7;
    pub const COMPLETE: u8 = 8;
    /// With the `NOTIFY` category.
    pub const MESSAGE: u8 = 2;
}

/// The upper bits of a record's action.
mod category {
    pub const READ: u64 = 1 << 16;
    pub const WRITE: u64 = 1 << 17;
    pub const FLUSH: u64 = 1 << 18;
    pub const REQUEUE: u64 = 1 << 21;
    pub const ISSUE: u64 = 1 << 22;
    pub const COMPLETE: u64 = 1 << 23;
    pub const FILESYSTEM: u64 = 1 << 24;
    pub const PASSTHROUGH: u64 = 1 << 25;
    pub const NOTIFY: u64 = 1 << 26;
    pub const DISCARD: u64 = 1 << 29;
    /// Version 8's zone operations and write-zeroes.
    pub const EXTENDED: u64 = 0x7f << 32;
}

/// How a recording marks dropped events: a message of this text and a count of nanoseconds.
pub(super) const GAP_MESSAGE: &str = "diskwatt lost events for ns ";
