//! The block tracepoints as ftrace, trace-cmd and perf script print them:
//! `dd-1099 [003] d..1 384.607966: block_rq_issue: 8,0 R 512 () 2048 + 1 [dd]`.

use diskwatt_common::event::{Action, Device, Event, Op};
use diskwatt_common::units::Time;

use super::fields::{self, Words, damaged};
use super::{Line, LineFormat, Skip};
use crate::trace::names::Names;

struct Ftrace;

pub(super) fn new(_: Names) -> Box<dyn LineFormat> {
    Box::new(Ftrace)
}

/// The time and the name of the tracepoint. A task's name comes first and may be anything, so they
/// are the first two words in a row that end in a colon, the first of them a number.
fn heading<'a>(words: &mut Words<'a>) -> Option<(&'a [u8], &'a [u8])> {
    let mut time = None;
    loop {
        match (time, words.next()) {
            (_, []) => return None,
            (Some(time), [name @ .., b':'])
                if name.first().is_some_and(u8::is_ascii_alphabetic) =>
            {
                return Some((time, name.rsplit(|&byte| byte == b':').next()?));
            }
            (_, [number @ .., b':']) if number.first().is_some_and(u8::is_ascii_digit) => {
                time = Some(number)
            }
            // perf may print a sample's period between the two.
            (_, word) => time = time.filter(|_| fields::integer(word).is_some()),
        }
    }
}

impl LineFormat for Ftrace {
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip> {
        let mut words = Words(line);
        let Some((time, name)) = heading(&mut words) else {
            let is_header = fields::starts_with_any(line, &["cpus=", "CPU ", "version ="]);
            return is_header.then_some(Line::Furniture).ok_or(Skip::Foreign);
        };
        let is = |tracepoint: &str| name.eq_ignore_ascii_case(tracepoint.as_bytes());
        let action = match () {
            () if is("block_rq_issue") => Action::Issue,
            () if is("block_rq_complete") => Action::Complete { failed: !line.ends_with(b"[0]") },
            () if is("block_rq_requeue") => Action::Requeue,
            () if is("block_bio_queue") => Action::Queue,
            () if is("block_rq_insert") => Action::Insert,
            () => return Ok(Line::Record),
        };
        // A clock that counts cycles or events has no decimal point, and no known rate.
        let at =
            fields::fixed_point(time, 9).filter(|_| time.contains(&b'.') || time.contains(&b','));
        let at = Time(at.ok_or_else(|| damaged("a time in seconds", time))?);
        let (number, letters) = (words.next(), words.next());
        let device = fields::device(number).ok_or_else(|| damaged("a device", number))?;
        let (mut first, mut has_command) = (words.next(), false);
        loop {
            match words.next() {
                [] => return Err(damaged("`sector + length`", b"")),
                b"+" => break,
                word => {
                    (first, has_command) =
                        (word, has_command || first.starts_with(b"(") && first != b"()")
                }
            }
        }
        let (sector, bytes) = (fields::sector(first)?, fields::length(words.next())?);
        let op = match fields::operation(letters, bytes)? {
            _ if has_command => Op::Passthrough,
            Op::Other if bytes == 0 || sector.0 == 0 || sector.0 == u64::MAX => Op::Passthrough,
            op => op,
        };
        // A command to a queue that has no disk, such as a CD drive's poll.
        if device != Device(0) {
            events.push(Event::new(at, device, action, op, sector, bytes));
        }
        Ok(Line::Record)
    }

    fn is_whole(&self, line: &[u8]) -> bool {
        line.ends_with(b"]")
    }
}
