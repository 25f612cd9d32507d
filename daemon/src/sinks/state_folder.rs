//! The state folder: one daemon at a time, and files that are replaced whole or not at all.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use diskwatt_common::units::Time;
use parking_lot::Mutex;
use serde::Deserialize;
use tracing::{error, warn};

use super::published::{self, SpareNote, boot_id};
use crate::host::{FORMAT, Save, SavedState, Snapshot};
use crate::inventory::KnownIds;
use crate::passthrough::io_stamp;
use crate::system::{give_to_owner_of, unix_seconds};

const FILE: &str = "state.json";

#[derive(Debug, thiserror::Error)]
#[error("another diskwatt is using {}; stop it, or name another --state-dir", .0.display())]
struct FolderInUse(PathBuf);

pub struct StateFolder {
    pub path: PathBuf,
    /// Holds the lock, and makes a rename durable.
    handle: File,
    /// The number of the latest save, so that a slow one cannot replace a later one, and whether
    /// the latest attempt failed.
    written: Mutex<(u64, bool)>,
    failures: AtomicU64,
    /// The time of the latest snapshot that was noted.
    noted: Mutex<Time>,
    spare_note: Option<SpareNote>,
}

enum Content {
    Whole(SavedState),
    Newer(u64),
    Damaged(String),
}

fn parse(bytes: &[u8]) -> Content {
    #[derive(Deserialize)]
    struct Version {
        format: u64,
    }

    let content = serde_json::from_slice(bytes).and_then(|Version { format }| match format {
        FORMAT => serde_json::from_slice(bytes).map(Content::Whole),
        0 => Ok(Content::Damaged("there is no format 0".to_owned())),
        newer => Ok(Content::Newer(newer)),
    });
    content.unwrap_or_else(|error| Content::Damaged(error.to_string()))
}

/// Makes a link and no rename: were the file missing after a crash, so would be the knowledge that
/// the budget is lost.
fn set_aside(path: &Path, damage: &str) -> Result<()> {
    let aside = path.with_file_name(format!("{FILE}.damaged-{:.3}", unix_seconds()));
    fs::hard_link(path, &aside)
        .or_else(|_| fs::copy(path, &aside).map(drop))
        .with_context(|| format!("{} is damaged and cannot be set aside", path.display()))?;
    error!("{} is damaged ({damage}), and was set aside as {}", path.display(), aside.display());
    Ok(())
}

impl StateFolder {
    /// How long an answer waits for its note. A folder that hangs must not stop the metrics.
    pub const NOTE_TIMEOUT: Duration = Duration::from_secs(1);

    /// Fails only if another daemon has the folder. Gives `None` if nothing can be kept there.
    pub fn open(folder: &Path) -> Result<Option<(StateFolder, SavedState)>> {
        match StateFolder::lock(folder).and_then(|folder| Ok((folder.load()?, folder))) {
            Ok((state, folder)) => Ok(Some((folder, state))),
            Err(error) if error.is::<FolderInUse>() => Err(error),
            Err(why) => {
                warn!(
                    "{why:#}; monitoring goes on, but nothing is stored and no disk is put to sleep"
                );
                Ok(None)
            }
        }
    }

    /// The ids in a folder, which a daemon may be using. There are none if it cannot be read.
    pub fn known_ids(folder: Option<&Path>) -> KnownIds {
        let content =
            folder.and_then(|folder| fs::read(folder.join(FILE)).ok()).map(|bytes| parse(&bytes));
        let Some(Content::Whole(state)) = content else { return KnownIds::default() };
        KnownIds(state.disks.into_iter().map(|(id, disk)| (id, disk.identity)).collect())
    }

    fn lock(folder: &Path) -> Result<StateFolder> {
        let handle = fs::create_dir_all(folder).and_then(|()| File::open(folder));
        let handle = handle.with_context(|| format!("cannot open {}", folder.display()))?;
        let folder = folder.to_owned();
        match handle.try_lock() {
            Ok(()) => Ok(StateFolder {
                path: folder,
                handle,
                written: Mutex::default(),
                failures: 0.into(),
                noted: Time::DAWN.into(),
                spare_note: None,
            }),
            Err(TryLockError::WouldBlock) => bail!(FolderInUse(folder)),
            Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", folder.display()),
        }
    }

