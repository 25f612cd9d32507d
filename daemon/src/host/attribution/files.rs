//! Which programs have lately used which of a disk's files, and which of those uses explain a
//! request.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::event::Op;
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::{Access, FileUse};
use serde::{Deserialize, Serialize};

use super::escaped;
use crate::inventory::Mount;

/// Of each kind: those that dirty, and those that come with a bio.
const MAX_USES: usize = 64;
const MAX_USES_A_PROGRAM: usize = 8;
pub(super) const MAX_LISTED: usize = 5;
const MAX_PATH_CHARS: usize = 400;
/// By default the kernel writes data back within 35 s, and a log or a tree is settled a minute
/// later.
pub(super) const FLUSHED_WITHIN: Span = Span::secs(100);
/// How long a request takes from its task to the disk, and a task from one request to the next.
pub(super) const HANDOVER: Span = Span::secs(2);
/// How the names begin of the threads that write what others have dirtied.
const FLUSHERS: [&str; 7] = ["kworker", "jbd2/", "xfsaild", "btrfs-", "dmcrypt", "f2fs_", "kswapd"];
/// The same of ZFS, whose `z_rd` threads read for someone else.
const ZFS_WRITERS: [&str; 7] =
    ["z_wr", "z_null", "z_ioctl", "z_flush", "z_fr", "txg_sync", "dp_sync"];

/// A program, and what it did to a file.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct FileAccess {
    /// From the host's root where the mount is known, and else from the filesystem's.
    pub file: Option<String>,
    /// `read`, `lookup`, `list`, `write`, `sync`, `metadata` or `atime`.
    pub access: Option<String>,
    /// The systemd unit or the container that the program ran in.
    pub unit: Option<String>,
    /// The ZFS dataset or volume that was written, where no file is known.
    pub dataset: Option<String>,
    /// Whether another program or file may have been the one.
    #[serde(default)]
    pub probably: bool,
}

impl FileAccess {
    /// As in "writing /tank/index.db".
    pub fn in_words(&self) -> Option<String> {
        let verb = match self.access.as_deref()? {
            "command" => return Some("sending commands such as SMART polls".to_owned()),
            "read" => "reading",
            "lookup" => "looking up",
            "list" => "listing",
            "write" => "writing",
            "sync" => "syncing",
            "atime" => "updating the atime of",
            _ => "changing",
        };
        Some(format!(
            "{verb} {}",
            self.file.as_deref().or(self.dataset.as_deref()).unwrap_or("a file")
        ))
    }

    /// The name of its program, as far as that can be relied on.
    pub fn hedged(&self, process: &str) -> String {
        format!("{}{process}", if self.probably { "probably " } else { "" })
    }
}

/// A request that ended a rest.
#[derive(Clone, Copy)]
pub(super) struct Waker<'a> {
    pub op: Op,
    pub at: Time,
    pub rested: Span,
    pub finished: Time,
    pub pid: u32,
    /// The name of the kernel thread that submitted it, if one did.
    pub kernel_thread: Option<&'a str>,
}

#[derive(Clone)]
pub(super) struct Use {
    pub process: String,
    pub pid: u32,
    pub cgroup: u32,
    pub is_kernel_thread: bool,
    pub what: FileAccess,
    pub at: Time,
    /// When its pages were last written, or else `at`.
    flushed_at: Time,
    /// When they were first written.
    first_flushed_at: Option<Time>,
    access: Access,
    inode: u64,
    is_directory: bool,
    is_first: bool,
}

pub(super) fn is_zfs_writer(thread: &str) -> bool {
    ZFS_WRITERS.iter().any(|start| thread.starts_with(start))
}

pub(super) fn is_flusher(thread: &str) -> bool {
    FLUSHERS.iter().any(|start| thread.starts_with(start))
        || is_zfs_writer(thread)
        || thread.starts_with("md") && thread.contains("_raid")
}

fn host_path(used: &FileUse, mounts: &[Mount]) -> String {
    let path = Path::new(OsStr::from_bytes(&used.path));
    let shown = mounts.iter().filter(|mount| mount.device == used.filesystem).find_map(|mount| {
        Some(mount.point.iter().chain(path.strip_prefix(&mount.subtree).ok()?).collect::<PathBuf>())
    });
    let text = escaped(shown.as_deref().unwrap_or(path).as_os_str().as_bytes());
    let excess = text.chars().count().saturating_sub(MAX_PATH_CHARS);
    match (excess, path.is_absolute()) {
        (0, true) => text,
        (0, false) => format!("…/{text}"),
        _ => std::iter::once('…').chain(text.chars().skip(excess)).collect(),
    }
}

/// Container engines name a cgroup by the container's id, which people know by its first 12 digits.
fn unit(cgroup: &[u8]) -> Option<String> {
    let name = escaped(cgroup);
    let is_id = |part: &&str| part.len() == 64 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let container = name.split(['-', '.']).find(is_id).map(|id| format!("container {}", &id[..12]));
    container.or(name.ends_with(".service").then_some(name))
}

