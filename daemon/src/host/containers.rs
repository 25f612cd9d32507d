//! When the names of containers are looked up, so that no disk is woken or kept awake for them.

use std::collections::BTreeMap;

use diskwatt_common::event::Device;
use diskwatt_common::units::Time;
use tracing::warn;

use super::attribution::Container;
use super::disk::LiveDisk;
use super::messages::{Action, ContainerName};
use super::naming::Limit;

const MAX_WAITING: usize = 256;

#[derive(Default)]
pub struct ContainerLookups {
    /// Each with the disks that have to be busy first.
    waiting: BTreeMap<Container, Vec<Device>>,
    pub limit: Option<Limit>,
}

impl ContainerLookups {
    pub fn due(&mut self, disks: &mut [LiveDisk], now: Time) -> Option<Action> {
        let mut wanted = Vec::from_iter(disks.iter_mut().flat_map(LiveDisk::take_unnamed));
        if wanted.is_empty() && self.waiting.is_empty() {
            return None;
        }
        let busy = disks.iter().filter(|live| live.is_busy(now));
        let busy = Vec::from_iter(busy.flat_map(|live| live.disk().nodes.iter().copied()));
        let ready = self.waiting.extract_if(.., |_, own| own.iter().all(|one| busy.contains(one)));
        wanted.extend(ready.map(|(container, _)| container));
        wanted.sort();
        wanted.dedup();
        (!wanted.is_empty()).then_some(Action::NameContainers(wanted, busy))
    }

    pub fn answered(&mut self, container: Container, name: ContainerName, disks: &mut [LiveDisk]) {
        match name {
            ContainerName::Found(name) => {
                disks.iter_mut().for_each(|live| live.name_container(&container, &name));
            }
            ContainerName::WaitsFor(devices) => {
                if self.waiting.len() >= MAX_WAITING {
                    self.waiting.pop_first();
                }
                self.waiting.insert(container, devices.into_iter().map(Device).collect());
            }
            ContainerName::Refused(why) if self.limit.is_none() => {
                warn!("cannot name containers: {why}");
                self.limit = Some(Limit::on("containers, other than by their ids", why));
            }
            ContainerName::Refused(_) | ContainerName::NotFound => {}
        }
    }
}
