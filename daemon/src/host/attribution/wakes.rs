//! What ended each of a disk's long rests.

use std::collections::VecDeque;
use std::sync::Arc;

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::engine::Served;
use diskwatt_common::event::{Event, Op, Origin, Request};
use diskwatt_common::units::{Joules, Sector, Span, Time};
use diskwatt_ebpf::Submission;

use super::cause::{OtherWriter, WakeCause};
use super::culprits::Culprits;
use super::files::{FileAccess, FileLog, HANDOVER, Use, Waker, is_flusher, is_zfs_writer};
use super::price::Activity;
use super::sightings::{Certainty, SightingLog};
use super::{Cgroups, command, escaped};
use crate::inventory::{Bus, Disk};

const MAX_CAUSES: usize = 32;
const MAX_REQUEUED: usize = 64;
const MAX_COUNTED: usize = 256;
const MAX_SUBMITTERS: usize = 16;
/// A wake is seen within this long of the passthrough command that caused it.
const NOTICED_WITHIN: Span = Span::secs(90);
/// A program that has asked for the drive's condition goes by the answer for this long.
const HEEDED_FOR: Span = Span::secs(30);
/// Requests that are no further apart are priced as one spell.
const PAUSE_IN_SPELL: Span = Span::secs(10);
/// The work that the counters show is taken to have ended this close to their reading.
const POLL: Span = Span::millis(1);
const MAX_COMMANDS_CHARS: usize = 60;

#[derive(Clone)]
struct Submitter {
    task: Submission,
    process: String,
    via: Option<String>,
    command: Option<String>,
    /// Whether the command would have left a sleeping drive asleep, or not have been sent to one.
    spares_sleep: bool,
}

struct Entry {
    at: Time,
    /// Until the cgroup has its name.
    origin: Option<Origin>,
    /// The request and its end, until its program and its file have been looked for.
    unexplained: Option<(Op, Time)>,
    /// Whether it was seen only in the disk's counters.
    is_counted: bool,
    /// Whether the history has it as it now is.
    is_in_history: bool,
    cause: WakeCause,
}

impl Entry {
    fn waker(&self, (op, finished): (Op, Time)) -> Waker<'_> {
        let cause = &self.cause;
        let (rested, pid) =
            (Span::from_seconds(cause.rested_seconds), cause.pid.unwrap_or_default());
        let kernel_thread = cause.process.as_deref().filter(|_| cause.kernel_thread);
        Waker { op, at: self.at, rested, finished, pid, kernel_thread }
    }

    /// Returns whether anyone was `found`.
    fn name(&mut self, found: &[Use]) -> bool {
        let (cause, Some((first, others))) = (&mut self.cause, found.split_first()) else {
            return false;
        };
        if Some(first.pid) != cause.pid {
            cause.flushed_by =
                cause.process.replace(first.process.clone()).filter(|_| !self.is_counted);
            (cause.pid, cause.kernel_thread) = (Some(first.pid), first.is_kernel_thread);
            // The flusher's cgroup says nothing of the writer's.
            self.origin = Some(Origin { bio: 0, task: first.cgroup });
        }
        let other = |one: &Use| OtherWriter {
            process: one.process.clone(),
            pid: one.pid,
            what: one.what.clone(),
        };
        (cause.what, cause.others) = (first.what.clone(), others.iter().map(other).collect());
        true
    }
}

/// Its program and the other writers share the Joules equally.
fn charge(culprits: &mut Culprits, cause: &WakeCause) {
    let WakeCause { process: Some(process), kernel_thread, what, others, joules, .. } = cause
    else {
        return;
    };
    let others = others.iter().map(|other| (&other.process, false, &other.what));
    let share = Joules(joules / (others.len() + 1) as f64);
    for (process, kernel_thread, what) in others.chain([(process, *kernel_thread, what)]) {
        culprits.woke(process, kernel_thread, share);
        culprits.did(process, kernel_thread, what, what.access.is_some());
    }
}

