//! Tells the disks of several captures apart, since every host has its `8,16`.
//!
//! Captures that overlap in time have different disks. One that follows another goes on with its
//! disks.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use diskwatt_common::event::{Device, Event};
use diskwatt_common::units::{Span, Time};
use rustc_hash::FxHashMap;

use super::names::Names;

/// A capture that was started just before the last one was stopped overlaps it by at most this,
/// and by at most this share of its length.
const HANDOVER: Span = Span::secs(1);
const HANDOVER_SHARE: f64 = 0.01;
/// A clock that starts below this counts from the start of its capture.
const RELATIVE_START: Time = Time(1_000_000);
/// A pause this long, and longer than the capture before it, may be that between two hosts' clocks.
const DOUBTFUL_PAUSE: Span = Span::secs(3600);
const MAX_NOTES: usize = 3;

/// Whether the same device in two captures is the same disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sharing {
    /// Unless the captures overlap in time.
    #[default]
    ByTime,
    Always,
    Never,
}

/// A per-CPU set, or a file that stands alone.
#[derive(Default)]
struct Capture {
    /// Its folder and its stem.
    path: PathBuf,
    label: String,
    /// From the numbers in its files to those of the trace.
    devices: FxHashMap<Device, Device>,
    first: Option<Time>,
    last: Time,
}

/// One of the disks that go by one device number.
struct Disk {
    device: Device,
    first_capture: usize,
    latest_capture: usize,
}

pub(super) struct Captures {
    captures: Vec<Capture>,
    sharing: Sharing,
    names: Names,
    disks: FxHashMap<Device, Vec<Disk>>,
    /// For a disk's number in the trace, its number in its capture and the capture that names it.
    origins: FxHashMap<Device, (Device, usize)>,
    /// The pairs of captures that were taken to have different disks.
    parted: Vec<(usize, usize)>,
    notes: Vec<String>,
}

type Labeller<'a> = &'a dyn Fn(&Path) -> Option<PathBuf>;

/// The shortest of these that tells all apart: the stem, the folder, and the whole path.
fn labels(paths: &[PathBuf]) -> Vec<String> {
    let folder = |path: &Path| Some(std::path::absolute(path).ok()?.parent()?.file_name()?.into());
    let ways: [Labeller; 4] = [
        &|path| Some(path.file_name()?.into()),
        &folder,
        &|path| Some(folder(path)?.join(path.file_name()?)),
        &|path| Some(path.into()),
    ];
    let printable = |name: PathBuf| name.to_string_lossy().replace(char::is_control, "?");
    let label = |way: Labeller| -> Vec<String> {
        paths.iter().map(|path| printable(way(path).unwrap_or_default())).collect()
    };
    let are_distinct = |all: &Vec<String>| HashSet::<_>::from_iter(all).len() == all.len();
    let numbered =
        || (1..).zip(label(ways[3])).map(|(number, label)| format!("{label}#{number}")).collect();
    ways.into_iter().map(label).find(are_distinct).unwrap_or_else(numbered)
}

impl Captures {
    pub fn new(paths: Vec<PathBuf>, sharing: Sharing, names: Names) -> Captures {
        let capture =
            |(label, path)| Capture { path, label, last: Time::DAWN, ..Capture::default() };
        let captures = labels(&paths).into_iter().zip(paths).map(capture).collect();
        let (disks, origins, parted, notes) = Default::default();
        Captures { captures, sharing, names, disks, origins, parted, notes }
    }

    pub fn may_clash(&self) -> bool {
        self.captures.len() > 1 && self.sharing != Sharing::Always
    }

    /// Gives an event of a capture the number of its disk. `end_of` says when a capture ends, as
    /// far as it has been read.
    pub fn assign(&mut self, index: usize, event: &mut Event, end_of: impl Fn(usize) -> Time) {
        let capture = &mut self.captures[index];
        capture.last = event.at;
        capture.first.get_or_insert(event.at);
        event.device = match capture.devices.get(&event.device) {
            Some(&device) => device,
            // A replay refuses far fewer.
            None if self.origins.len() >= Names::MOST => event.device,
            None => self.assign_anew(index, event.device, end_of),
        };
    }

