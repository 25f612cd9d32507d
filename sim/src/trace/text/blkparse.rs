//! What blkparse prints by default:
//! `8,16  3  9  0.000032064  4528  D  R 584808 + 936 [java]`.

use diskwatt_common::event::{Action, Event, Op};
use diskwatt_common::units::{Sector, Span, Time};

use super::fields::{self, Words, damaged};
use super::{Line, LineFormat, Skip};
use crate::trace::blktrace::GAP_MESSAGE;
use crate::trace::names::Names;

/// blkparse prints a time before its origin as 2^64 ns later, with the seconds cut to 32 bits.
const WRAPPED_ZERO: i64 = 1_266_874_889_709_551_616;
/// No trace starts this long before its origin, nor lasts the 40 years to reach that figure.
const WRAPPED_RANGE: i64 = Span::DAY.0 as i64;

/// How the lines of its closing summary start.
const SUMMARY: [&str; 9] =
    ["CPU", "Read", "PC ", "IO unplugs", "Total", "Throughput", "Events", "Skips", "Input file"];

struct Blkparse {
    /// Queue events matter only until there is an issue.
    has_issues: bool,
}

pub(super) fn new(_: Names) -> Box<dyn LineFormat> {
    Box::new(Blkparse { has_issues: false })
}

impl LineFormat for Blkparse {
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip> {
        let mut words = Words(line);
        let Some(device) = fields::device(words.next()) else {
            return fields::starts_with_any(line, &SUMMARY)
                .then_some(Line::Furniture)
                .ok_or(Skip::Foreign);
        };
        let [cpu, _sequence, time, _pid, letter, letters] = std::array::from_fn(|_| words.next());
        if !cpu.first().is_some_and(u8::is_ascii_digit) || time.is_empty() {
            return Err(Skip::Foreign);
        }
        let at = || match fields::fixed_point(time, 9).ok_or_else(|| damaged("a time", time))? {
            nanos if (WRAPPED_ZERO - WRAPPED_RANGE..WRAPPED_ZERO).contains(&nanos) => {
                Ok(Time(nanos - WRAPPED_ZERO))
            }
            nanos => Ok(Time(nanos)),
        };
        let action = match letter {
            b"D" | b"d" => Action::Issue,
            b"Q" | b"q" if !self.has_issues => Action::Queue,
            b"I" | b"i" if !self.has_issues => Action::Insert,
            b"R" | b"r" => Action::Requeue,
            b"C" | b"c" => Action::Complete { failed: !line.ends_with(b"[0]") },
            b"m" => {
                let nanos = words.0.trim_ascii().strip_prefix(GAP_MESSAGE.as_bytes());
                if let Some(nanos) = nanos.and_then(fields::integer) {
                    events.push(Event::lost(device, at()?, Span(nanos)));
                }
                return Ok(Line::Record);
            }
            [first] | [first, _] if first.is_ascii_alphabetic() => return Ok(Line::Record),
            _ => return Err(damaged("an action", letter)),
        };
        self.has_issues |= action == Action::Issue;
        let (first, second) = (words.next(), words.next());
        let (op, sector, bytes) = if second == b"+" {
            let bytes = fields::length(words.next())?;
            (fields::operation(letters, bytes)?, fields::sector(first)?, bytes)
        } else {
            (without_extent(action, letters, first, second)?, Sector(0), 0)
        };
        events.push(Event::new(at()?, device, action, op, sector, bytes));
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
    match fields::operation(letters, 0)? {
        Op::Flush => Ok(Op::Flush),
        _ if numbered == !matches!(action, Action::Complete { .. } | Action::Requeue) => {
            Ok(Op::Passthrough)
        }
        op => Ok(op),
    }
}
