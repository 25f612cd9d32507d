//! Hears who uses which file of a filesystem, as fanotify(7) describes.
//!
//! An event names its file by a handle of the folder and a name. One that came with a descriptor
//! would open the file, and keep its mount busy while it was queued.

use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::AtFlags;
use nix::libc::{FAN_EVENT_INFO_TYPE_DFID_NAME, FAN_REPORT_DFID_NAME};
use nix::sys::fanotify::{EventFFlags, Fanotify, InitFlags, MarkFlags, MaskFlags as Mask};
use nix::sys::stat::{FileStat, fstatat};
use nix::sys::statvfs::statvfs;
use zerocopy::FromBytes;

use crate::inventory::Mount;
use crate::system::open_by_handle;

pub const CHANGES: Mask =
    Mask::FAN_ATTRIB.union(Mask::FAN_CREATE).union(Mask::FAN_DELETE).union(Mask::FAN_MOVE);
/// So that a flood of events holds up no tick.
const READS_PER_DRAIN: usize = 64;

/// `struct fanotify_event_metadata`, and `struct fanotify_event_info_fid` up to its handle.
#[derive(FromBytes)]
#[repr(C, packed)]
struct Header {
    _length: u32,
    _version: [u8; 4],
    mask: u64,
    _descriptor: i32,
    pid: u32,
    info_type: u8,
    _info_length: [u8; 3],
    filesystem_id: [u32; 2],
}

pub struct Event<'a> {
    pub mask: Mask,
    pub pid: u32,
    pub filesystem_id: u32,
    /// A `struct file_handle`, and then the name with its zero.
    pub place: &'a [u8],
}

pub struct Group(Fanotify);

/// The mount through which a filesystem is watched.
pub struct Marked {
    pub mount: Mount,
    /// The first half of its id, which is all that musl tells.
    pub id: u32,
}

/// A file as it is now.
pub struct Found {
    /// From the filesystem's root.
    pub path: PathBuf,
    /// `None` if it is gone.
    pub status: Option<FileStat>,
}

fn split(place: &[u8]) -> Option<(&[u8], &CStr)> {
    let length = u32::from_ne_bytes(*place.first_chunk()?) as usize;
    let (handle, name) = place.split_at_checked(length.checked_add(8)?)?;
    Some((handle, CStr::from_bytes_until_nul(name).ok()?))
}

fn parse(whole: &[u8]) -> Option<Event<'_>> {
    let (header, rest) = Header::read_from_prefix(whole).ok()?;
    let (handle, name) =
        split(rest).filter(|_| header.info_type == FAN_EVENT_INFO_TYPE_DFID_NAME)?;
    Some(Event {
        mask: Mask::from_bits_retain(header.mask),
        pid: header.pid,
        filesystem_id: { header.filesystem_id }[0],
        place: &rest[..=handle.len() + name.count_bytes()],
    })
}

impl Group {
    pub fn new() -> nix::Result<Group> {
        // Without the right to mark a filesystem this flag is refused too, and the rest is not.
        let flags =
            InitFlags::FAN_UNLIMITED_MARKS | InitFlags::FAN_NONBLOCK | InitFlags::FAN_CLOEXEC;
        let flags = flags | InitFlags::from_bits_retain(FAN_REPORT_DFID_NAME);
        Fanotify::init(flags, EventFFlags::O_RDONLY).map(Group)
    }

    /// It needs only the root of the mount, which is always in memory. `is_taken` says whether
    /// another filesystem has that id, as a clone does.
    pub fn mark(&self, mount: &Mount, is_taken: impl Fn(u32) -> bool) -> nix::Result<Marked> {
        // Its first statfs reads the whole allocation table.
        if mount.kind == "vfat" {
            return Err(Errno::EOPNOTSUPP);
        }
        let id = statvfs(&mount.point)?.filesystem_id() as u32;
        if is_taken(id) {
            return Err(Errno::ENOTUNIQ);
        }
        let uses = Mask::FAN_OPEN | Mask::FAN_ACCESS | Mask::FAN_MODIFY | Mask::FAN_CLOSE_WRITE;
        let flags = MarkFlags::FAN_MARK_ADD | MarkFlags::FAN_MARK_FILESYSTEM;
        self.0.mark(flags, uses | CHANGES | Mask::FAN_ONDIR, &self.0, Some(&mount.point))?;
        Ok(Marked { mount: mount.clone(), id })
    }

    pub fn unmark_all(&self) {
        let flags = MarkFlags::FAN_MARK_FLUSH | MarkFlags::FAN_MARK_FILESYSTEM;
        // A mark that stayed would only bring events that are dropped.
        let _ = self.0.mark(flags, Mask::empty(), &self.0, None::<&Path>);
    }

    pub fn drain(&self, mut sink: impl FnMut(&Event)) {
        let mut buffer = [0; 16 << 10];
        for _ in 0..READS_PER_DRAIN {
            let Ok(length) = nix::unistd::read(&self.0, &mut buffer) else { return };
            let mut rest = &buffer[..length];
            while let Some(&length) = rest.first_chunk()
                && let Some(whole) = rest.split_off(..(u32::from_ne_bytes(length) as usize).max(1))
            {
                parse(whole).inspect(&mut sink);
            }
        }
    }
}

impl AsFd for Group {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Marked {
    /// This may read from the disk, should the folder have left the cache.
    pub fn find(&self, place: &[u8]) -> Option<Found> {
        let (handle, name) = split(place)?;
        let folder = open_by_handle(&File::open(&self.mount.point).ok()?, handle).ok()?;
        let shown = std::fs::read_link(format!("/proc/self/fd/{}", folder.as_raw_fd())).ok()?;
        let inside =
            shown.strip_prefix(&self.mount.point).ok()?.join(OsStr::from_bytes(name.to_bytes()));
        Some(Found {
            path: self.mount.subtree.join(inside).components().collect(),
            status: fstatat(&folder, name, AtFlags::AT_SYMLINK_NOFOLLOW).ok(),
        })
    }
}