#[derive(Default)]
pub(super) struct WakeLog {
    pub break_even: Span,
    pub rests: u64,
    pub culprits: Culprits,
    /// A snapshot shares this, and a server prices the culprits from it.
    pub activity: Arc<Activity>,
    files: FileLog,
    sightings: SightingLog,
    /// The readings of the counters that showed work, until it is known whose that was. The
    /// operation is unknown while no request has completed.
    counted: VecDeque<(Time, Op)>,
    /// The ZFS datasets that were last seen to be written, and when.
    datasets: (Time, String),
    /// The process that last asked for the drive's condition, and when.
    asked: Option<(u32, Time)>,
    /// The first to submit after each pause, and the latest passthrough commands.
    submitters: VecDeque<Submitter>,
    /// The latest task to use a device above the disk.
    above: Option<Submitter>,
    last_submission: Option<Time>,
    /// The latest requests that the driver gave back, as it does while it starts a stopped disk.
    requeued: VecDeque<(Sector, Op)>,
    entries: VecDeque<Entry>,
}

impl WakeLog {
    pub fn submitted(&mut self, task: &Submission, disk: &Disk) {
        let via = disk
            .usage
            .stacked
            .iter()
            .find(|upper| upper.0 == task.device)
            .map(|upper| upper.1.clone());
        let process = escaped(task.name.split(|&byte| byte == 0).next().unwrap_or_default());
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
        let mut submitter = Submitter { task: *task, process, via, command, spares_sleep };
        if submitter.via.is_some() {
            self.above = if task.is_kernel_thread { self.above.take() } else { Some(submitter) };
            return;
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
        self.note_activity(&submitter);
        let pause = HANDOVER.min(self.break_even * 0.5);
        if task.command.is_some()
            || self.last_submission.replace(task.at).is_none_or(|last| task.at - last >= pause)
        {
            push_bounded(&mut self.submitters, submitter, MAX_SUBMITTERS);
        }
    }

    /// What a flusher writes counts for all who have lately dirtied something, if any have.
    fn note_activity(&mut self, Submitter { task, process, spares_sleep, .. }: &Submitter) {
        let (pause, is_poll) = (PAUSE_IN_SPELL.min(self.break_even * 0.5), task.command.is_some());
        let flushes = task.is_kernel_thread && is_flusher(process);
        let mut owners = Vec::new();
        for writer in self.files.writers(task.at).filter(|_| flushes) {
            owners.push(self.culprits.name(&writer.process, writer.is_kernel_thread));
        }
        if owners.is_empty() {
            self.culprits.touched(process, task.is_kernel_thread, task.at);
            owners.push(self.culprits.name(process, task.is_kernel_thread));
        }
        if is_poll && *spares_sleep {
            return;
        }
        if is_poll {
            let poll = FileAccess { access: Some("command".to_owned()), ..FileAccess::default() };
            self.culprits.did(process, task.is_kernel_thread, &poll, false);
        }
        let activity = Arc::make_mut(&mut self.activity);
        owners.iter().for_each(|owner| activity.add(owner, task.at, is_poll, pause));
    }

    pub fn requeued(&mut self, event: &Event) {
        if event.op.is_addressed() && !self.requeued.contains(&(event.sector, event.op)) {
            push_bounded(&mut self.requeued, (event.sector, event.op), MAX_REQUEUED);
        }
    }

    /// Pairing counts a request's first attempt as work of no known kind.
    fn as_issued(&self, request: Request) -> Request {
        let is_attempt = request.op == Op::Unknown && request.bytes > 0;
        let found = self.requeued.iter().rfind(|one| is_attempt && one.0 == request.sector);
        Request { op: found.map_or(request.op, |one| one.1), ..request }
    }

    pub fn used(&mut self, used: Use) {
        if used.dirties() {
            self.culprits.touched(&used.process, used.is_kernel_thread, used.at);
        }
        if !(used.is_kernel_thread && is_flusher(&used.process)) {
            self.culprits.did(&used.process, used.is_kernel_thread, &used.what, false);
        }
        self.files.add(used);
    }

    pub fn sighted(&mut self, certainty: Certainty, used: Use) {
        self.culprits.touched(&used.process, used.is_kernel_thread, used.at);
        self.culprits.did(&used.process, used.is_kernel_thread, &used.what, false);
        self.sightings.add(certainty, used);
    }

    /// Takes a reading of the counters that shows work, before that is served.
    pub fn counted(&mut self, at: Time, op: Op) {
        push_bounded(&mut self.counted, (at, op), MAX_COUNTED);
        // A request that waits for a spin-up shows what it is only when it completes.
        if let Some(entry) = self.entries.back_mut().filter(|entry| entry.is_counted)
            && let Some(request @ (Op::Unknown, _)) = &mut entry.unexplained
        {
            (*request, entry.cause.op) = ((op, at), op.name().to_owned());
        }
    }

    pub fn datasets_written(&mut self, at: Time, names: &str) {
        self.datasets = (at, names.to_owned());
    }

    /// Those of commands, or those of requests, the latest first.
    fn submitters(
        &self,
        is_command: bool,
        from: Time,
        to: Time,
    ) -> impl Iterator<Item = &Submitter> {
        self.submitters.iter().rev().filter(move |one| {
            one.task.command.is_some() == is_command && (from..=to).contains(&one.task.at)
        })
    }

    /// Takes a request that ended an idle period, or a passthrough command within one. Returns who
    /// to charge, if it is a cause.
    pub fn served(&mut self, served: &Served) -> Option<Origin> {
        let woke = served.wake_joules > Joules::ZERO;
        if !woke && served.rested < self.break_even {
            return None;
        }
        let mut request = self.as_issued(served.request);
        let is_lost = request.op == Op::Unknown && request.bytes == 0;
        let reading =
            |one: &&(Time, Op)| (request.issued..=served.finished + POLL).contains(&one.0);
        let counted = self.counted.iter().find(reading).filter(|_| is_lost).copied();
        request.op = counted.map_or(request.op, |reading| reading.1);
        let (at, is_command) = (request.issued, request.op == Op::Passthrough);
        self.rests += u64::from(!is_command && served.rested >= self.break_even);
        let submitter = match request.op {
            _ if counted.is_some() => None,
            // Without a submitter it is one of our own.
            Op::Passthrough => Some(
                self.submitters(true, at - Span::millis(100), at)
                    .next()
                    .filter(|one| !one.spares_sleep)?,
            ),
            Op::Unknown => {
                let from = at - NOTICED_WITHIN.min(served.rested);
                // Some bridges wake their disk even for a command that should spare it.
                let commands = || self.submitters(true, from, at);
                commands().find(|one| !one.spares_sleep).or(commands().next())
            }
            _ => self.submitters(false, at - served.rested, at).next(),
        }
        .cloned();
        let by_command = submitter.as_ref().is_some_and(|one| one.task.command.is_some());
        // A cgroup of the bio that the task is not in still wins, as for a buffered write.
        let origin = Origin {
            task: submitter.as_ref().map_or(request.origin.task, |one| one.task.cgroup),
            ..request.origin
        };
        let cause = WakeCause {
            time: 0.0,
            rested_seconds: served.rested.seconds(),
            woke,
            pid: submitter.as_ref().map(|one| one.task.pid),
            kernel_thread: submitter.as_ref().is_some_and(|one| one.task.is_kernel_thread),
            cgroup: None,
            op: if by_command { Op::Passthrough } else { request.op }.name().to_owned(),
            sector: (request.op.is_addressed() && counted.is_none()).then_some(request.sector.0),
            joules: (served.joules + served.wake_joules).0,
            process: submitter.as_ref().map(|one| one.process.clone()),
            via: submitter.as_ref().and_then(|one| one.via.clone()),
            command: submitter.and_then(|one| one.command),
            ..WakeCause::default()
        };
        if let Some(process) = cause.process.as_ref().filter(|_| by_command && !is_command) {
            self.culprits.woke(process, cause.kernel_thread, Joules(cause.joules));
        }
        let unexplained =
            (!by_command && cause.pid.is_some()).then_some((request.op, served.finished));
        let (unexplained, is_counted) =
            (counted.map(|(at, op)| (op, at)).or(unexplained), counted.is_some());
        self.enter(
            Entry {
                at,
                origin: Some(origin),
                unexplained,
                is_counted,
                is_in_history: false,
                cause,
            },
            by_command,
        );
        Some(origin)
    }

    /// A run of commands from one process, and the wake that it turns out to have caused, are one.
    fn enter(&mut self, new: Entry, by_command: bool) {
        let same_run = |last: &&mut Entry| {
            let within = if new.cause.woke { NOTICED_WITHIN } else { HANDOVER };
            by_command
                && (last.cause.pid, &last.cause.op) == (new.cause.pid, &new.cause.op)
                && new.at - last.at <= within
        };
        let Some(Entry { cause, is_in_history, .. }) = self.entries.back_mut().filter(same_run)
        else {
            return push_bounded(&mut self.entries, new, MAX_CAUSES);
        };
        *is_in_history = false;
        (cause.woke, cause.joules) =
            (cause.woke || new.cause.woke, cause.joules + new.cause.joules);
        if let (Some(known), Some(more)) = (&mut cause.command, new.cause.command)
            && !known.contains(&more)
            && known.len() < MAX_COMMANDS_CHARS
        {
            *known += &format!(", {more}");
        }
    }

    /// Finds the program and the file of each new cause, and charges it to them. A file may show
    /// only in the task's next request, so that is waited for unless `is_final`.
    pub fn explain(&mut self, now: Time, is_final: bool) {
        for entry in &mut self.entries {
            let Some(request) = entry.unexplained else { continue };
            let waker = entry.waker(request);
            let mut found = self.files.explain(waker);
            // Sightings come one by one, so the best so far is shown until all are in.
            let is_complete = !found.is_empty() && !entry.is_counted;
            if !is_complete {
                found = self.sightings.explain(waker);
                let is_in_person =
                    !entry.is_counted && waker.op == Op::Read && waker.kernel_thread.is_none();
                found.retain(|one| !is_in_person || one.pid == waker.pid);
            }
            let (written_at, datasets) = &self.datasets;
            let is_by_zfs = waker.kernel_thread.map_or(entry.is_counted, is_zfs_writer);
            let has_dataset = is_by_zfs && waker.op != Op::Read && *written_at >= entry.at;
            if !entry.name(&found) && has_dataset && entry.cause.what.dataset.is_none() {
                entry.cause.what.access = Some("write".to_owned());
                entry.cause.what.dataset = Some(datasets.clone());
            }
            if is_complete || is_final || now > request.1 + HANDOVER {
                entry.unexplained = None;
                charge(&mut self.culprits, &entry.cause);
            }
        }
        self.note_counted_activity(now);
    }

    /// Work that nobody is known for still keeps the disk from sleeping without the others.
    fn note_counted_activity(&mut self, now: Time) {
        while let Some((at, op)) = self.counted.pop_front_if(|one| now > one.0 + HANDOVER) {
            let waker =
                Waker { op, at, rested: HANDOVER, finished: at, pid: 0, kernel_thread: None };
            let named = |one: Use| self.culprits.name(&one.process, one.is_kernel_thread);
            let mut owners: Vec<_> = self.sightings.explain(waker).into_iter().map(named).collect();
            owners.extend((owners.is_empty() && op != Op::Flush).then(|| "".into()));
            let (activity, pause) =
                (Arc::make_mut(&mut self.activity), PAUSE_IN_SPELL.min(self.break_even * 0.5));
            owners.iter().for_each(|owner| activity.add(owner, at, false, pause));
        }
    }

    /// Returns whether `cgroups` was recent enough.
    pub fn resolve_cgroups(&mut self, cgroups: &Cgroups, now: Time) -> bool {
        for entry in &mut self.entries {
            let Some(origin) = entry.origin else { continue };
            if cgroups.can_tell(origin, now) {
                (entry.cause.cgroup, entry.origin) =
                    (cgroups.name(origin).map(|name| name.to_string()), None);
            }
        }
        self.entries.iter().all(|entry| entry.origin.is_none())
    }

    /// Dates the new causes, and returns those of which all is known that will be.
    pub fn take_settled(&mut self, unix_seconds: impl Fn(Time) -> f64) -> Vec<WakeCause> {
        let mut settled = Vec::new();
        for entry in self.entries.iter_mut().filter(|entry| !entry.is_in_history) {
            if entry.cause.time == 0.0 {
                entry.cause.time = unix_seconds(entry.at);
            }
            entry.is_in_history = entry.origin.is_none() && entry.unexplained.is_none();
            settled.extend(entry.is_in_history.then(|| entry.cause.clone()));
        }
        settled
    }

    /// Takes back a cause of an earlier run. What its culprit costs has to be learnt anew.
    pub fn recall(&mut self, cause: WakeCause, at: Time) {
        if let Some(process) = &cause.process {
            self.culprits.touched(process, cause.kernel_thread, at);
        }
        if cause.woke || cause.command.is_none() {
            charge(&mut self.culprits, &cause);
        }
        let entry = Entry {
            at,
            origin: None,
            unexplained: None,
            is_counted: false,
            is_in_history: true,
            cause,
        };
        push_bounded(&mut self.entries, entry, MAX_CAUSES);
    }

    pub fn causes(&self) -> Vec<WakeCause> {
        self.entries.iter().map(|entry| entry.cause.clone()).collect()
    }
}
