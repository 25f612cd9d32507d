//! One line for each spin-down and spin-up: in the daemon's log, and in a file like hd-idle's.
//!
//! A line that would go to a disk that spins waits until that disk is busy anyway.

use std::collections::VecDeque;

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::condition::Condition;
use diskwatt_common::units::{Span, Time};
use jiff::civil::DateTime;

use super::attribution::WakeCause;
use super::disk::{Change, LiveDisk, Reason};
use super::folder_disks::{FolderDisks, Folders};
use super::messages::Action;

const MOST_WAITING: usize = 4096;
/// A line that is logged later than this says when it happened.
const LATE: Span = Span::secs(60);
/// A spin-up's cause is known once its request has ended, which it may never do.
const CAUSE_TIMEOUT: Span = Span::secs(90);

struct Line {
    at: Time,
    local: DateTime,
    text: String,
    /// For a spin-up whose cause is not yet known, the name of its disk.
    unexplained: Option<String>,
}

#[derive(Default)]
pub struct SpinLog {
    lines: VecDeque<Line>,
    file_lines: VecDeque<String>,
}

/// Files and clients are left out, since more people read the journal than may ask the daemon.
fn culprit(cause: &WakeCause) -> String {
    let Some(process) = &cause.process else { return "with no request that was seen".to_owned() };
    let mut text = format!("{} {process}", cause.what.hedged("for"));
    text.extend(cause.pid.filter(|_| !cause.kernel_thread).map(|pid| format!(" ({pid})")));
    text.extend(
        cause
            .what
            .unit
            .as_ref()
            .or(cause.cgroup.as_ref().filter(|path| *path != "/"))
            .map(|unit| format!(" in {unit}")),
    );
    text.extend(cause.what.via.iter().map(|via| format!(" via {via}")));
    text + ": " + cause.command.as_ref().or(cause.what.access.as_ref()).unwrap_or(&cause.op)
}

impl SpinLog {
    pub fn change(&mut self, name: &str, change: &Change, local: DateTime, folders: &Folders) {
        let (idle, stopped) = (change.idle.in_words(), change.stopped.in_words());
        let text = match (change.from, change.to, &change.reason) {
            (_, Condition::Standby, Reason::Command(why)) => {
                format!("spun down after {idle} idle, {why}")
            }
            (_, Condition::Standby, Reason::Timer) => {
                format!("spun down after {idle} idle, if its own timer is as its profile says")
            }
            (_, Condition::Standby, _) => {
                format!("found spun down after {idle} idle, by its own timer or another tool")
            }
            (Condition::Standby, _, Reason::Command(why)) => {
                format!("spun up after {stopped} in standby, {why}")
            }
            (Condition::Standby, _, Reason::Request) => {
                format!("spun up after {stopped} in standby")
            }
            (Condition::Standby, ..) => format!("found spinning after {stopped} in standby"),
            _ => return,
        };
        let unexplained = (change.reason == Reason::Request).then(|| name.to_owned());
        let line = Line { at: change.at, local, text: format!("{name}: {text}"), unexplained };
        push_bounded(&mut self.lines, line, MOST_WAITING);
        if folders.spin_log.is_some() && change.from == Condition::Standby {
            let [running, stopped] =
                [change.running, change.stopped].map(|time| time.seconds().round());
            let when = local.strftime("date: %F, time: %T");
            let line = format!("{when}, disk: {name}, running: {running}, stopped: {stopped}\n");
            push_bounded(&mut self.file_lines, line, MOST_WAITING);
        }
    }

    /// A line of any other kind that must wake no disk.
    pub fn note(&mut self, text: String, at: Time, local: DateTime) {
        push_bounded(&mut self.lines, Line { at, local, text, unexplained: None }, MOST_WAITING);
    }

    /// Whether lines wait for a disk that is not watched.
    pub fn is_polling(&self, Folders { journal, spin_log, .. }: &Folders) -> bool {
        !self.lines.is_empty() && journal.as_ref().is_some_and(FolderDisks::is_polled)
            || !self.file_lines.is_empty() && spin_log.as_ref().is_some_and(FolderDisks::is_polled)
    }

    /// Completes the line of the spin-up that `cause` explains.
    pub fn explain(&mut self, name: &str, cause: &WakeCause) {
        let is_meant = |line: &&mut Line| cause.woke && line.unexplained.as_deref() == Some(name);
        if let Some(line) = self.lines.iter_mut().find(is_meant) {
            (line.text, line.unexplained) = (format!("{}, {}", line.text, culprit(cause)), None);
        }
    }

    /// The lines that may be written now, in their order.
    pub fn due(&mut self, folders: &Folders, disks: &[LiveDisk], now: Time) -> Vec<Action> {
        let is_complete =
            |line: &&Line| line.unexplained.is_none() || now - line.at > CAUSE_TIMEOUT;
        let is_busy = |folder: &FolderDisks| folder.are_busy(disks, now);
        let complete = self.lines.iter().take_while(is_complete).count();
        let due = if folders.journal.as_ref().is_none_or(is_busy) { complete } else { 0 };
        self.take(due, folders.spin_log.as_ref().filter(|&folder| is_busy(folder)), disks, now)
    }

    /// All lines, since the exit goes into the journal anyway. Those of the file may keep a disk
    /// up, but not wake it.
    pub fn last(&mut self, folders: &Folders, disks: &[LiveDisk], now: Time) -> Vec<Action> {
        let file = folders.spin_log.as_ref().filter(|folder| folder.are_awake(disks, now));
        self.take(self.lines.len(), file, disks, now)
    }

    fn take(
        &mut self,
        count: usize,
        file: Option<&FolderDisks>,
        disks: &[LiveDisk],
        now: Time,
    ) -> Vec<Action> {
        let dated = |Line { at, local, text, .. }| {
            if now - at > LATE { format!("{text} (at {})", local.strftime("%F %T")) } else { text }
        };
        let for_file = file.filter(|_| !self.file_lines.is_empty()).map(|folder| Action::SpinLog {
            lines: self.file_lines.drain(..).collect(),
            may_sleep: folder.any(disks),
        });
        self.lines.drain(..count).map(dated).map(Action::Log).chain(for_file).collect()
    }
}
