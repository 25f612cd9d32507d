//! Says when the disks, or what is mounted from them, may have changed.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// The multicast group of the kernel's own announcements, as opposed to udev's.
const KERNEL_GROUP: u32 = 1;
/// A container may be given the socket and still hear nothing on it.
const RESCAN_WITH_EVENTS: Duration = Duration::from_secs(60);
const RESCAN_WITHOUT_EVENTS: Duration = Duration::from_secs(5);
/// udev makes a new disk's links, which the config may name, after the kernel has announced it.
const RESCAN_FOR_LINKS: Duration = Duration::from_secs(2);
/// Containers mount many things at once.
const RESCAN_FOR_MOUNTS: Duration = Duration::from_millis(500);

pub struct HotPlug {
    announcements: Option<AsyncFd<OwnedFd>>,
    mount_table: Option<AsyncFd<OwnedFd>>,
    period: Duration,
    next_rescan: Instant,
}

fn subscribe() -> io::Result<AsyncFd<OwnedFd>> {
    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    let protocol = SockProtocol::NetlinkKObjectUEvent;
    let socket = socket::socket(AddressFamily::Netlink, SockType::Datagram, flags, protocol)?;
    socket::bind(socket.as_raw_fd(), &NetlinkAddr::new(0, KERNEL_GROUP))?;
    crate::sys::awaitable(socket, Interest::READABLE)
}

/// Reads all that is waiting, so that a shelf of disks arriving at once costs few scans.
fn any_about_a_disk(socket: &OwnedFd) -> io::Result<()> {
    let (mut message, mut found) = ([0; 8192], false);
    loop {
        match socket::recv(socket.as_raw_fd(), &mut message, MsgFlags::empty()) {
            Ok(length) => {
                found |= message[..length].split(|&b| b == 0).any(|field| field == b"DEVTYPE=disk")
            }
            Err(nix::Error::EAGAIN) if !found => return Err(io::ErrorKind::WouldBlock.into()),
            // Any other error means that announcements were lost.
            Err(_) => return Ok(()),
        }
    }
}

impl HotPlug {
    pub fn listen() -> HotPlug {
        let announcements = subscribe()
            .inspect_err(|error| {
                tracing::warn!("cannot hear of new disks ({error}); polling for them")
            })
            .ok();
        let period =
            if announcements.is_some() { RESCAN_WITH_EVENTS } else { RESCAN_WITHOUT_EVENTS };
        let mount_table = File::open("/proc/self/mountinfo");
        let mount_table =
            mount_table.and_then(|file| crate::sys::awaitable(file.into(), Interest::PRIORITY));
        HotPlug {
            announcements,
            mount_table: mount_table.ok(),
            period,
            next_rescan: Instant::now() + period,
        }
    }

    /// Returns whether a rescan is due, and then counts it as done.
    pub fn take_due(&mut self) -> bool {
        let now = Instant::now();
        let is_due = now >= self.next_rescan;
        if is_due {
            self.next_rescan = now + self.period;
        }
        is_due
    }

    pub fn until_due(&self) -> Duration {
        self.next_rescan.saturating_duration_since(Instant::now())
    }

    /// Waits for a change, which brings the next rescan forward. Returns whether disks have come or
    /// gone, which calls for one at once as well.
    pub async fn changed(&mut self) -> bool {
        let announced = async {
            self.announcements.as_ref()?.async_io(Interest::READABLE, any_about_a_disk).await.ok()
        };
        let mounted = async { self.mount_table.as_ref()?.ready(Interest::PRIORITY).await.ok() };
        tokio::select! {
            Some(()) = announced => {
                self.next_rescan = Instant::now() + RESCAN_FOR_LINKS;
                true
            }
            Some(mut ready) = mounted => {
                ready.clear_ready();
                self.next_rescan = self.next_rescan.min(Instant::now() + RESCAN_FOR_MOUNTS);
                false
            }
            else => std::future::pending().await,
        }
    }
}
