//! The records of the programs that name files, as probe/files.c lays them out.

use std::net::IpAddr;

use diskwatt_common::event::Device;
use diskwatt_common::units::Time;

use crate::layout::{self, Names};

const AF_INET: u16 = 2;
const AF_INET6: u16 = 10;
/// In `enum access`, after those of [`Access`].
const CLOSE: u8 = 9;

/// What a task did to a file. The last three leave it dirty, and the others come with a bio.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Access {
    Read,
    Lookup,
    List,
    /// Also a buffered write that needs the disk at once.
    DirectWrite,
    Sync,
    /// Writing cached pages, which anyone may have dirtied.
    Writeback,
    Write,
    Metadata,
    Atime,
}

/// A task's use of a file. Its names may be any bytes. Where a FUSE server's client is known, the
/// task is that client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileUse {
    pub at: Time,
    /// The same for one file for as long as the kernel has it in memory.
    pub inode: u64,
    /// As in the mount table.
    pub filesystem: Device,
    pub pid: u32,
    pub access: Access,
    pub is_directory: bool,
    pub is_kernel_thread: bool,
    pub process: Vec<u8>,
    pub cgroup: u32,
    /// The last name in its path, which outlasts a short-lived cgroup.
    pub cgroup_name: Vec<u8>,
    /// From the filesystem's root, or relative if it was too long.
    pub path: Vec<u8>,
}

/// What else is known of a [`FileUse`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Circumstances {
    /// `Some` if no file is known, but only the device that the task used.
    pub device: Option<Device>,
    /// Whether the task has closed that device, after it had it open for writing.
    pub is_close: bool,
    /// As much of its end as is known.
    pub cgroup_path: Vec<u8>,
    /// The first argument of the interpreter that the task is, or that started it.
    pub script: Vec<u8>,
    /// The remote client, if the task is Samba's or the NFS server's.
    pub client: Option<IpAddr>,
    pub server: Option<FuseServer>,
}

/// The FUSE server that used the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FuseServer {
    pub pid: u32,
    pub name: Vec<u8>,
    pub relay: Relay,
}

/// What is known of the client of a FUSE server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Relay {
    /// It is known, and perhaps the FUSE filesystem and the path there that it is at.
    Followed(Option<(Device, Vec<u8>)>),
    /// The server's thread is not the one that read the request.
    OtherThread,
    /// The request names no task that still exists.
    NoCaller,
}

layout::kernel_struct! {
    /// `struct file_use`.
    struct RawUse {
        nanos: i64,
        inode: u64,
        filesystem: u32,
        requested_filesystem: u32,
        device: u32,
        pid: u32,
        server_pid: u32,
        cgroup: u32,
        access: u8,
        is_directory: u8,
        is_kernel_thread: u8,
        relay: u8,
        is_whole: u8,
        is_requested_whole: u8,
        section_ends: [u16; 4],
        family: u16,
        address: [u8; 16],
        process: [u8; 16],
        server: [u8; 16],
        names: Names,
        padding: u32,
    }
}

pub(crate) fn parse(entry: &[u8]) -> Option<(FileUse, Circumstances)> {
    use Access::*;
    let raw: &RawUse = layout::entry(entry)?;
    let text = |bytes: &[u8]| bytes.iter().copied().take_while(|&byte| byte != 0).collect();
    let [cgroup_end, script_end, path_end, requested_end] = raw.section_ends.map(usize::from);
    let requested = raw.names.path(path_end..requested_end, true);
    let requested = (raw.requested_filesystem != 0 && raw.is_requested_whole != 0)
        .then_some((Device(raw.requested_filesystem), requested));
    let relay = match raw.relay {
        0 => None,
        1 => Some(Relay::OtherThread),
        2 => Some(Relay::NoCaller),
        _ => Some(Relay::Followed(requested)),
    };
    let accesses = [Read, Lookup, List, DirectWrite, Sync, Writeback, Write, Metadata, Atime];
    let is_close = raw.access == CLOSE;
    let used = FileUse {
        at: Time(raw.nanos),
        inode: raw.inode,
        filesystem: Device(raw.filesystem),
        pid: raw.pid,
        access: if is_close { Metadata } else { *accesses.get(usize::from(raw.access))? },
        is_directory: raw.is_directory != 0,
        is_kernel_thread: raw.is_kernel_thread != 0,
        process: text(&raw.process),
        cgroup: raw.cgroup,
        cgroup_name: text(raw.names.bytes.get(..cgroup_end)?),
        path: raw.names.path(script_end..path_end, raw.is_whole != 0 && raw.filesystem != 0),
    };
    let circumstances = Circumstances {
        device: (raw.filesystem == 0).then_some(Device(raw.device)),
        is_close,
        cgroup_path: raw.names.path(0..cgroup_end, true),
        script: text(raw.names.bytes.get(cgroup_end..script_end)?),
        client: match raw.family {
            AF_INET => raw.address.first_chunk::<4>().map(|&address| address.into()),
            AF_INET6 => Some(IpAddr::from(raw.address).to_canonical()),
            _ => None,
        },
        server: relay.map(|relay| FuseServer {
            pid: raw.server_pid,
            name: text(&raw.server),
            relay,
        }),
    };
    Some((used, circumstances))
}