    fn load(&self) -> Result<SavedState> {
        let path = self.path.join(FILE);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Ok(SavedState { budget_is_complete: true, ..SavedState::default() });
            }
            read => read.with_context(|| format!("cannot read {}", path.display()))?,
        };
        match parse(&bytes) {
            Content::Whole(state) => Ok(state),
            Content::Newer(format) => bail!(
                "{} has format {format}, of a newer diskwatt, and is left as it is",
                path.display()
            ),
            Content::Damaged(damage) => set_aside(&path, &damage).map(|()| SavedState::default()),
        }
    }

    /// Takes in the notes of the last run, and stores that this one may show more than is stored.
    /// `spare_note` has to be on no disk that spins.
    pub fn begin(&mut self, state: &mut SavedState, spare_note: Option<&Path>) {
        self.spare_note = spare_note.and_then(SpareNote::open);
        // A state that was missing or damaged has no format, and no note belongs to it.
        let (is_new, spare) =
            (state.format != FORMAT, self.spare_note.as_ref().and_then(SpareNote::read));
        if !is_new {
            let is_valid = state.may_lag && state.published_in_boot == boot_id();
            let own = is_valid.then(|| fs::read(self.path.join(published::FILE)).ok()).flatten();
            let own = own.and_then(|note| serde_json::from_slice(&note).ok());
            state.catch_up(own.into_iter().chain(spare.clone()).collect());
        }
        (state.format, state.may_lag, state.published_in_boot) = (FORMAT, true, boot_id());
        if self.store(state).is_ok() {
            self.spare_note.iter().for_each(SpareNote::clear);
            self.note(b"{}", false);
        } else {
            if is_new {
                // The folder may never have taken anything, so that the note is all there is.
                state.catch_up(Vec::from_iter(spare));
            }
            // The next start could not tell that this run has shown more. The first save says why.
            state.reset_metrics();
        }
    }

    /// Notes the counters of a snapshot that is about to be shown.
    pub fn publish(&self, snapshot: &Snapshot) {
        let noted = self.noted.try_lock_for(StateFolder::NOTE_TIMEOUT);
        if let Some(mut noted) = noted.filter(|noted| **noted <= snapshot.at.now) {
            let json = serde_json::to_vec(&snapshot.published()).unwrap_or_default();
            self.note(&json, snapshot.state_may_sleep);
            *noted = snapshot.at.now;
        }
    }

    /// Where no note can be written, the older ones are removed, and the metrics then start from
    /// zero after a crash. The saves report a folder that takes nothing.
    fn note(&self, json: &[u8], may_sleep: bool) {
        if !may_sleep {
            if self.replace(published::FILE, |file| file.write_all(json)).is_ok() {
                return;
            }
            let _ = fs::remove_file(self.path.join(published::FILE));
        }
        self.spare_note.iter().for_each(|spare| spare.write(json));
    }

    fn store(&self, state: &SavedState) -> io::Result<()> {
        let json = serde_json::to_vec(state)?;
        self.replace(FILE, |file| file.write_all(&json).and_then(|()| file.sync_all()))?;
        self.handle.sync_all()
    }

    /// Blocks until this save, or a later one, is on the disk. It logs the first failure of a row.
    pub fn write(&self, Save { number, mut state, in_sleep, may_sleep }: Save) -> io::Result<()> {
        let (latest, is_failing) = &mut *self.written.lock();
        if number <= *latest {
            return Ok(());
        }
        for disk in in_sleep {
            state.disks.entry(disk.id.clone()).and_modify(|it| it.io_stamp = io_stamp(&disk));
        }
        state.published_in_boot = boot_id().filter(|_| !may_sleep);
        let outcome = self.store(&state);
        let was_failing = std::mem::replace(is_failing, outcome.is_err());
        self.failures.fetch_add(outcome.is_err().into(), Relaxed);
        match &outcome {
            Ok(()) => *latest = number,
            Err(error) if !was_failing => warn!(
                "cannot save in {}: {error}; monitoring goes on, but no disk is put to sleep",
                self.path.display()
            ),
            Err(_) => {}
        }
        outcome
    }

    /// Whether that save or a later one is on the disk, and the latest attempt has worked too.
    pub fn has_stored(&self, number: u64) -> bool {
        matches!(*self.written.lock(), (latest, false) if latest >= number)
    }

    pub fn failed_saves(&self) -> u64 {
        self.failures.load(Relaxed)
    }

    /// It follows no link that lies in the folder, since root may run in that of the service.
    fn replace(
        &self,
        name: &str,
        fill: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<()> {
        let temporary = self.path.join(format!("{name}.new"));
        // There is one only after a crash, and one that cannot go fails the next step.
        let _ = fs::remove_file(&temporary);
        let mut file = File::create_new(&temporary)?;
        give_to_owner_of(&self.handle.metadata()?, &file);
        fill(&mut file)?;
        fs::rename(temporary, self.path.join(name))
    }
}
