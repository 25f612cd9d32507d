//! The state folder: one daemon at a time, and one file that is replaced whole or not at all.

mod format;
mod published;

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use anyhow::{Result, bail};
pub use format::{Account, Course, DiskRecord, FORMAT, State, Sums, Usage};
pub use published::{Published, Shown, boot_id};
use serde::Deserialize;
use tracing::{error, warn};

pub const DEFAULT_FOLDER: &str = "/var/lib/diskwatt";
const FILE: &str = "state.json";
const PUBLISHED: &str = "published.json";

pub struct Store {
    pub folder: PathBuf,
    /// Holds the lock, and makes a rename durable.
    handle: File,
    /// The number of the latest save, so that a slow one cannot replace a later one.
    written: Mutex<u64>,
    publishing: Mutex<()>,
}

pub fn unix_seconds() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

enum Loaded {
    Whole(State),
    Newer(u64),
}

fn load(path: &Path) -> io::Result<Loaded> {
    #[derive(Deserialize)]
    struct Version {
        format: u64,
    }

    let bytes = fs::read(path)?;
    let damaged = |reason: String| io::Error::new(io::ErrorKind::InvalidData, reason);
    match serde_json::from_slice::<Version>(&bytes)
        .map_err(|error| damaged(error.to_string()))?
        .format
    {
        FORMAT => serde_json::from_slice(&bytes)
            .map(Loaded::Whole)
            .map_err(|error| damaged(error.to_string())),
        0 => Err(damaged("there is no format 0".to_owned())),
        newer => Ok(Loaded::Newer(newer)),
    }
}

impl Store {
    /// Fails only if another daemon has the folder. Gives no store if nothing can be kept there.
    pub fn open(folder: &Path) -> Result<(Option<Store>, State)> {
        let (path, fresh) =
            (folder.join(FILE), State { budget_is_complete: true, ..State::default() });
        let unkept = |why: String| {
            warn!("{why}; metering goes on, but nothing is stored and no disk is put to sleep");
            Ok((None, State::default()))
        };
        let handle = match fs::create_dir_all(folder).and_then(|()| File::open(folder)) {
            Ok(handle) => handle,
            Err(error) => return unkept(format!("cannot open {}: {error}", folder.display())),
        };
        match handle.try_lock() {
            Err(TryLockError::WouldBlock) => bail!(
                "another diskwatt is using {}; give this one its own --state-dir",
                folder.display()
            ),
            Err(TryLockError::Error(error)) => {
                return unkept(format!("cannot lock {}: {error}", folder.display()));
            }
            Ok(()) => {}
        }
        let state = match load(&path) {
            Ok(Loaded::Whole(mut state)) => {
                let note = fs::read(folder.join(PUBLISHED)).unwrap_or_default();
                state.catch_up(serde_json::from_slice(&note).unwrap_or_default());
                state
            }
            Ok(Loaded::Newer(format)) => {
                return unkept(format!(
                    "{} has format {format}, of a newer diskwatt, and is left as it is",
                    path.display()
                ));
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => fresh,
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                let aside = folder.join(format!("{FILE}.damaged-{:.3}", unix_seconds()));
                // A link and not a rename: were the file missing after a crash, so would be the
                // knowledge that the budget is lost.
                if let Err(failure) =
                    fs::hard_link(&path, &aside).or_else(|_| fs::copy(&path, &aside).map(drop))
                {
                    return unkept(format!(
                        "{} is damaged and cannot be set aside: {failure}",
                        path.display()
                    ));
                }
                error!(
                    "{} is damaged ({error}), and was set aside as {}",
                    path.display(),
                    aside.display()
                );
                State::default()
            }
            Err(error) => return unkept(format!("cannot read {}: {error}", path.display())),
        };
        Ok((
            Some(Store {
                folder: folder.to_owned(),
                handle,
                written: Mutex::new(0),
                publishing: Mutex::new(()),
            }),
            state,
        ))
    }

    /// Gives way to an earlier call that is still writing, so that a slow disk gathers no queue.
    pub fn publish(&self, published: &Published) -> io::Result<()> {
        let Ok(_turn) = self.publishing.try_lock() else { return Ok(()) };
        let draft = self.folder.join(format!("{PUBLISHED}.new"));
        fs::write(&draft, serde_json::to_vec(published)?)?;
        fs::rename(draft, self.folder.join(PUBLISHED))
    }

    /// Blocks until the save numbered `number`, or a later one, is on the disk.
    pub fn write(&self, number: u64, bytes: &[u8]) -> io::Result<()> {
        let mut written = self.written.lock().unwrap_or_else(PoisonError::into_inner);
        if number > *written {
            let draft = self.folder.join(format!("{FILE}.new"));
            let mut file = File::create(&draft)?;
            file.write_all(bytes).and_then(|()| file.sync_all())?;
            fs::rename(draft, self.folder.join(FILE))?;
            self.handle.sync_all()?;
            if std::mem::replace(&mut *written, number) == 0 {
                // The last daemon's note is in the state now, or is void. There may be none.
                let _ = fs::remove_file(self.folder.join(PUBLISHED));
            }
        }
        Ok(())
    }
}
