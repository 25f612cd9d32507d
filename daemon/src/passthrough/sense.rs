//! SCSI sense data in its fixed and descriptor formats, and the ATA registers within it.

use std::fmt;

use serde::{Deserialize, Serialize};

const NOT_READY: u8 = 2;
const ILLEGAL_REQUEST: u8 = 5;
const UNIT_ATTENTION: u8 = 6;
const ABORTED_COMMAND: u8 = 0xb;
const ATA_RETURN_DESCRIPTOR: u8 = 9;
/// The code and qualifier for "ATA pass-through information available".
const HAS_REGISTERS: (u8, u8) = (0, 0x1d);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct Registers {
    pub status: u8,
    pub count: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Sense {
    pub key: u8,
    /// The additional sense code and its qualifier.
    pub code: (u8, u8),
    pub registers: Option<Registers>,
}

impl fmt::Display for Sense {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sense {:x}/{:02x}/{:02x}", self.key, self.code.0, self.code.1)
    }
}

impl Sense {
    pub const UNSUPPORTED: Sense = Sense { key: ILLEGAL_REQUEST, code: (0, 0), registers: None };

    /// `None` for data in neither format, such as all zeros.
    pub fn parse(bytes: &[u8]) -> Option<Sense> {
        let at = |index: usize| bytes.get(index).copied().unwrap_or(0);
        let (key, code, registers) = match at(0) & 0x7f {
            0x70 | 0x71 => {
                let code = (at(12), at(13));
                let registers = Registers { status: at(4), count: at(6) };
                (at(2), code, (code == HAS_REGISTERS).then_some(registers))
            }
            0x72 | 0x73 => {
                let mut starts = std::iter::successors(Some(8), |&start| {
                    Some(start + 2 + usize::from(at(start + 1)))
                });
                let found = starts
                    .find(|&start| start >= bytes.len() || at(start) == ATA_RETURN_DESCRIPTOR);
                let registers = |start| Registers { status: at(start + 13), count: at(start + 5) };
                (at(1), (at(2), at(3)), found.map(registers))
            }
            _ => return None,
        };
        // A drive that answered always has a status bit set.
        let registers = registers.filter(|registers| registers.status != 0);
        Some(Sense { key: key & 0xf, code, registers })
    }

    pub fn is_unsupported(&self) -> bool {
        self.key == ILLEGAL_REQUEST
    }

    /// Cut short on its way. An abort with no further cause is how an ATA drive refuses.
    pub fn is_aborted(&self) -> bool {
        self.key == ABORTED_COMMAND && self.code != (0, 0)
    }

    pub fn is_passing(&self) -> bool {
        self.key == NOT_READY || self.is_unit_attention() || self.is_aborted()
    }

    /// The drive reports a reset or a change once, in place of doing what it was asked.
    pub fn is_unit_attention(&self) -> bool {
        self.key == UNIT_ATTENTION
    }

    /// No sense, or a recovered error, and no error in the ATA status.
    pub fn is_success(&self) -> bool {
        self.key <= 1 && self.registers.is_none_or(|registers| registers.status & 0x21 == 0)
    }
}
