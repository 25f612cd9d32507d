//! The commands' end of the admin socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Error, Result, bail};

use super::{ONLY_ROOT, path_beside};
use crate::host::{Answer, DiskName, Order, OrderKind, Outcome};
use crate::inventory::whole_disk;

/// Longer than the daemon waits for a busy disk.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
#[error("no daemon at {0}: {1}; start one with `sudo systemctl start diskwatt`")]
pub struct NoDaemon(PathBuf, io::Error);

pub struct Receipt {
    /// Each disk's name, and what became of it.
    pub disks: Vec<(String, Outcome)>,
    /// A hold lasts for as long as this is open.
    pub connection: UnixStream,
}

pub fn send(status_socket: &Path, kind: OrderKind, disks: &[String]) -> Result<Receipt> {
    let path = path_beside(status_socket);
    let mut connection = match UnixStream::connect(&path) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => bail!(ONLY_ROOT),
        connected => connected.map_err(|error| NoDaemon(path.clone(), error))?,
    };
    let name = |text: &String| DiskName {
        text: text.clone(),
        device: whole_disk(Path::new(text)).ok().map(|device| device.0),
    };
    let order = serde_json::to_string(&Order { kind, disks: disks.iter().map(name).collect() })?;
    // A daemon that refuses at once has closed its end, and its answer says why.
    let _ = connection.write_all((order + "\n").as_bytes());
    connection.set_read_timeout(Some(ANSWER_TIMEOUT))?;
    let mut line = String::new();
    let read = BufReader::new(&connection).read_line(&mut line).map_err(Error::new);
    let answer = read.and_then(|_| Ok(serde_json::from_str::<Answer>(&line)?));
    let answer =
        answer.with_context(|| format!("the daemon at {} does not answer", path.display()))?;
    connection.set_read_timeout(None)?;
    Ok(Receipt { disks: answer.map_err(Error::msg)?, connection })
}
