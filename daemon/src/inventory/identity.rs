//! Which id a device gets, so that a disk keeps its own and never takes over another's.

use std::collections::{BTreeMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use diskwatt_common::units::Sector;
use serde::{Deserialize, Serialize};

use super::hardware::Hardware;
use super::kind::DeviceKind;
use super::sysfs::attribute;

/// Past this, disks that cannot come back are forgotten.
const MAX_REMEMBERED: usize = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum IdSource {
    Wwn,
    Serial,
    UsbSerial,
    /// It has no lasting id.
    #[default]
    #[serde(other)]
    Name,
}

impl IdSource {
    pub fn describe(self) -> &'static str {
        match self {
            IdSource::Wwn => "its WWN",
            IdSource::Serial => "its serial number",
            IdSource::UsbSerial => "its USB serial number and LUN",
            IdSource::Name => "its name, since it has no lasting id",
        }
    }
}

/// What a device is known again by. It is stored with the disk's state.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default)]
pub struct Identity {
    pub source: IdSource,
    /// The id that it asks for.
    pub claim: String,
    /// Whether another device with this claim can only be another path to the same drive.
    pub is_unique: bool,
    /// What tells it from other disks with the same claim.
    pub traits: String,
    /// Where it is plugged in.
    pub port: String,
    /// What changes each time that it is plugged in; empty where that says nothing.
    pub attachment: String,
    /// The boot of `attachment`, if the disk is taken to stay in its port across boots.
    pub boot: Option<String>,
    /// The id that the first release gave it, if that was another. Rules may still use it.
    pub former_id: Option<String>,
}

/// Changes whenever a name comes to mean another device. Linux 5.15 added `diskseq`.
pub fn attachment(folder: &Path) -> String {
    let inode = folder.metadata().map_or(0, |folder| folder.ino());
    format!("{inode}.{}", attribute(folder, "diskseq").unwrap_or_default())
}

impl Identity {
    /// With the id that the first release would give it as the former one.
    pub fn read(
        folder: &Path,
        name: &str,
        hardware: &Hardware,
        kind: DeviceKind,
        capacity: Sector,
        boot: &str,
    ) -> Identity {
        let Hardware { model, serial, wwn, usb, place, .. } = hardware;
        let [channel, target, lun] = hardware.scsi_address.unwrap_or_default();
        let joined = |serial: &str| format!("{model} {serial}").trim().replace(' ', "_");
        let plain = |serial: &String| {
            if hardware.mmc_type.is_some() { serial.clone() } else { joined(serial) }
        };
        // The LUNs of a UFS chip have WWNs of their own, and share its serial number.
        let is_ufs = kind == DeviceKind::Emmc && hardware.mmc_type.is_none() && serial.is_some();
        let own = (wwn.clone().filter(|_| !is_ufs).map(|wwn| (IdSource::Wwn, wwn)))
            .or(serial.as_ref().map(|serial| (IdSource::Serial, plain(serial))))
            .or_else(|| Some((IdSource::Serial, attribute(folder, "dm/uuid")?)));
        let usb_serial = usb.as_ref().and_then(|usb| usb.serial.as_deref());
        let of_bridge =
            usb_serial.map(|serial| (IdSource::UsbSerial, format!("usb-{}-{lun}", joined(serial))));
        let by_name = (own.is_none() && of_bridge.is_some()).then(|| name.to_owned());
        let former_id = by_name.or(wwn.clone().filter(|_| is_ufs));
        let (source, claim) = own.or(of_bridge).unwrap_or((IdSource::Name, name.to_owned()));

        let backing =
            ["loop/backing_file", "md/uuid"].iter().find_map(|file| attribute(folder, file));
        // A virtual disk is the same after it has grown. A dock keeps its serial for every drive.
        let size = if kind == DeviceKind::Virtual && usb.is_none() { 0 } else { capacity.0 };
        let traits = match (source, usb, &hardware.identify) {
            (IdSource::Name, ..) => {
                format!("{model} {size} {}", backing.as_deref().unwrap_or_default())
            }
            (_, None, _) => String::new(),
            (_, Some(_), Some(drive)) if drive.serial().is_some() => {
                drive.serial().unwrap_or_default()
            }
            _ => format!(
                "{size} {} {} {lun}",
                serial.as_deref().unwrap_or_default(),
                usb_serial.unwrap_or_default()
            ),
        };
        // The numbers of hosts and ATA ports, and the device's name, depend on the order of
        // probing.
        let ends = ["/ata", "/host", "/virtio", "/block/sd", "/block/vd", "/block/xvd"];
        let adapter =
            &place[..ends.iter().filter_map(|end| place.find(end)).min().unwrap_or(place.len())];
        Identity {
            source,
            claim,
            // An NVMe drive has one serial number, but a WWN for each of its namespaces.
            is_unique: match hardware.nvme_transport {
                Some(_) => serial.is_some(),
                None => is_ufs || wwn.is_some() && usb.is_none(),
            },
            traits,
            port: format!(
                "{} {channel}:{target}:{lun}",
                usb.as_ref().map_or(adapter, |usb| &usb.port)
            ),
            attachment: if backing.is_some() {
                String::new()
            } else {
                format!("{boot} {}", attachment(folder))
            },
            boot: usb.is_none().then(|| boot.to_owned()),
            former_id,
        }
    }

