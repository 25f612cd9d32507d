//! What is kept of disks that are not here, and when and how everything is saved.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use diskwatt_common::units::{Joules, Span, Time};
use tracing::{info, warn};

use super::disk::{Carryover, LiveDisk};
use super::folder_disks::{FolderDisks, write_out};
use super::snapshot::DiskSnapshot;
use crate::history::History;
use crate::inventory::Disk;
use crate::state::{
    DiskRecord, FORMAT, PolicyRecord, SavedState, ScrapedCounters, Store, boot_id, unix_seconds,
};

const MAX_ABSENT: usize = 1024;
const SAVE_INTERVAL: Span = Span::secs(300);

#[derive(Default)]
struct SaveHealth {
    last_save_worked: AtomicBool,
    failures: AtomicU64,
}

/// A save, ready to be written on another thread.
pub struct Save {
    store: Arc<Store>,
    health: Arc<SaveHealth>,
    number: u64,
    bytes: Vec<u8>,
    may_sleep: bool,
}

impl Save {
    /// With the history, which thus costs its disk no rest of its own. Each reports its own
    /// failure.
    pub fn write_with(self, history: &History, is_last: bool) {
        let _ = self.write();
        history.flush(is_last);
        if self.may_sleep {
            write_out(&self.store.folder);
        }
    }

    pub fn write(&self) -> io::Result<()> {
        let outcome = self.store.write(self.number, &self.bytes);
        let worked_before = self.health.last_save_worked.swap(outcome.is_ok(), Relaxed);
        if let Err(error) = &outcome
            && (self.health.failures.fetch_add(1, Relaxed) == 0 || worked_before)
        {
            warn!(
                "cannot save in {}: {error}; monitoring goes on, but no disk is put to sleep",
                self.store.folder.display()
            );
        }
        outcome
    }
}

/// How a spent cycle is kept from being forgotten in a crash.
pub enum BudgetSave {
    SaveFirst(Save),
    /// No cycle is spent, or the stored state already says that its budgets may be incomplete.
    Needless,
    Impossible,
}

#[derive(Default)]
pub struct StateSaver {
    store: Option<Arc<Store>>,
    beneath: FolderDisks,
    health: Arc<SaveHealth>,
    saves: u64,
    saved_at: Time,
    /// Whether the latest save says that the budgets may be incomplete.
    marked: bool,
    absent: BTreeMap<String, Carryover>,
    budget_lost_at: Option<Time>,
    /// How many disks the latest save has as quarantined.
    quarantines: usize,
}

impl StateSaver {
    pub fn new(store: Option<Store>, state: SavedState, now: Time) -> StateSaver {
        let saved = now - Span::from_seconds(unix_seconds() - state.saved_at);
        let carryover = |(id, record): (String, DiskRecord)| {
            let as_of = saved - Span::from_seconds(record.age);
            (id, Carryover { as_of, record, ..Carryover::default() })
        };
        let mut budget_lost_at = state.budget_lost.map(|age| saved - Span::from_seconds(age));
        if store.is_some() && !state.budget_is_complete {
            info!("the last day's spin-downs are not known, so every budget starts as spent");
            budget_lost_at = Some(now);
        }
        StateSaver {
            beneath: store.as_ref().map(|store| FolderDisks::of(&store.folder)).unwrap_or_default(),
            store: store.map(Arc::new),
            absent: state.disks.into_iter().map(carryover).collect(),
            budget_lost_at,
            ..StateSaver::default()
        }
    }

    pub fn failed_saves(&self) -> u64 {
        self.health.failures.load(Relaxed)
    }

    /// Whether reading or writing in the state folder could wake a disk.
    pub fn may_sleep(&self, disks: &[LiveDisk]) -> bool {
        self.beneath.any(disks)
    }

    pub fn is_polling(&self, now: Time) -> bool {
        self.beneath.is_polling() && now - self.saved_at >= SAVE_INTERVAL
    }

    /// What the disks that are not here have used in their lives.
    pub fn absent_joules(&self) -> Joules {
        let lifetime = |PolicyRecord { account, before_reset, .. }: &PolicyRecord| {
            Joules(account.total().joules + before_reset.usage.joules)
        };
        let records = self.absent.values().map(|carryover| &carryover.record);
        records.filter(|record| !record.remote).map(|record| lifetime(&record.actual)).sum()
    }

    /// What the first release stored under a disk's former id moves over to its present one.
    pub fn take(&mut self, disk: &Disk) -> Carryover {
        let is_unclaimed =
            |id: &&String| self.absent.get(*id).is_some_and(|old| old.record.identity.is_none());
        let former = disk
            .identity
            .former_id
            .as_ref()
            .filter(is_unclaimed)
            .filter(|_| !self.absent.contains_key(&disk.id));
        former
            .inspect(|former| info!("{}: its id is now {}, and was {former}", disk.name, disk.id));
        let carryover = self.absent.remove(former.unwrap_or(&disk.id)).unwrap_or_default();
        Carryover { budget_lost_at: self.budget_lost_at, ..carryover }
    }

    pub fn keep(&mut self, id: String, carryover: Carryover) {
        if self.absent.len() >= MAX_ABSENT {
            let oldest = self.absent.values().map(|carryover| carryover.as_of).min();
            self.absent.retain(|_, carryover| Some(carryover.as_of) != oldest);
        }
        self.absent.insert(id, carryover);
    }

