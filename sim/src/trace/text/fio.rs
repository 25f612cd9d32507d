//! fio's `write_iolog`: `1500000 /dev/sdb write 46080000 8192`. Version 2 lacks the microseconds.

use diskwatt_common::event::{Action, Event, Op};
use diskwatt_common::units::{Sector, Span, Time};

use super::fields::{self, damaged};
use super::{Line, LineFormat, Skip};
use crate::decode::Words;
use crate::trace::names::Names;

#[derive(Default)]
struct Iolog {
    names: Names,
    /// Known once the header has been seen.
    has_times: Option<bool>,
    /// fio appends each run to the log, and counts its times from zero again.
    run_start: Time,
    now: Time,
    has_waits: bool,
    first_file: Option<Vec<u8>>,
    has_more_files: bool,
}

pub(super) fn new(names: Names) -> Box<dyn LineFormat> {
    Box::new(Iolog { names, ..Iolog::default() })
}

/// Takes the last word off.
fn pop<'a>(line: &mut &'a [u8]) -> &'a [u8] {
    let (rest, word) =
        line.split_at(line.iter().rposition(u8::is_ascii_whitespace).map_or(0, |at| at + 1));
    *line = rest.trim_ascii_end();
    word
}

fn micros(field: &[u8]) -> Result<Span, Skip> {
    let nanos = fields::integer(field).and_then(|micros| micros.checked_mul(1000));
    nanos.map(Span).ok_or_else(|| damaged("a time", field))
}

impl LineFormat for Iolog {
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip> {
        let mut words = Words(line);
        let first = words.next();
        if first.eq_ignore_ascii_case(b"fio") && words.next().eq_ignore_ascii_case(b"version") {
            (self.has_times, self.run_start) = (Some(words.next() != b"2"), self.now);
            return Ok(Line::Furniture);
        }
        let has_times = self.has_times.unwrap_or(fields::integer(first).is_some());
        let mut file = if has_times { line[first.len()..].trim_ascii_start() } else { line };
        let length = pop(&mut file);
        if [&b"add"[..], b"open", b"close"].iter().any(|word| length.eq_ignore_ascii_case(word)) {
            return self.has_times.map(|_| Line::Furniture).ok_or(Skip::Foreign);
        }
        let (offset, action) = (pop(&mut file), pop(&mut file));
        if action.eq_ignore_ascii_case(b"wait") {
            (self.now, self.has_waits) = (self.now + micros(offset)?, true);
            return Ok(Line::Record);
        }
        // Without the header, only a path tells a line from a row of some table.
        let is_ours = action.len() > 3 && (self.has_times.is_some() || file.starts_with(b"/"));
        let op = fields::named_operation(action).filter(|_| is_ours).ok_or(Skip::Foreign)?;
        if has_times {
            self.now = self.run_start + micros(first)?;
        }
        let (sector, bytes) = match op {
            Op::Flush => (Sector(0), 0),
            _ => (fields::offset(offset)?, fields::byte_count(length)?),
        };
        let name = file.strip_prefix(b"/dev/").unwrap_or_else(|| {
            let first = self.first_file.get_or_insert_with(|| file.to_vec());
            self.has_more_files |= first != file;
            first
        });
        let device = self.names.device(name);
        events.push(Event::new(self.now, device, Action::Whole(None), op, sector, bytes));
        Ok(Line::Record)
    }

    fn notes(&self) -> Vec<String> {
        let untimed = (self.has_times == Some(false) && !self.has_waits)
            .then_some("a version 2 iolog has no times, so its requests come all at once");
        let joined = (self.has_more_files)
            .then_some("fio used several files, which are taken to be on one disk");
        untimed.into_iter().chain(joined).map(str::to_owned).collect()
    }
}
