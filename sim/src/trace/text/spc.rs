//! The Storage Performance Council's CSV, which `diskwatt generate` writes: unit, sector, bytes,
//! operation and seconds, as in `0,657728,8192,R,0.011413`. It has no service times.

use diskwatt_common::event::{Action, Event};
use diskwatt_common::units::Time;

use super::fields::{self, damaged};
use super::{Line, LineFormat, Skip};
use crate::trace::names::Names;

struct Spc(Names);

pub(super) fn new(names: Names) -> Box<dyn LineFormat> {
    Box::new(Spc(names))
}

impl LineFormat for Spc {
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip> {
        let ([unit, sector, size, operation, seconds], more) = fields::cells(line);
        // An MSR row also has its operation in the fourth place, but a name in the second.
        let is_ours = !more || fields::integer(sector).is_some();
        let op = fields::direction(operation).filter(|_| is_ours).ok_or(Skip::Foreign)?;
        fields::integer(unit).ok_or_else(|| damaged("a unit number", unit))?;
        let (sector, bytes) = (fields::sector(sector)?, fields::byte_count(size)?);
        let at = Time(fields::seconds(seconds).ok_or_else(|| damaged("a time", seconds))?);
        events.push(Event::new(at, self.0.device(unit), Action::Whole(None), op, sector, bytes));
        Ok(Line::Record)
    }
}