    #[cold]
    fn assign_anew(&mut self, index: usize, own: Device, end_of: impl Fn(usize) -> Time) -> Device {
        let mut disks = self.disks.remove(&own).unwrap_or_default();
        let place = self.predecessor(index, &disks, end_of).unwrap_or_else(|| {
            self.parted.extend(disks.last().map(|disk| (disk.latest_capture, index)));
            let name = format!("\0{index} {own}");
            let device = if disks.is_empty() { own } else { self.names.device(name.as_bytes()) };
            disks.push(Disk { device, first_capture: index, latest_capture: index });
            disks.len() - 1
        });
        disks[place].latest_capture = index;
        let device = disks[place].device;
        let namer = disks.iter().find(|disk| disk.device == device);
        self.origins.insert(device, (own, namer.map_or(index, |disk| disk.first_capture)));
        self.disks.insert(own, disks);
        self.captures[index].devices.insert(own, device);
        device
    }

    /// Which of the disks a capture goes on with.
    fn predecessor(
        &mut self,
        index: usize,
        disks: &[Disk],
        end_of: impl Fn(usize) -> Time,
    ) -> Option<usize> {
        let (new, captures) = (&self.captures[index], &self.captures);
        let (start, old) = (new.first?, |place: usize| &captures[disks[place].latest_capture]);
        let end = |place: usize| end_of(disks[place].latest_capture).max(old(place).last);
        let length = |place: usize| end(place) - old(place).first.unwrap_or(start);
        let has_ended = |&place: &usize| {
            old(place).first != Some(start)
                && end(place) - start <= HANDOVER.min(length(place) * HANDOVER_SHARE)
        };
        let is_by_time = self.sharing == Sharing::ByTime;
        let ended: Vec<_> = (0..disks.len()).filter(|one| is_by_time && has_ended(one)).collect();
        // Among several hosts, only its folder or its stem says whose it is.
        let alone_with = |part: fn(&Path) -> Option<&std::ffi::OsStr>| {
            let mut alike =
                (0..disks.len()).filter(|&place| part(&old(place).path) == part(&new.path));
            alike.next().filter(|place| alike.next().is_none() && ended.contains(place))
        };
        let found = match disks {
            [_] => ended.first().copied(),
            _ => alone_with(|path| path.parent().map(Path::as_os_str))
                .or_else(|| alone_with(Path::file_name)),
        };
        let note = match (found, ended.first()) {
            (Some(place), _) if start - end(place) > DOUBTFUL_PAUSE.max(length(place)) => {
                Some(format!(
                    "`{}` starts {} after `{}` ends, and is taken to go on with its disks, which \
                    idle in between; `--captures separate` gives each its own",
                    new.label,
                    start - end(place),
                    old(place).label
                ))
            }
            (None, Some(&place)) => Some(format!(
                "`{}` may go on from `{}`, but is given disks of its own since other captures \
                overlap; put each host's in a folder, or say `--captures joined` if all are of \
                one host",
                new.label,
                old(place).label
            )),
            _ => None,
        };
        self.notes
            .extend(note.filter(|note| self.notes.len() < MAX_NOTES && !self.notes.contains(note)));
        found
    }

    /// What its capture calls a disk, and that capture.
    fn own_name(&self, device: Device) -> (String, Option<&str>) {
        let origin = self.origins.get(&device);
        let label = origin.map(|origin| &*self.captures[origin.1].label);
        (self.names.of(origin.map_or(device, |origin| origin.0)), label)
    }

    /// With its capture's label, once another disk has gone by the same name.
    pub fn name(&self, device: Device) -> String {
        let has_namesake =
            self.origins.get(&device).is_some_and(|origin| self.disks[&origin.0].len() > 1);
        match self.own_name(device) {
            (name, Some(label)) if has_namesake => format!("{label}/{name}"),
            (name, _) => name,
        }
    }

    pub fn all_names(&self, device: Device) -> impl Iterator<Item = String> {
        let (name, label) = self.own_name(device);
        label.map(|label| format!("{label}/{name}")).into_iter().chain([name])
    }

    /// Where the times so far leave it open whether two captures are of one disk.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let doubt = |&(one, other): &(usize, usize)| {
            let (one, other) = (&self.captures[one], &self.captures[other]);
            let starts = [one.first?, other.first?];
            let overlap = one.last.min(other.last) - starts[0].max(starts[1]);
            let shorter = (one.last - starts[0]).min(other.last - starts[1]);
            let why = if starts.iter().all(|&start| start < RELATIVE_START) {
                "both count their time from zero".to_owned()
            } else if overlap > Span::ZERO && overlap < shorter * 0.1 {
                format!("overlap by only {overlap}")
            } else {
                return None;
            };
            Some(format!(
                "`{}` and `{}` {why}, and are taken to have different disks; `--captures joined` \
                makes them one",
                one.label, other.label
            ))
        };
        let doubt = self.parted.iter().filter(|_| self.sharing == Sharing::ByTime).find_map(doubt);
        self.notes.iter().cloned().chain(doubt)
    }
}
