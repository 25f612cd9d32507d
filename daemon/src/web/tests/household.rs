//! A simulated month of a home server, through the daemon's own disks, recording and history.

use std::sync::Arc;

use diskwatt_common::event::{Device, Op};
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::{Access, FileUse, Submission};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use tempfile::TempDir;

use crate::attribution::Cgroups;
use crate::config::Config;
use crate::control::tests::drive::Drive;
use crate::control::tests::rig::{Rig, config};
use crate::history::{History, Recorder};
use crate::inventory::{Bus, Mount};
use crate::live::{Moment, Recording, Snapshot, SpinLog};
use crate::web::Source;

/// A name that must stay text.
pub const MARKUP: &str = "<img src=x>";
const START: &str = "2026-11-23T00:00+01:00";

/// The minute of the day, the program, its unit, what it does, and to which file.
type Visit = (u64, &'static str, &'static str, Access, &'static str);

pub struct Household {
    pub disks: Vec<Rig>,
    pub recording: Recording,
    config: Config,
    cgroups: Cgroups,
    minute: u64,
    _state: TempDir,
}

pub fn zone() -> TimeZone {
    TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap()
}

/// A nightly scan, a film on most evenings, and on every fourth disk an indexer that never rests.
fn visits(disk: u64, day: u64) -> Vec<Visit> {
    let mut visits = vec![(
        3 * 60 + 10,
        "updatedb.plocat",
        "plocate-updatedb.service",
        Access::List,
        "/photos/2019",
    )];
    let shift = (disk * 37 + day * 53) % 90;
    if !(disk + day).is_multiple_of(3) {
        visits.extend((0..40).map(|step| {
            (
                19 * 60 + shift + 3 * step,
                "smbd",
                "smbd.service",
                Access::Read,
                "/films/Metropolis.mkv",
            )
        }));
    }
    if disk % 4 == 3 {
        visits.extend((0..288).map(|step| {
            (5 * step, "jellyfin", "jellyfin.service", Access::Sync, "/jellyfin/library.db-wal")
        }));
    }
    let (process, file) = if disk == 1 {
        (MARKUP, "/<script>alert(1)</script>")
    } else {
        ("rsync", "/backup/laptop/mail")
    };
    visits.push((12 * 60 + shift, process, "cron.service", Access::Lookup, file));
    visits
}

fn visit(rig: &mut Rig, (_, process, unit, access, file): Visit) {
    let (at, mut name) = (rig.drive.now, [0; 16]);
    name[..process.len()].copy_from_slice(process.as_bytes());
    let used = FileUse {
        at,
        inode: file.len() as u64,
        filesystem: Device(1),
        pid: 700,
        access,
        is_directory: false,
        is_kernel_thread: false,
        process: process.into(),
        cgroup: 0,
        cgroup_name: unit.into(),
        path: file.into(),
    };
    rig.live.attribution.used(&used, &rig.live.disk, true);
    rig.live.submitted(&Submission {
        at,
        device: Device(1),
        pid: 700,
        cgroup: 0,
        is_kernel_thread: false,
        name,
        command: None,
    });
    let wait = rig.drive.access();
    rig.request(
        if access == Access::Sync { Op::Write } else { Op::Read },
        wait + Span::millis(20),
        false,
    );
    rig.wait(1);
    rig.live.attribution.explain(rig.drive.now, false);
}

fn wait_until(rig: &mut Rig, minute: u64) {
    rig.wait((Time(0) + Span::secs(60 * minute) - rig.drive.now).seconds().ceil() as u64);
}

impl Household {
    /// `settings` are the config's top lines. Every eighth disk is not controlled.
    pub fn new(count: u8, settings: &str) -> Household {
        let disk = |index: u8| {
            let control =
                if index % 8 == 5 { "" } else { "control = true; policy = 'timeout:20m'" };
            let drive = Drive { ata: vec![0x85], ..Drive::default() };
            let mut rig = Rig::new(
                Bus::Ata,
                drive,
                &format!("drive = 'generic-hdd'; probe = false; {control}"),
            );
            let (disk, text) = (&mut rig.live.disk, String::new);
            (disk.id, disk.name) =
                (format!("naa.{index}"), format!("sd{}", char::from(b'a' + index)));
            disk.hardware.model = "Simulated 8 TB".to_owned();
            let (subtree, point) = ("/".into(), "/srv".into());
            disk.usage.mounts = vec![Mount {
                device: Device(1),
                subtree,
                point,
                kind: text(),
                source: text(),
                options: text(),
            }];
            rig
        };
        let state = TempDir::new().unwrap();
        let recording = Recording {
            recorder: Recorder::open(Some(state.path()), zone()),
            spin_log: SpinLog::new(None),
        };
        Household {
            disks: (0..count).map(disk).collect(),
            recording,
            config: config(settings),
            cgroups: Cgroups::mounted(),
            minute: 0,
            _state: state,
        }
    }

    pub fn moment(&self) -> Moment {
        let unix =
            START.parse::<Timestamp>().unwrap().as_millisecond() + 60_000 * self.minute as i64;
        Moment { now: Time(0) + Span::secs(60 * self.minute), unix }
    }

    pub fn run(&mut self, hours: u64) {
        for _ in 0..hours {
            let (day, hour) = (self.minute / 1440, self.minute / 60 % 24);
            self.collect();
            if hour == 0 {
                self.history().flush(false);
            }
            self.minute += 60;
            for (index, rig) in self.disks.iter_mut().enumerate() {
                let mut visits = visits(index as u64, day);
                visits.sort();
                for one in visits.into_iter().filter(|visit| visit.0 / 60 == hour) {
                    wait_until(rig, day * 1440 + one.0);
                    visit(rig, one);
                }
                wait_until(rig, self.minute);
            }
        }
        self.collect();
    }

    fn collect(&mut self) {
        let moment = self.moment();
        for rig in &mut self.disks {
            rig.live.attribution.resolve_cgroups(&mut self.cgroups, moment.now);
            self.recording.sample(std::slice::from_mut(&mut rig.live), moment);
            self.recording.collect(std::slice::from_mut(&mut rig.live), moment);
        }
    }
}

impl Source for Household {
    fn config(&self) -> &Config {
        &self.config
    }

    fn history(&self) -> Arc<History> {
        self.recording.recorder.history.clone()
    }

    fn scrape(&mut self) -> Snapshot {
        Snapshot {
            disks: self.disks.iter_mut().map(Rig::snapshot).collect(),
            price_per_kwh: 0.3,
            ..Snapshot::default()
        }
    }

    fn status(&mut self) -> (Snapshot, Timestamp) {
        self.disks.iter_mut().for_each(|rig| rig.live.price_culprits(rig.drive.now));
        (self.scrape(), Timestamp::from_millisecond(self.moment().unix).unwrap())
    }
}
