//! The commands' end of the admin socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Error, Result, bail};

use super::{ONLY_ROOT, path_beside};
use crate::host::{Answer, DiskName, Order, OrderKind, Outcome};
use crate::inventory::{disks_at, whole_disk};

/// Longer than the daemon waits for a busy disk and for its flush.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(200);

#[derive(Debug, thiserror::Error)]
#[error("no daemon at {0}: {1}; start one with `sudo systemctl start diskwatt`")]
pub struct NoDaemon(PathBuf, io::Error);

#[derive(Debug, thiserror::Error)]
#[error("the daemon at {0} does not answer")]
pub struct NoAnswer(PathBuf);

pub struct Receipt {
    /// Each disk's name, and what became of it.
    pub disks: Vec<(String, Outcome)>,
    /// A hold lasts for as long as this is open.
    pub connection: UnixStream,
}

fn name(text: &String) -> Result<DiskName> {
    let (path, mut name) =
        (Path::new(text), DiskName { text: text.clone(), ..DiskName::default() });
    let is_bare = !text.contains('/');
    if is_bare && !text.starts_with('.') && Path::new("/sys/class/block").join(text).exists()
        || text.starts_with("/dev/")
    {
        name.device = whole_disk(path).ok().map(|device| device.0);
    }
    match disks_at(path) {
        _ if name.device.is_some() => {}
        Ok(disks) => name.beneath = Some(disks.into_iter().map(|device| device.0).collect()),
        // It may be an id, or the name of a pool, as /dev/md0 may be too.
        Err(_) if !path.is_absolute() || text.starts_with("/dev/") => {}
        Err(error) => bail!("{text}: {error}"),
    }
    Ok(name)
}

pub fn send(status_socket: &Path, kind: OrderKind, disks: &[String]) -> Result<Receipt> {
    send_and_wait(status_socket, kind, disks, ANSWER_TIMEOUT)
}

pub fn send_and_wait(
    status_socket: &Path,
    kind: OrderKind,
    disks: &[String],
    longest: Duration,
) -> Result<Receipt> {
    let path = path_beside(status_socket);
    let mut connection = match UnixStream::connect(&path) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => bail!(ONLY_ROOT),
        connected => connected.map_err(|error| NoDaemon(path.clone(), error))?,
    };
    let order = serde_json::to_string(&Order {
        kind,
        disks: disks.iter().map(name).collect::<Result<_>>()?,
    })?;
    // A daemon that refuses at once has closed its end, and its answer says why.
    let _ = connection.write_all((order + "\n").as_bytes());
    connection.set_read_timeout(Some(longest))?;
    let mut line = String::new();
    let read = BufReader::new(&connection).read_line(&mut line).map_err(Error::new);
    let answer = read.and_then(|_| Ok(serde_json::from_str::<Answer>(&line)?));
    let answer = answer.context(NoAnswer(path))?;
    connection.set_read_timeout(None)?;
    Ok(Receipt { disks: answer.map_err(Error::msg)?, connection })
}
