//! The history's file: opening it safely, setting it aside, and sparing its disk a read.

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::tz::TimeZone;
use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, OpenFlags};
use tracing::{error, warn};

use super::database::{self, Error, Formats, Result};
use super::entries::Entries;
use super::rows::{Rows, Selection};
use crate::system::{folder_of, give_to_owner_of, unix_seconds};

pub const FILE: &str = "history.sqlite";
/// How long a lock that a user's own query holds is waited for.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Archive {
    pub path: PathBuf,
    pub formats: Formats,
    zone: TimeZone,
    /// Whether every page of the file has been found whole in this run.
    is_checked: bool,
    /// A copy in memory, which answers the queries while the file lies on a disk that may sleep.
    mirror: Option<Connection>,
    /// Found by a query, and dealt with by the next write, when the disk is awake.
    damage: Option<String>,
}

impl Archive {
    pub fn in_folder(folder: &Path, zone: TimeZone) -> Archive {
        // SQLite is told to follow no link, which holds for every part of the path.
        let folder = folder.canonicalize().unwrap_or(folder.to_owned());
        let (path, formats) = (folder.join(FILE), database::FORMATS);
        Archive { path, formats, zone, is_checked: false, mirror: None, damage: None }
    }

    /// It is opened for each use, so that it takes no memory in between and may be deleted.
    fn connect(&self) -> Result<Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
            | OpenFlags::SQLITE_OPEN_NOFOLLOW
            | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        if self.path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
            return Err(Error::Unusable("it is no plain file".to_owned()));
        }
        let connection = Connection::open_with_flags(&self.path, flags)?;
        connection.busy_timeout(LOCK_TIMEOUT)?;
        // EXTRA also syncs the folder, which leaves the kernel nothing to write once the disk
        // rests.
        connection.execute_batch(
            "PRAGMA synchronous = EXTRA; PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY",
        )?;
        Ok(connection)
    }

    fn create(&self) -> std::io::Result<()> {
        // It has the names of programs and files, which only the group may see.
        let file = File::options().write(true).create_new(true).mode(0o640).open(&self.path)?;
        give_to_owner_of(&folder_of(&self.path).metadata()?, &file);
        Ok(())
    }

    fn set_aside(&mut self, damage: &str) -> Result<()> {
        let aside = self.path.with_added_extension(format!("damaged-{:.3}", unix_seconds()));
        fs::rename(&self.path, &aside).map_err(|error| {
            Error::Unusable(format!("it is damaged ({damage}), and cannot be set aside: {error}"))
        })?;
        let journal = |path: &Path| format!("{}-journal", path.display());
        // There is one only after a crash.
        let _ = fs::rename(journal(&self.path), journal(&aside));
        error!(
            "{} is damaged ({damage}), and was set aside as {}",
            self.path.display(),
            aside.display()
        );
        (self.mirror, self.damage) = (None, None);
        Ok(())
    }

    /// Checks the whole file once, and brings it to the latest format. Its disk has to be awake.
    pub fn check(&mut self) -> Result<()> {
        let check = |mut connection| database::check_and_migrate(&mut connection, self.formats);
        match (!self.is_checked && self.path.exists()).then(|| self.connect().and_then(check)) {
            Some(Err(Error::Damaged(damage))) => self.set_aside(&damage)?,
            outcome => outcome.unwrap_or(Ok(()))?,
        }
        self.is_checked = true;
        Ok(())
    }

    pub fn read(&mut self, wanted: &Selection, may_sleep: bool) -> Result<Rows> {
        let read = |connection: &Connection| database::read(connection, self.formats, wanted);
        let found = match &self.mirror {
            Some(mirror) => read(mirror),
            None if may_sleep => Err(Error::Unusable("reading it could wake its disk".to_owned())),
            None if !self.path.exists() => Ok(Rows::default()),
            None => self.connect().and_then(|connection| read(&connection)),
        };
        if let Err(Error::Damaged(damage)) = &found {
            self.damage = Some(damage.clone());
        }
        found
    }

    /// The file's disk has to be awake.
    pub fn write(&mut self, entries: &Entries, may_sleep: bool) -> Result<()> {
        let mut outcome = self
            .damage
            .take()
            .map_or_else(|| self.write_file(entries), |damage| Err(Error::Damaged(damage)));
        if let Err(Error::Damaged(damage)) = &outcome {
            outcome = self.set_aside(damage).and_then(|()| self.write_file(entries));
        }
        let follows = |mirror: &mut Connection| {
            outcome.is_err() || database::write(mirror, self.formats, entries, &self.zone).is_ok()
        };
        if !may_sleep || !self.mirror.as_mut().is_some_and(follows) {
            self.mirror = None;
        }
        if may_sleep && self.mirror.is_none() {
            let copy = self.copy().inspect_err(|error| {
                warn!("cannot copy {} into memory: {error}", self.path.display())
            });
            self.mirror = copy.ok();
        }
        outcome
    }

    fn write_file(&mut self, entries: &Entries) -> Result<()> {
        self.check()?;
        if self.path.symlink_metadata().is_err() {
            self.mirror = None;
            self.create().map_err(|error| Error::Unusable(error.to_string()))?;
        }
        database::write(&mut self.connect()?, self.formats, entries, &self.zone)
    }

    fn copy(&self) -> Result<Connection> {
        let mut mirror = Connection::open_in_memory()?;
        if self.path.exists() {
            let step = Backup::new(&self.connect()?, &mut mirror)?.step(-1)?;
            if step != StepResult::Done {
                return Err(Error::Unusable("another program has locked it".to_owned()));
            }
        }
        Ok(mirror)
    }
}
