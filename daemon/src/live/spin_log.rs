//! One line for each spin-down and spin-up: in the daemon's log, and in a file like hd-idle's.
//!
//! A line that would go to a disk that spins waits until that disk is busy anyway.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::condition::Condition;
use diskwatt_common::units::{Span, Time};
use jiff::civil::DateTime;
use tracing::{info, warn};

use super::conditions::{Change, Reason};
use super::disk::LiveDisk;
use super::folder_disks::{FolderDisks, write_out};
use crate::attribution::WakeCause;
use crate::files::folder_of;

const JOURNAL: &str = "/var/log";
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
    /// `None` if the log is not known to go to a disk.
    journal: Option<FolderDisks>,
    lines: VecDeque<Line>,
    file: Option<(PathBuf, FolderDisks)>,
    file_lines: VecDeque<String>,
}

/// Files are left out, since more people read the journal than may ask the daemon.
fn culprit(cause: &WakeCause) -> String {
    let Some(process) = &cause.process else { return "with no request that was seen".to_owned() };
    let mut text = format!("for {process}");
    text.extend(cause.pid.filter(|_| !cause.kernel_thread).map(|pid| format!(" ({pid})")));
    text.extend(
        cause
            .what
            .unit
            .as_ref()
            .or(cause.cgroup.as_ref().filter(|path| *path != "/"))
            .map(|unit| format!(" in {unit}")),
    );
    text + ": " + cause.command.as_ref().or(cause.what.access.as_ref()).unwrap_or(&cause.op)
}

impl SpinLog {
    pub fn new(file: Option<&Path>) -> SpinLog {
        let journal = crate::logging::is_journal().then(|| FolderDisks::of(Path::new(JOURNAL)));
        SpinLog {
            journal: journal.filter(FolderDisks::are_known),
            file: file.map(|path| (path.to_owned(), FolderDisks::of(folder_of(path)))),
            ..SpinLog::default()
        }
    }

    pub fn change(&mut self, name: &str, change: &Change, local: DateTime) {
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
        if self.file.is_some() && change.from == Condition::Standby {
            let [running, stopped] =
                [change.running, change.stopped].map(|time| time.seconds().round());
            let when = local.strftime("date: %F, time: %T");
            let line = format!("{when}, disk: {name}, running: {running}, stopped: {stopped}\n");
            push_bounded(&mut self.file_lines, line, MOST_WAITING);
        }
    }

    pub fn is_polling(&self) -> bool {
        !self.lines.is_empty() && self.journal.as_ref().is_some_and(FolderDisks::is_polling)
            || !self.file_lines.is_empty()
                && self.file.as_ref().is_some_and(|file| file.1.is_polling())
    }

    pub fn woken(&mut self, name: &str, cause: &WakeCause) {
        if let Some(line) =
            self.lines.iter_mut().find(|line| line.unexplained.as_deref() == Some(name))
        {
            (line.text, line.unexplained) = (format!("{}, {}", line.text, culprit(cause)), None);
        }
    }

    /// The lines for the daemon's log that may be written now, in their order.
    pub fn due_lines(&mut self, disks: &[LiveDisk], now: Time) -> Vec<String> {
        let is_complete =
            |line: &&Line| line.unexplained.is_none() || now - line.at > CAUSE_TIMEOUT;
        let due = self.lines.iter().take_while(is_complete).count();
        if due == 0 || self.journal.as_mut().is_some_and(|beneath| !beneath.are_busy(disks, now)) {
            return Vec::new();
        }
        self.take_lines(due, now)
    }

    fn take_lines(&mut self, count: usize, now: Time) -> Vec<String> {
        let dated = |Line { at, local, text, .. }| {
            if now - at > LATE { format!("{text} (at {})", local.strftime("%F %T")) } else { text }
        };
        self.lines.drain(..count).map(dated).collect()
    }

    /// Logs what may be logged now, and returns the job of writing to the file, if that is due.
    pub fn write(&mut self, disks: &[LiveDisk], now: Time) -> Option<Box<dyn FnOnce() + Send>> {
        self.due_lines(disks, now).iter().for_each(|line| info!("{line}"));
        self.file_job(disks, |beneath| beneath.are_busy(disks, now))
    }

    /// At exit, which goes into the journal anyway. The file may keep a disk up, but not wake it.
    pub fn finish(&mut self, disks: &[LiveDisk], now: Time) {
        self.take_lines(self.lines.len(), now).iter().for_each(|line| info!("{line}"));
        if let Some(job) = self.file_job(disks, |beneath| beneath.are_awake(disks, now)) {
            job();
        }
    }

    fn file_job(
        &mut self,
        disks: &[LiveDisk],
        may_write: impl FnOnce(&mut FolderDisks) -> bool,
    ) -> Option<Box<dyn FnOnce() + Send>> {
        let (path, beneath) = self.file.as_mut().filter(|_| !self.file_lines.is_empty())?;
        let path = may_write(beneath).then(|| path.clone())?;
        let may_sleep = beneath.any(disks);
        let text: String = std::mem::take(&mut self.file_lines).into_iter().collect();
        Some(Box::new(move || {
            // Opened each time, so that it can be rotated.
            let file = File::options().append(true).create(true).open(&path);
            if let Err(error) = file.and_then(|mut file| file.write_all(text.as_bytes())) {
                warn!("cannot write {} (`spin_log`): {error}", path.display());
            }
            if may_sleep {
                write_out(folder_of(&path));
            }
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::tests::drive::Drive;
    use crate::control::tests::rig::Rig;
    use crate::inventory::Bus;

    #[test]
    fn a_line_that_waits_for_its_disk_is_written_at_exit_unless_that_is_asleep() {
        let line = "date: 2026-03-01, time: 12:00:00, disk: sdb, running: 90, stopped: 600\n";
        for (rested, expected) in [(60, Some(line)), (900, None)] {
            let drive = Drive { ata: vec![0x85], ..Drive::default() };
            let mut rig = Rig::new(Bus::Ata, drive, "control = true; policy = 'timeout:10m'");
            rig.wait(rested);
            let (folder, now) = (tempfile::tempdir().unwrap(), rig.drive.now);
            let path = folder.path().join("log");
            let file = Some((path.clone(), FolderDisks::default()));
            let mut log = SpinLog { file, ..SpinLog::default() };
            let spin_up = Change {
                at: now,
                from: Condition::Standby,
                to: Condition::Active,
                idle: Span::secs(660),
                running: Span::secs(90),
                stopped: Span::secs(600),
                reason: Reason::Request,
            };
            log.change("sdb", &spin_up, "2026-03-01T12:00".parse().unwrap());
            let disks = [rig.live];
            assert!(log.write(&disks, now).is_none());
            log.finish(&disks, now);
            assert!(log.lines.is_empty());
            assert_eq!(std::fs::read_to_string(path).ok().as_deref(), expected);
        }
    }
}
