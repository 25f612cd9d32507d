//! Which disks the monitor watches, and with which settings, as disks and the config change.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use diskwatt_common::event::Device;
use tracing::{info, warn};

use super::diskstats;
use super::meter::Meter;
use super::monitor::{Monitor, Route};
use super::track::Basis;
use crate::config::{Config, DiskSettings};
use crate::control::{Abilities, Standing};
use crate::inventory::{Disk, disks_holding, whole_disk};

impl Monitor {
    pub fn reload(&mut self, config: Config) {
        self.config = config;
        self.unmatched.clear();
        self.rescan();
        (0..self.meters.len()).for_each(|index| self.reconsider(index));
    }

    /// Looks for disks that have come, gone or been renamed, and for links that now lead elsewhere.
    pub fn rescan(&mut self) {
        let named: Vec<Device> =
            self.config.named_paths().filter_map(|path| whole_disk(path).ok()).collect();
        let present = self.inventory.scan(&named);
        let unmatched = self.config.unmatched(&present);
        unmatched
            .iter()
            .filter(|rule| !self.unmatched.contains(rule))
            .for_each(|rule| warn!("{rule} matches no disk"));
        self.unmatched = unmatched;
        self.root_disks = disks_holding(Path::new("/"));
        if !present.iter().eq(self.meters.iter().map(|meter| &meter.disk)) {
            self.replace_roster(present);
        }
        for index in 0..self.meters.len() {
            let meter = &self.meters[index];
            if meter.settings != self.config.settings(&meter.disk, self.inventory.is_chosen()) {
                self.reconsider(index);
            }
        }
    }

    fn replace_roster(&mut self, present: Vec<Disk>) {
        self.catch_up();
        self.read_probe_totals();
        let mut kept = HashMap::new();
        for meter in std::mem::take(&mut self.meters) {
            if present
                .iter()
                .any(|disk| disk.id == meter.disk.id && disk.is_same_attachment(&meter.disk))
            {
                kept.insert(meter.disk.id.clone(), meter);
            } else {
                self.release(meter, &present);
            }
        }
        let rows =
            diskstats::read().inspect_err(|error| warn!("cannot read /proc/diskstats: {error}"));
        let rows = rows.unwrap_or_default();
        for disk in present {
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
            self.grant_standing(self.meters.len() - 1);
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

    fn plan(
        &self,
        disk: &Disk,
        abilities: Option<Abilities>,
    ) -> Result<(DiskSettings, Basis, String)> {
        let settings = self.config.settings(disk, self.inventory.is_chosen());
        let (profile, why) = self.config.profile(disk, &settings, abilities)?;
        let basis =
            Basis { profile: Arc::new(profile), model: settings.model, limits: settings.limits };
        Ok((settings, basis, why))
    }

    fn adopt(&mut self, disk: Disk) -> Result<Meter> {
        let (settings, basis, why) = self.plan(&disk, None)?;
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
        let mut meter = Meter::new(disk, settings, basis, traced, history, self.now);
        meter.controller.quarantined &= meter.settings.control;
        Ok(meter)
    }

    /// Applies a disk's settings anew, and what its drive has said of itself.
    pub(super) fn reconsider(&mut self, index: usize) {
        let planned = self.plan(&self.meters[index].disk, self.meters[index].controller.abilities);
        let meter = &mut self.meters[index];
        match planned {
            Ok((settings, basis, _))
                if settings != meter.settings
                    || basis.profile.spec() != meter.basis.profile.spec() =>
            {
                meter.controller.quarantined &= settings.control;
                (meter.settings, meter.basis) = (settings, basis);
                meter.restart(self.now);
                meter.controller.standing = Standing::default();
                self.grant_standing(index);
                self.follow_submitters();
            }
            Ok(_) => {}
            Err(error) => warn!("{} keeps its settings: {error:#}", meter.disk.name),
        }
    }

    pub(super) fn grant_standing(&mut self, index: usize) {
        let Meter { disk, settings, basis, controller, actual, .. } = &mut self.meters[index];
        self.archive.budget_lost_at.into_iter().for_each(|at| actual.engine.budget(0).exhaust(at));
        let holds_root =
            self.root_disks.as_ref().map(|root| disk.paths.iter().any(|path| root.contains(path)));
        let was =
            std::mem::replace(&mut controller.standing, Standing::of(disk, settings, holds_root));
        if controller.standing == was {
            return;
        }
        let unfollowed =
            settings.policy.as_ref().and_then(|policy| policy.build(basis.profile.ladder()).err());
        match (controller.standing.refusal.filter(|_| settings.control), &actual.policy, unfollowed)
        {
            (Some(why), ..) => warn!("{} is not controlled: {why}", disk.name),
            (_, _, Some(why)) if disk.rotational => warn!("{}: {why}", disk.name),
            _ if controller.quarantined => {
                warn!("{} is not controlled: it had an I/O error after a wake", disk.name)
            }
            (_, Some(policy), _) if settings.control => {
                info!("controlling {} with policy {policy}", disk.name)
            }
            _ => {}
        }
    }
}
