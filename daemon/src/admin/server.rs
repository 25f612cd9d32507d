//! The daemon's end of the admin socket.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::sync::Notify;
use tracing::{debug, info};

use super::protocol::{Action, Answer, ONLY_ROOT, Order};
use crate::live::{Monitor, Outcome};
use crate::serve::PAUSE_AFTER_FAILURE;
use crate::status::Socket;

const LONGEST_ORDER: u64 = 1 << 20;
/// How long a busy disk is waited for.
const SLEEP_TIMEOUT: Duration = Duration::from_secs(30);
const PAUSE_WHILE_STOPPING: Duration = Duration::from_millis(100);

/// `changed` wakes the daemon's loop. Connections are not limited, since only root keeps one open.
pub async fn serve(socket: Socket, monitor: Rc<RefCell<Monitor>>, changed: Rc<Notify>) {
    loop {
        let Ok((stream, _)) = socket.listener.accept().await else {
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            continue;
        };
        let (monitor, changed) = (monitor.clone(), changed.clone());
        tokio::task::spawn_local(async move {
            if let Err(error) = converse(stream, &monitor, &changed).await {
                debug!("a client of the admin socket left: {error}");
            }
            changed.notify_one();
        });
    }
}

async fn reply(stream: &mut UnixStream, answer: &Answer) -> io::Result<()> {
    stream.write_all((serde_json::to_string(answer)? + "\n").as_bytes()).await
}

async fn converse(
    mut stream: UnixStream,
    monitor: &RefCell<Monitor>,
    changed: &Notify,
) -> io::Result<()> {
    if stream.peer_cred()?.uid() != 0 {
        return reply(&mut stream, &Err(ONLY_ROOT.to_owned())).await;
    }
    let mut line = String::new();
    BufReader::new((&mut stream).take(LONGEST_ORDER)).read_line(&mut line).await?;
    let order = serde_json::from_str::<Order>(&line).map_err(|error| format!("bad order: {error}"));
    let found = order
        .and_then(|order| Ok((order.action, monitor.borrow_mut().orders().find(&order.disks)?)));
    let (action, (ids, names)): (_, (Vec<_>, Vec<_>)) = match found {
        Ok((action, disks)) => (action, disks.into_iter().unzip()),
        Err(why) => return reply(&mut stream, &Err(why)).await,
    };
    let list = names.join(", ");
    match action {
        Action::Sleep => {
            info!("{list}: asked to sleep");
            let outcomes = sleep(&ids, monitor, changed).await;
            reply(&mut stream, &Ok(names.into_iter().zip(outcomes).collect())).await
        }
        Action::Hold => {
            let hold = Rc::from(ids);
            monitor.borrow_mut().orders().hold(&hold);
            changed.notify_one();
            info!("{list}: a hold begins");
            let answer =
                Ok(names.into_iter().map(|name| (name, Ok("is held".to_owned()))).collect());
            if reply(&mut stream, &answer).await.is_ok() {
                // However it ends, the holder is gone.
                let _ = tokio::io::copy(&mut stream, &mut tokio::io::sink()).await;
            }
            info!("{list}: a hold has ended");
            Ok(())
        }
    }
}

async fn sleep(ids: &[String], monitor: &RefCell<Monitor>, changed: &Notify) -> Vec<Outcome> {
    let start = |id: &String| monitor.borrow_mut().orders().start_sleep(id).err().map(Err);
    let (mut outcomes, began): (Vec<_>, _) = (ids.iter().map(start).collect(), Instant::now());
    changed.notify_one();
    while outcomes.contains(&None) {
        tokio::time::sleep(PAUSE_WHILE_STOPPING).await;
        for (id, outcome) in ids.iter().zip(&mut outcomes).filter(|one| one.1.is_none()) {
            *outcome =
                monitor.borrow_mut().orders().sleep_outcome(id, began.elapsed() >= SLEEP_TIMEOUT);
        }
        changed.notify_one();
    }
    outcomes.into_iter().flatten().collect()
}
