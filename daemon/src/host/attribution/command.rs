//! What a passthrough command is, in words.

use crate::passthrough::ata_command;

fn ata(features: u8, command: u8) -> String {
    match (command, features) {
        (0xb0, 0xd4) => "SMART self-test",
        (0xb0, 0xda) => "SMART status",
        (0xb0, 0xd0 | 0xd1 | 0xd5) => "SMART read",
        (0xb0, _) => "SMART",
        (0xec | 0xa1, _) => "IDENTIFY",
        (0xe5 | 0x98, _) => "CHECK POWER MODE",
        (0xe0 | 0xe2 | 0x94, _) => "STANDBY",
        (0xe6 | 0x99, _) => "SLEEP",
        (0xe1 | 0xe3, _) => "IDLE",
        (0x2f | 0x47, _) => "READ LOG",
        (0xef, _) => "SET FEATURES",
        (0xe7 | 0xea, _) => "FLUSH CACHE",
        _ => return format!("ATA {command:#04x}"),
    }
    .to_owned()
}

pub(super) fn describe(block: &[u8; 16]) -> String {
    if let Some((features, command)) = ata_command(block) {
        return ata(features, command);
    }
    match block[0] {
        0x00 => "TEST UNIT READY",
        0x03 => "REQUEST SENSE",
        0x12 => "INQUIRY",
        0x1a | 0x5a => "MODE SENSE",
        0x1b => "START STOP UNIT",
        0x1d => "SEND DIAGNOSTIC",
        0x25 | 0x9e => "READ CAPACITY",
        0x35 | 0x91 => "SYNCHRONIZE CACHE",
        0x37 | 0xb7 => "READ DEFECT DATA",
        0x4d => "LOG SENSE",
        other => return format!("SCSI {other:#04x}"),
    }
    .to_owned()
}

/// Whether it asks if the drive is in standby, as a program does that means not to wake it.
pub(super) fn asks_for_condition(command: &str) -> bool {
    matches!(command, "CHECK POWER MODE" | "REQUEST SENSE")
}

/// Whether a drive answers it in standby.
pub(super) fn is_harmless(command: &str) -> bool {
    asks_for_condition(command)
        || matches!(command, "INQUIRY" | "TEST UNIT READY" | "STANDBY" | "SLEEP")
}
