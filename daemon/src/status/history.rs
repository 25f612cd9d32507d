//! The socket beside the status socket on which `history` and `wakes --since` ask. The client sends
//! one line of JSON, and gets JSON back.

use std::cell::RefCell;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::Result;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;

use super::socket::{Socket, exchange};
use crate::attribution::WakeCause;
use crate::history::{DiskPeriods, Found, History, Interval, Selection, periods};
use crate::live::Monitor;

const LONGEST_QUESTION: u64 = 1024;
/// About 15 MB while they are being sent.
const MOST_WAKES: usize = 20_000;

/// Times are in seconds since 1970.
#[derive(Deserialize, Serialize)]
pub enum Question {
    Periods { by: Interval, since: i64 },
    Wakes { since: i64 },
}

#[derive(Default, Deserialize, Serialize)]
pub struct Past {
    pub disks: Vec<DiskPeriods>,
    /// Each with its disk's name.
    pub wakes: Vec<(String, WakeCause)>,
    pub warning: Option<String>,
}

pub fn history_socket(status_socket: &Path) -> PathBuf {
    status_socket.with_added_extension("history")
}

pub fn ask_history(status_socket: &Path, question: &Question) -> Result<Past> {
    exchange(&history_socket(status_socket), &(serde_json::to_string(question)? + "\n"))
}

fn wakes(history: &History, since: i64, without_file_names: &[String]) -> Past {
    let wanted = Selection {
        wakes: since.saturating_mul(1000)..i64::MAX,
        most_wakes: MOST_WAKES,
        ..Selection::default()
    };
    let Found { rows, warning } = history.read(&wanted);
    let cut = (rows.wakes.len() == MOST_WAKES)
        .then(|| format!("only the latest {MOST_WAKES} wakes are listed"));
    let mut past = Past { warning: warning.or(cut), ..Past::default() };
    for ((_, id), mut cause) in rows.wakes {
        if without_file_names.iter().any(|private| **private == *id) {
            cause.hide_files();
        }
        past.wakes
            .push((rows.disks.get(&id).map_or(id.to_string(), |disk| disk.device.clone()), cause));
    }
    past
}

async fn answer(
    mut stream: UnixStream,
    monitor: Rc<RefCell<Monitor>>,
    zone: TimeZone,
) -> io::Result<()> {
    let mut line = String::new();
    BufReader::new((&mut stream).take(LONGEST_QUESTION)).read_line(&mut line).await?;
    let question = serde_json::from_str(&line)?;
    let history = monitor.borrow().history();
    let prepare = || {
        let mut monitor = monitor.borrow_mut();
        monitor.update_history();
        let (price_per_kwh, private) =
            (monitor.config().price_per_kwh, monitor.without_file_names());
        move |history: &History| {
            serde_json::to_vec(&match question {
                Question::Wakes { since } => wakes(history, since, &private),
                Question::Periods { by, since } => {
                    let since = Timestamp::from_second(since).unwrap_or_default();
                    let (disks, warning) = periods(history, by, since, &zone, price_per_kwh);
                    Past { disks, warning, ..Past::default() }
                }
            })
        }
    };
    stream.write_all(&history.query(prepare).await.ok_or(io::ErrorKind::Other)??).await
}

pub async fn serve_history(socket: Socket, monitor: Rc<RefCell<Monitor>>, zone: TimeZone) {
    let converse = |(stream, _)| {
        let answer = answer(stream, monitor.clone(), zone.clone());
        // The client sees that it has no answer.
        async { drop(answer.await) }
    };
    crate::serve::forever(async || socket.listener.accept().await, converse).await;
}
