//! The uses of one filesystem's files that wait to be tied to a request, and the rules for that.

use std::os::unix::ffi::OsStringExt;

use diskwatt_common::event::Device;
use diskwatt_common::units::{Span, Time};
use nix::sys::fanotify::MaskFlags as Mask;
use nix::sys::stat::FileStat;

use super::fanotify::{CHANGES, Event, Marked};
use super::tasks::{Gain, Reads, Tasks};
use crate::host::{Certainty, Program, SeenAccess, Sighting};
use crate::system::unix_seconds;

/// A use and a request that are seen this far apart may still be one.
pub const RECENT: Span = Span::millis(500);
/// The kernel writes back within 35 s by default, and `commit=` may make that minutes.
const WRITTEN_WITHIN: Span = Span::secs(600);
/// One program is reported this often, in each direction.
const REPORT_PAUSE: Span = Span::secs(1);
/// The pages of a pool's other disks are sure to be in memory for this long after a use.
const STILL_CACHED: Span = Span::secs(3);
/// taskstats cuts its counts to this.
const ROUNDING_BYTES: u64 = 1024;
const MAX_LOOKUPS: usize = 32;
const MAX_USES: usize = 256;
const MAX_USES_A_PROGRAM: usize = 8;

/// What the disks beneath a filesystem have just done.
#[derive(Clone, Copy)]
pub struct DiskNews {
    /// `Some` if they have been read.
    pub read_bytes: Option<u64>,
    pub is_written: bool,
    pub is_at_work: bool,
    pub are_all_up: bool,
}

struct Use {
    program: Program,
    mask: Mask,
    place: Vec<u8>,
    first: Time,
    last: Time,
}

pub struct Filesystem {
    pub device: Device,
    pub disks: Vec<Device>,
    pub marked: Option<Marked>,
    uses: Vec<Use>,
    /// When each program was last reported, and whether as a writer.
    reported: Vec<(u32, bool, Time)>,
}

impl Use {
    fn is_change(&self) -> bool {
        self.mask.intersects(Mask::FAN_MODIFY | CHANGES)
    }

    /// How it needs the disk at once.
    fn as_read(&self) -> SeenAccess {
        match (self.mask.contains(Mask::FAN_ONDIR), self.mask.contains(Mask::FAN_ACCESS)) {
            _ if self.mask.contains(Mask::FAN_MODIFY) => SeenAccess::Write,
            _ if self.is_change() => SeenAccess::Metadata,
            (true, true) => SeenAccess::List,
            (true, false) => SeenAccess::Lookup,
            (false, _) => SeenAccess::Read,
        }
    }

    /// What it has left dirty. A write through a mapping and a new atime make no event, and show
    /// only in the file's times. `unix_of` dates a time.
    fn as_write(
        &self,
        file: Option<FileStat>,
        unix_of: impl Fn(Time) -> f64,
    ) -> Option<SeenAccess> {
        if self.is_change() {
            return Some(self.as_read());
        }
        let (file, during) = (file?, unix_of(self.first - RECENT)..=unix_of(self.last + RECENT));
        let [atime, mtime, ctime] = [
            (file.st_atime, file.st_atime_nsec),
            (file.st_mtime, file.st_mtime_nsec),
            (file.st_ctime, file.st_ctime_nsec),
        ]
        .map(|(seconds, nanos)| seconds as f64 + nanos as f64 / 1e9);
        if self.mask.contains(Mask::FAN_CLOSE_WRITE) && during.contains(&mtime) {
            return Some(SeenAccess::Write);
        }
        (during.contains(&atime) && atime > ctime).then_some(SeenAccess::Atime)
    }
}

impl Filesystem {
    /// Its disks and its mark have yet to be filled in.
    pub fn new(device: Device, earlier: Option<Filesystem>) -> Filesystem {
        let uses = earlier.map(|one| one.uses).unwrap_or_default();
        Filesystem { device, disks: Vec::new(), marked: None, uses, reported: Vec::new() }
    }

    pub fn has_id(&self, id: u32) -> bool {
        self.marked.as_ref().is_some_and(|marked| marked.id == id)
    }

    /// Whether a request is to be expected soon.
    pub fn awaits_disk(&self, now: Time) -> bool {
        self.uses.iter().any(|one| one.is_change() || now - one.last <= RECENT)
    }

    /// A program that uses many files crowds out only its own, and its reads go before its writes.
    pub fn add(&mut self, event: &Event, tasks: &mut Tasks, now: Time) {
        if !tasks.follow(event.pid, now) {
            return;
        }
        let is_own = |one: &Use| one.program.pid == event.pid;
        if let Some(known) =
            self.uses.iter_mut().find(|one| is_own(one) && one.place == event.place)
        {
            // A script may open the file for the program that it then becomes.
            if !known.mask.contains(event.mask) {
                known.program = tasks.identify(event.pid, now);
            }
            (known.mask, known.last) = (known.mask | event.mask, now);
            return;
        }
        let is_greedy = self.uses.iter().filter(|one| is_own(one)).count() >= MAX_USES_A_PROGRAM;
        if is_greedy || self.uses.len() >= MAX_USES {
            let spare = (0..self.uses.len()).filter(|&at| !is_greedy || is_own(&self.uses[at]));
            let least = spare.min_by_key(|&at| (self.uses[at].is_change(), self.uses[at].last));
            least.map(|at| self.uses.remove(at));
        }
        let (program, place) = (tasks.identify(event.pid, now), event.place.to_vec());
        self.uses.push(Use { program, mask: event.mask, place, first: now, last: now });
    }

