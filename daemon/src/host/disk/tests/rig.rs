//! The daemon's live disk and controller on a simulated drive and a simulated clock.

use diskwatt_common::condition::Condition;
use diskwatt_common::event::{Action, Device, Event, Op};
use diskwatt_common::units::{Sector, Span, Time};
use diskwatt_ebpf::Submission;

use super::drive::Drive;
use crate::config::{Config, RunArgs};
use crate::host::disk::{Carryover, Dispatch, LiveDisk};
use crate::host::{DiskSnapshot, Feed, FoundDisk};
use crate::inventory::{Bus, DeviceKind, Disk, DiskUsage, Hardware, Mount};

pub struct Rig {
    pub drive: Drive,
    pub live: LiveDisk,
    config: Config,
}

pub fn disk(bus: Bus) -> Disk {
    Disk {
        id: "naa.1".to_owned(),
        name: "sdaa".to_owned(),
        identity: Default::default(),
        hardware: Hardware { bus, model: "Spinner 9".to_owned(), ..Hardware::default() },
        kind: DeviceKind::HardDisk,
        kind_reason: String::new(),
        capacity: Sector(1 << 33),
        nodes: vec![Device(1)],
        paths: vec![Device(1)],
        traceable: true,
        accounted: true,
        usage: DiskUsage { holds_root: Some(false), ..DiskUsage::default() },
    }
}

pub fn mount(device: u32, point: &str, kind: &str) -> Mount {
    let (subtree, [source, options]) = ("/".into(), Default::default());
    Mount {
        device: Device(device),
        subtree,
        point: point.into(),
        kind: kind.into(),
        source,
        options,
    }
}

pub fn config(text: &str) -> Config {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Config::load(&RunArgs { config: Some(file.path().into()), ..RunArgs::default() }, None).unwrap()
}

pub fn found(disk: Disk) -> FoundDisk {
    FoundDisk { disk, is_traced: true, power_states: None, io_stamp: None }
}

impl Rig {
    /// `settings` are lines of a rule that names the disk, separated by semicolons.
    pub fn new(bus: Bus, drive: Drive, settings: &str) -> Rig {
        let config = config(&format!("[[disk]]\nid = 'naa.1'\n{}", settings.replace("; ", "\n")));
        let live = LiveDisk::new(found(disk(bus)), &config, Carryover::default, None, Time(0));
        let live = live.unwrap();
        Rig { drive, live, config }
    }

    pub fn event(&mut self, action: Action, op: Op) {
        let bytes = if op.carries_data() { 4096 } else { 0 };
        self.feed(Feed::Event(Event::new(self.drive.now, Device(1), action, op, Sector(0), bytes)));
    }

    pub fn lose_events(&mut self, time: Span) {
        self.feed(Feed::Event(Event::lost(Device(1), self.drive.now, time)));
    }

    fn feed(&mut self, feed: Feed) {
        self.live.take(&feed, self.drive.now);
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

    /// Another tool sends an ATA command.
    pub fn foreign(&mut self, features: u8, command: u8) {
        let mut block = [0; 16];
        (block[0], block[4], block[14]) = (0x85, features, command);
        let task = Submission {
            at: self.drive.now,
            device: Device(1),
            pid: 7,
            cgroup: 0,
            is_kernel_thread: false,
            name: *b"hdparm\0\0\0\0\0\0\0\0\0\0",
            command: Some(block),
        };
        self.feed(Feed::Submission((task, Vec::new()).into()));
        self.drive.foreign_commands += 1;
        self.request(Op::Passthrough, Span::ZERO, false);
    }

    pub fn read(&mut self) {
        let wait = self.drive.access();
        self.request(Op::Read, wait, false);
    }

    /// Runs the loop as the daemon does: it wakes only when the disk says so.
    pub fn wait(&mut self, seconds: u64) {
        let end = self.drive.now + Span::secs(seconds);
        while self.drive.now < end {
            self.drive.now =
                self.live.next_due(self.drive.now).clamp(self.drive.now, end) + Span::millis(10);
            self.live.advance(self.drive.now);
            self.act();
        }
    }

    /// Runs the sequences that are due.
    pub fn act(&mut self) {
        let mut next = self.live.next_sequence(self.drive.now);
        while let Some(Dispatch { sequence, .. }) = next.filter(|_| !self.drive.hangs) {
            let reply = sequence.run(&mut self.drive);
            self.request(Op::Passthrough, Span::ZERO, false);
            self.live.advance(self.drive.now);
            let describes_itself = reply.as_ref().is_ok_and(|said| said.capabilities.is_some());
            next = self.live.reply(reply, self.drive.now);
            describes_itself.then(|| self.live.reconfigure(&self.config, self.drive.now));
        }
    }

    /// Each power command so far, with its time in whole seconds.
    pub fn moves(&self) -> Vec<(i64, Condition)> {
        self.drive.moves.iter().map(|&(at, to)| (at.0 / 1_000_000_000, to)).collect()
    }

    pub fn snapshot(&mut self) -> DiskSnapshot {
        self.live.snapshot(self.drive.now)
    }

    pub fn seconds_in(&mut self, state: &str) -> f64 {
        self.snapshot().actual.account.states[state].seconds.round()
    }
}
