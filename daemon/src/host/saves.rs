//! When the state is saved, so that no cycle is forgotten and no disk is woken for it.

use diskwatt_common::units::{Span, Time};
use tracing::info;

use super::disk_set::DiskSet;
use super::folder_disks::FolderDisks;
use super::messages::{BudgetSave, Save};
use super::moment::{Moment, next_multiple};
use super::state::{FORMAT, SavedState};

const SAVE_INTERVAL: Span = Span::secs(300);

pub struct Saves {
    has_folder: bool,
    count: u64,
    due_at: Time,
    /// The number of the save from which on the state says that its budgets may be incomplete.
    incomplete_from: Option<u64>,
}

/// Whether a command could come at a time when saving would wake a disk.
fn cannot_save_each_cycle(disks: &DiskSet, folder: &FolderDisks) -> bool {
    folder.any(disks) && disks.iter().any(|live| live.controller().controls())
}

impl Saves {
    pub fn new(has_folder: bool) -> Saves {
        Saves { has_folder, count: 0, due_at: Time::DAWN, incomplete_from: None }
    }

    /// Makes the next save due at once, for a change that a crash must not undo.
    pub fn hasten(&mut self) {
        self.due_at = Time::DAWN;
    }

    pub fn is_due(&self, now: Time) -> bool {
        self.has_folder && self.due_at <= now
    }

    /// A save that is overdue waits for its disk's requests, and not for a time.
    pub fn deadline(&self, now: Time) -> Option<Time> {
        Some(self.due_at).filter(|&due| self.has_folder && due > now)
    }

    fn prepare(
        &mut self,
        disks: &mut DiskSet,
        folder: &FolderDisks,
        is_last: bool,
        at: Moment,
    ) -> Box<Save> {
        let budget_is_complete = is_last || !cannot_save_each_cycle(disks, folder);
        self.count += 1;
        self.incomplete_from =
            self.incomplete_from.or(Some(self.count)).filter(|_| !budget_is_complete);
        let state = SavedState {
            format: FORMAT,
            saved_at: at.unix as f64 / 1e3,
            budget_is_complete,
            may_lag: !is_last,
            ..disks.state(at.now)
        };
        let in_sleep = disks.iter().filter(|live| live.controller().drive.in_sleep);
        let in_sleep = in_sleep.map(|live| live.disk().clone()).collect();
        Box::new(Save { number: self.count, state, in_sleep, may_sleep: folder.any(disks) })
    }

    /// The regular save, if one is due and would disturb no disk. The first is made at once, while
    /// the disk is awake from the state having been read.
    pub fn routine(
        &mut self,
        disks: &mut DiskSet,
        folder: &FolderDisks,
        at: Moment,
    ) -> Option<Box<Save>> {
        if self.incomplete_from.is_none() && cannot_save_each_cycle(disks, folder) {
            self.hasten();
        }
        if !self.is_due(at.now) || self.count > 0 && !folder.are_busy(disks, at.now) {
            return None;
        }
        self.due_at = next_multiple(at.now, SAVE_INTERVAL);
        Some(self.prepare(disks, folder, false, at))
    }

    pub fn before_command(
        &mut self,
        disks: &mut DiskSet,
        folder: &FolderDisks,
        at: Moment,
    ) -> BudgetSave {
        if !self.has_folder {
            BudgetSave::Impossible
        } else if cannot_save_each_cycle(disks, folder) {
            self.incomplete_from.map_or(BudgetSave::Impossible, BudgetSave::SavedIn)
        } else {
            BudgetSave::SaveFirst(self.prepare(disks, folder, false, at))
        }
    }

    /// The last save, unless its disk is asleep.
    pub fn last(
        &mut self,
        disks: &mut DiskSet,
        folder: &FolderDisks,
        at: Moment,
    ) -> Option<Box<Save>> {
        if self.has_folder && !folder.are_awake(disks, at.now) {
            info!("the state is not saved, since that could wake its disk");
            return None;
        }
        self.has_folder.then(|| self.prepare(disks, folder, true, at))
    }
}
