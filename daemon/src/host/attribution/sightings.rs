//! Who is behind a disk's requests, where only its counters and the helper's watcher can tell.

use std::collections::VecDeque;

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::event::{Device, Op};
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::{Access, Circumstances, FileUse};
use serde::{Deserialize, Serialize};

use super::access::FileAccess;
use super::files::{FLUSHED_WITHIN, HANDOVER, MAX_LISTED, Waker};
use super::uses::{Namer, Use};
use crate::inventory::DiskUsage;

const SERVERS: [&str; 4] = ["mergerfs", "shfs", "smbd", "nfsd"];
const MAX_SIGHTINGS: usize = 128;
/// The counters are read once a second, so the watcher may have seen a request that much earlier.
const POLL_DELAY: Span = Span::millis(1200);
/// The watcher reports for this long after a request, so the start of a rest is not its end's.
const AFTERMATH: Span = Span::millis(750);

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Program {
    pub pid: u32,
    pub name: Vec<u8>,
    pub is_kernel_thread: bool,
    pub cgroup: u32,
    pub cgroup_path: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum SeenAccess {
    Read,
    Lookup,
    List,
    Sync,
    Write,
    Metadata,
    Atime,
}

/// What ties a program to a request, the strongest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub enum Certainty {
    /// It alone was waiting for the filesystem while the disk started.
    WaitsAlone,
    Waits,
    /// It used a file there, and the kernel has charged it for a read from some disk.
    Charged,
    /// It changed a file there, and the disk has been written since.
    Changed,
    /// It had a file open when that got a new time, and the disk has been written since.
    Dated,
    /// It ended just then and had read about as much as the disk, or its charge may be an old one.
    Guess,
}

/// A use of a file that has reached a disk.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Sighting {
    /// When the disk was seen at work.
    pub nanos: i64,
    pub filesystem: u32,
    pub program: Program,
    pub access: SeenAccess,
    /// From the filesystem's root.
    pub path: Option<Vec<u8>>,
    pub certainty: Certainty,
}

impl Sighting {
    pub(super) fn as_use(&self, namer: &mut Namer, usage: &DiskUsage, names_files: bool) -> Use {
        let Program { pid, name, is_kernel_thread, cgroup, cgroup_path } = self.program.clone();
        let access = match self.access {
            SeenAccess::Read => Access::Read,
            SeenAccess::Lookup => Access::Lookup,
            SeenAccess::List => Access::List,
            SeenAccess::Sync => Access::Sync,
            SeenAccess::Write => Access::Write,
            SeenAccess::Metadata => Access::Metadata,
            SeenAccess::Atime => Access::Atime,
        };
        let used = FileUse {
            at: Time(self.nanos),
            inode: 0,
            filesystem: Device(self.filesystem),
            is_directory: false,
            process: name,
            path: self.path.clone().unwrap_or_default(),
            pid,
            access,
            is_kernel_thread,
            cgroup,
            cgroup_name: Vec::new(),
        };
        let mut more = Circumstances::default();
        more.cgroup_path = cgroup_path;
        let mut used = namer.name(&used, &more, usage, names_files);
        if SERVERS.contains(&used.process.as_str()) && used.what.client.is_none() {
            used.what.unfollowed = Some("only eBPF can follow a server's clients".to_owned());
        }
        used.what.probably = !matches!(self.certainty, Certainty::WaitsAlone | Certainty::Changed);
        used
    }
}

#[derive(Default)]
pub(super) struct SightingLog(VecDeque<(Certainty, Use)>);

impl SightingLog {
    pub fn add(&mut self, certainty: Certainty, used: Use) {
        push_bounded(&mut self.0, (certainty, used), MAX_SIGHTINGS);
    }

    pub fn accesses(&mut self) -> impl Iterator<Item = &mut FileAccess> {
        self.0.iter_mut().map(|one| &mut one.1.what)
    }