impl Use {
    pub fn of(used: &FileUse, mounts: &[Mount], names_files: bool) -> Use {
        let access = match used.access {
            Access::Read => "read",
            Access::Lookup => "lookup",
            Access::List => "list",
            Access::Sync | Access::Writeback => "sync",
            Access::Metadata => "metadata",
            Access::Atime => "atime",
            _ => "write",
        };
        Use {
            process: escaped(&used.process),
            pid: used.pid,
            cgroup: used.cgroup,
            is_kernel_thread: used.is_kernel_thread,
            what: FileAccess {
                file: names_files.then(|| host_path(used, mounts)),
                access: Some(access.to_owned()),
                unit: unit(&used.cgroup_name),
                ..FileAccess::default()
            },
            at: used.at,
            flushed_at: used.at,
            first_flushed_at: None,
            access: used.access,
            inode: used.inode,
            is_directory: used.is_directory,
            is_first: true,
        }
    }

    pub fn dirties(&self) -> bool {
        self.access >= Access::Write
    }
}

#[derive(Default)]
pub(super) struct FileLog {
    dirtyings: VecDeque<Use>,
    submissions: VecDeque<Use>,
}

impl FileLog {
    /// A program that touches many files crowds out only its own uses, and not the first after a
    /// pause.
    pub fn add(&mut self, mut new: Use) {
        // However late its pages are written, what follows them is their writer's too.
        let wrote = |one: &&mut Use| one.inode == new.inode && one.access != Access::Atime;
        if new.access == Access::Writeback
            && let Some(writer) = self.dirtyings.iter_mut().rfind(wrote)
        {
            writer.flushed_at = new.at;
            writer.first_flushed_at.get_or_insert(new.at);
        }
        let uses = if new.dirties() { &mut self.dirtyings } else { &mut self.submissions };
        let own: Vec<_> = (0..uses.len()).filter(|&at| uses[at].process == new.process).collect();
        new.is_first = own.last().is_none_or(|&last| new.at - uses[last].at >= HANDOVER);
        if own.len() >= MAX_USES_A_PROGRAM {
            uses.remove(*own.iter().find(|&&at| !uses[at].is_first).unwrap_or(&own[0]));
        }
        push_bounded(uses, new, MAX_USES);
    }

    /// Those whose changes may be what is written at `at`.
    pub fn writers(&self, at: Time) -> impl Iterator<Item = &Use> {
        self.dirtyings
            .iter()
            .filter(move |one| one.at <= at && at - one.flushed_at <= FLUSHED_WITHIN)
    }

    /// Who is behind a request, the likeliest first and each program once. Empty if that is not
    /// known.
    pub fn explain(&self, waker: Waker) -> Vec<Use> {
        let rest_began = waker.at - waker.rested;
        let during = (waker.at - HANDOVER).max(rest_began)..=waker.finished + HANDOVER;
        let mut own =
            self.submissions.iter().filter(|one| one.pid == waker.pid && during.contains(&one.at));
        // An earlier one may have gone to another disk of the filesystem.
        let own = own.clone().rfind(|one| one.at <= waker.at).or_else(|| own.next());
        let (flushed, needed) = match own {
            Some(own) if own.access == Access::Writeback => (Some(own.inode), None),
            _ => (None, own),
        };
        let passes_on = waker.kernel_thread.map_or(waker.op != Op::Read, is_flusher);
        if let Some(needed) =
            needed.filter(|one| one.access != Access::Sync && !is_flusher(&one.process))
        {
            return vec![needed.clone()];
        }
        // What was dirtied before the rest may be written already, unless these are its very pages.
        let of_pages = self.dirtyings.iter().rfind(|one| {
            Some(one.inode) == flushed && one.access != Access::Atime && one.at <= waker.at
        });
        // On btrfs only the first writer of a dirty file is seen, and its pages may be gone too.
        let is_stale = |one: &Use| one.first_flushed_at.is_some_and(|at| at < rest_began);
        let of_pages = of_pages.filter(|one| !is_stale(one) || waker.kernel_thread.is_some());
        let in_rest = self.writers(waker.at).filter(|one| one.at >= rest_began);
        let mut found: Vec<_> =
            in_rest.chain(of_pages).filter(|one| passes_on || one.pid == waker.pid).collect();
        // A task that forces another's data out dirties the file's metadata as it does so.
        found.sort_by_key(|one| (Some(one.inode) != flushed, one.is_directory, one.access, one.at));
        // An fsync is its caller's doing, unless someone is known to have dirtied that very file.
        if let Some(sync) = needed.filter(|own| found.iter().all(|one| one.inode != own.inode)) {
            found.insert(0, sync);
        }
        let mut seen = Vec::new();
        found.retain(|&one| {
            !seen.contains(&&one.process) && {
                seen.push(&one.process);
                true
            }
        });
        found.truncate(MAX_LISTED);
        if found.is_empty() {
            found.extend(own);
        }
        let hedged = |one: &Use| {
            let what = FileAccess { probably: is_stale(one), ..one.what.clone() };
            Use { what, ..one.clone() }
        };
        found.into_iter().map(hedged).collect()
    }
}

