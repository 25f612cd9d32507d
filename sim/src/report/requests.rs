//! `replay --requests`: a CSV row for each request, in order of arrival.

use std::collections::VecDeque;
use std::io::{self, Write};

use diskwatt_common::engine::Served;
use diskwatt_common::event::Op;
use diskwatt_common::units::Time;

use super::format::csv_cell;
use crate::replay::Observer;

const HEADER: &str =
    "arrival_seconds,device,op,sector,bytes,service_seconds,response_seconds,joules,wake_joules";

pub struct RequestLog<W: Write> {
    output: W,
    devices: Vec<String>,
    /// Requests that finished before an earlier one did, by number from `next_number`.
    early: VecDeque<Option<Served>>,
    next_number: u64,
    start: Option<Time>,
    outcome: io::Result<()>,
}

impl<W: Write> RequestLog<W> {
    pub fn new(mut output: W) -> RequestLog<W> {
        let outcome = writeln!(output, "{HEADER}");
        let (devices, early) = Default::default();
        RequestLog { output, devices, early, next_number: 0, start: None, outcome }
    }

    /// Reports the first write that failed.
    pub fn finish(mut self) -> io::Result<()> {
        self.outcome.and_then(|()| self.output.flush())
    }

    fn write(&mut self, served: &Served) -> io::Result<()> {
        let request = &served.request;
        let start = *self.start.get_or_insert(request.issued);
        if request.op == Op::Unknown {
            return Ok(());
        }
        writeln!(
            self.output,
            "{:.9},{},{},{},{},{:.9},{:.9},{:.9},{:.9}",
            (request.issued - start).seconds(),
            self.devices[served.disk],
            request.op.name(),
            if request.op.is_addressed() { request.sector.0 } else { 0 },
            request.bytes,
            served.service.seconds(),
            served.response().seconds(),
            served.joules.0,
            served.wake_joules.0,
        )
    }
}

impl<W: Write + Send> Observer for RequestLog<W> {
    fn disk_appeared(&mut self, name: String) {
        // With a colon, as in /sys/dev/block, a device needs no quotes and `cut -d,` works.
        self.devices.push(csv_cell(&name.replace(',', ":").replace('"', "'")));
    }

    fn served(&mut self, served: &Served) {
        let place = (served.number - self.next_number) as usize;
        if place >= self.early.len() {
            self.early.resize(place + 1, None);
        }
        self.early[place] = Some(*served);
        while let Some(Some(next)) = self.early.pop_front_if(|next| next.is_some()) {
            self.next_number += 1;
            if self.outcome.is_ok() {
                self.outcome = self.write(&next);
            }
        }
    }
}
