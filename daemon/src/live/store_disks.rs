//! The spinning disks that the state folder is on, which a save must not wake or keep awake.

use std::path::Path;

use diskwatt_common::event::Device;
use diskwatt_common::units::{Span, Time};

use super::meter::Meter;
use crate::control::Condition;
use crate::inventory::diskstats::{self, Row};
use crate::inventory::{disks_holding, is_spinning_scsi};

/// A save this soon after a request takes no rest from the disk that it goes to.
const WHILE_BUSY: Span = Span::secs(2);
/// The monitor looks at least this often.
const BETWEEN_LOOKS: Span = Span::secs(15);

#[derive(Default)]
pub struct StoreDisks {
    /// `None` if they cannot be told, so that any spinning disk may be one.
    devices: Option<Vec<Device>>,
    /// For those that are not watched.
    last_look: Option<(Time, Vec<Option<Row>>)>,
}

impl StoreDisks {
    pub fn of(folder: &Path) -> StoreDisks {
        let spinning =
            |all: Vec<Device>| all.into_iter().filter(|&device| is_spinning_scsi(device)).collect();
        StoreDisks { devices: disks_holding(folder).map(spinning), last_look: None }
    }

    fn watched<'a>(&self, meters: &'a [Meter]) -> impl Iterator<Item = &'a Meter> {
        meters.iter().filter(|meter| match &self.devices {
            Some(devices) => meter.disk.is_among(devices),
            None => meter.controller.standing.probe || meter.controller.controls(),
        })
    }

    pub fn any(&self, meters: &[Meter]) -> bool {
        self.devices
            .as_ref()
            .map_or_else(|| self.watched(meters).next().is_some(), |devices| !devices.is_empty())
    }

    fn unwatched_are_busy(&mut self, meters: &[Meter], now: Time) -> bool {
        let is_unwatched =
            |device: &&Device| !meters.iter().any(|meter| meter.disk.paths.contains(device));
        let unwatched: Vec<_> = self.devices.iter().flatten().filter(is_unwatched).collect();
        if unwatched.is_empty() {
            return true;
        }
        let all = diskstats::read().unwrap_or_default();
        let rows: Vec<_> = unwatched.iter().map(|device| all.get(device).copied()).collect();
        let moved = |(then, before): (Time, Vec<_>)| {
            now - then <= BETWEEN_LOOKS
                && before.iter().zip(&rows).all(|(before, row)| before != row)
        };
        self.last_look.replace((now, rows.clone())).is_some_and(moved)
    }

    pub fn are_busy(&mut self, meters: &[Meter], now: Time) -> bool {
        let busy = |meter: &Meter| {
            meter.actual.engine.idle_since(0).is_none_or(|since| now - since < WHILE_BUSY)
        };
        self.unwatched_are_busy(meters, now) && self.watched(meters).all(busy)
    }

    pub fn are_awake(&mut self, meters: &[Meter], now: Time) -> bool {
        self.unwatched_are_busy(meters, now)
            && self.watched(meters).all(|meter| meter.controller.believed == Condition::Active)
    }
}
