//! Who each process is, and whether it has lately had something read from a disk.
//!
//! The kernel charges a task for each read that it sends to a block device, and for none that the
//! cache answers. It does not say which device that was.

use std::collections::VecDeque;
use std::fs;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::units::{Span, Time};
use nix::time::{ClockId, clock_gettime};
use rustc_hash::FxHashMap;

use super::exits::Exits;
use crate::host::Program;
use crate::system::Pacer;

/// A process is sampled at every tick for this long after its last use of a file.
const FOLLOWED_FOR: Span = Span::secs(2);
const FRESH_FOR: Span = Span::secs(4);
const MAX_KNOWN: usize = 4096;
const MAX_ENDED: usize = 512;
const KERNEL_THREAD: u32 = 0x20_0000;

/// What a process has asked its calls to read, and what the kernel has charged it for.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Reads {
    pub asked: u64,
    pub charged: u64,
}

#[derive(Clone, Copy)]
pub struct Gain {
    pub reads: Reads,
    seen_at: Time,
    /// Otherwise it may have been read long before it was seen.
    pub is_fresh: bool,
}

struct Task {
    program: Program,
    total: Reads,
    sampled_at: Time,
    /// The last that included a charge.
    gain: Option<Gain>,
    used_at: Time,
    has_ended: bool,
}

struct Ended {
    began: Time,
    at: Time,
    pid: u32,
    parent: u32,
    name: Vec<u8>,
    total: Reads,
}

pub struct Tasks {
    exits: Option<Exits>,
    /// Those that have used a watched file.
    known: FxHashMap<u32, Task>,
    /// What the others had read when watching began.
    at_start: FxHashMap<u32, Reads>,
    ended: VecDeque<Ended>,
    resting_samples: Pacer,
}

/// The numbers of the processes or threads in a folder of /proc.
pub fn numbers_in(folder: &str) -> impl Iterator<Item = u32> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

/// A task's name, and the fields after that, of which the first is its state.
pub fn status(path: &str) -> Option<(Vec<u8>, String)> {
    let line = fs::read(path).ok()?;
    let (open, close) =
        (line.iter().position(|&b| b == b'(')?, line.iter().rposition(|&b| b == b')')?);
    Some((
        line.get(open + 1..close)?.to_vec(),
        String::from_utf8_lossy(line.get(close + 2..)?).into(),
    ))
}

/// The id of a process's cgroup, and its path.
fn cgroup_of(pid: u32) -> Option<(u32, Vec<u8>)> {
    let lines = fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?;
    let path = lines.lines().find_map(|line| line.strip_prefix("0::"))?;
    let id = fs::metadata(format!("/sys/fs/cgroup{path}")).map_or(0, |folder| folder.ino() as u32);
    Some((id, path.into()))
}

pub fn program(pid: u32) -> Option<Program> {
    let (name, fields) = status(&format!("/proc/{pid}/stat"))?;
    let flags: u32 = fields.split(' ').nth(6)?.parse().ok()?;
    let (cgroup, cgroup_path) = cgroup_of(pid).unwrap_or_default();
    Some(Program { pid, name, is_kernel_thread: flags & KERNEL_THREAD != 0, cgroup, cgroup_path })
}

/// /proc has it in hundredths of a second since the boot.
fn start_of(pid: u32) -> Option<Time> {
    let ticks: u64 = status(&format!("/proc/{pid}/stat"))?.1.split(' ').nth(19)?.parse().ok()?;
    let uptime =
        Span::from(std::time::Duration::from(clock_gettime(ClockId::CLOCK_BOOTTIME).ok()?));
    Some(diskwatt_ebpf::now() - uptime + Span::millis(ticks.saturating_mul(10)))
}

/// The sum over its threads. That of the whole process would include the children that it has had.
fn reads_of(pid: u32) -> Option<Reads> {
    let of_thread = |thread| {
        let lines = fs::read_to_string(format!("/proc/{pid}/task/{thread}/io")).ok()?;
        let value = |key| lines.lines().find_map(|line| line.strip_prefix(key)?.parse().ok());
        Some(Reads { asked: value("rchar: ")?, charged: value("read_bytes: ")? })
    };
    let add =
        |a: Reads, b: Reads| Reads { asked: a.asked + b.asked, charged: a.charged + b.charged };
    numbers_in(&format!("/proc/{pid}/task")).filter_map(of_thread).reduce(add)
}

impl Ended {
    /// A program is in the cgroup of its parent, unless that is systemd.
    fn program(&self) -> Program {
        let cgroup = (self.parent > 1).then(|| cgroup_of(self.parent)).flatten();
        let (cgroup, cgroup_path) = cgroup.unwrap_or_default();
        let is_kernel_thread = self.parent == 2;
        Program { pid: self.pid, name: self.name.clone(), is_kernel_thread, cgroup, cgroup_path }
    }
}

