//! Takes from the main process every way to a disk, before it reads a byte from the network.
//!
//! Capabilities alone would not do: a descriptor that is open for reading already passes START STOP
//! UNIT, and root owns the device nodes. So seccomp refuses the ioctls, and Landlock closes /dev.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use caps::{CapSet, Capability, CapsHashSet};
use landlock::{
    ABI, Access, AccessFs, BitFlags, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus,
    path_beneath_rules,
};
use nix::libc;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};
use tracing::{debug, warn};

use crate::inventory::mounts;
use crate::system::folder_of;

/// The probe that names files is loaded when the first disk needs it. Root needs the other four in
/// a state folder that belongs to the service's user.
const KEPT: [Capability; 6] = [
    Capability::CAP_BPF,
    Capability::CAP_PERFMON,
    Capability::CAP_CHOWN,
    Capability::CAP_DAC_OVERRIDE,
    Capability::CAP_DAC_READ_SEARCH,
    Capability::CAP_FOWNER,
];
/// Each would start a program, enter another process, or reach a device without its node or an
/// ioctl.
const REFUSED_CALLS: [libc::c_long; 10] = [
    libc::SYS_execve,
    libc::SYS_execveat,
    libc::SYS_io_uring_setup,
    libc::SYS_mknodat,
    libc::SYS_mount,
    libc::SYS_fsopen,
    libc::SYS_open_by_handle_at,
    libc::SYS_pidfd_getfd,
    libc::SYS_process_vm_writev,
    libc::SYS_ptrace,
];
/// x86-64 may also take each call under an x32 number: this bit with its own, or with one from 512
/// up.
const X32_BIT: i64 = 1 << 30;
const X32_NUMBERS: std::ops::Range<i64> = 512..548;
const HARMLESS_DEVICES: [&str; 3] = ["/dev/null", "/dev/shm", "/dev/urandom"];
/// Looking at a mount of these kinds may hang on a server.
const REMOTE_KINDS: [&str; 5] = ["autofs", "cifs", "fuse.", "nfs", "smb"];

/// The paths that the main process goes on using.
pub struct Places<'a> {
    pub config: Option<&'a Path>,
    /// Folders.
    pub written: Vec<&'a Path>,
    /// It is removed on the way out, with those beside it.
    pub socket: Option<&'a Path>,
}

/// Holds for this thread and all that it starts, so there must be no other yet.
pub fn enter(places: &Places, uses_ebpf: bool) -> Result<()> {
    drop_capabilities(uses_ebpf).context("cannot give up the right to command disks")?;
    if let Err(error) = close_devices(places) {
        warn!("Landlock cannot close /dev to the main process: {error}");
    }
    if let Err(error) = refuse_calls() {
        warn!("seccomp cannot take ioctls from the main process: {error}");
    }
    Ok(())
}

fn drop_capabilities(uses_ebpf: bool) -> Result<()> {
    let permitted = caps::read(None, CapSet::Permitted)?;
    let needed = if nix::unistd::geteuid().is_root() { &KEPT } else { &KEPT[..2] };
    let mut kept = CapsHashSet::from_iter(needed.iter().copied());
    // Some container runtimes grant eBPF only as a part of this.
    if uses_ebpf
        && !(permitted.contains(&Capability::CAP_BPF)
            && permitted.contains(&Capability::CAP_PERFMON))
    {
        kept.insert(Capability::CAP_SYS_ADMIN);
    }
    if permitted.is_subset(&kept) {
        return Ok(());
    }
    if permitted.contains(&Capability::CAP_SETPCAP) {
        for &bounded in caps::read(None, CapSet::Bounding)?.difference(&kept) {
            caps::drop(None, CapSet::Bounding, bounded)?;
        }
    }
    nix::sys::prctl::set_no_new_privs()?;
    for set in [CapSet::Inheritable, CapSet::Effective, CapSet::Permitted] {
        caps::set(None, set, &(&caps::read(None, set)? & &kept))?;
    }
    Ok(())
}

