//! What is kept of disks that are not here, and when and how everything is saved.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use diskwatt_common::event::Device;
use diskwatt_common::units::{Span, Time};
use tracing::{info, warn};

use super::meter::{History, Meter};
use crate::control::Condition;
use crate::inventory::disks_holding;
use crate::state::{DiskRecord, FORMAT, State, Store, unix_seconds};

const MAX_ABSENT: usize = 1024;
const SAVE_INTERVAL: Span = Span::secs(300);
/// A save this soon after a request takes no rest from the disk that it goes to.
const WHILE_BUSY: Span = Span::secs(2);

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
    /// The disks that the store is on.
    beneath: Vec<Device>,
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
            beneath: store
                .as_ref()
                .and_then(|store| disks_holding(&store.folder))
                .unwrap_or_default(),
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

    /// The disks under the store that a write could wake, or keep from sleeping.
    fn sleepers<'a>(&self, meters: &'a [Meter]) -> impl Iterator<Item = &'a Meter> {
        meters.iter().filter(|meter| {
            meter.basis.profile.mechanics().is_some()
                && meter.disk.paths.iter().any(|path| self.beneath.contains(path))
        })
    }

    /// Whether a command could come at a time when saving would wake a disk.
    fn needs_mark(&self, meters: &[Meter]) -> bool {
        self.sleepers(meters).next().is_some()
            && meters.iter().any(|meter| meter.controller.controls())
    }

    fn prepare(&mut self, meters: &mut [Meter], complete: bool, now: Time) -> Option<Save> {
        let store = self.store.clone()?;
        let aged = |(id, History { record, as_of, .. }): (&String, &History)| {
            (id.clone(), DiskRecord { age: (now - *as_of).seconds(), ..record.clone() })
        };
        let present = meters.iter_mut().map(|meter| (meter.disk.id.clone(), meter.record(now)));
        let state = State {
            format: FORMAT,
            saved_at: unix_seconds(),
            budget_is_complete: complete,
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
        let busy = |meter: &Meter| {
            meter.actual.engine.idle_since(0).is_none_or(|since| now - since < WHILE_BUSY)
        };
        if !due || self.saves > 0 && !self.sleepers(meters).all(busy) {
            return None;
        }
        self.prepare(meters, !mark, now)
    }

    pub fn before_command(&mut self, meters: &mut [Meter], now: Time) -> Safeguard {
        if !self.needs_mark(meters) {
            return self
                .prepare(meters, true, now)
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
        if self.sleepers(meters).any(|meter| meter.controller.believed != Condition::Active) {
            info!("the state is not saved, since that would wake its disk");
            return None;
        }
        self.prepare(meters, true, now)
    }
}
