//! Which disks are watched, and with which settings, as disks and the config change.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Span, Time};
use tracing::{info, warn};

use super::disk::LiveDisk;
use super::event_source::EventSource;
use super::groups::regroup;
use super::policy_run::PolicyRun;
use super::saver::StateSaver;
use crate::config::{Config, DiskSettings};
use crate::control::{Permissions, QUARANTINED};
use crate::helper::Helper;
use crate::inventory::{DeviceKind, Disk, IdSource, Inventory};

pub struct DiskSet {
    pub disks: Vec<LiveDisk>,
    pub config: Config,
    inventory: Inventory,
    helper: Arc<Helper>,
    /// The warnings that have been given of the rules.
    warnings: Vec<String>,
}

impl DiskSet {
    pub fn new(config: Config, inventory: Inventory, helper: Arc<Helper>) -> DiskSet {
        DiskSet { disks: Vec::new(), config, inventory, helper, warnings: Vec::new() }
    }

    pub fn reload(&mut self, config: Config, events: &mut EventSource, saver: &mut StateSaver) {
        self.helper.reload();
        (self.config, self.warnings) = (config, Vec::new());
        self.rescan(events, saver);
        // A profile's file may have changed under the same settings.
        self.reconfigure(events, |_, _| true);
    }

    /// Looks for disks that have come, gone or been renamed, and for links that now lead elsewhere.
    pub fn rescan(&mut self, events: &mut EventSource, saver: &mut StateSaver) {
        let present = self.config.disks(&mut self.inventory);
        let warned = std::mem::replace(&mut self.warnings, self.config.warnings(&present));
        for warning in self.warnings.iter().filter(|warning| !warned.contains(warning)) {
            warn!("{warning}");
        }
        if !present.iter().eq(self.disks.iter().map(|live| &live.disk)) {
            self.helper.rescan();
            self.replace(present, events, saver);
        }
        self.reconfigure(events, |live, config| live.settings != config.settings(&live.disk));
    }

    fn replace(&mut self, present: Vec<Disk>, events: &mut EventSource, saver: &mut StateSaver) {
        events.read_totals(&mut self.disks);
        let mut kept = HashMap::new();
        for live in std::mem::take(&mut self.disks) {
            let Disk { id, name, .. } = live.disk.clone();
            if present.iter().any(|disk| disk.is_same_attachment(&live.disk)) {
                kept.insert(id, live);
                continue;
            }
            if present.iter().all(|disk| disk.id != id) {
                info!("{name} ({id}) is gone");
            }
            events.unwatch(&live);
            saver.keep(id, live.retire(events.now));
        }
        for disk in present {
            let is_new = !kept.contains_key(&disk.id);
            match kept.remove(&disk.id).map_or_else(|| self.adopt(&disk, events, saver), Ok) {
                Ok(mut live) => {
                    live.disk = disk;
                    if permit(&mut live) || is_new {
                        announce(&live);
                    }
                    self.disks.push(live);
                }
                Err(error) => warn!("cannot watch {}: {error:#}", disk.name),
            }
        }
        events.reroute(&mut self.disks);
        regroup(&mut self.disks, events.now);
    }

    fn adopt(
        &self,
        disk: &Disk,
        events: &mut EventSource,
        saver: &mut StateSaver,
    ) -> Result<LiveDisk> {
        let settings = self.config.settings(disk);
        let (profile, why) =
            self.config.profile(disk, &settings, None, |disk| self.helper.power_states(disk))?;
        let traced = events.watch(disk)?;
        info!(
            "watching {} ({}) through {}, with profile {} ({}) since {why}",
            disk.name,
            disk.id,
            if traced { "eBPF" } else { "/proc/diskstats" },
            profile.name(),
            profile.trust().name(),
        );
        if disk.hardware.identify.as_ref().is_some_and(|identify| !identify.is_intact()) {
            warn!(
                "{}: the kernel's copy of its IDENTIFY data is blank or garbled, so its timers \
                are not known",
                disk.name
            );
        }
        if disk.identity.source == IdSource::Name && disk.kind != DeviceKind::Virtual {
            warn!(
                "{} has no lasting id, so its Joules and its budget may start afresh when it is \
                plugged in again",
                disk.name
            );
        }
        Ok(LiveDisk::new(disk.clone(), settings, profile, traced, saver.take(disk), events.now))
    }

    /// Applies the settings of the stale disks anew, and what their drives have said of themselves.
    pub fn reconfigure(
        &mut self,
        events: &mut EventSource,
        is_stale: fn(&LiveDisk, &Config) -> bool,
    ) {
        let mut any_changed = false;
        for live in self.disks.iter_mut().filter(|live| is_stale(live, &self.config)) {
            match apply_settings(live, &self.config, &self.helper, events.now) {
                Ok(false) => {}
                Ok(true) => {
                    any_changed = true;
                    permit(live);
                    announce(live);
                }
                Err(error) => warn!("{} keeps its settings: {error:#}", live.disk.name),
            }
        }
        if any_changed {
            events.reroute(&mut self.disks);
            regroup(&mut self.disks, events.now);
        }
    }
}

/// Returns whether anything changed.
fn apply_settings(
    live: &mut LiveDisk,
    config: &Config,
    helper: &Helper,
    now: Time,
) -> Result<bool> {
    live.identified = false;
    let (settings, capabilities) =
        (config.settings(&live.disk), live.controller.drive.capabilities);
    let (profile, _) =
        config.profile(&live.disk, &settings, capabilities, |disk| helper.power_states(disk))?;
    if settings == live.settings && profile.spec() == live.profile.spec() {
        return Ok(false);
    }
    if !settings.control {
        live.controller.quarantine.in_force = false;
    }
    (live.settings, live.profile) = (settings, profile.into());
    live.restart(now);
    Ok(true)
}

/// Says what may be sent to a disk. Returns whether that has changed.
fn permit(live: &mut LiveDisk) -> bool {
    let permissions = Permissions::of(&live.disk, &live.settings);
    std::mem::replace(&mut live.controller.permissions, permissions) != permissions
}

/// The idle time that the drive needs before a stop, if its policy would not wait for that.
fn undercut_floor(profile: &Arc<Profile>, settings: &DiskSettings) -> Option<Span> {
    let floor = profile.ladder().floor(profile.ladder().bottom()).idle;
    let stop_at = PolicyRun::new(profile, settings, None, Time(0)).engine.intent(0)?.stop_at?;
    (stop_at < Time(0) + floor).then_some(floor)
}

/// Logs that a disk is controlled, and whatever its settings ask for in vain.
fn announce(LiveDisk { disk, settings, profile, controller, actual, .. }: &LiveDisk) {
    let name = &disk.name;
    for misfit in settings.what_if_misfits(profile) {
        warn!("{name}: {misfit}");
    }
    if let Some(why) = controller.permissions.refusal.filter(|_| settings.control) {
        warn!("{name} is not controlled: {why}");
    } else if let Some(why) = settings.policy_misfit(profile).filter(|_| disk.spins()) {
        warn!("{name}: {why}");
    } else if controller.quarantine.in_force {
        warn!("{name} is not controlled: {QUARANTINED}");
    } else if let Some(policy) = actual.policy.as_ref().filter(|_| settings.control) {
        info!("controlling {name} with policy {policy}");
        if let Some(floor) = undercut_floor(profile, settings) {
            warn!(
                "{name}: {policy} stops it sooner than the {} that makers ask for",
                floor.in_words()
            );
        }
    }
}