    /// The job of noting what a scrape showed, unless writing could wake a disk.
    pub fn publish(
        &self,
        snapshots: &[DiskSnapshot],
        disks: &[LiveDisk],
    ) -> Option<impl FnOnce() + Send + use<>> {
        let store = self.store.clone().filter(|_| !self.beneath.any(disks))?;
        let shown = |(disk, live): (&DiskSnapshot, &LiveDisk)| {
            let what_if =
                disk.what_if.iter().map(|(name, run)| (name.clone(), run.account.clone()));
            let (actual, attributed) =
                (disk.actual.account.clone(), live.attribution.attributed().0);
            (
                disk.disk.id.clone(),
                ScrapedCounters { actual, what_if: what_if.collect(), attributed },
            )
        };
        let published = snapshots.iter().zip(disks).map(shown).collect();
        // A folder that takes nothing is reported by the saves.
        Some(move || drop(store.publish(&published)))
    }

    /// Whether a command could come at a time when saving would wake a disk.
    fn needs_mark(&self, disks: &[LiveDisk]) -> bool {
        self.beneath.any(disks) && disks.iter().any(|live| live.controller.controls())
    }

    fn prepare(&mut self, disks: &mut [LiveDisk], is_last: bool, now: Time) -> Option<Save> {
        let (store, complete) = (self.store.clone()?, is_last || !self.needs_mark(disks));
        let noted = !self.beneath.any(disks);
        let aged = |(id, Carryover { record, as_of, .. }): (&String, &Carryover)| {
            (id.clone(), DiskRecord { age: (now - *as_of).seconds(), ..record.clone() })
        };
        let present = disks.iter_mut().map(|live| (live.disk.id.clone(), live.record(now)));
        let lost_ago = self.budget_lost_at.map(|at| now - at);
        let state = SavedState {
            format: FORMAT,
            saved_at: unix_seconds(),
            budget_is_complete: complete,
            may_lag: !is_last,
            published_in_boot: boot_id().filter(|_| noted),
            budget_lost: lost_ago.filter(|&age| age <= Span::DAY).map(Span::seconds),
            disks: self.absent.iter().map(aged).chain(present).collect(),
        };
        (self.saves, self.saved_at, self.marked) = (self.saves + 1, now, !complete);
        let bytes = serde_json::to_vec(&state).ok()?;
        Some(Save {
            store,
            health: self.health.clone(),
            number: self.saves,
            bytes,
            may_sleep: !noted,
        })
    }

    /// The regular save, if one is due and would disturb no disk. The first is made at once, while
    /// the disk is awake from the state having been read.
    pub fn routine(&mut self, disks: &mut [LiveDisk], now: Time) -> Option<Save> {
        self.store.as_ref()?;
        let mark = self.needs_mark(disks);
        let quarantines = disks.iter().filter(|live| live.controller.quarantine.in_force).count();
        let due = self.saves == 0
            || quarantines != self.quarantines
            || now - self.saved_at >= SAVE_INTERVAL
            || mark && !self.marked;
        if !due || self.saves > 0 && !self.beneath.are_busy(disks, now) {
            return None;
        }
        self.quarantines = quarantines;
        self.prepare(disks, false, now)
    }

    pub fn before_command(&mut self, disks: &mut [LiveDisk], now: Time) -> BudgetSave {
        if !self.needs_mark(disks) {
            return self
                .prepare(disks, false, now)
                .map_or(BudgetSave::Impossible, BudgetSave::SaveFirst);
        }
        if self.marked && self.health.last_save_worked.load(Relaxed) {
            BudgetSave::Needless
        } else {
            BudgetSave::Impossible
        }
    }

    /// The last save, unless its disk is asleep.
    pub fn last(&mut self, disks: &mut [LiveDisk], now: Time) -> Option<Save> {
        self.store.as_ref()?;
        if !self.beneath.are_awake(disks, now) {
            info!("the state is not saved, since that could wake its disk");
            return None;
        }
        self.prepare(disks, true, now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::tests::drive::Drive;
    use crate::control::tests::rig::Rig;
    use crate::inventory::{Bus, DeviceKind};
    use crate::live::Snapshot;
    use crate::status::Status;

    /// Home Assistant would take a step in that total for energy that was used.
    #[test]
    fn the_hosts_kwh_keeps_a_local_disk_that_leaves_and_never_has_a_remote_one() {
        // An hour at the 5.4 W of the class default.
        for (kind, expected) in [(DeviceKind::HardDisk, 0.0054), (DeviceKind::Remote, 0.0)] {
            let settings = "drive = 'generic-hdd'; probe = false";
            let mut rig = Rig::new(Bus::Scsi, Drive::default(), settings);
            rig.live.disk.kind = kind;
            rig.wait(3600);
            let present = Snapshot { disks: vec![rig.snapshot()], ..Snapshot::default() };
            let mut saver = StateSaver::default();
            saver.keep("naa.1".to_owned(), rig.live.retire(rig.drive.now));
            let absent = Snapshot { absent_joules: saver.absent_joules(), ..Snapshot::default() };
            for kwh in [present, absent].map(|snapshot| Status::of(snapshot).kwh) {
                assert!((kwh - expected).abs() < 1e-6, "{kind:?}: {kwh}");
            }
        }
    }
}
