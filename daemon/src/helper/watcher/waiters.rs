//! Finds the tasks that wait for a disk in state D, and the file that each is at. A spin-up takes
//! seconds, and its waker waits through all of them.
//!
//! It reads only /proc and follows no path, so it cannot come to wait for that disk itself.

use std::ffi::{CStr, OsStr};
use std::fs::{self, File};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileExt;
use std::path::{Component, Path, PathBuf};

use diskwatt_common::event::Device;
use nix::libc::{self, c_long};

use super::tasks::{self, numbers_in};
use crate::host::{Certainty, Program, SeenAccess, Sighting};
use crate::inventory::{Mount, mounts_in};

#[derive(Clone)]
pub struct Waiter {
    pub filesystem: Device,
    program: Program,
    access: SeenAccess,
    /// From the filesystem's root.
    path: PathBuf,
}

/// Which arguments of a call lead to its file.
enum Target {
    Descriptor(usize),
    /// The first two are a folder's descriptor and a path from there.
    PathAt,
    Path,
}

/// It has no name in libc on arm64.
const SENDFILE: c_long = if cfg!(target_arch = "x86_64") { 40 } else { 71 };

fn meaning(call: c_long) -> Option<(SeenAccess, Target)> {
    use libc::*;
    use {SeenAccess::*, Target::*};
    #[cfg(target_arch = "x86_64")]
    let on_a_path =
        [SYS_open, SYS_stat, SYS_lstat, SYS_access, SYS_readlink, SYS_unlink, SYS_mkdir];
    #[cfg(not(target_arch = "x86_64"))]
    let on_a_path = [];
    #[expect(non_upper_case_globals, reason = "these are libc's names")]
    Some(match call {
        SYS_read | SYS_pread64 | SYS_readv | SYS_preadv | SYS_preadv2 | SYS_splice
        | SYS_copy_file_range => (Read, Descriptor(0)),
        SENDFILE => (Read, Descriptor(1)),
        SYS_write | SYS_pwrite64 | SYS_writev | SYS_pwritev | SYS_pwritev2 | SYS_ftruncate
        | SYS_fallocate => (Write, Descriptor(0)),
        SYS_getdents64 => (List, Descriptor(0)),
        SYS_fsync | SYS_fdatasync => (Sync, Descriptor(0)),
        SYS_openat | SYS_openat2 | SYS_newfstatat | SYS_statx | SYS_faccessat | SYS_faccessat2
        | SYS_readlinkat | SYS_unlinkat | SYS_mkdirat | SYS_renameat2 => (Lookup, PathAt),
        SYS_execve | SYS_chdir | SYS_statfs | SYS_getxattr | SYS_lgetxattr => (Lookup, Path),
        _ if on_a_path.contains(&call) => (Lookup, Path),
        _ => return None,
    })
}

/// The filesystem that holds a path, and the path from its root. Links are not followed.
fn locate(path: &Path, mounts: &[Mount]) -> Option<(Device, PathBuf)> {
    let mut plain = PathBuf::new();
    for part in path.components() {
        match part {
            Component::ParentDir => _ = plain.pop(),
            name => plain.push(name),
        }
    }
    let around = mounts.iter().filter(|mount| plain.starts_with(&mount.point));
    let mount = around.max_by_key(|mount| mount.point.as_os_str().len())?;
    let inside = plain.strip_prefix(&mount.point).ok()?;
    Some((mount.device, mount.subtree.iter().chain(inside).collect()))
}

fn waiter(pid: u32, thread: u32) -> Option<Waiter> {
    let folder = format!("/proc/{pid}/task/{thread}");
    tasks::status(&format!("{folder}/stat")).filter(|status| status.1.starts_with('D'))?;
    let call = fs::read_to_string(format!("{folder}/syscall")).ok()?;
    let (access, target) = meaning(call.split(' ').next()?.parse().ok()?)?;
    let argument = |index| u64::from_str_radix(call.split(" 0x").nth(index + 1)?, 16).ok();
    let opened = |descriptor| match descriptor as i32 {
        libc::AT_FDCWD => fs::read_link(format!("{folder}/cwd")).ok(),
        other => fs::read_link(format!("{folder}/fd/{other}")).ok(),
    };
    let text = |address| {
        let mut bytes = [0; libc::PATH_MAX as usize];
        let length = File::open(format!("{folder}/mem")).ok()?.read_at(&mut bytes, address).ok()?;
        let text = CStr::from_bytes_until_nul(&bytes[..length]).ok()?;
        Some(PathBuf::from(OsStr::from_bytes(text.to_bytes())))
    };
    let path = match target {
        Target::Descriptor(index) => opened(argument(index)?)?,
        Target::PathAt => opened(argument(0)?)?.join(text(argument(1)?)?),
        Target::Path => opened(libc::AT_FDCWD as u64)?.join(text(argument(0)?)?),
    };
    let (filesystem, path) = locate(&path, &mounts_in(Path::new(&format!("{folder}/mountinfo"))))?;
    // Had it gone on to another call meanwhile, the path would be that of something else.
    fs::read_to_string(format!("{folder}/syscall")).ok().filter(|again| *again == call)?;
    Some(Waiter { filesystem, program: tasks::program(pid)?, access, path })
}

pub fn all() -> Vec<Waiter> {
    let of_process =
        |pid| numbers_in(&format!("/proc/{pid}/task")).find_map(|one| waiter(pid, one));
    numbers_in("/proc").filter(|&pid| pid != std::process::id()).filter_map(of_process).collect()
}

/// Those of one filesystem. Of several, it is not known who came first.
pub fn sightings(waiters: Vec<Waiter>) -> impl Iterator<Item = Sighting> {
    let certainty = if waiters.len() == 1 { Certainty::WaitsAlone } else { Certainty::Waits };
    waiters.into_iter().map(move |Waiter { filesystem, program, access, path }| Sighting {
        nanos: diskwatt_ebpf::now().0,
        filesystem: filesystem.0,
        path: Some(path.into_os_string().into_vec()),
        program,
        access,
        certainty,
    })
}

#[test]
fn a_path_in_a_container_is_traced_to_its_filesystem() {
    let mount = |device, subtree: &str, point: &str| Mount {
        device: Device(device),
        subtree: subtree.into(),
        point: point.into(),
        kind: String::new(),
        source: String::new(),
        options: String::new(),
    };
    let mounts = [mount(1, "/", "/"), mount(2, "/media/films", "/data")];
    for (path, device, inside) in
        [("/data/./a/../b", 2, "/media/films/b"), ("/data/../database", 1, "/database")]
    {
        assert_eq!(locate(Path::new(path), &mounts), Some((Device(device), inside.into())));
    }
}