/// A reload may name a profile anywhere, so all else stays readable.
fn readable(config: Option<&Path>) -> Vec<PathBuf> {
    let mut closed = mounts(Path::new("/"));
    closed.retain(|mount| REMOTE_KINDS.iter().any(|kind| mount.kind.starts_with(kind)));
    let is_open =
        |path: &PathBuf| path != "/dev" && closed.iter().all(|mount| mount.point != *path);
    let top = Path::new("/").read_dir().into_iter().flatten().flatten();
    let top = top.filter(|entry| entry.file_type().is_ok_and(|kind| !kind.is_symlink()));
    // An editor replaces the config with a new file, which only a rule for its folder covers.
    let config =
        config.and_then(|file| file.canonicalize().ok()).map(|file| folder_of(&file).to_owned());
    top.map(|entry| entry.path())
        .chain(config)
        .filter(is_open)
        .chain(HARMLESS_DEVICES.map(PathBuf::from))
        .collect()
}

fn close_devices(places: &Places) -> Result<()> {
    let all = AccessFs::from_all(ABI::V3) & !AccessFs::ReadDir;
    let to_write = AccessFs::ReadFile
        | AccessFs::WriteFile
        | AccessFs::Truncate
        | AccessFs::MakeReg
        | AccessFs::RemoveFile;
    let mut ruleset = Ruleset::default().handle_access(all)?.create()?;
    for (paths, access) in [
        (readable(places.config), BitFlags::from(AccessFs::ReadFile)),
        (places.written.iter().map(PathBuf::from).collect(), to_write),
        (
            places.socket.map(folder_of).into_iter().map(PathBuf::from).collect(),
            AccessFs::RemoveFile.into(),
        ),
    ] {
        ruleset = ruleset.add_rules(path_beneath_rules(paths, access))?;
    }
    if ruleset.restrict_self()?.ruleset == RulesetStatus::NotEnforced {
        debug!("this kernel has no Landlock");
    }
    Ok(())
}

#[allow(
    clippy::unnecessary_cast,
    reason = "the types differ between architectures and C libraries"
)]
fn refuse_calls() -> Result<()> {
    let is_not = |request| {
        SeccompCondition::new(1, SeccompCmpArgLen::Dword, SeccompCmpOp::Ne, request as u64)
    };
    let harmless = [libc::FIONBIO, libc::FIOCLEX, libc::TCGETS, libc::TIOCGWINSZ].map(is_not);
    let mut rules = BTreeMap::from_iter(REFUSED_CALLS.map(|call| (call as i64, Vec::new())));
    if cfg!(target_arch = "x86_64") {
        let numbers = REFUSED_CALLS.into_iter().map(|call| call as i64).chain(X32_NUMBERS);
        rules.extend(numbers.map(|call| (X32_BIT | call, Vec::new())));
    }
    rules.insert(
        libc::SYS_ioctl as i64,
        vec![SeccompRule::new(harmless.into_iter().collect::<Result<_, _>>()?)?],
    );
    let refusal = SeccompAction::Errno(libc::EPERM as u32);
    let filter = SeccompFilter::new(
        rules,
        SeccompAction::Allow,
        refusal,
        std::env::consts::ARCH.try_into()?,
    )?;
    Ok(seccompiler::apply_filter(&BpfProgram::try_from(filter)?)?)
}

#[test]
fn a_confined_thread_can_send_no_command_and_start_no_program() {
    use std::io::ErrorKind;

    let folder = tempfile::tempdir().unwrap();
    let file = tempfile::tempfile().unwrap();
    let command =
        || crate::system::sg_io(&file, &[0; 6], &mut [], std::time::Duration::ZERO).unwrap_err();
    // Unconfined, the call gets as far as the file, which is no disk.
    assert_eq!(command().raw_os_error(), Some(libc::ENOTTY));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            enter(&Places { config: None, written: vec![folder.path()], socket: None }, false)
                .unwrap();
            assert_eq!(command().raw_os_error(), Some(libc::EPERM));
            assert_eq!(
                std::process::Command::new("true").status().unwrap_err().kind(),
                ErrorKind::PermissionDenied
            );
            assert!(!caps::has_cap(None, CapSet::Permitted, Capability::CAP_SYS_RAWIO).unwrap());
            std::fs::write(folder.path().join("state"), "kept").unwrap();
        });
    });
}
