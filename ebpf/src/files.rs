//! Loads the programs that name files (probe/files.c), and reads their records.
//!
//! Each is verified and attached by itself, so a kernel that refuses one loses only what that
//! would have named.

use std::collections::{BTreeMap, BTreeSet};

use aya::EbpfLoader;
use aya::maps::{Array, MapData, RingBuf};
use diskwatt_common::event::Device;

use crate::file_use::{Circumstances, FileUse, parse};
use crate::programs::{Link, Object, SUBMISSION, Variants, ask_kernel, kernel_types, variant};
use crate::{ProbeError, layout};

static OBJECT: &[u8] = aya::include_bytes_aligned!("../probe/files.o");
const FILTER_BITS: u32 = 12;
/// `enum interest`.
const FILESYSTEM: u32 = 1;
const BIOS: u32 = 2;
const CLOSES: u32 = 4;

/// Where a program is attached.
enum Hook {
    /// The first of these tracepoints that the kernel has.
    Typed(&'static [Variants]),
    /// A function or a module's tracepoint, and the program.
    Named(&'static str, &'static str),
    /// The first of these functions that the kernel has, and the program.
    Renamed([&'static str; 2], &'static str),
}

/// When a program is attached, and what is lost without it.
#[derive(Clone, Copy)]
enum Need {
    /// For any device's bios.
    Bios,
    /// For the files of any filesystem, or of one of this type.
    Files(Option<&'static str>),
    /// The last three say who is behind a task, and name no file.
    Scripts,
    Fuse,
    Closes,
}

const ANY: Need = Need::Files(None);
const ZFS: Need = Need::Files(Some("zfs"));
const ZFS_CHANGES: &str = "files that are made, renamed or removed on ZFS";
/// When each program is needed, what it names, and its hook.
const PARTS: [(Need, &str, Hook); 15] = [
    (
        Need::Bios,
        "files that are read or looked up",
        Hook::Typed(&[(SUBMISSION, &[(1, "submit"), (2, "submit_after_queue")])]),
    ),
    (ANY, "buffered writes", Hook::Typed(&[("writeback_dirty_inode_enqueue", &[(1, "enqueue")])])),
    (
        ANY,
        "changes to metadata",
        Hook::Typed(&[("writeback_dirty_inode_start", &[(2, "dirty_inode")])]),
    ),
    (
        Need::Files(Some("btrfs")),
        "direct writes to btrfs",
        Hook::Typed(&[("iomap_iter", &[(3, "iterate")]), ("iomap_apply", &[(7, "apply")])]),
    ),
    (Need::Files(Some("xfs")), "atimes on XFS", Hook::Named("xfs_update_time", "xfs_time")),
    (ZFS, "writes to ZFS", Hook::Named("security_file_permission", "zfs_write")),
    (ZFS, "mapped files on ZFS", Hook::Named("filemap_fault", "zfs_fault")),
    (ZFS, ZFS_CHANGES, Hook::Named("security_inode_create", "zfs_create")),
    (ZFS, ZFS_CHANGES, Hook::Named("security_inode_mkdir", "zfs_mkdir")),
    (ZFS, ZFS_CHANGES, Hook::Named("security_inode_rename", "zfs_rename")),
    (ZFS, ZFS_CHANGES, Hook::Named("security_inode_rmdir", "zfs_rmdir")),
    (ZFS, ZFS_CHANGES, Hook::Named("security_inode_unlink", "zfs_unlink")),
    (Need::Scripts, "scripts", Hook::Typed(&[("sched_process_exec", &[(3, "note_script")])])),
    (
        Need::Fuse,
        "the clients of FUSE filesystems",
        Hook::Typed(&[("sys_exit", &[(2, "fuse_call")])]),
    ),
    (
        Need::Closes,
        "the programs that make udev read a disk",
        Hook::Renamed(["blkdev_release", "blkdev_close"], "release"),
    ),
];

struct Part {
    need: Need,
    names: &'static str,
    /// Its hook and its program, or why the kernel will not have it.
    program: Result<(&'static str, &'static str), String>,
    is_wanted: bool,
    is_verified: bool,
    link: Option<Link>,
}

/// What to report on.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Interests<'a> {
    /// Each with its type.
    pub filesystems: BTreeMap<Device, &'a str>,
    /// The devices whose bios are reported.
    pub devices: BTreeSet<Device>,
    /// The devices for which it is reported who closes them.
    pub closed: BTreeSet<Device>,
    /// Whether the clients of FUSE servers are followed, which takes a probe on every system call.
    pub follows_fuse: bool,
}

/// Dropping it detaches it.
pub struct FileProbe {
    object: Object,
    uses: RingBuf<MapData>,
    interests: Array<MapData, u32>,
    slots: BTreeMap<u32, u32>,
    parts: Vec<Part>,
}

impl FileProbe {
    /// Makes its maps, and attaches nothing yet.
    pub fn load() -> Result<FileProbe, ProbeError> {
        let parts = ask_kernel(|types| {
            PARTS.map(|(need, names, hook)| {
                let program = match hook {
                    Hook::Named(hook, program) => Ok((hook, program)),
                    Hook::Renamed([new, old], program) => {
                        Ok((if types.has_function(new) { new } else { old }, program))
                    }
                    Hook::Typed(all) => {
                        let found = all.iter().find_map(|&one| variant(types, one).ok());
                        found.ok_or_else(|| ProbeError::NoTracepoint(all[0].0).in_words())
                    }
                };
                Part { need, names, program, is_wanted: false, is_verified: false, link: None }
            })
        })?;
        let mut object = Object::load(&mut EbpfLoader::new(), OBJECT)?;
        Ok(FileProbe {
            uses: object.take_map("uses")?,
            interests: object.take_map("interests")?,
            slots: BTreeMap::new(),
            parts: parts.into(),
            object,
        })
    }

    /// Reports on these filesystems, each with its type, and on the bios of the devices that they
    /// lie on. A program that only one type needs is attached only for that.
    pub fn watch(
        &mut self,
        typed: &BTreeMap<Device, &str>,
        devices: &BTreeSet<Device>,
    ) -> Result<(), ProbeError> {
        let (filesystems, devices) = (typed.clone(), devices.clone());
        self.watch_all(&Interests { filesystems, devices, ..Interests::default() })
    }

    /// The same, with all that can be asked for.
    pub fn watch_all(&mut self, interests: &Interests) -> Result<(), ProbeError> {
        let Interests { filesystems: typed, devices, closed, follows_fuse } = interests;
        let filesystems = &typed.keys().copied().collect();
        self.slots.values_mut().for_each(|interest| *interest = 0);
        for (devices, interest) in [(filesystems, FILESYSTEM), (devices, BIOS), (closed, CLOSES)] {
            for device in devices {
                *self.slots.entry(layout::hash(device.0.into(), FILTER_BITS)).or_default() |=
                    interest;
            }
        }
        let set = |(&slot, interest): (&u32, &u32)| self.interests.set(slot, interest, 0);
        self.slots.iter().try_for_each(set).map_err(ProbeError::during("setting its filter"))?;
        let mut types = None;
        for part in &mut self.parts {
            part.is_wanted = match part.need {
                Need::Bios | Need::Scripts => !devices.is_empty(),
                Need::Files(kind) => typed.values().any(|&one| kind.is_none_or(|own| one == own)),
                Need::Fuse => *follows_fuse,
                Need::Closes => !closed.is_empty(),
            };
            part.link.take_if(|_| !part.is_wanted);
            let (&Ok((hook, name)), true, None) = (&part.program, part.is_wanted, &part.link)
            else {
                continue;
            };
            let verified = match (std::mem::replace(&mut part.is_verified, true), &mut types) {
                (true, _) => Ok(()),
                (false, Some(types)) => self.object.verify(name, hook, types),
                (false, none) => self.object.verify(name, hook, none.insert(kernel_types()?)),
            };
            match verified.and_then(|()| self.object.attach(name, hook)) {
                Ok(link) => part.link = Some(link),
                // The object's maps were made, so this process does have the rights.
                Err(ProbeError::NotPermitted) => {
                    part.program = Err(format!("the kernel does not permit a probe on {hook}"));
                }
                Err(error) => part.program = Err(error.in_words()),
            }
        }
        Ok(())
    }

    /// What cannot be named on the filesystems that are watched, as in "writes to ZFS", and why.
    pub fn failures(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let wanted = self.parts.iter().filter(|part| part.is_wanted);
        wanted.filter_map(|part| Some((part.names, part.program.as_ref().err()?.as_str())))
    }

    /// Whether any of those failures leaves a file unnamed.
    pub fn misses_files(&self) -> bool {
        let mut failed = self.parts.iter().filter(|part| part.is_wanted && part.program.is_err());
        failed.any(|part| matches!(part.need, Need::Bios | Need::Files(_)))
    }

    pub fn drain(&mut self, mut sink: impl FnMut(&FileUse)) {
        self.drain_all(|used, circumstances| {
            if circumstances.device.is_none() {
                sink(&used);
            }
        });
    }

    /// Also hands over the uses of a device for which no file is known.
    pub fn drain_all(&mut self, mut sink: impl FnMut(FileUse, Circumstances)) {
        while let Some(record) = self.uses.next() {
            if let Some((used, circumstances)) = parse(&record) {
                sink(used, circumstances);
            }
        }
    }
}
