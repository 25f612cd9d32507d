//! What is kept of disks that are not here, and when and how everything is saved.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use diskwatt_common::units::{Span, Time};
use tracing::{info, warn};

use super::meter::{History, Meter};
use super::snapshot::DiskSnapshot;
use super::store_disks::StoreDisks;
use crate::state::{DiskRecord, FORMAT, Shown, State, Store, boot_id, unix_seconds};

const MAX_ABSENT: usize = 1024;
const SAVE_INTERVAL: Span = Span::secs(300);

#[derive(Default)]
struct Health {
    last_save_worked: AtomicBool,
    failures: AtomicU64,
}

/// A save, ready to be written on another thread.
pub struct Save {
    store: Arc<Store>,
    health: Arc<Health>,
    number: u64,
    bytes: Vec<u8>,
}

impl Save {
    pub fn write(self) -> io::Result<()> {
        let outcome = self.store.write(self.number, &self.bytes);
        let worked_before = self.health.last_save_worked.swap(outcome.is_ok(), Relaxed);
        if let Err(error) = &outcome
            && (self.health.failures.fetch_add(1, Relaxed) == 0 || worked_before)
        {
            warn!(
                "cannot save in {}: {error}; metering goes on, but no disk is put to sleep",
                self.store.folder.display()
            );
        }
        outcome
    }
}

/// How a spent cycle is kept from being forgotten in a crash.
pub enum Safeguard {
    SaveFirst(Save),
    /// No cycle is spent, or the stored state already says that its budgets may be incomplete.
    Needless,
    Impossible,
}

pub struct Archive {
    store: Option<Arc<Store>>,
    beneath: StoreDisks,
    health: Arc<Health>,
    saves: u64,
    saved_at: Time,
    /// Whether the latest save says that the budgets may be incomplete.
    marked: bool,
    absent: BTreeMap<String, History>,
    pub budget_lost_at: Option<Time>,
}

impl Archive {
    pub fn new(store: Option<Store>, state: State, now: Time) -> Archive {
        let saved = now - Span::from_seconds(unix_seconds() - state.saved_at);
        let history = |(id, record): (String, DiskRecord)| {
            (
                id,
                History {
                    as_of: saved - Span::from_seconds(record.age),
                    record,
                    ..History::default()
                },
            )
        };
        let mut budget_lost_at = state.budget_lost.map(|age| saved - Span::from_seconds(age));
        if store.is_some() && !state.budget_is_complete {
            info!("the last day's spin-downs are not known, so every budget starts as spent");
            budget_lost_at = Some(now);
        }
        Archive {
            beneath: store.as_ref().map(|store| StoreDisks::of(&store.folder)).unwrap_or_default(),
            store: store.map(Arc::new),
            health: Arc::default(),
            saves: 0,
            saved_at: Time::DAWN,
            marked: false,
            absent: state.disks.into_iter().map(history).collect(),
            budget_lost_at,
        }
    }

    pub fn failed_saves(&self) -> u64 {
        self.health.failures.load(Relaxed)
    }

    pub fn take(&mut self, id: &str) -> History {
        self.absent.remove(id).unwrap_or_default()
    }

    pub fn keep(&mut self, id: String, history: History) {
        if self.absent.len() >= MAX_ABSENT {
            let oldest = self.absent.values().map(|history| history.as_of).min();
            self.absent.retain(|_, history| Some(history.as_of) != oldest);
        }
        self.absent.insert(id, history);
    }

    /// The job of noting what a scrape showed, unless writing could wake a disk.
    pub fn publish(
        &self,
        disks: &[DiskSnapshot],
        meters: &[Meter],
    ) -> Option<impl FnOnce() + Send + use<>> {
        let store = self.store.clone().filter(|_| !self.beneath.any(meters))?;
        let shown = |(disk, meter): (&DiskSnapshot, &Meter)| {
            let what_if = disk
                .what_if
                .iter()
                .map(|(policy, usage)| (policy.clone(), usage.account.clone()))
                .collect();
            (
                disk.disk.id.clone(),
                Shown {
                    actual: disk.actual.account.clone(),
                    what_if,
                    attributed: meter.blame.attributed().0,
                },
            )
        };
        let published = disks.iter().zip(meters).map(shown).collect();
        // A folder that takes nothing is reported by the saves.
        Some(move || drop(store.publish(&published)))
    }

    /// Whether a command could come at a time when saving would wake a disk.
    fn needs_mark(&self, meters: &[Meter]) -> bool {
        self.beneath.any(meters) && meters.iter().any(|meter| meter.controller.controls())
    }

    fn prepare(&mut self, meters: &mut [Meter], is_last: bool, now: Time) -> Option<Save> {
        let (store, complete) = (self.store.clone()?, is_last || !self.needs_mark(meters));
        let noted = !self.beneath.any(meters);
        let aged = |(id, History { record, as_of, .. }): (&String, &History)| {
            (id.clone(), DiskRecord { age: (now - *as_of).seconds(), ..record.clone() })
        };
        let present = meters.iter_mut().map(|meter| (meter.disk.id.clone(), meter.record(now)));
        let state = State {
            format: FORMAT,
            saved_at: unix_seconds(),
            budget_is_complete: complete,
            may_lag: !is_last,
            published_in_boot: boot_id().filter(|_| noted),
            budget_lost: self
                .budget_lost_at
                .map(|at| now - at)
                .filter(|&age| age <= Span::DAY)
                .map(Span::seconds),
            disks: self.absent.iter().map(aged).chain(present).collect(),
        };
        (self.saves, self.saved_at, self.marked) = (self.saves + 1, now, !complete);
        Some(Save {
            store,
            health: self.health.clone(),
            number: self.saves,
            bytes: serde_json::to_vec(&state).ok()?,
        })
    }

    /// The regular save, if one is due and would disturb no disk. The first is made at once, while
    /// the disk is awake from the state having been read.
    pub fn routine(&mut self, meters: &mut [Meter], urgent: bool, now: Time) -> Option<Save> {
        self.store.as_ref()?;
        let mark = self.needs_mark(meters);
        let due = urgent || now - self.saved_at >= SAVE_INTERVAL || mark && !self.marked;
        if !due || self.saves > 0 && !self.beneath.are_busy(meters, now) {
            return None;
        }
        self.prepare(meters, false, now)
    }

    pub fn before_command(&mut self, meters: &mut [Meter], now: Time) -> Safeguard {
        if !self.needs_mark(meters) {
            return self
                .prepare(meters, false, now)
                .map_or(Safeguard::Impossible, Safeguard::SaveFirst);
        }
        if self.marked && self.health.last_save_worked.load(Relaxed) {
            Safeguard::Needless
        } else {
            Safeguard::Impossible
        }
    }

    /// The last save, unless its disk is asleep.
    pub fn last(&mut self, meters: &mut [Meter], now: Time) -> Option<Save> {
        self.store.as_ref()?;
        if !self.beneath.are_awake(meters, now) {
            info!("the state is not saved, since that could wake its disk");
            return None;
        }
        self.prepare(meters, true, now)
    }
}
