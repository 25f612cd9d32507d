//! The history as the threads share it: the rows that are stored, and the entries that wait to be.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use jiff::tz::TimeZone;
use parking_lot::Mutex;
use tracing::{info, warn};

use super::archive::Archive;
use super::entries::Entries;
use super::rows::{Rows, Selection};
use crate::host::{HistoryEntry, Sample, WakeCause};

/// This is enough for the latest wakes of every disk.
const WAKES_AT_START: usize = 1024;

#[derive(Default)]
struct Waiting {
    /// The entries up to the last save of the state. Only these are stored.
    sealed: Entries,
    open: Entries,
    has_overflowed: bool,
}

pub struct History {
    pub zone: TimeZone,
    /// `None` if there is no state folder. Its lock is held for as long as the disk takes, so the
    /// daemon's loop never asks for it.
    archive: Option<Mutex<Archive>>,
    waiting: Mutex<Waiting>,
    is_writing: AtomicBool,
    is_failing: AtomicBool,
    failures: AtomicU64,
}

/// The rows that could be had.
pub struct Found {
    pub rows: Rows,
    /// Why some may be missing, or may not last.
    pub warning: Option<String>,
}

impl History {
    /// Without a folder, the history lasts for this run.
    pub fn new(folder: Option<&Path>, zone: TimeZone) -> History {
        History {
            archive: folder.map(|folder| Archive::in_folder(folder, zone.clone()).into()),
            waiting: Mutex::default(),
            is_writing: false.into(),
            is_failing: false.into(),
            failures: 0.into(),
            zone,
        }
    }

    /// Checks the file, and returns the latest wakes of each disk. Its disk has to be awake.
    pub fn load(&self) -> BTreeMap<String, Vec<WakeCause>> {
        let wanted =
            Selection { wakes: 0..i64::MAX, most_wakes: WAKES_AT_START, ..Selection::default() };
        let mut wakes = BTreeMap::<_, Vec<_>>::new();
        let Some(mut archive) = self.archive.as_ref().map(Mutex::lock) else { return wakes };
        match archive.check().and_then(|()| archive.read(&wanted, false)) {
            Ok(rows) => rows.wakes.into_iter().for_each(|((_, id), cause)| {
                wakes.entry(id.to_string()).or_default().push(cause);
            }),
            Err(error) => warn!(
                "cannot read {}: {error}; the culprits start afresh, and the file is tried again \
                at each save",
                archive.path.display()
            ),
        }
        wakes
    }

    pub fn failed_writes(&self) -> u64 {
        self.failures.load(Relaxed)
    }

    fn change_waiting(&self, change: impl FnOnce(&mut Waiting)) {
        let waiting = &mut *self.waiting.lock();
        change(waiting);
        if (waiting.sealed.bound() | waiting.open.bound())
            && self.archive.is_some()
            && !std::mem::replace(&mut waiting.has_overflowed, true)
        {
            warn!(
                "the history has not been stored for so long that its oldest details are dropped"
            );
        }
    }

    pub fn enter(&self, entry: HistoryEntry) {
        self.change_waiting(|waiting| waiting.open.push(entry));
    }

    /// Says that the state is being saved with all that has been entered so far.
    pub fn seal(&self) {
        self.change_waiting(|waiting| waiting.sealed.append(std::mem::take(&mut waiting.open)));
    }

    /// Says that the state could not be saved. The history waits too, since it must not get ahead.
    pub fn withhold(&self) {
        self.failures.fetch_add(1, Relaxed);
        if !self.is_failing.swap(true, Relaxed) {
            warn!("until the state can be saved, the history waits in memory");
        }
    }

    /// Stores what is sealed, and reports its own failure. It gives way to a call that is still
    /// writing, so that a slow disk gathers no queue, unless it `is_last`.
    pub fn flush(&self, may_sleep: bool, is_last: bool) {
        let Some(archive) =
            self.archive.as_ref().filter(|_| !self.is_writing.swap(true, Relaxed) || is_last)
        else {
            return;
        };
        let mut archive = archive.lock();
        let entries = std::mem::take(&mut self.waiting.lock().sealed);
        let outcome = archive.write(&entries, may_sleep);
        let (was_failing, path) =
            (self.is_failing.swap(outcome.is_err(), Relaxed), archive.path.display());
        match outcome {
            Ok(()) if was_failing => info!("{path} is being written again"),
            Ok(()) => {}
            Err(error) => {
                self.failures.fetch_add(1, Relaxed);
                self.change_waiting(|Waiting { sealed, .. }| {
                    let later = std::mem::replace(sealed, entries);
                    sealed.append(later);
                });
                if !was_failing {
                    warn!(
                        "cannot write {path}: {error}; metering and control go on, and the \
                        history waits in memory"
                    );
                }
            }
        }
        self.is_writing.store(false, Relaxed);
    }

    /// The history as it would be after the `latest` samples. Blocks while the file is in use.
    pub fn read(&self, wanted: &Selection, latest: Vec<Sample>, may_sleep: bool) -> Found {
        let mut archive = self.archive.as_ref().map(Mutex::lock);
        let stored = archive.as_mut().map(|archive| archive.read(wanted, may_sleep));
        let warning = match &stored {
            None => Some(
                "there is no usable state folder, so the history ends with this run of the daemon"
                    .to_owned(),
            ),
            Some(Err(error)) => Some(format!("the stored history is left out: {error}")),
            Some(Ok(_)) if self.is_failing.load(Relaxed) => Some(
                "the history cannot be stored at present; the daemon's log says why".to_owned(),
            ),
            Some(Ok(_)) => None,
        };
        let (mut entries, open) = {
            let waiting = self.waiting.lock();
            (waiting.sealed.clone(), waiting.open.clone())
        };
        drop(archive);
        entries.append(open);
        entries.samples.extend(latest);
        let mut rows = stored.and_then(Result::ok).unwrap_or_default();
        rows.merge(entries.rows(&rows.disks, &self.zone), wanted);
        Found { rows, warning }
    }
}
