//! A drive behind the seam, written from the ATA and SCSI layouts and not from our command code.

use std::io;

use diskwatt_common::units::{Span, Time};

use crate::passthrough::{CommandQueue, IoCounters, Link, RuntimePm};
use diskwatt_common::condition::Condition::{self, *};

pub const RECOVERY: [Span; 4] = [Span::ZERO, Span::millis(400), Span::secs(2), Span::secs(11)];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Registers {
    #[default]
    Descriptor,
    Fixed,
    /// Sense data of all zeros.
    Missing,
}

#[derive(Default)]
pub struct Drive {
    pub now: Time,
    pub condition: Option<Condition>,
    pub stopped: bool,
    /// The pass-through opcodes that reach it.
    pub ata: Vec<u8>,
    pub registers: Registers,
    pub epc: bool,
    /// Its own timer for `idle_b`, in tenths of a second.
    pub idle_b_timer: Option<u16>,
    pub has_standby_timer: bool,
    /// An EPC go-to stops them until the next command other than CHECK POWER MODE.
    pub are_timers_stopped: bool,
    pub solid_state: bool,
    /// Whether it takes SCSI power conditions.
    pub conditions: bool,
    pub allow_restart: bool,
    pub ignores_commands: bool,
    pub wakes_when_asked: bool,
    pub hangs: bool,
    pub times_out: bool,
    pub self_testing: bool,
    pub runtime_pm: RuntimePm,
    /// Another tool's command that has yet to finish.
    pub long_command: bool,
    pub foreign_commands: u64,
    pub in_sleep: bool,
    /// As Linux before 5.18 does.
    pub counts_passthrough: bool,
    /// It reads START STOP UNIT as if that had no power condition.
    pub ignores_condition: bool,
    /// Sense data for the next commands, in place of carrying them out.
    pub objections: Vec<(u8, u8, u8)>,
    pub eh_timeout: Option<Span>,
    /// Whether it was sent a command that it should have been spared.
    pub was_disturbed: bool,
    pub counters: IoCounters,
    pub received: Vec<Vec<u8>>,
    /// The power commands among them.
    pub moves: Vec<(Time, Condition)>,
}

fn fixed_sense(key: u8, code: u8, qualifier: u8) -> Vec<u8> {
    vec![0x70, 0, key, 0, 0, 0, 0, 10, 0, 0, 0, 0, code, qualifier, 0, 0, 0, 0]
}

impl Drive {
    pub fn is(&self) -> Condition {
        self.condition.unwrap_or(Active)
    }

    /// Returns how long the access waited.
    pub fn access(&mut self) -> Span {
        (self.stopped, self.in_sleep, self.are_timers_stopped) = (false, false, false);
        if self.runtime_pm != RuntimePm::Off {
            self.runtime_pm = RuntimePm::Armed;
        }
        self.counters.bytes += 4096;
        RECOVERY[self.condition.take().unwrap_or(Active) as usize]
    }

    fn go(&mut self, to: Condition) {
        self.moves.push((self.now, to));
        self.condition = if self.ignores_commands { self.condition } else { Some(to) };
    }

    fn ata(&mut self, [features, count, command]: [u8; 3], data: &mut [u8]) -> Option<Vec<u8>> {
        let mut answer = 0;
        self.are_timers_stopped = command == 0xef || self.are_timers_stopped && command == 0xe5;
        match (command, features, count) {
            (0xe5, ..) if self.wakes_when_asked => (self.condition, answer) = (None, 0xff),
            (0xe5, ..) if self.epc => answer = [0x81, 0x82, 0x83, 0][self.is() as usize],
            (0xe5, ..) => answer = if self.is() == Standby { 0 } else { 0xff },
            (0xe0, ..) => self.go(Standby),
            (0xe1, 0, _) => self.go(Active),
            (0xef, 0x4a, 0x82 | 0x83) if self.epc => {
                self.go(if count == 0x82 { IdleB } else { IdleC })
            }
            (0xec, ..) => {
                let rate = if self.solid_state { 1 } else { 7200 };
                for (word, value) in
                    [(84, 0x6000), (120, 0x4000 | u16::from(self.epc) << 7), (217, rate)]
                {
                    data[2 * word..][..2].copy_from_slice(&value.to_le_bytes());
                }
            }
            (0x2f, ..) => {
                for (at, tenths) in [(64, 4), (128, 20), (960, 110)] {
                    // A timer that is off keeps its value.
                    (data[at + 1], data[at + 12], data[at + 16]) = (0x80, 50, tenths);
                }
                data[961] |= 0x04 * u8::from(self.has_standby_timer);
                if let Some(tenths) = self.idle_b_timer {
                    data[65] |= 0x04;
                    data[76..78].copy_from_slice(&tenths.to_le_bytes());
                }
            }
            (0xb0, 0xd0, _) => data[363] = if self.self_testing { 0xf5 } else { 0 },
            _ => return Some(fixed_sense(0xb, 0, 0)),
        }
        if !data.is_empty() {
            self.condition = None;
            return None;
        }
        let mut fixed = fixed_sense(1, 0, 0x1d);
        (fixed[4], fixed[6]) = (0x50, answer);
        Some(match self.registers {
            Registers::Descriptor => vec![
                0x72, 1, 0, 0x1d, 0, 0, 0, 14, 9, 12, 0, 0, 0, answer, 0, 0, 0, 0, 0, 0, 0x40, 0x50,
            ],
            Registers::Fixed => fixed,
            Registers::Missing => vec![0; 32],
        })
    }
}

