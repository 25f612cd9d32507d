//! Which disks the probe sums up, and the way of their sums to them.

use std::collections::BTreeMap;

use diskwatt_common::event::Device;
use diskwatt_common::pairing::Pairing;
use diskwatt_common::profile::Profile;
use diskwatt_common::sums::{Rates, Sums};
use diskwatt_common::units::Time;
use diskwatt_ebpf::{Capacity, Probe, Slot};
use tracing::debug;

use super::disk::LiveDisk;
use crate::config::{Config, DiskSettings};
use crate::control::Permissions;
use crate::inventory::Disk;

/// `None` if the disk needs its events. Without I/O statistics, a request has no start time.
fn rates(disk: &Disk, settings: &DiskSettings, profile: &Profile) -> Option<Rates> {
    let Permissions { query, control, .. } = Permissions::of(disk, settings);
    let is_governed = query
        || control
        || settings
            .policies()
            .any(|policy| policy.name() != "never" && policy.build(profile.ladder()).is_ok());
    (disk.accounted && profile.mechanics().is_none() && !is_governed)
        .then(|| settings.model.rates(profile))?
}

/// What the probe needs for these disks.
pub fn capacity_for(disks: &[Disk], config: &Config) -> Capacity {
    let mut capacity = Capacity::default();
    for disk in disks.iter().filter(|disk| disk.traceable) {
        let settings = config.settings(disk);
        *match config.profile(disk, &settings, None, |_| None) {
            Ok((profile, _)) if profile.mechanics().is_some() => &mut capacity.slow,
            Ok((profile, _)) if rates(disk, &settings, &profile).is_some() => &mut capacity.summed,
            _ => &mut capacity.fast,
        } += 1;
    }
    capacity
}

struct Summed {
    paths: Vec<Device>,
    rates: Rates,
    /// Its place among the watched disks, while it is one.
    index: Option<usize>,
}

#[derive(Default)]
pub struct SumSource(BTreeMap<Slot, Summed>);

impl SumSource {
    fn route(&self, disks: &mut [LiveDisk], slot: Slot, sums: &Sums) {
        if let Some(index) = self.0.get(&slot).and_then(|summed| summed.index) {
            disks[index].push_sums(sums);
        }
    }

    pub fn deliver(&self, probe: &mut Probe, disks: &mut [LiveDisk]) {
        probe.read_sums(|slot, sums| self.route(disks, slot, sums));
    }

    /// Has to follow every change to the disks or their settings.
    pub fn reroute(&mut self, probe: &mut Probe, disks: &mut [LiveDisk], now: Time) {
        let wanted: Vec<_> = disks
            .iter()
            .map(|live| rates(&live.disk, &live.settings, &live.profile).filter(|_| live.traced))
            .collect();
        for summed in self.0.values_mut() {
            summed.index =
                disks.iter().position(|live| live.is_summed && live.disk.paths == summed.paths);
        }
        let is_stale = |summed: &Summed| {
            summed.index.is_none_or(|index| wanted[index].as_ref() != Some(&summed.rates))
        };
        let stale: Vec<_> = self.0.iter().filter(|one| is_stale(one.1)).map(|one| *one.0).collect();
        for slot in stale {
            probe.stop_summing(slot, |slot, sums| self.route(disks, slot, sums));
            self.0
                .remove(&slot)
                .and_then(|summed| summed.index)
                .inspect(|&index| disks[index].is_summed = false);
        }
        for (index, (live, rates)) in disks.iter_mut().zip(wanted).enumerate() {
            let Some(rates) = rates.filter(|_| !live.is_summed) else { continue };
            let idle_since = live.actual.engine.idle_since(0).unwrap_or(now);
            if let Some(slot) = probe.sum(&live.disk.paths, &rates, idle_since) {
                debug!("{} is summed up in the kernel", live.disk.name);
                // The completions that it waits for will not come as events.
                (live.is_summed, live.pairing) = (true, Pairing::default());
                self.0.insert(
                    slot,
                    Summed { paths: live.disk.paths.clone(), rates, index: Some(index) },
                );
            }
        }
    }
}
