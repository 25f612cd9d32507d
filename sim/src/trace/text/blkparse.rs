//! What blkparse prints by default, and the kernel's `blk` tracer without the sequence number:
//! `8,16  3  9  0.000032064  4528  D  R 584808 + 936 [java]`.

use diskwatt_common::event::{Action, Device, Event, Op};
use diskwatt_common::units::{Sector, Span, Time};

use super::fields::{self, damaged};
use super::{Line, LineFormat, Skip};
use crate::decode::Words;
use crate::trace::blktrace::GAP_MESSAGE;
use crate::trace::names::Names;

/// blkparse prints a time before its origin as 2^64 ns later, with the seconds cut to 32 bits.
const WRAPPED_ZERO: i64 = 1_266_874_889_709_551_616;
/// No trace starts this long before its origin, nor lasts the 40 years to reach that figure.
const WRAPPED_RANGE: i64 = Span::DAY.0 as i64;

/// How the lines of its closing summary start.
const SUMMARY: [&str; 9] =
    ["CPU", "Read", "PC ", "IO unplugs", "Total", "Throughput", "Events", "Skips", "Input file"];

pub(super) fn is_summary(line: &[u8]) -> bool {
    fields::starts_with_any(line.trim_ascii_start(), &SUMMARY)
}

pub(super) fn is_message(line: &[u8]) -> bool {
    let mut words = Words(line);
    let [device, _, _, _, _, letter] = std::array::from_fn(|_| words.next());
    fields::device(device).is_some() && letter == b"m"
}

/// For a time that blkparse printed.
pub(super) fn unwrapped(at: Time) -> Time {
    let is_wrapped = (WRAPPED_ZERO - WRAPPED_RANGE..WRAPPED_ZERO).contains(&at.0);
    Time(at.0 - if is_wrapped { WRAPPED_ZERO } else { 0 })
}

/// Reads blktrace's letters for what happened to a request.
#[derive(Default)]
pub(super) struct Actions {
    /// Queue events matter only until there is an issue.
    has_issues: bool,
}

impl Actions {
    /// `None` for an action that does not matter.
    #[inline]
    pub fn of(&mut self, letter: &[u8], failed: bool) -> Result<Option<Action>, Skip> {
        let action = match letter {
            b"D" | b"d" => Action::Issue,
            b"Q" | b"q" if !self.has_issues => Action::Queue,
            b"I" | b"i" if !self.has_issues => Action::Insert,
            b"R" | b"r" => Action::Requeue,
            b"C" | b"c" => Action::Complete { failed },
            [first] | [first, _] if first.is_ascii_alphabetic() => return Ok(None),
            _ => return Err(damaged("an action", letter)),
        };
        self.has_issues |= action == Action::Issue;
        Ok(Some(action))
    }

    /// Reads a line from its action on, as in `D  R 584808 + 936 [java]`.
    #[inline]
    pub fn event(
        &mut self,
        device: Device,
        at: impl Fn() -> Result<Time, Skip>,
        mut words: Words,
    ) -> Result<Option<Event>, Skip> {
        let (mut letter, failed) = (words.next(), !words.0.ends_with(b"[0]"));
        // The tracer's `blk_cgroup` option puts a cgroup before the action.
        if letter.starts_with(b"/") || letter.contains(&b',') {
            letter = words.next();
        }
        let letters = words.next();
        if letter == b"m" {
            let nanos =
                words.0.trim_ascii().strip_prefix(GAP_MESSAGE.as_bytes()).and_then(fields::integer);
            return nanos.map(|nanos| Ok(Event::lost(device, at()?, Span(nanos)))).transpose();
        }
        let Some(action) = self.of(letter, failed)? else { return Ok(None) };
        let (first, second) = (words.next(), words.next());
        let (op, sector, bytes) = if second == b"+" {
            let bytes = fields::length(words.next())?;
            (fields::operation(letters, bytes)?, fields::sector(first)?, bytes)
        } else {
            (without_extent(action, letters, first, second)?, Sector(0), 0)
        };
        Ok(Some(Event::new(at()?, device, action, op, sector, bytes)))
    }
}

struct Blkparse(Actions);

pub(super) fn new(_: Names) -> Box<dyn LineFormat> {
    Box::new(Blkparse(Actions::default()))
}

impl LineFormat for Blkparse {
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip> {
        let mut words = Words(line);
        let Some(device) = fields::device(words.next()) else {
            return is_summary(line).then_some(Line::Furniture).ok_or(Skip::Foreign);
        };
        let (cpu, third) = (words.next(), words.next());
        let time = if third.contains(&b'.') { third } else { words.next() };
        let pid = words.next();
        if !cpu.first().is_some_and(u8::is_ascii_digit) || pid.is_empty() {
            return Err(Skip::Foreign);
        }
        let at = || {
            let nanos = fields::fixed_point(time, 9).ok_or_else(|| damaged("a time", time))?;
            Ok(unwrapped(Time(nanos)))
        };
        events.extend(self.0.event(device, at, words)?);
        Ok(Line::Record)
    }

    fn is_whole(&self, line: &[u8]) -> bool {
        line.ends_with(b"]")
    }
}

/// Without `+ length`, a request is either empty or a passthrough command. An issue prints a number
/// (its bytes) only for passthrough, and a completion prints one (its sector) only for the other.
fn without_extent(action: Action, letters: &[u8], first: &[u8], second: &[u8]) -> Result<Op, Skip> {
    let numbered = fields::integer(first).is_some();
    let after = if numbered { second } else { first };
    if !matches!(after.first(), Some(b'[' | b'(')) {
        return Err(damaged("`sector + length`", after));
    }
    let is_return = matches!(action, Action::Complete { .. } | Action::Requeue);
    match fields::operation(letters, 0)? {
        Op::Flush => Ok(Op::Flush),
        _ if numbered != is_return => Ok(Op::Passthrough),
        op => Ok(op),
    }
}
