//! Lets an async task wait until the probe asks to be drained.

use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Context, Result};
use diskwatt_ebpf::Probe;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::system::awaitable;

pub struct RingWatcher(Option<AsyncFd<OwnedFd>>);

impl RingWatcher {
    pub fn new(probe: &Probe) -> Result<RingWatcher> {
        let ring =
            probe.as_fd().try_clone_to_owned().and_then(|ring| awaitable(ring, Interest::READABLE));
        Ok(RingWatcher(Some(ring.context("cannot wait on the probe's ring buffer")?)))
    }

    /// For a daemon with no probe.
    pub fn silent() -> RingWatcher {
        RingWatcher(None)
    }

    pub async fn readable(&self) {
        if let Some(ring) = &self.0
            && let Ok(mut ready) = ring.readable().await
        {
            return ready.clear_ready();
        }
        std::future::pending().await
    }
}
