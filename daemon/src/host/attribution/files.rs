//! Which programs have lately used which of a disk's files, and which of those uses explain a
//! request.

use std::collections::{BTreeSet, VecDeque};

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::event::Op;
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::Access;

use super::access::{CulpritKey, FileAccess};
use super::uses::Use;

/// Of each kind: those that dirty, those that come with a bio, and those that have no file.
const MAX_USES: usize = 64;
const MAX_USES_A_PROGRAM: usize = 8;
pub(super) const MAX_LISTED: usize = 5;
/// By default the kernel writes data back within 35 s, and a log or a tree is settled a minute
/// later.
pub(super) const FLUSHED_WITHIN: Span = Span::secs(100);
/// How long a request takes from its task to the disk, and a task from one request to the next.
pub(super) const HANDOVER: Span = Span::secs(2);
/// The probe reports each busy task at least this often.
const QUOTA_WINDOW: Span = Span::secs(3);
/// A loop device passes a request on within this, so an earlier one was answered from the cache.
const LOOP_DELAY: Span = Span::millis(100);
/// How the names begin of the threads that write what others have dirtied.
const FLUSHERS: [&str; 8] =
    ["kworker", "loop", "jbd2/", "xfsaild", "btrfs-", "dmcrypt", "f2fs_", "kswapd"];
/// The same of ZFS, whose `z_rd` threads read for someone else.
const ZFS_WRITERS: [&str; 7] =
    ["z_wr", "z_null", "z_ioctl", "z_flush", "z_fr", "txg_sync", "dp_sync"];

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

pub(super) fn is_zfs_writer(thread: &str) -> bool {
    ZFS_WRITERS.iter().any(|start| thread.starts_with(start))
}

pub(super) fn is_flusher(thread: &str) -> bool {
    FLUSHERS.iter().any(|start| thread.starts_with(start))
        || is_zfs_writer(thread)
        || thread.starts_with("md") && thread.contains("_raid")
}

struct Logged {
    used: Use,
    key: CulpritKey,
    /// When its pages were last written, or else the time of the use.
    flushed_at: Time,
    /// When they were first written.
    first_flushed_at: Option<Time>,
    /// Whether it is its program's first after a pause.
    is_first: bool,
}

impl std::ops::Deref for Logged {
    type Target = Use;

    fn deref(&self) -> &Use {
        &self.used
    }
}

#[derive(Default)]
pub(super) struct FileLog {
    dirtyings: VecDeque<Logged>,
    submissions: VecDeque<Logged>,
    /// The submissions of which only the program is known.
    fileless: VecDeque<Logged>,
}

impl FileLog {
    /// A program that touches many files crowds out only its own uses, and not the first after a
    /// pause.
    pub fn add(&mut self, new: Use) {
        // However late its pages are written, what follows them is their writer's too.
        let wrote = |one: &&mut Logged| one.inode == new.inode && one.access != Access::Atime;
        if new.access == Access::Writeback
            && let Some(writer) = self.dirtyings.iter_mut().rfind(wrote)
        {
            writer.flushed_at = new.at;
            writer.first_flushed_at.get_or_insert(new.at);
        }
        let uses = match new.what.access {
            None => &mut self.fileless,
            Some(_) if new.dirties() => &mut self.dirtyings,
            Some(_) => &mut self.submissions,
        };
        let key = new.key();
        let own: Vec<_> = (0..uses.len()).filter(|&at| uses[at].key == key).collect();
        let is_first = own.last().is_none_or(|&last| new.at - uses[last].at >= HANDOVER);
        if own.len() >= MAX_USES_A_PROGRAM {
            uses.remove(*own.iter().find(|&&at| !uses[at].is_first).unwrap_or(&own[0]));
        }
        push_bounded(
            uses,
            Logged { key, flushed_at: new.at, first_flushed_at: None, is_first, used: new },
            MAX_USES,
        );
    }

    pub fn rename_unit(&mut self, old: &str, new: &str) {
        let all = self.dirtyings.iter_mut().chain(&mut self.submissions).chain(&mut self.fileless);
        for one in all.filter(|one| one.what.unit.as_deref() == Some(old)) {
            one.used.what.unit = Some(new.to_owned());
            one.key = one.used.key();
        }
    }

    fn pending(&self, at: Time) -> impl Iterator<Item = &Logged> {
        self.dirtyings
            .iter()
            .filter(move |one| one.at <= at && at - one.flushed_at <= FLUSHED_WITHIN)
    }

    /// Those whose changes may be what is written at `at`.
    pub fn writers(&self, at: Time) -> impl Iterator<Item = &Use> {
        self.pending(at).map(|one| &one.used)
    }

    /// The use that says best for whom a process submitted a bio at that time.
    pub fn nearest(&self, submitter: u32, at: Time) -> Option<&Use> {
        let distance = |one: &Use| (one.at - at).max(at - one.at);
        let all = self.submissions.iter().chain(&self.fileless).map(|one| &one.used);
        let own = all.filter(|one| {
            one.submitter == submitter && !one.is_of_image && distance(one) <= QUOTA_WINDOW
        });
        own.min_by_key(|one| distance(one))
    }

