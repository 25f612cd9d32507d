//! A timer on the engines' clock. tokio's would wake the process several times on the way to a far
//! deadline.

use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result};
use diskwatt_common::units::Time;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::system::awaitable;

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
    pub async fn at(&self, time: Time) {
        // A time of zero would turn the timer off.
        let since_boot = Duration::from(time - Time(0)).max(Duration::from_nanos(1));
        let expiration = Expiration::OneShot(since_boot.into());
        if self.timer.set(expiration, TimerSetTimeFlags::TFD_TIMER_ABSTIME).is_ok()
            && let Ok(mut ready) = self.expiry.readable().await
        {
            return ready.clear_ready();
        }
        tokio::time::sleep((time - diskwatt_ebpf::now()).into()).await;
    }
}
