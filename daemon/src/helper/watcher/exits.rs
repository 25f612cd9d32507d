//! Hears of each task that ends, with its name and what it has read: a `dd` is gone from /proc
//! before its event is read. The kernel's Documentation/accounting/taskstats.rst has the protocol.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::libc::{CTRL_ATTR_FAMILY_ID, CTRL_ATTR_FAMILY_NAME, CTRL_CMD_GETFAMILY, GENL_ID_CTRL};
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, sockopt};
use zerocopy::{FromBytes, IntoBytes};

/// Those of netlink and of generic netlink together.
const HEADER_BYTES: usize = 20;
const ERROR: u16 = 2;
const REQUEST: u16 = 1;
const ACKNOWLEDGE: u16 = 4;
const GET: u8 = 1;
const REGISTER_CPUS: u16 = 3;
const STATISTICS: u16 = 3;
const OF_ONE_TASK: u16 = 4;

/// The start of `struct taskstats`, which only ever grows.
#[derive(FromBytes)]
#[repr(C)]
pub struct Exit {
    _delays: [u64; 10],
    pub name: [u8; 32],
    _owner: [u32; 4],
    pub pid: u32,
    pub parent: u32,
    _began: u64,
    pub lived_micros: u64,
    _times_and_memory: [u64; 8],
    /// What its calls have read, and what it has had read from disks. Both are cut to whole KiB.
    pub asked_bytes: u64,
    _calls: [u64; 3],
    pub read_bytes: u64,
}

pub struct Exits(OwnedFd);

fn attribute(mut all: &[u8], wanted: u16) -> Option<&[u8]> {
    loop {
        let ([length, kind], _) = <[u16; 2]>::read_from_prefix(all).ok()?;
        let value = all.get(4..length.into())?;
        if kind & 0x3fff == wanted {
            return Some(value);
        }
        all = all.get(usize::from(length).next_multiple_of(4)..)?;
    }
}

impl Exits {
    pub fn listen() -> io::Result<Exits> {
        let (flags, protocol) = (SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkGeneric);
        let exits = Exits(socket::socket(AddressFamily::Netlink, SockType::Raw, flags, protocol)?);
        socket::setsockopt(&exits.0, sockopt::RcvBufForce, &(1 << 20))?;
        let find = (CTRL_CMD_GETFAMILY as u8, CTRL_ATTR_FAMILY_NAME as u16);
        let answer = exits.ask(GENL_ID_CTRL as u16, REQUEST, find, "TASKSTATS")?;
        let id =
            answer.get(HEADER_BYTES..).and_then(|all| attribute(all, CTRL_ATTR_FAMILY_ID as u16));
        let id =
            id.and_then(|id| u16::read_from_bytes(id).ok()).ok_or(io::ErrorKind::Unsupported)?;
        let cpus = std::fs::read_to_string("/sys/devices/system/cpu/possible")?;
        exits.ask(id, REQUEST | ACKNOWLEDGE, (GET, REGISTER_CPUS), cpus.trim())?;
        Ok(exits)
    }

    fn ask(
        &self,
        family: u16,
        flags: u16,
        (command, key): (u8, u16),
        text: &str,
    ) -> io::Result<Vec<u8>> {
        let length = 4 + text.len() + 1;
        let whole = HEADER_BYTES + length.next_multiple_of(4);
        let (size, kind, key) = (whole as u32, [family, flags], [length as u16, key]);
        let parts = [
            size.as_bytes(),
            kind.as_bytes(),
            &[0; 8],
            &[command, 1, 0, 0],
            key.as_bytes(),
            text.as_bytes(),
        ];
        let mut message = parts.concat();
        message.resize(whole, 0);
        socket::send(self.0.as_raw_fd(), &message, MsgFlags::empty())?;
        // The kernel has answered by now.
        message.resize(4096, 0);
        let length = socket::recv(self.0.as_raw_fd(), &mut message, MsgFlags::MSG_DONTWAIT)?;
        message.truncate(length);
        match <[i32; 5]>::read_from_prefix(&message) {
            Ok(([_, _, _, _, error @ ..0], _)) if message[4..6] == ERROR.to_ne_bytes() => {
                Err(io::Error::from_raw_os_error(-error))
            }
            _ => Ok(message),
        }
    }

    pub fn drain(&self, mut sink: impl FnMut(&Exit)) {
        let mut message = [0; 4096];
        loop {
            let length =
                match socket::recv(self.0.as_raw_fd(), &mut message, MsgFlags::MSG_DONTWAIT) {
                    Ok(length) => length,
                    Err(nix::Error::ENOBUFS) => continue,
                    Err(_) => return,
                };
            let task =
                message.get(HEADER_BYTES..length).and_then(|all| attribute(all, OF_ONE_TASK));
            let statistics = task.and_then(|task| attribute(task, STATISTICS));
            statistics
                .and_then(|bytes| Exit::read_from_prefix(bytes).ok())
                .inspect(|one| sink(&one.0));
        }
    }
}

impl AsFd for Exits {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