    /// The latest read of a loop device before that time, which a kernel thread may be passing on.
    pub fn image_reader(&self, from: Time, at: Time) -> Option<Use> {
        // With direct I/O, the thread's own read shows no file.
        let is_read = |one: &&Logged| one.access <= Access::List && (from..=at).contains(&one.at);
        let image = self
            .submissions
            .iter()
            .filter(is_read)
            .rfind(|one| one.is_kernel_thread && !one.is_of_image);
        let is_of_it = |one: &&Logged| {
            one.is_of_image && image.is_none_or(|own| own.what.file == one.what.file)
        };
        let mut readers = self.submissions.iter().filter(is_read).filter(is_of_it);
        let last = readers.next_back()?;
        let probably =
            readers.any(|other| other.key != last.key && last.at - other.at < LOOP_DELAY);
        Some(Use { what: FileAccess { probably, ..last.what.clone() }, ..last.used.clone() })
    }

    /// The use with a file that came with a request. A server's has to be of the same client as
    /// its first use, with a file or not.
    fn submission(&self, waker: Waker) -> Option<&Logged> {
        let rest_began = waker.at - waker.rested;
        let during = (waker.at - HANDOVER).max(rest_began)..=waker.finished + HANDOVER;
        let is_own = |one: &&Logged| {
            one.submitter == waker.pid && !one.is_of_image && during.contains(&one.at)
        };
        let before = self
            .submissions
            .iter()
            .chain(&self.fileless)
            .filter(is_own)
            .filter(|one| one.at <= waker.at);
        let client = before.max_by_key(|one| one.at).map(|one| &one.key);
        let mut own = self
            .submissions
            .iter()
            .filter(is_own)
            .filter(|one| client.is_none_or(|key| one.key == *key));
        // An earlier one may have gone to another disk of the filesystem.
        own.clone().rfind(|one| one.at <= waker.at).or_else(|| own.next())
    }

    /// The program of a request for which no file is known.
    pub fn fileless(&self, waker: Waker) -> Option<&Use> {
        let during = (waker.at - HANDOVER).max(waker.at - waker.rested)..=waker.at;
        let own = self
            .fileless
            .iter()
            .rfind(|one| one.submitter == waker.pid && during.contains(&one.at));
        own.map(|one| &one.used)
    }

    /// Who is behind a request, the likeliest first and each program once. Empty if no file is
    /// known.
    pub fn explain(&self, waker: Waker) -> Vec<Use> {
        let (rest_began, own) = (waker.at - waker.rested, self.submission(waker));
        if waker.op == Op::Read
            && waker.kernel_thread.is_some_and(is_flusher)
            && let Some(reader) = self.image_reader((waker.at - HANDOVER).max(rest_began), waker.at)
        {
            return vec![reader];
        }
        let (flushed, needed) = match own {
            Some(own) if own.access == Access::Writeback => (Some(own.inode), None),
            _ => (None, own),
        };
        // nfsd is a kernel thread, but works for one client at a time, as a program's server does.
        let kernel_thread = waker.kernel_thread.filter(|&name| name != "nfsd");
        let passes_on = kernel_thread.map_or(waker.op != Op::Read, is_flusher);
        if let Some(needed) = needed.filter(|one| one.access != Access::Sync && !one.is_flusher()) {
            return vec![needed.used.clone()];
        }
        // What was dirtied before the rest may be written already, unless these are its very pages.
        let of_pages = self.dirtyings.iter().rfind(|one| {
            Some(one.inode) == flushed && one.access != Access::Atime && one.at <= waker.at
        });
        // On btrfs only the first writer of a dirty file is seen, and its pages may be gone too.
        let is_stale = |one: &Logged| one.first_flushed_at.is_some_and(|at| at < rest_began);
        let of_pages = of_pages.filter(|one| !is_stale(one) || kernel_thread.is_some());
        let in_rest = self.pending(waker.at).filter(|one| one.at >= rest_began);
        let is_own = |one: &Logged| {
            one.submitter == waker.pid && one.pid == own.map_or(waker.pid, |own| own.pid)
        };
        let mut found: Vec<_> =
            in_rest.chain(of_pages).filter(|one| passes_on || is_own(one)).collect();
        // A task that forces another's data out dirties the file's metadata as it does so.
        found.sort_by_key(|one| (Some(one.inode) != flushed, one.is_directory, one.access, one.at));
        // An fsync is its caller's doing, unless someone is known to have dirtied that very file.
        if let Some(sync) =
            needed.filter(|own| !own.is_flusher() && found.iter().all(|one| one.inode != own.inode))
        {
            found.insert(0, sync);
        }
        let mut seen = BTreeSet::new();
        found.retain(|&one| seen.insert(&one.key));
        found.truncate(MAX_LISTED);
        if found.is_empty() {
            found.extend(own);
        }
        let hedged = |one: &Logged| {
            let what = FileAccess { probably: is_stale(one), ..one.what.clone() };
            Use { what, ..one.used.clone() }
        };
        found.into_iter().map(hedged).collect()
    }
}

impl Use {
    pub fn is_flusher(&self) -> bool {
        self.is_kernel_thread && is_flusher(&self.process)
    }
}

#[cfg(test)]
mod tests {
    use diskwatt_common::event::Device;

    use diskwatt_ebpf::FileUse;

    use super::super::uses::Namer;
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
        let (mut namer, (more, usage)) = (Namer::default(), Default::default());
        uses.iter().for_each(|one| log.add(namer.name(one, &more, &usage, true)));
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
}
