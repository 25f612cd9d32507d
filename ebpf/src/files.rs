//! Loads the programs that name files (probe/files.c), and reads their records.
//!
//! They are an object of their own, so that a kernel that refuses them still has its requests
//! traced.

use std::collections::{BTreeMap, BTreeSet};

use aya::EbpfLoader;
use aya::maps::{Array, MapData, RingBuf};
use aya::programs::raw_trace_point::RawTracePointLink;
use aya::programs::tp_btf::BtfTracePointLinkId;
use diskwatt_common::event::Device;
use diskwatt_common::units::Time;

use crate::programs::{KernelTypes, Object, SUBMISSION, Variants, variant};
use crate::{ProbeError, layout};

static OBJECT: &[u8] = aya::include_bytes_aligned!("../probe/files.o");
const FILTER_BITS: u32 = 12;
/// `enum interest`.
const FILESYSTEM: u32 = 1;
const BIOS: u32 = 2;

/// When a program is attached.
#[derive(Clone, Copy)]
enum Need {
    Always,
    /// Every write to ext4 marks its inode dirty, for the new mtime.
    OnlyExt4,
    /// Others mark only the pages, which costs each buffered write of the host a little.
    BeyondExt4,
    Btrfs,
}

/// A kernel has only one of the last two.
const PROGRAMS: [(Need, Variants); 5] = [
    (Need::Always, (SUBMISSION, &[(1, "submit"), (2, "submit_after_queue")])),
    (Need::OnlyExt4, ("writeback_dirty_inode_start", &[(2, "dirty_inode")])),
    (Need::BeyondExt4, ("writeback_mark_inode_dirty", &[(2, "dirty")])),
    (Need::Btrfs, ("iomap_iter", &[(3, "iterate")])),
    (Need::Btrfs, ("iomap_apply", &[(7, "apply")])),
];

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

/// `struct file_use`. Names are any bytes.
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

fn parse(record: &[u8]) -> Option<FileUse> {
    use Access::*;
    let word = |at: usize| Some(u32::from_ne_bytes(*record.get(at..)?.first_chunk()?));
    let long = |at: usize| Some(u64::from_ne_bytes(*record.get(at..)?.first_chunk()?));
    let text =
        |from, to| Some(record.get(from..to)?.split(|&byte: &u8| byte == 0).next()?.to_vec());
    let [access, is_directory, is_whole, is_kernel_thread] = word(24)?.to_ne_bytes();
    let names = record.get(136..)?.get(..word(28)? as usize)?.rsplit(|&byte| byte == 0).skip(1);
    let path = names.collect::<Vec<_>>().join(&b'/');
    let accesses = [Read, Lookup, List, DirectWrite, Sync, Writeback, Write, Metadata, Atime];
    Some(FileUse {
        at: Time(long(0)? as i64),
        inode: long(8)?,
        filesystem: Device(word(16)?),
        pid: word(20)?,
        access: *accesses.get(usize::from(access))?,
        is_directory: is_directory != 0,
        is_kernel_thread: is_kernel_thread != 0,
        process: text(40, 56)?,
        cgroup: word(32)?,
        cgroup_name: text(56, 136)?,
        path: if is_whole != 0 { [b"/", &path[..]].concat() } else { path },
    })
}

/// Dropping it detaches it.
pub struct FileProbe {
    object: Object,
    uses: RingBuf<MapData>,
    interests: Array<MapData, u32>,
    slots: BTreeMap<u32, u32>,
    programs: Vec<(Need, &'static str, Option<BtfTracePointLinkId>)>,
    xfs_link: Option<RawTracePointLink>,
}

impl FileProbe {
    /// Loads those programs whose tracepoints the kernel has, and attaches none yet.
    pub fn load() -> Result<FileProbe, ProbeError> {
        let (types, chosen) = KernelTypes::read(|types| {
            Ok(PROGRAMS.map(|(need, variants)| Some((need, variant(types, variants).ok()?))))
        })?;
        let mut object = Object::load(EbpfLoader::new().btf(Some(&types.0)), OBJECT)?;
        let mut programs = Vec::new();
        for (need, (tracepoint, name)) in chosen.into_iter().flatten() {
            object.verify(name, tracepoint, &types)?;
            programs.push((need, name, None));
        }
        Ok(FileProbe {
            uses: object.take_map("uses")?,
            interests: object.take_map("interests")?,
            slots: BTreeMap::new(),
            programs,
            xfs_link: None,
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
        let has = |kind| typed.values().any(|one| *one == kind);
        self.slots.values_mut().for_each(|interest| *interest = 0);
        for (devices, interest) in [(filesystems, FILESYSTEM), (devices, BIOS)] {
            for device in devices {
                *self.slots.entry(layout::hash(device.0.into(), FILTER_BITS)).or_default() |=
                    interest;
            }
        }
        let set = |(&slot, interest): (&u32, &u32)| self.interests.set(slot, interest, 0);
        self.slots.iter().try_for_each(set).map_err(ProbeError::during("setting its filter"))?;
        if has("xfs") != self.xfs_link.is_some() {
            // Without the tracepoint, only the atimes of XFS go unnamed.
            self.xfs_link = has("xfs")
                .then(|| self.object.attach_raw("xfs_atime", "xfs_update_time").ok())
                .flatten();
        }
        let is_only_ext4 = typed.values().all(|kind| *kind == "ext4");
        self.programs.iter_mut().try_for_each(|(need, name, link)| {
            let wanted = match need {
                Need::Always => true,
                Need::OnlyExt4 => is_only_ext4,
                Need::BeyondExt4 => !is_only_ext4,
                Need::Btrfs => has("btrfs"),
            };
            self.object.set_attached(name, link, wanted)
        })
    }

    pub fn drain(&mut self, mut sink: impl FnMut(&FileUse)) {
        while let Some(record) = self.uses.next() {
            parse(&record).inspect(&mut sink);
        }
    }
}
