//! DiskSim's validation format: operation, a label, sector, sectors, service time, and the time
//! from completion to the next issue, both in µs, as in `R Hit 3962268 12 6657.0 64047.0`.

use diskwatt_common::event::{Action, Device, Event};
use diskwatt_common::units::{Span, Time};

use super::fields::{self, damaged};
use super::{Line, LineFormat, Skip};
use crate::decode::Words;
use crate::trace::names::Names;

struct DiskSim {
    device: Device,
    next_issue: Time,
}

pub(super) fn new(names: Names) -> Box<dyn LineFormat> {
    Box::new(DiskSim { device: names.device(b"0"), next_issue: Time(0) })
}

fn microseconds(field: &[u8], what: &str) -> Result<Span, Skip> {
    let nanos = fields::fixed_point(field, 3).and_then(|nanos| nanos.try_into().ok());
    nanos.map(Span).ok_or_else(|| damaged(what, field))
}

impl LineFormat for DiskSim {
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip> {
        let mut words = Words(line);
        let [operation, _label, sector, length, service, pause] =
            std::array::from_fn(|_| words.next());
        let numbered = sector.first().is_some_and(u8::is_ascii_digit);
        let op = fields::direction(operation).filter(|_| numbered).ok_or(Skip::Foreign)?;
        let (service, pause) =
            (microseconds(service, "a service time")?, microseconds(pause, "a pause")?);
        // The clock moves on even if the rest of the line is damaged.
        let at = self.next_issue;
        self.next_issue = at + service + pause;
        let (sector, bytes) = (fields::sector(sector)?, fields::length(length)?);
        events.push(Event::new(at, self.device, Action::Whole(Some(service)), op, sector, bytes));
        Ok(Line::Record)
    }
}
