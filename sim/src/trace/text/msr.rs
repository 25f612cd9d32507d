//! Microsoft Research Cambridge's CSV: time, host, disk, type, offset, size and response time, as
//! in `128166372003061629,wdev,1,Write,3165323264,4096,1189`. Times are in units of 100 ns.

use diskwatt_common::event::{Action, Event};
use diskwatt_common::units::{Span, Time};

use super::fields::{self, damaged};
use super::{Line, LineFormat, Skip};
use crate::trace::names::Names;

const TICK_NANOS: u64 = 100;
/// Windows counts from 1601, which is too far back for 64 bits of nanoseconds.
const TICKS_TO_1970: u64 = 116_444_736_000_000_000;

struct Msr {
    names: Names,
    name: Vec<u8>,
}

pub(super) fn new(names: Names) -> Box<dyn LineFormat> {
    Box::new(Msr { names, name: Vec::new() })
}

fn nanos(ticks: u64) -> Option<i64> {
    ticks.checked_mul(TICK_NANOS)?.try_into().ok()
}

impl LineFormat for Msr {
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip> {
        let ([time, host, disk, kind, offset, size, response], more) = fields::cells(line);
        let op = fields::direction(kind).filter(|_| !size.is_empty()).ok_or(Skip::Foreign)?;
        fields::ensure_no_more(more)?;
        let at = fields::integer(time)
            .and_then(|ticks| nanos(ticks.checked_sub(TICKS_TO_1970).unwrap_or(ticks)));
        let at = Time(at.ok_or_else(|| damaged("a time", time))?);
        let (sector, bytes) = (fields::offset(offset)?, fields::byte_count(size)?);
        let latency = fields::integer(response)
            .and_then(nanos)
            .ok_or_else(|| damaged("a response time", response))?;
        self.name.clear();
        self.name.extend(host.iter().chain(b"_").chain(disk).map(u8::to_ascii_lowercase));
        let (device, action) =
            (self.names.device(&self.name), Action::Whole(Some(Span(latency as u64))));
        events.push(Event::new(at, device, action, op, sector, bytes));
        Ok(Line::Record)
    }
}
