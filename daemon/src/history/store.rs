//! The history as the threads share it: the rows that are stored, and those that wait to be.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tracing::{info, warn};

use super::archive::Archive;
use super::rows::{Rows, Selection};

/// Enough for the latest wakes of every disk.
const WAKES_AT_START: usize = 1024;

pub struct History {
    /// `None` if there is no state folder. Its lock is held for as long as the disk takes, so the
    /// daemon's loop never asks for it.
    archive: Option<Mutex<Archive>>,
    waiting: Mutex<Rows>,
    /// Whether the file lies on a disk that a read could wake.
    may_sleep: AtomicBool,
    is_writing: AtomicBool,
    is_failing: AtomicBool,
    has_overflowed: AtomicBool,
    failures: AtomicU64,
    /// One query at a time, which bounds their threads and their memory.
    turn: Arc<Semaphore>,
}

/// The rows that could be had.
pub struct Found {
    pub rows: Rows,
    /// Why some may be missing, or may not last.
    pub warning: Option<String>,
}

impl History {
    /// Also returns the stored disks and their latest wakes. The folder's disk has to be awake.
    pub fn open(folder: Option<&Path>) -> (History, Rows) {
        let mut archive = folder.map(Archive::in_folder);
        let wanted =
            Selection { wakes: 0..i64::MAX, most_wakes: WAKES_AT_START, ..Selection::default() };
        // The first write fails for the same reason, and reports it.
        let stored = archive.as_mut().and_then(|archive| archive.load(&wanted).ok());
        let history = History {
            archive: archive.map(Mutex::new),
            waiting: Mutex::default(),
            may_sleep: false.into(),
            is_writing: false.into(),
            is_failing: false.into(),
            has_overflowed: false.into(),
            failures: 0.into(),
            turn: Semaphore::new(1).into(),
        };
        (history, stored.unwrap_or_default())
    }

    pub fn failed_writes(&self) -> u64 {
        self.failures.load(Relaxed)
    }

    pub fn set_may_sleep(&self, may_sleep: bool) {
        self.may_sleep.store(may_sleep, Relaxed);
    }

    /// Changes the rows that wait.
    pub fn enter(&self, change: impl FnOnce(&mut Rows)) {
        let mut waiting = self.waiting.lock();
        change(&mut waiting);
        if waiting.bound() && self.archive.is_some() && !self.has_overflowed.swap(true, Relaxed) {
            warn!(
                "the history has not been stored for so long that its oldest details are dropped"
            );
        }
    }

    /// Stores the rows that wait, and reports its own failure. It gives way to a call that is still
    /// writing, so that a slow disk gathers no queue, unless it `is_last`.
    pub fn flush(&self, is_last: bool) {
        let Some(archive) =
            self.archive.as_ref().filter(|_| !self.is_writing.swap(true, Relaxed) || is_last)
        else {
            return;
        };
        let mut archive = archive.lock();
        let rows = std::mem::take(&mut *self.waiting.lock());
        let outcome = archive.write(&rows, self.may_sleep.load(Relaxed));
        let (was_failing, path) =
            (self.is_failing.swap(outcome.is_err(), Relaxed), archive.path.display());
        match outcome {
            Ok(()) if was_failing => info!("{path} is being written again"),
            Ok(()) => {}
            Err(error) => {
                self.failures.fetch_add(1, Relaxed);
                self.enter(|waiting| {
                    let later = std::mem::replace(waiting, rows);
                    waiting.merge(later);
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

    /// Blocks while the file is read or written.
    pub fn read(&self, wanted: &Selection) -> Found {
        let mut archive = self.archive.as_ref().map(Mutex::lock);
        let stored =
            archive.as_mut().map(|archive| archive.read(wanted, self.may_sleep.load(Relaxed)));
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
        let mut rows = stored.and_then(Result::ok).unwrap_or_default();
        rows.merge(self.waiting.lock().select(wanted));
        rows.keep_latest_wakes(wanted.most_wakes);
        Found { rows, warning }
    }

    /// Runs a job that reads, on another thread. `prepare` makes it once its turn has come, so that
    /// a client that waits takes no memory.
    pub async fn query<Job, Answer>(
        self: &Arc<Self>,
        prepare: impl FnOnce() -> Job,
    ) -> Option<Answer>
    where
        Job: FnOnce(&History) -> Answer + Send + 'static,
        Answer: Send + 'static,
    {
        let turn = self.turn.clone().acquire_owned().await.ok()?;
        let (history, job, (sender, answer)) =
            (self.clone(), prepare(), tokio::sync::oneshot::channel());
        let run = move || {
            // The client may have left.
            let _ = sender.send(job(&history));
            crate::sys::release_free_memory();
            drop(turn);
        };
        std::thread::Builder::new().spawn(run).ok()?;
        answer.await.ok()
    }
}
