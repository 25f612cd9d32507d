//! The tasks that have lately submitted a disk's requests, and those that stand behind them.

use std::collections::VecDeque;

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::Submission;

use super::access::FileAccess;
use super::command;
use super::culprits::Visitor;
use super::files::HANDOVER;
use super::uses::{Use, process_name};
use crate::inventory::{Bus, Disk};

const MAX_SUBMITTERS: usize = 16;
/// A program that has asked for the drive's condition goes by the answer for this long.
const HEEDED_FOR: Span = Span::secs(30);
/// udev starts on a device within this long of its being closed, and goes on without such a pause.
const UDEV_DELAY: Span = Span::secs(3);
const UDEV_PROCESSES: [&str; 3] = ["systemd-udevd", "(udev-worker)", "udevd"];
/// The programs that its rules run are in this too.
const UDEV_UNIT: &str = "systemd-udevd.service";

#[derive(Clone)]
pub(super) struct Submitter {
    pub task: Submission,
    pub process: String,
    pub what: FileAccess,
    pub command: Option<String>,
    /// Whether the command would have left a sleeping drive asleep, or not have been sent to one.
    pub spares_sleep: bool,
}

impl Submitter {
    pub fn visitor(&self) -> Visitor<'_> {
        Visitor {
            process: &self.process,
            is_kernel_thread: self.task.is_kernel_thread,
            what: &self.what,
        }
    }

    /// Whether no file and no other program is to be looked for.
    pub fn is_settled(&self) -> bool {
        self.task.command.is_some() || self.what.access.is_some()
    }
}

#[derive(Default)]
pub(super) struct Submitters {
    /// The first to submit after each pause, and the latest passthrough commands.
    latest: VecDeque<Submitter>,
    /// The latest task to use a device above the disk.
    above: Option<Submitter>,
    /// The programs that have closed the device after writing, each until udev last worked for it.
    closers: VecDeque<(Use, Time)>,
    /// The process that last asked for the drive's condition, and when.
    asked: Option<(u32, Time)>,
    last_submission: Option<Time>,
}

fn is_udev(process: &str, what: &FileAccess) -> bool {
    UDEV_PROCESSES.contains(&process) || what.unit.as_deref() == Some(UDEV_UNIT)
}

impl Submitters {
    pub fn closed(&mut self, closer: Use) {
        if !is_udev(&closer.process, &closer.what) {
            let at = closer.at;
            push_bounded(&mut self.closers, (closer, at), MAX_SUBMITTERS);
        }
    }

    /// Returns who is behind a submission to the disk itself. Only the first after such a `pause`
    /// is kept.
    pub fn add(
        &mut self,
        task: &Submission,
        unit: Option<String>,
        disk: &Disk,
        pause: Span,
    ) -> Option<Submitter> {
        let upper = disk.usage.stacked.iter().find(|upper| upper.0 == task.device);
        let command = task
            .command
            .filter(|_| disk.hardware.bus != Bus::Other)
            .as_ref()
            .map(command::describe);
        if command.as_deref().is_some_and(command::asks_for_condition) {
            self.asked = Some((task.pid, task.at));
        }
        let spares_sleep = command.as_deref().is_some_and(command::is_harmless)
            || self.asked.is_some_and(|(pid, at)| pid == task.pid && task.at - at <= HEEDED_FOR);
        let what =
            FileAccess { unit, via: upper.map(|upper| upper.1.clone()), ..FileAccess::default() };
        let process = process_name(&task.name).0;
        let mut submitter = Submitter { task: *task, process, what, command, spares_sleep };
        if upper.is_some() {
            self.above = if task.is_kernel_thread { self.above.take() } else { Some(submitter) };
            return None;
        }
        let stands_behind = |above: &&Submitter| {
            task.at - above.task.at < HANDOVER
                && (task.is_kernel_thread || above.task.pid == task.pid)
        };
        if let Some(above) =
            self.above.as_ref().filter(|_| task.command.is_none()).filter(stands_behind)
        {
            submitter =
                Submitter { task: Submission { at: task.at, ..above.task }, ..above.clone() };
        }
        self.look_behind_udev(&mut submitter);
        if task.command.is_some()
            || self.last_submission.replace(task.at).is_none_or(|last| task.at - last >= pause)
        {
            push_bounded(&mut self.latest, submitter.clone(), MAX_SUBMITTERS);
        }
        Some(submitter)
    }

    fn look_behind_udev(&mut self, Submitter { task, process, what, .. }: &mut Submitter) {
        let closer = self.closers.iter_mut().rfind(|(closer, _)| closer.at <= task.at);
        if let Some((closer, until)) = closer.filter(|(_, until)| task.at - *until <= UDEV_DELAY)
            && is_udev(process, what)
        {
            (task.pid, task.cgroup, *until) = (closer.pid, closer.cgroup, task.at);
            process.clone_from(&closer.process);
            *what = FileAccess { via: Some("udev".to_owned()), ..closer.what.clone() };
        }
    }

    /// Those of commands, or those of requests, the latest first.
    pub fn between(
        &self,
        is_command: bool,
        from: Time,
        to: Time,
    ) -> impl Iterator<Item = &Submitter> {
        self.latest.iter().rev().filter(move |one| {
            one.task.command.is_some() == is_command && (from..=to).contains(&one.task.at)
        })
    }

    pub fn accesses(&mut self) -> impl Iterator<Item = &mut FileAccess> {
        let closers = self.closers.iter_mut().map(|closer| &mut closer.0.what);
        self.latest.iter_mut().chain(&mut self.above).map(|one| &mut one.what).chain(closers)
    }
}
