//! The state folder: one daemon at a time, and files that are replaced whole or not at all.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use parking_lot::Mutex;
use serde::Deserialize;
use tracing::{error, warn};

use super::{FORMAT, Published, SavedState, unix_seconds};
use crate::files::give_to_owner_of;
use crate::inventory::KnownIds;

const FILE: &str = "state.json";
const PUBLISHED: &str = "published.json";

#[derive(Debug, thiserror::Error)]
#[error("another diskwatt is using {}; stop it, or name another --state-dir", .0.display())]
struct FolderInUse(PathBuf);

pub struct Store {
    pub folder: PathBuf,
    /// Holds the lock, and makes a rename durable.
    handle: File,
    /// The number of the latest save, so that a slow one cannot replace a later one.
    written: Mutex<u64>,
    publishing: Mutex<()>,
    /// Whether the note is this daemon's, as it is if a scrape has come before the first save.
    has_published: Mutex<bool>,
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

impl Store {
    /// Fails only if another daemon has the folder. Gives no store if nothing can be kept there.
    pub fn open(folder: &Path) -> Result<(Option<Store>, SavedState)> {
        match Store::lock(folder).and_then(|store| Ok((store.load()?, store))) {
            Ok((state, store)) => Ok((Some(store), state)),
            Err(error) if error.is::<FolderInUse>() => Err(error),
            Err(why) => {
                warn!(
                    "{why:#}; monitoring goes on, but nothing is stored and no disk is put to sleep"
                );
                Ok((None, SavedState::default()))
            }
        }
    }

    /// The ids in a folder, which a daemon may be using. There are none if it cannot be read.
    pub fn known_ids(folder: Option<&Path>) -> KnownIds {
        let content =
            folder.and_then(|folder| fs::read(folder.join(FILE)).ok()).map(|bytes| parse(&bytes));
        let Some(Content::Whole(state)) = content else { return KnownIds::default() };
        KnownIds(state.disks.into_iter().map(|(id, record)| (id, record.identity)).collect())
    }

    fn lock(folder: &Path) -> Result<Store> {
        let handle = fs::create_dir_all(folder).and_then(|()| File::open(folder));
        let handle = handle.with_context(|| format!("cannot open {}", folder.display()))?;
        let folder = folder.to_owned();
        match handle.try_lock() {
            Ok(()) => Ok(Store {
                folder,
                handle,
                written: 0.into(),
                publishing: ().into(),
                has_published: false.into(),
            }),
            Err(TryLockError::WouldBlock) => bail!(FolderInUse(folder)),
            Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", folder.display()),
        }
    }

    fn load(&self) -> Result<SavedState> {
        let path = self.folder.join(FILE);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Ok(SavedState { budget_is_complete: true, ..SavedState::default() });
            }
            read => read.with_context(|| format!("cannot read {}", path.display()))?,
        };
        match parse(&bytes) {
            Content::Whole(mut state) => {
                let note = fs::read(self.folder.join(PUBLISHED)).unwrap_or_default();
                state.catch_up(serde_json::from_slice(&note).unwrap_or_default());
                Ok(state)
            }
            Content::Newer(format) => bail!(
                "{} has format {format}, of a newer diskwatt, and is left as it is",
                path.display()
            ),
            Content::Damaged(damage) => set_aside(&path, &damage).map(|()| SavedState::default()),
        }
    }

    /// Gives way to an earlier call that is still writing, so that a slow disk gathers no queue.
    pub fn publish(&self, published: &Published) -> io::Result<()> {
        let Some(_turn) = self.publishing.try_lock() else { return Ok(()) };
        *self.has_published.lock() = true;
        self.replace(PUBLISHED, |file| file.write_all(&serde_json::to_vec(published)?))
    }

    /// Blocks until the save numbered `number`, or a later one, is on the disk.
    pub fn write(&self, number: u64, bytes: &[u8]) -> io::Result<()> {
        let mut written = self.written.lock();
        if number > *written {
            self.replace(FILE, |file| file.write_all(bytes).and_then(|()| file.sync_all()))?;
            self.handle.sync_all()?;
            let has_published = self.has_published.lock();
            if std::mem::replace(&mut *written, number) == 0 && !*has_published {
                // The last daemon's note is in the state now, or is void. There may be none.
                let _ = fs::remove_file(self.folder.join(PUBLISHED));
            }
        }
        Ok(())
    }

    /// It follows no link that lies in the folder, since root may run in that of the service.
    fn replace(
        &self,
        name: &str,
        fill: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<()> {
        let temporary = self.folder.join(format!("{name}.new"));
        // There is one only after a crash, and one that cannot go fails the next step.
        let _ = fs::remove_file(&temporary);
        let mut file = File::create_new(&temporary)?;
        give_to_owner_of(&self.handle.metadata()?, &file);
        fill(&mut file)?;
        fs::rename(temporary, self.folder.join(name))
    }
}
