//! Loads the programs that name files (probe/files.c), and reads their records.
//!
//! Each is verified and attached by itself, so a kernel that refuses one loses only what that
//! would have named.

use std::collections::{BTreeMap, BTreeSet};

use aya::EbpfLoader;
use aya::maps::{Array, MapData, RingBuf};
use diskwatt_common::event::Device;
use diskwatt_common::units::Time;
use zerocopy::FromBytes;

use crate::programs::{Link, Object, SUBMISSION, Variants, ask_kernel, kernel_types, variant};
use crate::{ProbeError, layout};

static OBJECT: &[u8] = aya::include_bytes_aligned!("../probe/files.o");
const FILTER_BITS: u32 = 12;
/// `enum interest`.
const FILESYSTEM: u32 = 1;
const BIOS: u32 = 2;

/// Where a program is attached.
enum Hook {
    /// The first of these tracepoints that the kernel has.
    Typed(&'static [Variants]),
    /// A function or a module's tracepoint, and the program.
    Named(&'static str, &'static str),
}

const ZFS_CHANGES: &str = "files that are made, renamed or removed on ZFS";
/// The type of filesystem that alone needs each program, what it names, and its hook.
const PARTS: [(Option<&str>, &str, Hook); 12] = [
    (
        None,
        "files that are read or looked up",
        Hook::Typed(&[(SUBMISSION, &[(1, "submit"), (2, "submit_after_queue")])]),
    ),
    (None, "buffered writes", Hook::Typed(&[("writeback_dirty_inode_enqueue", &[(1, "enqueue")])])),
    (
        None,
        "changes to metadata",
        Hook::Typed(&[("writeback_dirty_inode_start", &[(2, "dirty_inode")])]),
    ),
    (
        Some("btrfs"),
        "direct writes to btrfs",
        Hook::Typed(&[("iomap_iter", &[(3, "iterate")]), ("iomap_apply", &[(7, "apply")])]),
    ),
    (Some("xfs"), "atimes on XFS", Hook::Named("xfs_update_time", "xfs_time")),
    (Some("zfs"), "writes to ZFS", Hook::Named("security_file_permission", "zfs_write")),
    (Some("zfs"), "mapped files on ZFS", Hook::Named("filemap_fault", "zfs_fault")),
    (Some("zfs"), ZFS_CHANGES, Hook::Named("security_inode_create", "zfs_create")),
    (Some("zfs"), ZFS_CHANGES, Hook::Named("security_inode_mkdir", "zfs_mkdir")),
    (Some("zfs"), ZFS_CHANGES, Hook::Named("security_inode_rename", "zfs_rename")),
    (Some("zfs"), ZFS_CHANGES, Hook::Named("security_inode_rmdir", "zfs_rmdir")),
    (Some("zfs"), ZFS_CHANGES, Hook::Named("security_inode_unlink", "zfs_unlink")),
];

struct Part {
    filesystem: Option<&'static str>,
    names: &'static str,
    /// Its hook and its program, or why the kernel will not have it.
    program: Result<(&'static str, &'static str), String>,
    is_wanted: bool,
    is_verified: bool,
    link: Option<Link>,
}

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

/// A task's use of a file. Its names may be any bytes.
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

layout::kernel_struct! {
    /// `struct file_use`, without the names of the path that follow it.
    struct RawUse {
        nanos: i64,
        inode: u64,
        filesystem: u32,
        pid: u32,
        access: u8,
        is_directory: u8,
        is_whole: u8,
        is_kernel_thread: u8,
        path_bytes: u32,
        cgroup: u32,
        unused: u32,
        process: [u8; 16],
        cgroup_name: [u8; 80],
    }
}

fn parse(entry: &[u8]) -> Option<FileUse> {
    use Access::*;
    let (raw, names) = RawUse::read_from_prefix(entry).ok()?;
    let text = |bytes: &[u8]| bytes.iter().copied().take_while(|&byte| byte != 0).collect();
    let names = names.get(..raw.path_bytes as usize)?.rsplit(|&byte| byte == 0).skip(1);
    let path = names.collect::<Vec<_>>().join(&b'/');
    let accesses = [Read, Lookup, List, DirectWrite, Sync, Writeback, Write, Metadata, Atime];
    Some(FileUse {
        at: Time(raw.nanos),
        inode: raw.inode,
        filesystem: Device(raw.filesystem),
        pid: raw.pid,
        access: *accesses.get(usize::from(raw.access))?,
        is_directory: raw.is_directory != 0,
        is_kernel_thread: raw.is_kernel_thread != 0,
        process: text(&raw.process),
        cgroup: raw.cgroup,
        cgroup_name: text(&raw.cgroup_name),
        path: if raw.is_whole != 0 { [b"/", &path[..]].concat() } else { path },
    })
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
            PARTS.map(|(filesystem, names, hook)| {
                let program = match hook {
                    Hook::Named(hook, program) => Ok((hook, program)),
                    Hook::Typed(all) => {
                        let found = all.iter().find_map(|&one| variant(types, one).ok());
                        found.ok_or_else(|| ProbeError::NoTracepoint(all[0].0).in_words())
                    }
                };
                Part {
                    filesystem,
                    names,
                    program,
                    is_wanted: false,
                    is_verified: false,
                    link: None,
                }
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
        let filesystems = &typed.keys().copied().collect();
        self.slots.values_mut().for_each(|interest| *interest = 0);
        for (devices, interest) in [(filesystems, FILESYSTEM), (devices, BIOS)] {
            for device in devices {
                *self.slots.entry(layout::hash(device.0.into(), FILTER_BITS)).or_default() |=
                    interest;
            }
        }
        let set = |(&slot, interest): (&u32, &u32)| self.interests.set(slot, interest, 0);
        self.slots.iter().try_for_each(set).map_err(ProbeError::during("setting its filter"))?;
        let mut types = None;
        for part in &mut self.parts {
            part.is_wanted =
                part.filesystem.is_none_or(|own| typed.values().any(|&one| one == own));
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

    pub fn drain(&mut self, mut sink: impl FnMut(&FileUse)) {
        while let Some(record) = self.uses.next() {
            parse(&record).inspect(&mut sink);
        }
    }
}
