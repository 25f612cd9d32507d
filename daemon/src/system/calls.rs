//! System-call glue: all of the daemon's `unsafe`.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::unistd::ForkResult;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Lets a task wait until `descriptor` is ready.
#[expect(unsafe_code, reason = "tokio cannot tell that a descriptor stays open")]
pub fn awaitable(descriptor: OwnedFd, interest: Interest) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: an `OwnedFd` is open and unchanged until it is dropped, and the `AsyncFd` owns it.
    Ok(unsafe { AsyncFd::register_with_interest(descriptor, interest) }?)
}

/// Only for a process that has no second thread.
#[expect(unsafe_code, reason = "a fork would strand the locks of any other thread")]
pub fn fork() -> io::Result<ForkResult> {
    // SAFETY: its callers run before any thread is started, so the child may go on as any
    // process does.
    Ok(unsafe { nix::unistd::fork() }?)
}

/// A descriptor that only names the file with this `struct file_handle`, and cannot read it.
#[expect(unsafe_code, reason = "open_by_handle_at has no safe wrapper")]
pub fn open_by_handle(mount: &File, handle: &[u8]) -> io::Result<OwnedFd> {
    use nix::libc::{O_CLOEXEC, O_PATH, SYS_open_by_handle_at, syscall};
    // SAFETY: the kernel only reads the handle, and checks that it may. What it returns is a new
    // descriptor that nothing else owns.
    unsafe {
        let result =
            syscall(SYS_open_by_handle_at, mount.as_raw_fd(), handle.as_ptr(), O_PATH | O_CLOEXEC);
        Ok(OwnedFd::from_raw_fd(Errno::result(result)? as i32))
    }
}

/// `struct sg_io_hdr` of <scsi/sg.h>.
#[derive(Default)]
#[repr(C)]
struct SgIoHeader {
    interface_id: i32,
    direction: i32,
    command_length: u8,
    sense_room: u8,
    vectors: u16,
    data_length: u32,
    data: *mut u8,
    command: *const u8,
    sense: *mut u8,
    timeout_ms: u32,
    flags: u32,
    pack_id: i32,
    user: *mut u8,
    status: u8,
    masked_status: u8,
    message_status: u8,
    sense_length: u8,
    host_status: u16,
    driver_status: u16,
    residue: i32,
    duration_ms: u32,
    info: u32,
}

/// Sends a SCSI command that reads into `data`, or has none. Returns the sense data if the status
/// is CHECK CONDITION.
#[expect(unsafe_code, reason = "SG_IO is an ioctl")]
pub fn sg_io(
    disk: &File,
    command: &[u8],
    data: &mut [u8],
    timeout: Duration,
) -> io::Result<Option<Vec<u8>>> {
    const SG_IO: u32 = 0x2285;
    const CHECK_CONDITION: u8 = 2;
    const BUSY: u8 = 8;
    const TASK_SET_FULL: u8 = 0x28;
    const DID_TIME_OUT: u16 = 3;
    let (no_data, from_device) = (-1, -3);
    let mut sense = [0; 64];
    let mut header = SgIoHeader {
        interface_id: b'S'.into(),
        direction: if data.is_empty() { no_data } else { from_device },
        command_length: command.len().try_into().map_err(io::Error::other)?,
        sense_room: sense.len() as u8,
        data_length: data.len().try_into().map_err(io::Error::other)?,
        data: data.as_mut_ptr(),
        command: command.as_ptr(),
        sense: sense.as_mut_ptr(),
        timeout_ms: timeout.as_millis() as u32,
        ..SgIoHeader::default()
    };
    // SAFETY: the header has the kernel's layout, and its three buffers have the lengths given and
    // outlive the call, which returns only when the command is over.
    Errno::result(unsafe { nix::libc::ioctl(disk.as_raw_fd(), SG_IO as _, &raw mut header) })?;
    match (header.host_status, header.status) {
        (_, CHECK_CONDITION) => {
            Ok(Some(sense.into_iter().take(header.sense_length.into()).collect()))
        }
        (0, 0) => Ok(None),
        (0, BUSY | TASK_SET_FULL) => Err(io::ErrorKind::ResourceBusy.into()),
        (DID_TIME_OUT, _) => Err(io::ErrorKind::TimedOut.into()),
        (host, status) => {
            Err(io::Error::other(format!("no answer (host status {host}, SCSI status {status})")))
        }
    }
}

/// `struct nvme_passthru_cmd` of <linux/nvme_ioctl.h>.
#[derive(Default)]
#[repr(C)]
struct NvmeCommand {
    opcode: u8,
    unused: [u8; 23],
    data: u64,
    metadata_length: u32,
    data_length: u32,
    words: [u32; 6],
    timeout_ms: u32,
    result: u32,
}

/// The Identify Controller data. Before Linux 6.2 it takes `CAP_SYS_ADMIN`.
#[expect(unsafe_code, reason = "an NVMe admin command is an ioctl")]
pub fn nvme_identify(disk: &File) -> io::Result<Vec<u8>> {
    const NVME_IOCTL_ADMIN_CMD: u32 = 0xc048_4e41;
    let (identify, controller) = (6, 1);
    let mut data = vec![0_u8; 4096];
    let mut command = NvmeCommand {
        opcode: identify,
        data: data.as_mut_ptr().expose_provenance() as u64,
        data_length: data.len() as u32,
        words: [controller, 0, 0, 0, 0, 0],
        ..NvmeCommand::default()
    };
    // SAFETY: the command has the kernel's layout, and its buffer has the length given and outlives
    // the call, which returns only when the command is over.
    let status =
        unsafe { nix::libc::ioctl(disk.as_raw_fd(), NVME_IOCTL_ADMIN_CMD as _, &raw mut command) };
    match Errno::result(status)? {
        0 => Ok(data),
        status => Err(io::Error::other(format!("NVMe status {status:#x}"))),
    }
}

