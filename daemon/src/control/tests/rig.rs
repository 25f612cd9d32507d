//! The daemon's meter and controller on a simulated drive and a simulated clock.

use clap::Parser;
use diskwatt_common::event::{Action, Device, Event, Op};
use diskwatt_common::profile::Class;
use diskwatt_common::units::{Sector, Span, Time};

use super::drive::Drive;
use crate::cli::{Cli, Command};
use crate::config::{Config, DiskSettings};
use crate::control::{Condition, Standing};
use crate::inventory::{Bus, Disk};
use crate::live::{Basis, DiskSnapshot, History, Meter};

pub struct Rig {
    pub drive: Drive,
    pub meter: Meter,
    config: Config,
}

pub fn disk(bus: Bus) -> Disk {
    Disk {
        id: "naa.1".to_owned(),
        name: "sdaa".to_owned(),
        model: "Spinner 9".to_owned(),
        class: Class::Hdd,
        capacity: Sector(1 << 33),
        paths: vec![Device(1)],
        traceable: true,
        accounted: true,
        scheduled: true,
        bus,
        rotational: true,
        stacked: Vec::new(),
    }
}

pub fn config(text: &str) -> Config {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let Command::Run(args) =
        Cli::parse_from(["diskwatt", "run", "--config", file.path().to_str().unwrap()]).command
    else {
        unreachable!()
    };
    Config::load(&args, None).unwrap()
}

impl Rig {
    /// `settings` are lines of `[defaults]`, separated by semicolons.
    pub fn new(bus: Bus, drive: Drive, settings: &str) -> Rig {
        let config = config(&format!("[defaults]\n{}", settings.replace("; ", "\n")));
        let disk = disk(bus);
        let settings = DiskSettings { named: true, ..config.settings(&disk) };
        let (basis, _) = Basis::of(&config, &disk, &settings, None).unwrap();
        let standing = Standing::of(&disk, &settings, Some(&[]));
        let mut meter = Meter::new(disk, settings, basis, true, History::default(), Time(0));
        meter.controller.standing = standing;
        Rig { drive, meter, config }
    }

    fn event(&mut self, action: Action, op: Op) {
        let bytes = if op.carries_data() { 4096 } else { 0 };
        self.meter.push(&Event::new(self.drive.now, Device(1), action, op, Sector(0), bytes));
    }

    pub fn issue(&mut self, op: Op) {
        self.event(Action::Issue, op);
    }

    /// A request that takes `time`.
    pub fn request(&mut self, op: Op, time: Span, failed: bool) {
        self.issue(op);
        self.drive.now = self.drive.now + time + Span::millis(1);
        self.event(Action::Complete { failed }, op);
    }

    pub fn read(&mut self) {
        let wait = self.drive.access();
        self.request(Op::Read, wait, false);
    }

    /// Runs the loop as the daemon does: it wakes only when the meter says so.
    pub fn wait(&mut self, seconds: u64) {
        let end = self.drive.now + Span::secs(seconds);
        while self.drive.now < end {
            self.drive.now =
                self.meter.next_due(self.drive.now).clamp(self.drive.now, end) + Span::millis(10);
            self.meter.advance(self.drive.now);
            let mut next = self.meter.poll(self.drive.now);
            while let Some((errand, _)) = next.filter(|_| !self.drive.hangs) {
                let report = errand.run(&mut self.drive);
                self.request(Op::Passthrough, Span::ZERO, false);
                self.meter.advance(self.drive.now);
                next = self.meter.report(report, self.drive.now);
            }
            if std::mem::take(&mut self.meter.identified) {
                let Meter { disk, settings, controller, .. } = &self.meter;
                let refined = Basis::of(&self.config, disk, settings, controller.abilities);
                self.meter.basis = refined.unwrap().0;
                self.meter.restart(self.drive.now);
            }
        }
    }

    /// Each power command so far, with its time in whole seconds.
    pub fn moves(&self) -> Vec<(i64, Condition)> {
        self.drive.moves.iter().map(|&(at, to)| (at.0 / 1_000_000_000, to)).collect()
    }

    pub fn snapshot(&mut self) -> DiskSnapshot {
        self.meter.snapshot(self.drive.now)
    }

    pub fn seconds_in(&mut self, state: &str) -> f64 {
        self.snapshot().actual.account.states[state].seconds.round()
    }
}