impl Link for Drive {
    fn execute(&mut self, command: &[u8], data: &mut [u8]) -> io::Result<Option<Vec<u8>>> {
        self.received.push(command.to_vec());
        if self.times_out {
            return Err(io::ErrorKind::TimedOut.into());
        }
        let suspended = matches!(self.runtime_pm, RuntimePm::Suspended { .. });
        self.was_disturbed |= self.in_sleep || self.long_command || suspended;
        self.counters.bytes += data.len() as u64 / 512 * 512 * u64::from(self.counts_passthrough);
        if let Some((key, code, qualifier)) = self.objections.pop() {
            return Ok(Some(fixed_sense(key, code, qualifier)));
        }
        match *command {
            [0x1b, _, _, _, bits, _] if self.ignores_condition => {
                self.go(if bits & 1 == 1 { Active } else { Standby });
                self.stopped = bits & 1 == 0;
            }
            [0x85, ..] if self.ata.contains(&0x85) => {
                return Ok(self.ata([command[4], command[6], command[14]], data));
            }
            [0xa1, ..] if self.ata.contains(&0xa1) => {
                return Ok(self.ata([command[3], command[4], command[9]], data));
            }
            [0x03, ..] => data[..18].copy_from_slice(&match self.is() {
                _ if self.self_testing => fixed_sense(2, 4, 9),
                _ if self.stopped => fixed_sense(2, 4, 2),
                Active => fixed_sense(0, 0, 0),
                _ if !self.conditions => fixed_sense(0, 0, 0),
                lower => fixed_sense(0, 0x5e, [0, 6, 8, 4][lower as usize]),
            }),
            [0x12, 1, 0xb1, ..] => data[..6].copy_from_slice(&[0, 0xb1, 0, 0x3c, 0x1c, 0x20]),
            [0x12, 1, 0x8a, ..] if self.conditions => {
                data.copy_from_slice(&[
                    0, 0x8a, 0, 14, 1, 7, 0, 0, 0x2a, 0xf8, 0, 0, 0, 0, 1, 0x90, 7, 0xd0,
                ]);
            }
            [0x4d, _, 0x50, ..] => {
                (data[8], self.condition) = (if self.self_testing { 0x4f } else { 0 }, None);
            }
            [0x1b, _, _, _, start @ (0 | 1), _] => {
                self.go(if start == 1 { Active } else { Standby });
                self.stopped = start == 0;
            }
            [0x1b, _, _, modifier, 0x20, _] if self.conditions => {
                self.go(Condition::ALL[usize::from(modifier)])
            }
            [0x1b, _, _, 0, 0x30 | 0x31, _] if self.conditions => self.go(Standby),
            [0x1b, _, _, _, 0x70, _] if self.conditions => {}
            _ => return Ok(Some(fixed_sense(5, 0x24, 0))),
        }
        Ok(None)
    }

    fn io_counters(&self) -> io::Result<IoCounters> {
        Ok(self.counters)
    }

    fn queue(&self) -> CommandQueue {
        let dispatched = self.received.len() as u64 + self.foreign_commands;
        CommandQueue { outstanding: self.long_command.into(), dispatched }
    }

    fn restart_timeout(&self) -> Option<Span> {
        self.allow_restart.then(|| self.eh_timeout.unwrap_or(Span::secs(60)))
    }

    fn runtime_pm(&self) -> RuntimePm {
        self.runtime_pm
    }
}
