//! The daemon's one timer. tokio's would wake the process several times on the way to a far
//! deadline.

use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::sys::awaitable;

pub struct Alarm {
    timer: TimerFd,
    expiry: AsyncFd<OwnedFd>,
}

impl Alarm {
    pub fn new() -> Result<Alarm> {
        let make = || {
            let timer = TimerFd::new(
                ClockId::CLOCK_MONOTONIC,
                TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC,
            )?;
            let expiry = awaitable(timer.as_fd().try_clone_to_owned()?, Interest::READABLE)?;
            anyhow::Ok(Alarm { timer, expiry })
        };
        make().context("cannot make a timer")
    }

    /// It may return early once, if an earlier call was given up just as its time came.
    pub async fn after(&self, pause: Duration) {
        // A pause of zero would turn the timer off.
        let expiration = Expiration::OneShot(pause.max(Duration::from_nanos(1)).into());
        if self.timer.set(expiration, TimerSetTimeFlags::empty()).is_ok()
            && let Ok(mut ready) = self.expiry.readable().await
        {
            return ready.clear_ready();
        }
        tokio::time::sleep(pause).await;
    }
}
