//! Which disks the monitor watches, and with which settings, as disks and the config change.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use tracing::{info, warn};

use super::meter::Meter;
use super::monitor::{Monitor, Route};
use super::track::Basis;
use crate::config::Config;
use crate::control::{QUARANTINED, Standing};
use crate::inventory::{Disk, diskstats, root_disks};

impl Monitor {
    pub fn reload(&mut self, config: Config) {
        self.config = config;
        self.unmatched.clear();
        self.rescan();
        // A profile's file may have changed under the same settings.
        self.reconsider(0..self.meters.len());
    }

    /// Looks for disks that have come, gone or been renamed, and for links that now lead elsewhere.
    pub fn rescan(&mut self) {
        let present = self.config.disks(&mut self.inventory);
        let warned = std::mem::replace(&mut self.unmatched, self.config.unmatched(&present));
        for warning in self.unmatched.iter().filter(|warning| !warned.contains(warning)) {
            warn!("{warning}");
        }
        self.root_disks = root_disks();
        if !present.iter().eq(self.meters.iter().map(|meter| &meter.disk)) {
            self.replace_roster(present);
        }
        let is_stale = |meter: &Meter| meter.settings != self.config.settings(&meter.disk);
        let stale: Vec<_> = (0..self.meters.len()).filter(|&i| is_stale(&self.meters[i])).collect();
        self.reconsider(stale);
    }

    fn replace_roster(&mut self, present: Vec<Disk>) {
        self.catch_up();
        self.read_probe_totals();
        let mut kept = HashMap::new();
        for meter in std::mem::take(&mut self.meters) {
            if present.iter().any(|disk| disk.is_same_attachment(&meter.disk)) {
                kept.insert(meter.disk.id.clone(), meter);
            } else {
                self.release(meter, &present);
            }
        }
        let rows =
            diskstats::read().inspect_err(|error| warn!("cannot read /proc/diskstats: {error}"));
        let rows = rows.unwrap_or_default();
        for disk in present {
            let is_new = !kept.contains_key(&disk.id);
            let mut meter = match kept.remove(&disk.id).map_or_else(|| self.adopt(disk.clone()), Ok)
            {
                Ok(meter) => meter,
                Err(error) => {
                    warn!("cannot watch {}: {error:#}", disk.name);
                    continue;
                }
            };
            for device in &disk.paths {
                let seen = rows.get(device).copied().filter(|_| !meter.traced).unwrap_or_default();
                self.routes.entry(*device).or_insert(Route { meter: 0, seen }).meter =
                    self.meters.len();
            }
            meter.disk = disk;
            self.meters.push(meter);
            let index = self.meters.len() - 1;
            if self.grant_standing(index) || is_new {
                announce(&self.meters[index]);
            }
        }
        self.follow_submitters();
    }

    /// Submitters matter where a disk can be woken, or a scheduler issues for other tasks. They are
    /// also followed on the devices above, since kernel threads pass requests down.
    fn follow_submitters(&mut self) {
        let mut followed = BTreeSet::new();
        self.stacked.clear();
        for (index, meter) in self.meters.iter().enumerate().filter(|(_, meter)| meter.traced) {
            let spins = meter.basis.profile.mechanics().is_some();
            followed.extend(meter.disk.paths.iter().filter(|_| spins || meter.disk.scheduled));
            for upper in meter.disk.stacked.iter().filter(|_| spins) {
                self.stacked.entry(upper.0).or_default().push(index);
                followed.insert(upper.0);
            }
        }
        if let Some(Err(error)) = self.probe.as_mut().map(|probe| probe.follow_submitters(followed))
        {
            warn!("wake causes will be missing: {:#}", anyhow::Error::new(error));
        }
    }

    fn release(&mut self, meter: Meter, present: &[Disk]) {
        let Disk { id, name, paths, .. } = meter.disk.clone();
        if present.iter().all(|disk| disk.id != id) {
            info!("{name} ({id}) is gone");
        }
        for device in paths {
            self.routes.remove(&device);
            if let Some(probe) = &mut self.probe
                && meter.traced
                && let Err(error) = probe.unwatch(device)
            {
                warn!("{name}: {:#}", anyhow::Error::new(error));
            }
        }
        self.archive.keep(id, meter.retire(self.now));
    }

    fn adopt(&mut self, disk: Disk) -> Result<Meter> {
        let settings = self.config.settings(&disk);
        let (basis, why) = Basis::of(&self.config, &disk, &settings, None)?;
        let probe = self.probe.as_mut().filter(|_| disk.traceable);
        let traced = probe.is_some();
        if let Some(probe) = probe {
            disk.paths.iter().try_for_each(|&device| probe.watch(device))?;
        }
        info!(
            "watching {} ({}) through {}, with profile {} ({}) since {why}",
            disk.name,
            disk.id,
            if traced { "eBPF" } else { "/proc/diskstats" },
            basis.profile.name(),
            basis.profile.trust().name(),
        );
        let history = self.archive.take(&disk.id);
        Ok(Meter::new(disk, settings, basis, traced, history, self.now))
    }

    /// Applies the settings of these meters anew, and what their drives have said of themselves.
    pub(super) fn reconsider(&mut self, indices: impl IntoIterator<Item = usize>) {
        let mut any_changed = false;
        for index in indices {
            match self.apply_settings(index) {
                Ok(changed) => any_changed |= changed,
                Err(error) => {
                    warn!("{} keeps its settings: {error:#}", self.meters[index].disk.name)
                }
            }
        }
        if any_changed {
            self.follow_submitters();
        }
    }

    /// Returns whether anything changed.
    fn apply_settings(&mut self, index: usize) -> Result<bool> {
        let meter = &mut self.meters[index];
        let settings = self.config.settings(&meter.disk);
        let (basis, _) =
            Basis::of(&self.config, &meter.disk, &settings, meter.controller.abilities)?;
        if settings == meter.settings && basis.profile.spec() == meter.basis.profile.spec() {
            return Ok(false);
        }
        if !settings.control {
            meter.controller.quarantine.lift();
        }
        (meter.settings, meter.basis) = (settings, basis);
        meter.restart(self.now);
        self.grant_standing(index);
        announce(&self.meters[index]);
        Ok(true)
    }

    /// Says what may be sent to a disk, and that a lost budget is spent, which every new engine has
    /// to be told. Returns whether the first has changed.
    pub(super) fn grant_standing(&mut self, index: usize) -> bool {
        let Meter { disk, settings, controller, actual, .. } = &mut self.meters[index];
        if let Some(lost_at) = self.archive.budget_lost_at {
            actual.engine.budget(0).exhaust(lost_at);
        }
        let standing = Standing::of(disk, settings, self.root_disks.as_deref());
        std::mem::replace(&mut controller.standing, standing) != standing
    }
}

/// Logs that a disk is controlled, and whatever its settings ask for in vain.
fn announce(Meter { disk, settings, basis, controller, actual, .. }: &Meter) {
    let name = &disk.name;
    for misfit in settings.what_if_misfits(&basis.profile) {
        warn!("{name}: {misfit}");
    }
    if let Some(why) = controller.standing.refusal.filter(|_| settings.control) {
        warn!("{name} is not controlled: {why}");
    } else if let Some(why) = settings.policy_misfit(&basis.profile).filter(|_| disk.rotational) {
        warn!("{name}: {why}");
    } else if controller.quarantine.in_force() {
        warn!("{name} is not controlled: {QUARANTINED}");
    } else if let Some(policy) = actual.policy.as_ref().filter(|_| settings.control) {
        info!("controlling {name} with policy {policy}");
    }
}
