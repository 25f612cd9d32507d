//! Brings each disk that can spin down the uses of its files, through eBPF. With no such disk,
//! nothing is attached.

use std::path::Path;

use diskwatt_ebpf::{FileProbe, Interests, ProbeError};
use tracing::warn;

use crate::host::{Feed, Input, Limit};
use crate::inventory::{Disk, Mount};

#[derive(Default)]
pub struct FileSource {
    probe: Option<FileProbe>,
    /// The kernel is not asked twice for maps that it has refused.
    failure: Option<String>,
    pub limits: Vec<Limit>,
}

impl FileSource {
    /// Reports on these disks and their filesystems, and on no others. Unless `is_trial`, it loads
    /// nothing for none.
    pub fn watch<'a>(&mut self, disks: impl Iterator<Item = &'a Disk>, is_trial: bool) {
        let (mut interests, has_udev) = (Interests::default(), Path::new("/run/udev").exists());
        for Disk { nodes, paths, usage, .. } in disks {
            interests.closed.extend(nodes.iter().filter(|_| has_udev));
            if !usage.mounts.is_empty() {
                interests.devices.extend(usage.devices_above().chain(paths.iter().copied()));
            }
            // A server such as ntfs-3g uses the device, and none of the files that it shows.
            let own = usage.filesystems().filter(|mount| !mount.is_fuse());
            interests.filesystems.extend(own.map(|one: &'a Mount| (one.device, one.kind.as_str())));
            interests.follows_fuse |= !usage.fuse_mounts.is_empty();
        }
        let is_needless = interests.closed.is_empty() && interests.devices.is_empty();
        if is_needless && !is_trial || self.failure.is_some() {
            self.probe = None;
        } else if let Err(error) = self.attach(&interests) {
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

    /// Whether the files of some requests go unnamed.
    pub fn misses_files(&self) -> bool {
        self.failure.is_some() || self.probe.as_ref().is_some_and(FileProbe::misses_files)
    }

    fn attach(&mut self, interests: &Interests) -> Result<(), ProbeError> {
        let probe = match &mut self.probe {
            Some(probe) => probe,
            none => {
                crate::system::release_startup_code();
                none.insert(FileProbe::load()?)
            }
        };
        probe.watch_all(interests)
    }

    pub fn read(&mut self, sink: &mut impl FnMut(Input)) {
        let Some(probe) = &mut self.probe else { return };
        probe.drain_all(|used, more| {
            sink(Input::Feed(
                more.device.unwrap_or(used.filesystem),
                Feed::File((used, more).into()),
            ));
        });
    }
}
