//! Writes events as a version 7 capture of one CPU, which blkparse and btt read too.

use std::io::{self, Write};

use diskwatt_common::event::{Action, Event, Op};
use diskwatt_common::units::Time;

use super::{GAP_MESSAGE, MAGIC, category, code};

const EIO: u16 = 5;

pub struct BlktraceWriter<W: Write> {
    output: W,
    sequence: u32,
    latest: Time,
}

impl<W: Write> BlktraceWriter<W> {
    pub fn new(output: W) -> BlktraceWriter<W> {
        BlktraceWriter { output, sequence: 0, latest: Time(0) }
    }

    /// An event that is older than its predecessor is written as simultaneous, as pairing reads it.
    pub fn write(&mut self, event: &Event) -> io::Result<()> {
        self.latest = self.latest.max(event.at);
        let operation = match event.op {
            Op::Read => category::FILESYSTEM | category::READ,
            Op::Write => category::FILESYSTEM | category::WRITE,
            Op::Flush => category::FILESYSTEM | category::READ | category::FLUSH,
            Op::Discard => category::FILESYSTEM | category::WRITE | category::DISCARD,
            Op::Passthrough => category::PASSTHROUGH | category::READ,
            Op::Other | Op::Unknown => category::FILESYSTEM,
        };
        let mut message = String::new();
        let (flags, code) = match event.action {
            Action::Issue | Action::Whole(_) => (operation | category::ISSUE, code::ISSUE),
            Action::Queue | Action::Insert => return Ok(()),
            Action::Requeue => (operation | category::REQUEUE, code::REQUEUE),
            Action::Complete { .. } => (operation | category::COMPLETE, code::COMPLETE),
            Action::Lost(span) => {
                message = format!("{GAP_MESSAGE}{}", (event.at + span - self.latest).0);
                (category::NOTIFY, code::MESSAGE)
            }
        };
        // blkparse waits for every number in turn, and does not expect one on a message.
        self.sequence = self.sequence.wrapping_add(u32::from(message.is_empty()));
        let sector =
            if event.op.is_addressed() || event.op == Op::Other { event.sector.0 } else { 0 };
        let error = if event.action == (Action::Complete { failed: true }) { EIO } else { 0 };
        let (pid, cpu) = (0u32, 0u32);
        let fields: [&[u8]; 12] = [
            &(MAGIC | 7).to_le_bytes(),
            &self.sequence.to_le_bytes(),
            &self.latest.0.to_le_bytes(),
            &sector.to_le_bytes(),
            &event.bytes.to_le_bytes(),
            &(flags as u32 | u32::from(code)).to_le_bytes(),
            &pid.to_le_bytes(),
            &event.device.0.to_le_bytes(),
            &cpu.to_le_bytes(),
            &error.to_le_bytes(),
            &(message.len() as u16).to_le_bytes(),
            message.as_bytes(),
        ];
        fields.iter().try_for_each(|field| self.output.write_all(field))
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