    /// Whether `self` is the disk that was seen as `earlier`, in the same port.
    fn is_in_place(&self, earlier: &Identity) -> bool {
        let is_alike = (&self.traits, &self.port) == (&earlier.traits, &earlier.port);
        match self.source {
            _ if self.source != earlier.source => false,
            _ if !self.attachment.is_empty() && self.attachment == earlier.attachment => true,
            IdSource::Name => is_alike && (self.attachment.is_empty() || self.boot != earlier.boot),
            _ => is_alike && self.claim == earlier.claim,
        }
    }

    /// Whether it may be that disk, in another port.
    fn may_be(&self, earlier: &Identity) -> bool {
        // A hypervisor may move a disk to another slot while its guest is off.
        let has_rebooted = self.boot.is_some() && self.boot != earlier.boot;
        (self.source != IdSource::Name || has_rebooted)
            && self.claim == earlier.claim
            && (self.traits == earlier.traits || earlier.is_unique)
    }
}

/// The ids that have been given. One that the first release stored has no identity.
#[derive(Clone, Default)]
pub struct KnownIds(pub BTreeMap<String, Option<Identity>>);

impl KnownIds {
    fn identified(&self) -> impl Iterator<Item = (&String, &Identity)> {
        self.0.iter().filter_map(|(id, identity)| Some((id, identity.as_ref()?)))
    }

    /// The id of a disk that is known, and is where it was. These are given out before all others.
    pub fn in_place(&self, new: &Identity, taken: &HashSet<String>) -> Option<String> {
        if new.is_unique {
            return Some(new.claim.clone());
        }
        let mut free = self.identified().filter(|known| !taken.contains(known.0));
        free.find(|known| new.is_in_place(known.1)).map(|known| known.0.clone())
    }

    /// The id of any other disk. Twins that nothing tells apart are known only by their ports.
    pub fn elsewhere(&self, new: &Identity, name: &str, taken: &HashSet<String>) -> String {
        let alike: Vec<_> = self.identified().filter(|known| new.may_be(known.1)).collect();
        if let [(id, _)] = alike[..]
            && !taken.contains(id)
        {
            return id.clone();
        }
        // The first release told twins apart by their names.
        let twin = format!("{}@{name}", new.claim);
        let is_free = |id: &String| {
            let was_former =
                || self.identified().any(|known| known.1.former_id.as_ref() == Some(id));
            !taken.contains(id) && self.0.get(id).is_none_or(Option::is_none) && !was_former()
        };
        if taken.contains(&new.claim) && is_free(&twin) && self.0.contains_key(&twin) {
            return twin;
        }
        let numbered = (2..).map(|number| format!("{}@{number}", new.claim));
        std::iter::once(new.claim.clone()).chain(numbered).find(is_free).unwrap_or(twin)
    }

    /// Notes that a watched disk has `id`. A former id stays with the first disk to have had it.
    pub fn remember(&mut self, id: &str, identity: &mut Identity) {
        if let Some(Some(known)) = self.0.get(id) {
            identity.former_id = known.former_id.clone();
        } else {
            let has = |former: &String, (other, known): (&String, &Identity)| {
                other == former || known.former_id.as_ref() == Some(former)
            };
            identity.former_id.take_if(|former| self.identified().any(|known| has(former, known)));
            self.0.retain(|other, _| Some(other) != identity.former_id.as_ref());
        }
        if self.0.len() >= MAX_REMEMBERED {
            self.0.retain(|_, known| known.as_ref().is_none_or(|one| one.source != IdSource::Name));
        }
        self.0.insert(id.to_owned(), Some(identity.clone()));
    }
}
