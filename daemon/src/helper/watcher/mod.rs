//! Names programs and files where eBPF cannot, from fanotify and /proc.
//!
//! fanotify reports every use of a file, whether or not it needs the disk. So a use is passed on
//! only once the disk's counters have moved and something ties the two together. Only then is its
//! path looked up, so no lookup wakes a disk.

mod exits;
mod fanotify;
mod tasks;
mod uses;
mod waiters;

use std::fs::File;
use std::io::{PipeReader, PipeWriter, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use diskwatt_common::event::{Device, Op};
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::now;
use exits::Exits;
use fanotify::Group;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use rustc_hash::FxHashMap;
use tasks::Tasks;
use uses::{Filesystem, RECENT};

use crate::host::{Limit, Sighting};
use crate::inventory::diskstats::{self, Row};
use crate::inventory::{Disk, Filesystems};
use crate::system::Pacer;

/// How often the disks' counters are read while a use waits for them, and otherwise.
const SHORT_TICK: Span = Span::millis(200);
const LONG_TICK: Span = Span::secs(1);
/// The kernel merges the events of one program and file that come within this pause.
const PAUSE_FOR_MERGING: Span = Span::millis(10);
/// Waiting tasks are looked for when a rest of this length ends, and for this long after that.
const SHORTEST_REST: Span = Span::secs(1);
const LONGEST_SPIN_UP: Span = Span::secs(30);
/// More is never shown, and would not fit into a message.
const MAX_PATH_BYTES: usize = 2048;
const GRANT: &str = "run it as root, or give the service /usr/share/diskwatt/names.conf as the \
    install guide says";

/// What the helper passes on unasked.
#[derive(serde::Deserialize, serde::Serialize)]
pub enum Finding {
    Sighting(Sighting),
    Limits { works: bool, limits: Vec<Limit> },
    Container(crate::host::Container, crate::host::ContainerName),
}

/// The way to the watcher's thread, which ends when this is dropped.
pub struct Watcher {
    disks: Sender<Vec<Disk>>,
    bell: PipeWriter,
}

/// When a disk's counters last moved.
#[derive(Clone, Copy)]
struct Activity {
    row: Row,
    read_at: Time,
    /// What it has read in the burst that ended at `read_at`.
    read_bytes: u64,
    written_at: Time,
    /// When its last rest ended, until a task has been found that waits for it.
    woken_at: Time,
}

struct Watch {
    group: Group,
    tasks: Tasks,
    filesystems: Vec<Filesystem>,
    disks: FxHashMap<Device, Activity>,
    scans: Pacer,
    ticked_at: Time,
}

impl Watcher {
    pub fn start(report: impl Fn(Finding) + Send + 'static) -> std::io::Result<Watcher> {
        let ((disks, orders), (ear, bell)) = (channel(), std::io::pipe()?);
        thread::Builder::new().spawn(move || run(&orders, ear, &report))?;
        Ok(Watcher { disks, bell })
    }

    /// Watches the filesystems of these disks, and no others.
    pub fn watch(&mut self, disks: Vec<Disk>) {
        // The thread ends only when this is dropped.
        let _ = self.disks.send(disks).map(|()| self.bell.write(&[0]));
    }
}

/// What watching these disks would find out about this host.
pub fn rehearse(disks: &[Disk]) -> (bool, Vec<Limit>) {
    let (watch, limits) = Watch::start(disks, None);
    (watch.is_some(), limits)
}

fn run(orders: &Receiver<Vec<Disk>>, mut ear: PipeReader, report: &impl Fn(Finding)) {
    let (mut watch, mut disks) = (None::<Watch>, Vec::new());
    let mount_table = File::open("/proc/self/mountinfo");
    loop {
        let pause = watch.as_ref().map(|watch| (watch.next_tick() - now()).seconds() * 1e3);
        let theirs = watch.iter().flat_map(|one| one.tasks.exits().chain([one.group.as_fd()]));
        let all = [ear.as_fd()].into_iter().chain(theirs);
        let mut all: Vec<_> = all.map(|one| PollFd::new(one, PollFlags::POLLIN)).collect();
        all.extend(mount_table.iter().map(|table| PollFd::new(table.as_fd(), PollFlags::POLLPRI)));
        // An interrupted wait is only a short one.
        let _ = poll(&mut all, pause.map(|millis| millis.ceil() as u16));
        let is_called = all[0].any() == Some(true);
        // A mark ends with its filesystem, even if that is mounted again at once.
        let has_remounted = mount_table.is_ok() && all.last().and_then(PollFd::any) == Some(true);
        if is_called && !matches!(ear.read(&mut [0; 64]), Ok(1..)) {
            return;
        }
        if is_called || has_remounted {
            let limits;
            disks = orders.try_iter().last().unwrap_or(disks);
            (watch, limits) = Watch::start(&disks, watch.take());
            report(Finding::Limits { works: watch.is_some(), limits });
        }
        if let Some(watch) = &mut watch {
            watch.take_events();
            if now() >= watch.next_tick() {
                watch.tick(&mut |mut sighting: Sighting| {
                    if let Some(path) = &mut sighting.path {
                        path.drain(..path.len().saturating_sub(MAX_PATH_BYTES));
                    }
                    report(Finding::Sighting(sighting));
                });
            } else {
                thread::sleep(PAUSE_FOR_MERGING.into());
            }
        }
    }
}

fn why(error: Errno) -> String {
    match error {
        Errno::EPERM | Errno::EACCES => format!("diskwatt lacks the right; {GRANT}"),
        Errno::ENOSYS | Errno::EINVAL => "it takes Linux 5.9 or later with fanotify".to_owned(),
        Errno::EXDEV => "fanotify needs the top level of btrfs to be mounted too".to_owned(),
        Errno::ENOTUNIQ => "it is a clone of another, with the same id".to_owned(),
        other => format!("fanotify says: {}", other.desc()),
    }
}

impl Watch {
    /// Keeps what `earlier` knows of the filesystems that stay.
    fn start(disks: &[Disk], earlier: Option<Watch>) -> (Option<Watch>, Vec<Limit>) {
        let (mut watch, mut earlier) = match earlier {
            Some(mut watch) => {
                let filesystems = std::mem::take(&mut watch.filesystems);
                (watch, filesystems)
            }
            None => match Watch::new() {
                Ok(watch) => (watch, Vec::new()),
                Err(error) => return (None, vec![Limit::on("programs and files", why(error))]),
            },
        };
        let (mut limits, rows) = (Vec::new(), diskstats::read().unwrap_or_default());
        // The scan that found the disks may have come between an unmount and a mount.
        let mounted = Filesystems::read(Path::new("/"));
        let mut known = std::mem::take(&mut watch.disks);
        watch.group.unmark_all();
        for disk in disks {
            for &path in &disk.paths {
                let new = Activity::at_rest(rows.get(&path).copied().unwrap_or_default());
                watch.disks.insert(path, known.remove(&path).unwrap_or(new));
            }
            for mount in &mounted.mounts_on(&disk.nodes) {
                let all = &mut watch.filesystems;
                if !all.iter().any(|one| one.device == mount.device) {
                    let kept = earlier.extract_if(.., |one| one.device == mount.device).next();
                    all.push(Filesystem::new(mount.device, kept));
                }
                let ids = Vec::from_iter(all.iter().flat_map(|one| &one.marked).map(|one| one.id));
                for filesystem in all.iter_mut().filter(|one| one.device == mount.device) {
                    filesystem.disks.extend(&disk.paths);
                    if filesystem.marked.is_none() {
                        match watch.group.mark(mount, |id| ids.contains(&id)) {
                            Ok(marked) => filesystem.marked = Some(marked),
                            Err(error) => limits.push((mount.device, mount.kind.clone(), error)),
                        }
                    }
                }
            }
        }
        let is_unmarked = |device| {
            watch.filesystems.iter().any(|one| one.device == device && one.marked.is_none())
        };
        let limits = limits.into_iter().filter(|one| is_unmarked(one.0));
        let mut limits: Vec<_> = limits
            .map(|(_, kind, error)| Limit::on(&format!("writes to a {kind} mount"), why(error)))
            .collect();
        limits.extend(watch.tasks.exits().next().is_none().then(|| {
            let why = "that takes CONFIG_TASKSTATS, CAP_NET_ADMIN and the host's own namespaces";
            Limit::on("programs that end at once", why)
        }));
        limits.dedup();
        (Some(watch), limits)
    }

    fn new() -> nix::Result<Watch> {
        Ok(Watch {
            group: Group::new()?,
            tasks: Tasks::new(Exits::listen().ok()),
            filesystems: Vec::new(),
            disks: FxHashMap::default(),
            scans: Pacer::default(),
            ticked_at: now(),
        })
    }

    fn next_tick(&self) -> Time {
        let is_due = self.filesystems.iter().any(|one| one.awaits_disk(self.ticked_at))
            || self.tasks.has_new_readers(self.ticked_at);
        self.ticked_at + if is_due { SHORT_TICK } else { LONG_TICK }
    }

    fn take_events(&mut self) {
        let (now, own) = (now(), std::process::id());
        self.tasks.take_exits(now);
        self.group.drain(|event| {
            let mut all = self.filesystems.iter_mut().filter(|_| event.pid != own);
            if let Some(filesystem) = all.find(|one| one.has_id(event.filesystem_id)) {
                filesystem.add(event, &mut self.tasks, now);
            }
        });
    }

    fn tick(&mut self, report: &mut impl FnMut(Sighting)) {
        // In this order, a request of any task that is sampled has reached the counters.
        let earlier = std::mem::replace(&mut self.ticked_at, now());
        self.tasks.sample(self.ticked_at);
        let (rows, now) = (diskstats::read().unwrap_or_default(), now());
        // After a hold-up, the disks may long have gone back to sleep.
        let seen_at = if now - earlier > LONG_TICK * 2.0 { earlier } else { now };
        for (device, activity) in &mut self.disks {
            rows.get(device).inspect(|&&row| activity.update(row, seen_at));
        }
        let is_starting =
            |one: &Activity| one.row.in_flight > 0 && now - one.woken_at <= LONGEST_SPIN_UP;
        let waiters =
            self.disks.values().any(is_starting).then(|| self.scans.run(now, waiters::all));
        let waiters = waiters.flatten().unwrap_or_default();
        for filesystem in &mut self.filesystems {
            let beneath =
                Vec::from_iter(filesystem.disks.iter().flat_map(|one| self.disks.get(one)));
            let is_waited_for = beneath.iter().copied().any(is_starting);
            let is_read = beneath.iter().any(|one| now - one.read_at <= RECENT);
            let seen = uses::DiskNews {
                read_bytes: is_read.then(|| beneath.iter().map(|one| one.read_bytes).sum()),
                is_written: beneath.iter().any(|one| now - one.written_at <= RECENT),
                is_at_work: beneath.iter().any(|one| one.row.in_flight > 0),
                are_all_up: beneath.iter().all(|one| now - one.busy_at() <= LONGEST_SPIN_UP),
            };
            let own =
                waiters.iter().filter(|one| is_waited_for && one.filesystem == filesystem.device);
            let own = Vec::from_iter(own.cloned());
            if !own.is_empty() {
                for disk in &filesystem.disks {
                    self.disks.entry(*disk).and_modify(|one| one.woken_at = Time::DAWN);
                }
            }
            waiters::sightings(own)
                .chain(filesystem.settle(seen, &self.tasks, now))
                .for_each(&mut *report);
        }
    }
}

impl Activity {
    fn at_rest(row: Row) -> Activity {
        let never = Time::DAWN;
        Activity { row, read_at: never, read_bytes: 0, written_at: never, woken_at: never }
    }

    fn busy_at(&self) -> Time {
        self.read_at.max(self.written_at)
    }

    fn update(&mut self, row: Row, now: Time) {
        let (new, rested) = (row.totals.since(&self.row.totals), now - self.busy_at());
        let read_bytes = new[Op::Read].bytes;
        let is_written = new[Op::Write].bytes + new[Op::Discard].bytes > 0;
        if rested > SHORTEST_REST && (row.in_flight > 0 || read_bytes > 0 || is_written) {
            self.woken_at = now;
        }
        // A request that is in flight may be a read, whose task has been charged already.
        if read_bytes > 0 || row.in_flight > 0 && !is_written {
            let earlier = if now - self.read_at <= RECENT { self.read_bytes } else { 0 };
            (self.read_at, self.read_bytes) = (now, earlier + read_bytes);
        }
        (self.row, self.written_at) = (row, if is_written { now } else { self.written_at });
    }
}