    /// The uses that the disks' latest requests were for.
    pub fn settle(&mut self, news: DiskNews, tasks: &Tasks, now: Time) -> Vec<Sighting> {
        self.uses.retain(|one| now - one.last <= WRITTEN_WITHIN);
        self.reported.retain(|one| now - one.2 < REPORT_PAUSE);
        let mut found = Vec::new();
        if let Some(bytes) = news.read_bytes {
            found = self.readers(news, tasks, now);
            let is_unexplained = self.reported.iter().all(|one| one.1) && !news.is_at_work;
            for program in
                tasks.ended_readers(now - RECENT, bytes).filter(|_| is_unexplained).take(1)
            {
                self.reported.push((program.pid, false, now));
                found.push(self.sighting(program, SeenAccess::Lookup, None, Certainty::Guess, now));
            }
        }
        if news.is_written {
            found.extend(self.writers(news, now));
        }
        found
    }

    fn sighting(
        &self,
        program: Program,
        access: SeenAccess,
        path: Option<std::path::PathBuf>,
        certainty: Certainty,
        at: Time,
    ) -> Sighting {
        let path = path.map(|path| path.into_os_string().into_vec());
        Sighting { nanos: at.0, filesystem: self.device.0, program, access, path, certainty }
    }

    fn look_up(&self, used: &Use, news: DiskNews, now: Time) -> Option<super::fanotify::Found> {
        let is_harmless = news.are_all_up || now - used.last <= STILL_CACHED;
        self.marked.as_ref().filter(|_| is_harmless)?.find(&used.place)
    }

    /// Returns false if that program has been reported so just now.
    fn takes_turn(&mut self, pid: u32, is_writer: bool, now: Time) -> bool {
        let is_free = !self.reported.iter().any(|one| (one.0, one.1) == (pid, is_writer));
        self.reported.extend(is_free.then_some((pid, is_writer, now)));
        is_free
    }

    fn readers(&mut self, news: DiskNews, tasks: &Tasks, now: Time) -> Vec<Sighting> {
        // Until version 2.3, ZFS also charges a task for what its cache has answered.
        let is_zfs = self.marked.as_ref().is_some_and(|marked| marked.mount.kind == "zfs");
        let has_read = |one: &Use| {
            let gain = tasks.gain(one.program.pid, now - RECENT);
            // A read is charged and reported a moment before it is counted as asked for.
            let is_read =
                one.mask.contains(Mask::FAN_ACCESS) && !one.mask.contains(Mask::FAN_ONDIR);
            let is_beyond_cache = |gain: Reads| {
                gain.charged >= gain.asked + ROUNDING_BYTES && (gain.asked > 0 || !is_read)
            };
            // An old gain may be from any disk, and is surely so if this one has read less.
            let fits = |gain: &Gain| gain.is_fresh || Some(gain.reads.charged) <= news.read_bytes;
            gain.filter(fits).is_some_and(|gain| !is_zfs || is_beyond_cache(gain.reads))
        };
        let mut order: Vec<_> = (0..self.uses.len())
            .filter(|&at| now - self.uses[at].last <= RECENT * 4.0 && has_read(&self.uses[at]))
            .collect();
        // A file says more than a folder, and a read more than an open.
        order.sort_by_key(|&at| {
            let Use { mask, last, .. } = self.uses[at];
            let is_mere_open = !mask.intersects(Mask::FAN_ACCESS | Mask::FAN_MODIFY | CHANGES);
            (now - last > RECENT, is_mere_open, mask.contains(Mask::FAN_ONDIR))
        });
        order.retain(|&at| self.takes_turn(self.uses[at].program.pid, false, now));
        let sighting = |used: &Use| {
            let path = self.look_up(used, news, now).map(|found| found.path);
            let is_fresh =
                tasks.gain(used.program.pid, now - RECENT).is_some_and(|gain| gain.is_fresh);
            let certainty = if is_fresh { Certainty::Charged } else { Certainty::Guess };
            self.sighting(used.program.clone(), used.as_read(), path, certainty, now)
        };
        order.into_iter().map(|at| sighting(&self.uses[at])).collect()
    }

    fn writers(&mut self, news: DiskNews, now: Time) -> Vec<Sighting> {
        let (mut uses, mut found, unix) =
            (std::mem::take(&mut self.uses), Vec::new(), unix_seconds());
        uses.sort_by_key(|one| {
            let is_read_only = !one.mask.contains(Mask::FAN_CLOSE_WRITE);
            (!one.mask.contains(Mask::FAN_MODIFY), !one.is_change(), is_read_only, now - one.last)
        });
        let mut lookups = 0..MAX_LOOKUPS;
        for used in uses {
            let is_reported =
                self.reported.iter().any(|one| (one.0, one.1) == (used.program.pid, true));
            if !is_reported && lookups.next().is_some() {
                let file = self.look_up(&used, news, now);
                let status = file.as_ref().and_then(|file| file.status);
                if let Some(access) = used.as_write(status, |time| unix - (now - time).seconds()) {
                    let certainty =
                        if used.is_change() { Certainty::Changed } else { Certainty::Dated };
                    self.takes_turn(used.program.pid, true, now);
                    let path = file.map(|file| file.path);
                    found.push(self.sighting(used.program.clone(), access, path, certainty, now));
                }
            }
            // It may yet turn out to have read, or to write through a mapping.
            if now - used.last <= RECENT && !used.is_change() {
                self.uses.push(used);
            }
        }
        found
    }
}