#[cfg(test)]
mod tests {
    use diskwatt_common::event::Device;

    use super::*;

    fn used(second: u64, process: &str, access: Access, path: &[u8]) -> FileUse {
        FileUse {
            at: Time(0) + Span::secs(second),
            inode: path.len() as u64,
            filesystem: Device(1),
            pid: process.len() as u32,
            access,
            is_directory: false,
            is_kernel_thread: process == "kworker",
            process: process.into(),
            cgroup: 0,
            cgroup_name: Vec::new(),
            path: path.to_vec(),
        }
    }

    /// Who is named for a request at 1000 s that ends a rest of 25 s.
    fn named(uses: &[FileUse], op: Op, submitter: &str) -> Vec<String> {
        let mut log = FileLog::default();
        uses.iter().for_each(|one| log.add(Use::of(one, &[], true)));
        let at = Time(0) + Span::secs(1000);
        let kernel_thread =
            Some(submitter).filter(|name| ["kworker", "ext4lazyinit"].contains(name));
        let waker = Waker {
            op,
            at,
            rested: Span::secs(25),
            finished: at,
            pid: submitter.len() as u32,
            kernel_thread,
        };
        let name = |one: Use| format!("{} {}", one.process, one.what.file.unwrap());
        log.explain(waker).into_iter().map(name).collect()
    }

    #[test]
    fn a_flush_is_charged_to_all_who_dirtied_since_the_last_and_to_no_one_else() {
        let earlier = used(970, "old", Access::Write, b"/o");
        let uses = [
            earlier.clone(),
            used(980, "a", Access::Atime, b"/aa"),
            used(990, "bb", Access::Write, b"/bbb"),
        ];
        for flusher in ["kworker", "sync"] {
            assert_eq!(named(&uses, Op::Write, flusher), ["bb /bbb", "a /aa"]);
        }
        assert!(named(&uses[..1], Op::Write, "kworker").is_empty());
        assert!(named(&uses, Op::Write, "ext4lazyinit").is_empty());
        assert!(named(&uses, Op::Read, "reader").is_empty());
        let its_pages = used(1000, "kworker", Access::Writeback, b"/o");
        // md first writes its superblock.
        let its_pages = FileUse { at: its_pages.at + Span::millis(5), ..its_pages };
        assert_eq!(named(&[earlier, its_pages], Op::Write, "kworker"), ["old /o"]);
    }

    #[test]
    fn a_scan_is_named_with_its_first_file_and_an_fsync_with_its_own() {
        let later = (1..30).map(|milli| FileUse {
            at: Time(0) + Span::millis(1_000_000 + milli),
            ..used(0, "scan", Access::Read, b"/later")
        });
        let uses: Vec<_> =
            [used(1000, "scan", Access::Read, b"/first")].into_iter().chain(later).collect();
        assert_eq!(named(&uses, Op::Read, "scan"), ["scan /first"]);
        let uses =
            [used(990, "a", Access::Write, b"/aa"), used(1000, "mover", Access::Sync, b"/folder")];
        assert_eq!(named(&uses, Op::Write, "mover"), ["mover /folder", "a /aa"]);
    }

    #[test]
    fn a_program_that_dirties_a_million_files_hides_no_other() {
        let flood = (0..1000).map(|_| used(990, "rsync", Access::Write, b"/r"));
        let uses: Vec<_> =
            [used(980, "a", Access::Write, b"/aa")].into_iter().chain(flood).collect();
        assert_eq!(named(&uses, Op::Write, "kworker"), ["a /aa", "rsync /r"]);
    }

    #[test]
    fn a_path_starts_at_the_mount_that_shows_it_and_stays_text() {
        let mount = |subtree: &str, point: &str| Mount {
            device: Device(1),
            subtree: subtree.into(),
            point: point.into(),
            kind: "btrfs".into(),
            source: String::new(),
            options: String::new(),
        };
        let mounts = [mount("/@", "/"), mount("/@home", "/home")];
        for (path, shown) in [
            (&b"/@home/a\x1b\xff"[..], "/home/a\\u{1b}\u{fffd}"),
            (b"/@home", "/home"),
            (b"/@snap/a", "/@snap/a"),
            (b"deep/a", "…/deep/a"),
        ] {
            assert_eq!(host_path(&used(0, "", Access::Read, path), &mounts), shown);
        }
        assert_eq!(host_path(&used(0, "", Access::Read, &[1; 700]), &mounts).chars().count(), 401);
        let scope = format!("docker-{}.scope", "ab".repeat(32));
        assert_eq!(unit(scope.as_bytes()).unwrap(), "container abababababab");
        assert_eq!(
            [unit(b"smbd.service"), unit(b"session-3.scope")],
            [Some("smbd.service".into()), None]
        );
    }
}
