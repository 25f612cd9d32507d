//! The daemon's end of the admin socket.

use std::io;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tracing::debug;

use super::ONLY_ROOT;
use crate::host::{Answer, Input, Order, OrderKind};
use crate::inbox::{Inbox, Message};
use crate::serve::connections::PAUSE_AFTER_FAILURE;
use crate::serve::socket::Socket;

const LONGEST_ORDER: u64 = 1 << 20;

/// Connections are not limited, since only root keeps one open.
pub async fn serve(socket: Socket, inbox: Inbox) {
    for number in 0.. {
        let Ok((stream, _)) = socket.listener.accept().await else {
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            continue;
        };
        let inbox = inbox.clone();
        tokio::task::spawn_local(async move {
            if let Err(error) = converse(stream, number, &inbox).await {
                debug!("a client of the admin socket left: {error}");
            }
            inbox.send(Input::HoldEnded(number));
        });
    }
}

async fn reply(stream: &mut UnixStream, answer: &Answer) -> io::Result<()> {
    stream.write_all((serde_json::to_string(answer)? + "\n").as_bytes()).await
}

async fn converse(mut stream: UnixStream, number: u64, inbox: &Inbox) -> io::Result<()> {
    if stream.peer_cred()?.uid() != 0 {
        return reply(&mut stream, &Err(ONLY_ROOT.to_owned())).await;
    }
    let mut line = String::new();
    BufReader::new((&mut stream).take(LONGEST_ORDER)).read_line(&mut line).await?;
    let order = match serde_json::from_str::<Order>(&line) {
        Ok(order) => order,
        Err(error) => return reply(&mut stream, &Err(format!("bad order: {error}"))).await,
    };
    let kind = order.kind;
    let (asked, mut nowhere) =
        (inbox.ask(|asker| Message::Order(number, order, asker)), tokio::io::sink());
    let answer = tokio::select! {
        answer = asked => answer,
        // One who waits for a disk may give up.
        _ = tokio::io::copy(&mut stream, &mut nowhere), if kind == OrderKind::HoldOnceUp => None,
    };
    let answer = match answer {
        None if kind == OrderKind::HoldOnceUp => return Ok(()),
        answer => answer.unwrap_or(Err("the daemon is stopping".to_owned())),
    };
    reply(&mut stream, &answer).await?;
    if kind != OrderKind::Sleep && answer.is_ok() {
        // However this ends, the holder is gone.
        tokio::io::copy(&mut stream, &mut nowhere).await?;
    }
    Ok(())
}
