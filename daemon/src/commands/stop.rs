//! The signals that end a command which runs until it is told to stop: SIGTERM and Ctrl-C.

use anyhow::{Context, Result};
use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Stop([Signal; 2]);

impl Stop {
    pub fn listen() -> Result<Stop> {
        let listen = |kind| signal(kind).context("cannot handle signals");
        Ok(Stop([listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?]))
    }

    pub async fn requested(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}
