//! Which command sets there are, and which of them a bus may carry.

use serde::{Deserialize, Serialize};

use super::ata::Ata;
use super::command_set::CommandSet;
use super::scsi::Scsi;
use crate::inventory::Bus;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Transport {
    Ata,
    Ata12,
    Scsi,
}

impl Transport {
    /// In the order in which to try them.
    pub fn candidates(bus: Bus) -> Vec<Transport> {
        match bus {
            Bus::Ata => vec![Transport::Ata],
            Bus::Usb => vec![Transport::Ata, Transport::Ata12, Transport::Scsi],
            Bus::Scsi | Bus::Other => vec![Transport::Scsi],
        }
    }

    pub fn name(self) -> &'static str {
        ["ATA PASS-THROUGH (16)", "ATA PASS-THROUGH (12)", "SCSI"][self as usize]
    }

    pub(super) fn commands(self) -> &'static dyn CommandSet {
        match self {
            Transport::Ata => &Ata { twelve_bytes: false },
            Transport::Ata12 => &Ata { twelve_bytes: true },
            Transport::Scsi => &Scsi,
        }
    }
}