    /// Who is behind a request, the likeliest first and each program once. The first is only
    /// `probably` right if there is any other account of the request.
    pub fn explain(&self, Waker { op, at, rested, finished, .. }: Waker) -> Vec<Use> {
        let during = (at - POLL_DELAY).max(at - rested + AFTERMATH).min(at)..=finished + HANDOVER;
        let is_write = |certainty| matches!(certainty, Certainty::Changed | Certainty::Dated);
        let mut found = Vec::from_iter(self.0.iter().filter(|one| during.contains(&one.1.at)));
        // Only the first burst has ended the rest. A stalled one goes on until it has `finished`.
        let first = found.iter().map(|one| one.1.at).min().unwrap_or(at).max(finished);
        found.retain(|one| one.1.at <= first + AFTERMATH && (op != Op::Flush || is_write(one.0)));
        // What was charged for a read is not behind a write, unless it waited for that.
        let is_misfit = |certainty| {
            op == Op::Write && matches!(certainty, Certainty::Charged | Certainty::Guess)
        };
        // Others come and wait while the disk spins up.
        let is_late = |one: &(Certainty, Use)| !is_write(one.0) && one.1.at > at + POLL_DELAY;
        found.sort_by_key(|one| (is_misfit(one.0) || is_late(one), one.0, one.1.at));
        let mut is_in_doubt = found.first().is_some_and(|best| {
            let is_rival =
                |one: &&(_, Use)| one.1.pid != best.1.pid && (is_write(best.0) || is_write(one.0));
            is_late(best) || is_write(best.0) && op == Op::Read || found.iter().any(is_rival)
        });
        if found.is_empty() && op == Op::Write {
            // A journal is committed long before the data is written, and a log settled long after.
            let is_pending = |one: &&(_, Use)| {
                is_write(one.0) && one.1.at <= at && at - one.1.at <= FLUSHED_WITHIN
            };
            found.extend(self.0.iter().rfind(is_pending));
            is_in_doubt = true;
        }
        let mut named: Vec<Use> = Vec::new();
        for (certainty, used) in found.iter().copied() {
            let is_new = named.iter().all(|one| one.key() != used.key());
            if named.is_empty() || is_new && is_write(found[0].0) && is_write(*certainty) {
                named.push(used.clone());
            }
        }
        named.truncate(MAX_LISTED);
        named.iter_mut().take(1).for_each(|first| first.what.probably |= is_in_doubt);
        named
    }
}

#[test]
fn a_name_is_sure_only_if_nothing_else_accounts_for_the_request() {
    use Certainty::*;
    for (op, seen, expected) in [
        (Op::Read, &[(Charged, "a", 1000), (WaitsAlone, "b", 1000)][..], "b"),
        (Op::Read, &[(Changed, "a", 1000), (Charged, "b", 1000)], "b?"),
        (Op::Read, &[(Changed, "a", 1000)], "a?"),
        (Op::Read, &[(Charged, "a", 990), (Changed, "b", 990)], ""),
        (Op::Write, &[(Changed, "a", 1000)], "a"),
        (Op::Write, &[(Dated, "a", 1000), (Changed, "b", 1000)], "b? a?"),
        (Op::Write, &[(Changed, "a", 1000), (Changed, "late", 1002)], "a"),
        (Op::Write, &[(Changed, "a", 960), (Changed, "b", 970)], "b?"),
        (Op::Write, &[(Changed, "a", 800)], ""),
        (Op::Read, &[(WaitsAlone, "late", 1002)], "late?"),
        (Op::Read, &[(WaitsAlone, "late", 1002), (Changed, "a", 1002)], "a?"),
        (Op::Read, &[(WaitsAlone, "a", 1000), (Changed, "b", 1000)], "a?"),
        (Op::Read, &[(Guess, "old", 1000), (Charged, "b", 1000)], "b?"),
        (Op::Flush, &[(Changed, "a", 970)], ""),
    ] {
        let (mut log, time) = (SightingLog::default(), |second| Time(0) + Span::secs(second));
        for (pid, &(certainty, name, second)) in (1..).zip(seen) {
            let program = Program { pid, name: name.into(), ..Program::default() };
            let (nanos, access) = (time(second).0, SeenAccess::Write);
            let sighting =
                Sighting { nanos, filesystem: 0, program, access, path: None, certainty };
            log.add(certainty, sighting.as_use(&mut Namer::default(), &DiskUsage::default(), true));
        }
        let (at, rested) = (time(1000), Span::secs(25));
        let named =
            log.explain(Waker { op, at, rested, finished: at, pid: 0, kernel_thread: None });
        let name = |one: Use| one.process + if one.what.probably { "?" } else { "" };
        assert_eq!(Vec::from_iter(named.into_iter().map(name)).join(" "), expected, "{seen:?}");
    }
}
