//! Says when the disks, or what is mounted from them, may have changed.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::now;
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::alarm::Alarm;
use crate::host::moment::next_multiple;

/// The multicast group of the kernel's own announcements, as opposed to udev's.
const KERNEL_GROUP: u32 = 1;
/// A container may be given the socket and still hear nothing on it.
const RESCAN_WITH_EVENTS: Span = Span::secs(60);
const RESCAN_WITHOUT_EVENTS: Span = Span::secs(5);
/// udev makes a new disk's links, which the config may name, after the kernel has announced it.
const RESCAN_FOR_LINKS: Span = Span::secs(2);
/// Containers mount many things at once.
const RESCAN_FOR_MOUNTS: Span = Span::millis(500);

pub struct HotPlug {
    announcements: Option<AsyncFd<OwnedFd>>,
    mount_table: Option<AsyncFd<OwnedFd>>,
    alarm: Alarm,
    period: Span,
    next_rescan: Time,
}

fn subscribe() -> io::Result<AsyncFd<OwnedFd>> {
    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    let protocol = SockProtocol::NetlinkKObjectUEvent;
    let socket = socket::socket(AddressFamily::Netlink, SockType::Datagram, flags, protocol)?;
    socket::bind(socket.as_raw_fd(), &NetlinkAddr::new(0, KERNEL_GROUP))?;
    crate::system::awaitable(socket, Interest::READABLE)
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
    pub fn listen() -> anyhow::Result<HotPlug> {
        let announcements = subscribe()
            .inspect_err(|error| {
                tracing::warn!("cannot hear of new disks ({error}); polling for them")
            })
            .ok();
        let period =
            if announcements.is_some() { RESCAN_WITH_EVENTS } else { RESCAN_WITHOUT_EVENTS };
        let mount_table = File::open("/proc/self/mountinfo");
        let mount_table =
            mount_table.and_then(|file| crate::system::awaitable(file.into(), Interest::PRIORITY));
        let (mount_table, next_rescan) = (mount_table.ok(), next_multiple(now(), period));
        Ok(HotPlug { announcements, mount_table, alarm: Alarm::new()?, period, next_rescan })
    }

    /// Waits until a rescan is due.
    pub async fn due(&mut self) {
        loop {
            let announced = async {
                let socket = self.announcements.as_ref()?;
                socket.async_io(Interest::READABLE, any_about_a_disk).await.ok()
            };
            let mounted = async { self.mount_table.as_ref()?.ready(Interest::PRIORITY).await.ok() };
            tokio::select! {
                Some(()) = announced => return self.next_rescan = now() + RESCAN_FOR_LINKS,
                Some(mut ready) = mounted => {
                    ready.clear_ready();
                    self.next_rescan = self.next_rescan.min(now() + RESCAN_FOR_MOUNTS);
                }
                () = self.alarm.at(self.next_rescan) => if now() >= self.next_rescan {
                    return self.next_rescan = next_multiple(now(), self.period);
                },
            }
        }
    }
}
