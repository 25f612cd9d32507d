//! Brings each disk that can spin down the uses of its files, through eBPF. With no such disk,
//! nothing is attached.

use std::collections::{BTreeMap, BTreeSet};

use diskwatt_common::event::Device;
use diskwatt_ebpf::{FileProbe, ProbeError};
use tracing::warn;

use crate::host::{Feed, Input, Limit};
use crate::inventory::Disk;

/// It works from a process of its own, so that who dirtied a file says nothing of a request.
const OPAQUE: &str = "fuseblk";

#[derive(Default)]
pub struct FileSource {
    probe: Option<FileProbe>,
    /// The kernel is not asked twice for maps that it has refused.
    failure: Option<String>,
    pub limits: Vec<Limit>,
}

impl FileSource {
    /// Reports on the filesystems of these disks, and on no others. Unless `is_trial`, it loads
    /// nothing for none.
    pub fn watch<'a>(&mut self, disks: impl Iterator<Item = &'a Disk>, is_trial: bool) {
        let (mut devices, mut filesystems) = (BTreeSet::new(), BTreeMap::new());
        for disk in disks {
            for mount in disk.usage.mounts.iter().filter(|mount| mount.kind != OPAQUE) {
                devices.extend(disk.usage.stacked.iter().map(|upper| &upper.0).chain(&disk.paths));
                filesystems.insert(mount.device, mount.kind.as_str());
            }
        }
        if filesystems.is_empty() && !is_trial || self.failure.is_some() {
            self.probe = None;
        } else if let Err(error) = self.attach(&filesystems, &devices) {
            (self.probe, self.failure) = (None, Some(error.in_words()));
        }
        crate::system::release_free_memory();
        let parts = self.probe.iter().flat_map(FileProbe::failures);
        let parts = parts.map(|(what, error)| (what, error.to_owned()));
        let all = parts.chain(self.failure.clone().map(|why| ("files", why)));
        let mut limits: Vec<_> =
            all.map(|(what, why)| Limit::on(&format!("{what} (through eBPF)"), why)).collect();
        limits.dedup_by(|a, b| a.what == b.what);
        for limit in limits.iter().filter(|one| !self.limits.contains(one) && !is_trial) {
            warn!("cannot name {}: {}", limit.what, limit.why);
        }
        self.limits = limits;
    }

    fn attach(
        &mut self,
        filesystems: &BTreeMap<Device, &str>,
        devices: &BTreeSet<Device>,
    ) -> Result<(), ProbeError> {
        let probe = match &mut self.probe {
            Some(probe) => probe,
            none => {
                crate::system::release_startup_code();
                none.insert(FileProbe::load()?)
            }
        };
        probe.watch(filesystems, devices)
    }

    pub fn read(&mut self, sink: &mut impl FnMut(Input)) {
        let Some(probe) = &mut self.probe else { return };
        probe.drain(|used| sink(Input::Feed(used.filesystem, Feed::File(used.clone().into()))));
    }
}
