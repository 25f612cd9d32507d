//! Reads binary blktrace: versions 7 and 8, in either byte order.

use diskwatt_common::event::{Action, Device, Event, Op};
use diskwatt_common::units::{Sector, Span, Time};

use super::{GAP_MESSAGE, MAGIC, SHORTEST_RECORD, category, code};
use crate::trace::window::Window;
use crate::trace::{Problem, Reader};

const V8_RECORD: usize = 64;

/// Whether a file starts like a capture.
pub fn recognises(head: &[u8]) -> Result<bool, Problem> {
    let Some(&magic) = head.first_chunk() else { return Ok(false) };
    let is_text = head.iter().take(SHORTEST_RECORD).all(|&byte| byte != 0);
    match [u32::from_le_bytes(magic), u32::from_be_bytes(magic)].map(|m| m.checked_sub(MAGIC)) {
        [Some(7 | 8), _] | [_, Some(7 | 8)] => Ok(true),
        // The magic number spells "eat", as a line of text may.
        [Some(version @ ..256), _] | [_, Some(version @ ..256)] if !is_text => {
            Err(Problem::Version(version as u8))
        }
        _ => Ok(false),
    }
}

/// The fixed part of a record. `N` is its length, which tells the version.
struct Header<'a, const N: usize, const BIG_ENDIAN: bool>(&'a [u8; N]);

impl<const N: usize, const BIG_ENDIAN: bool> Header<'_, N, BIG_ENDIAN> {
    const V8: bool = N == V8_RECORD;

    fn field<const WIDTH: usize>(&self, offset: usize) -> u64 {
        let mut bytes = [0; 8];
        if BIG_ENDIAN {
            bytes[8 - WIDTH..].copy_from_slice(&self.0[offset..offset + WIDTH]);
            u64::from_be_bytes(bytes)
        } else {
            bytes[..WIDTH].copy_from_slice(&self.0[offset..offset + WIDTH]);
            u64::from_le_bytes(bytes)
        }
    }

    fn has_magic(&self) -> bool {
        self.field::<4>(0) == u64::from(MAGIC) + if Self::V8 { 8 } else { 7 }
    }

    fn payload_length(&self) -> usize {
        self.field::<2>(if Self::V8 { 50 } else { 46 }) as usize
    }

    fn event(&self, payload: &[u8], queued: bool) -> Option<Event> {
        let flags = if Self::V8 { self.field::<8>(32) } else { self.field::<4>(28) };
        let at = Time(self.field::<8>(8) as i64);
        let device = Device(self.field::<4>(if Self::V8 { 40 } else { 36 }) as u32);
        let action = match (flags & category::NOTIFY != 0, flags as u8) {
            (false, code::ISSUE) => Action::Issue,
            (false, code::QUEUE) if queued => Action::Queue,
            (false, code::INSERT) if queued => Action::Insert,
            (false, code::REQUEUE) => Action::Requeue,
            (false, code::COMPLETE) => {
                Action::Complete { failed: self.field::<2>(if Self::V8 { 48 } else { 44 }) != 0 }
            }
            (true, code::MESSAGE) => return gap(payload).map(|span| Event::lost(device, at, span)),
            _ => return None,
        };
        let (sector, bytes) = (Sector(self.field::<8>(16)), self.field::<4>(24) as u32);
        Some(Event::new(at, device, action, operation(flags, bytes), sector, bytes))
    }
}

fn gap(message: &[u8]) -> Option<Span> {
    let nanos = std::str::from_utf8(message.strip_prefix(GAP_MESSAGE.as_bytes())?).ok()?;
    nanos.parse().ok().map(Span)
}

/// A flush also has the read bit and a discard the write bit, so the order matters.
fn operation(flags: u64, bytes: u32) -> Op {
    let has = |bits: u64| flags & bits != 0;
    match () {
        () if has(category::PASSTHROUGH) => Op::Passthrough,
        () if has(category::DISCARD) => Op::Discard,
        () if has(category::EXTENDED) => Op::Other,
        () if has(category::FLUSH) && bytes == 0 => Op::Flush,
        () if has(category::WRITE) => Op::Write,
        () if has(category::READ) => Op::Read,
        () => Op::Other,
    }
}

/// Reads whole records of one layout from the front of `bytes`, and returns their length.
fn scan<const N: usize, const BIG_ENDIAN: bool>(
    bytes: &[u8],
    queued: bool,
    events: &mut Vec<Event>,
) -> usize {
    let mut rest = bytes;
    while let Some((header, after)) = rest.split_first_chunk::<N>() {
        let header = Header::<N, BIG_ENDIAN>(header);
        let split = after.split_at_checked(header.payload_length()).filter(|_| header.has_magic());
        let Some((payload, after)) = split else { break };
        if let Some(event) = header.event(payload, queued) {
            events.push(event);
        }
        rest = after;
    }
    bytes.len() - rest.len()
}

pub struct BlktraceReader {
    window: Window,
    offset: u64,
    /// Queue events matter only until there is an issue.
    has_issues: bool,
    warning: Option<String>,
}

impl BlktraceReader {
    pub(in crate::trace) fn new(window: Window) -> BlktraceReader {
        BlktraceReader { window, offset: 0, has_issues: false, warning: None }
    }
}

impl Reader for BlktraceReader {
    fn read(&mut self, events: &mut Vec<Event>) -> Result<bool, Problem> {
        self.window.fill()?;
        let (bytes, before) = (self.window.bytes(), events.len());
        let length = match bytes {
            [] => return Ok(false),
            [7, ..] => scan::<SHORTEST_RECORD, false>(bytes, !self.has_issues, events),
            [8, ..] => scan::<V8_RECORD, false>(bytes, !self.has_issues, events),
            [_, _, _, 8, ..] => scan::<V8_RECORD, true>(bytes, !self.has_issues, events),
            _ => scan::<SHORTEST_RECORD, true>(bytes, !self.has_issues, events),
        };
        self.has_issues =
            self.has_issues || events[before..].iter().any(|event| event.action == Action::Issue);
        if length == 0 {
            let cut = bytes.len() < size_of_val(&MAGIC) || matches!(recognises(bytes), Ok(true));
            let fault =
                if cut { "is cut off in the record" } else { "is damaged: no record starts" };
            self.warning = Some(format!("{fault} at byte {}; replayed up to there", self.offset));
        }
        self.window.consume(length);
        self.offset += length as u64;
        Ok(length > 0)
    }

    fn warnings(&self) -> Vec<String> {
        self.warning.iter().cloned().collect()
    }
}
