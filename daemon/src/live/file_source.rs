//! Brings each disk that can spin down the uses of its files. With no such disk, nothing is
//! attached.

use std::collections::{BTreeMap, BTreeSet};

use diskwatt_common::event::Device;
use diskwatt_ebpf::{FileProbe, ProbeError};
use tracing::warn;

use super::disk::LiveDisk;

/// These work from their own threads or process, so that who dirtied a file says nothing of a
/// request.
const OPAQUE: [&str; 2] = ["zfs", "fuseblk"];

#[derive(Default)]
pub struct FileSource {
    probe: Option<FileProbe>,
    /// The kernel is not asked twice for programs that it has refused.
    has_failed: bool,
    /// The disks beneath each filesystem.
    routes: BTreeMap<Device, Vec<usize>>,
}

impl FileSource {
    /// Has to follow every change to the disks, their mounts or their profiles.
    pub fn reroute(&mut self, disks: &[LiveDisk]) {
        let (mut devices, mut filesystems) = (BTreeSet::new(), BTreeMap::new());
        self.routes.clear();
        for (index, LiveDisk { disk, traced, profile, .. }) in disks.iter().enumerate() {
            let mounts =
                disk.usage.mounts.iter().filter(|_| *traced && profile.mechanics().is_some());
            for mount in mounts.filter(|mount| !OPAQUE.contains(&mount.kind.as_str())) {
                let beneath = self.routes.entry(mount.device).or_default();
                beneath.extend(Some(index).filter(|index| !beneath.contains(index)));
                devices.extend(disk.usage.stacked.iter().map(|upper| &upper.0).chain(&disk.paths));
                // With `lazytime`, a write no longer marks an ext4 inode dirty.
                let is_lazy = mount.kind == "ext4" && mount.options.contains("lazytime");
                filesystems.insert(mount.device, if is_lazy { "lazy ext4" } else { &mount.kind });
            }
        }
        if self.routes.is_empty() || self.has_failed {
            self.probe = None;
        } else if let Err(error) = self.watch(&filesystems, &devices) {
            (self.probe, self.has_failed) = (None, true);
            warn!("wakes will name no files: {:#}", anyhow::Error::new(error));
        }
    }

    fn watch(
        &mut self,
        filesystems: &BTreeMap<Device, &str>,
        devices: &BTreeSet<Device>,
    ) -> Result<(), ProbeError> {
        let probe = match &mut self.probe {
            Some(probe) => probe,
            none => {
                let loaded = FileProbe::load();
                crate::sys::release_free_memory();
                none.insert(loaded?)
            }
        };
        probe.watch(filesystems, devices)
    }

    pub fn is_attached(&self) -> bool {
        self.probe.is_some()
    }

    pub fn deliver(&mut self, disks: &mut [LiveDisk]) {
        let Some(probe) = &mut self.probe else { return };
        probe.drain(|used| {
            for &index in self.routes.get(&used.filesystem).into_iter().flatten() {
                let LiveDisk { attribution, disk, settings, .. } = &mut disks[index];
                attribution.used(used, disk, settings.file_names);
            }
        });
    }
}