/// Gives freed memory back to the system. Loading the probe parses megabytes of the
/// kernel's types, which glibc would keep.
#[cfg_attr(target_env = "gnu", expect(unsafe_code, reason = "malloc_trim has no safe wrapper"))]
pub fn release_free_memory() {
    // SAFETY: it takes no pointer, and may be called at any time from any thread.
    #[cfg(target_env = "gnu")]
    unsafe {
        nix::libc::malloc_trim(0)
    };
}

/// Keeps each large allocation in a mapping of its own, where it grows without a copy. glibc would
/// stop doing that once the first had been freed.
#[cfg_attr(target_env = "gnu", expect(unsafe_code, reason = "mallopt has no safe wrapper"))]
pub fn map_large_allocations() {
    // SAFETY: it takes no pointer, and the value is glibc's own default.
    #[cfg(target_env = "gnu")]
    unsafe {
        nix::libc::mallopt(nix::libc::M_MMAP_THRESHOLD, 128 << 10)
    };
}

/// Unmaps the pages of our code and constants, most of which only the start has needed. Those that
/// are still in use come back from the page cache. With the executable on a disk that sleeps, this
/// changes nothing: the kernel may drop a clean page whether it is mapped or not.
#[expect(unsafe_code, reason = "madvise can discard data, and so has no safe wrapper")]
pub fn release_startup_code() {
    let maps = std::fs::read_to_string("/proc/self/smaps").unwrap_or_default();
    let mut range = None;
    for line in maps.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [addresses, "r-xp" | "r--p", _, _, _, path, ..] if path.starts_with('/') => {
                let address = |hex| usize::from_str_radix(hex, 16).ok();
                range = addresses
                    .split_once('-')
                    .and_then(|(start, end)| address(start).zip(address(end)));
            }
            ["Anonymous:", size, _] => {
                if let Some((start, end)) = range.take().filter(|_| size == "0") {
                    // SAFETY: the mapping is of a file, read-only, and has no page of its own, so
                    // the same bytes are there on the next access.
                    unsafe {
                        nix::libc::madvise(start as _, end - start, nix::libc::MADV_DONTNEED)
                    };
                }
            }
            _ => {}
        }
    }
}

/// The value of an extended attribute of the path itself, even if that is a link.
#[expect(unsafe_code, reason = "lgetxattr has no safe wrapper")]
pub fn extended_attribute(path: &std::path::Path, name: &std::ffi::CStr) -> io::Result<Vec<u8>> {
    use nix::NixPath;
    let read = |value: &mut [u8]| {
        // SAFETY: both strings end in a zero, and the kernel writes at most the length given.
        let length = path.with_nix_path(|path| unsafe {
            nix::libc::lgetxattr(
                path.as_ptr(),
                name.as_ptr(),
                value.as_mut_ptr().cast(),
                value.len(),
            )
        });
        Errno::result(length?).map(|length| length as usize)
    };
    let mut value = vec![0; read(&mut [])?];
    let length = read(&mut value)?;
    value.truncate(length);
    Ok(value)
}

/// Where on its device a file or a folder lies: the start and the length of its first extents.
#[expect(unsafe_code, reason = "FIEMAP is an ioctl")]
pub fn block_extents(file: std::os::fd::BorrowedFd) -> io::Result<Vec<(u64, u64)>> {
    const FS_IOC_FIEMAP: u32 = 0xc020_660b;
    const MOST: usize = 512;
    /// `struct fiemap` of <linux/fiemap.h>. An extent starts with its offset, its start and its length.
    #[repr(C)]
    struct Map {
        range: [u64; 2],
        flags: u32,
        count: u32,
        room: u32,
        reserved: u32,
        extents: [[u64; 7]; MOST],
    }

    let (range, extents) = ([0, u64::MAX], [[0; 7]; MOST]);
    let mut map = Map { range, flags: 0, count: 0, room: MOST as u32, reserved: 0, extents };
    // SAFETY: the map has the kernel's layout, and room for as many extents as it says.
    Errno::result(unsafe { nix::libc::ioctl(file.as_raw_fd(), FS_IOC_FIEMAP as _, &raw mut map) })?;
    Ok(map.extents.iter().take(map.count as usize).map(|extent| (extent[1], extent[2])).collect())
}

/// From now on this process gets a disk and a CPU only when nobody else wants them.
#[expect(unsafe_code, reason = "ioprio_set and setpriority have no safe wrappers")]
pub fn take_idle_priority() {
    let (of_a_process, idle_class) = (1, 3 << 13);
    // SAFETY: neither takes a pointer. Any process may lower its own priorities.
    unsafe {
        nix::libc::syscall(nix::libc::SYS_ioprio_set, of_a_process, 0, idle_class);
        nix::libc::setpriority(nix::libc::PRIO_PROCESS, 0, 19);
    }
}
