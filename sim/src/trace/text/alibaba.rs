//! Alibaba's block traces: disk, operation, offset, bytes and microseconds, as in
//! `3,W,573190144,12288,1577808000000553`. They have no service times.

use diskwatt_common::event::{Action, Event};
use diskwatt_common::units::Time;

use super::fields::{self, damaged};
use super::{Line, LineFormat, Skip};
use crate::trace::names::Names;

struct Alibaba(Names);

pub(super) fn new(names: Names) -> Box<dyn LineFormat> {
    Box::new(Alibaba(names))
}

impl LineFormat for Alibaba {
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip> {
        let ([disk, operation, offset, size, micros], more) = fields::cells(line);
        let op = fields::direction(operation).ok_or(Skip::Foreign)?;
        fields::ensure_no_more(more)?;
        fields::integer(disk).ok_or_else(|| damaged("a disk number", disk))?;
        let (sector, bytes) = (fields::offset(offset)?, fields::byte_count(size)?);
        let at = Time(fields::fixed_point(micros, 3).ok_or_else(|| damaged("a time", micros))?);
        events.push(Event::new(at, self.0.device(disk), Action::Whole(None), op, sector, bytes));
        Ok(Line::Record)
    }
}