impl Task {
    fn reach(&mut self, total: Reads, now: Time) {
        let earlier = std::mem::replace(&mut self.total, total);
        let is_fresh = now - std::mem::replace(&mut self.sampled_at, now) <= FRESH_FOR;
        if total.charged > earlier.charged {
            let (asked, charged) =
                (total.asked.saturating_sub(earlier.asked), total.charged - earlier.charged);
            self.gain = Some(Gain { reads: Reads { asked, charged }, seen_at: now, is_fresh });
        }
    }
}

impl Tasks {
    pub fn new(exits: Option<Exits>) -> Tasks {
        let at_start = numbers_in("/proc").filter_map(|pid| Some((pid, reads_of(pid)?))).collect();
        let (known, ended) = Default::default();
        Tasks { exits, known, at_start, ended, resting_samples: Pacer::default() }
    }

    pub fn exits(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.exits.iter().map(AsFd::as_fd)
    }

    pub fn take_exits(&mut self, at: Time) {
        let Some(exits) = &self.exits else { return };
        exits.drain(|exit| {
            let total = Reads { asked: exit.asked_bytes, charged: exit.read_bytes };
            let name = exit.name.split(|&byte| byte == 0).next().unwrap_or_default().to_vec();
            if let Some(task) = self.known.get_mut(&exit.pid).filter(|task| !task.has_ended) {
                task.reach(total, at);
                (task.program.name, task.has_ended) = (name, true);
                return;
            }
            self.at_start.remove(&exit.pid);
            let began = at - Span::micros(exit.lived_micros.min(u32::MAX.into()));
            let ended = Ended { began, at, pid: exit.pid, parent: exit.parent, name, total };
            push_bounded(&mut self.ended, ended, MAX_ENDED);
        });
    }

    /// Follows a process that has used a file. Returns false if it has gone without a trace.
    pub fn follow(&mut self, pid: u32, now: Time) -> bool {
        if !self.known.contains_key(&pid) && self.known.len() < MAX_KNOWN {
            let (alive, began) = (program(pid), start_of(pid));
            let total = self.at_start.remove(&pid).unwrap_or_default();
            self.take_exits(now);
            let is_it = |one: &Ended| one.pid == pid && now - one.at <= FOLLOWED_FOR;
            let ended =
                self.ended.iter().rposition(is_it).and_then(|place| self.ended.remove(place));
            let Some(program) = alive.or(ended.as_ref().map(Ended::program)) else { return false };
            let sampled_at = began.or(ended.as_ref().map(|one| one.began)).unwrap_or(Time::DAWN);
            let has_ended = ended.is_some();
            let mut task = Task { program, total, sampled_at, gain: None, used_at: now, has_ended };
            ended.inspect(|ended| task.reach(ended.total, now));
            self.known.insert(pid, task);
        }
        self.known.get_mut(&pid).map(|task| task.used_at = now).is_some()
    }

    /// Who a followed process is now, since it may have started another program.
    pub fn identify(&mut self, pid: u32, now: Time) -> Program {
        let alive = program(pid);
        self.take_exits(now);
        let known = self.known.get(&pid).map(|task| task.program.clone());
        alive.or(known).unwrap_or_default()
    }

    /// Those that have come once are sampled while they rest too, so that a gain says when it was.
    pub fn sample(&mut self, now: Time) {
        let mut sample = |are_resting: bool| {
            self.known.retain(|&pid, task| {
                let rested = now - task.used_at;
                if (rested > FOLLOWED_FOR) != are_resting
                    || are_resting && now - task.sampled_at < FOLLOWED_FOR
                {
                    return true;
                }
                let total = reads_of(pid).filter(|_| !task.has_ended);
                total.inspect(|&total| task.reach(total, now));
                !are_resting || total.is_some() && rested < Span::DAY
            });
        };
        sample(false);
        self.resting_samples.run(now, || sample(true));
    }

    /// What a process has had read from any disk, if that was seen since that time.
    pub fn gain(&self, pid: u32, since: Time) -> Option<Gain> {
        self.known.get(&pid)?.gain.filter(|gain| gain.seen_at >= since)
    }

    pub fn has_new_readers(&self, since: Time) -> bool {
        self.ended.iter().rev().take_while(|one| one.at > since).any(|one| one.total.charged > 0)
    }

    /// The programs that have ended since that time, opened no watched file, and read just about
    /// so much. A lookup makes no event.
    pub fn ended_readers(&self, since: Time, bytes: u64) -> impl Iterator<Item = Program> {
        let fits =
            move |one: &&Ended| (bytes.div_ceil(2).max(1)..=bytes).contains(&one.total.charged);
        self.ended
            .iter()
            .rev()
            .take_while(move |one| one.at >= since)
            .filter(fits)
            .map(Ended::program)
    }
}
