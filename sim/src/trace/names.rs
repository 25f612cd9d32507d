//! Device numbers for the formats that know their disks by name.

use std::cell::RefCell;
use std::rc::Rc;

use diskwatt_common::event::Device;
use rustc_hash::FxHashMap;

/// Linux gives out no major number above 511.
const FIRST_NAMED: u32 = 4095 << 20;
const MAX_NAME_CHARS: usize = 100;

#[derive(Default)]
struct Table {
    numbers: FxHashMap<Vec<u8>, Device>,
    names: Vec<String>,
}

/// Shared by all files of a trace, so that one name is one disk throughout.
#[derive(Clone, Default)]
pub(super) struct Names(Rc<RefCell<Table>>);

impl Names {
    /// Far more than a replay accepts, so that sharing the last number changes no result.
    pub const MOST: usize = 1 << 16;

    pub fn device(&self, name: &[u8]) -> Device {
        let mut table = self.0.borrow_mut();
        if let Some(&device) = table.numbers.get(name) {
            return device;
        }
        let device = Device(FIRST_NAMED + table.names.len() as u32);
        if table.names.len() < Names::MOST {
            table.numbers.insert(name.to_vec(), device);
            let printable = String::from_utf8_lossy(name).replace(char::is_control, "?");
            table.names.push(printable.chars().take(MAX_NAME_CHARS).collect());
        }
        device
    }

    pub fn of(&self, device: Device) -> String {
        let index = device.0.checked_sub(FIRST_NAMED);
        let name = index.and_then(|index| self.0.borrow().names.get(index as usize).cloned());
        name.unwrap_or_else(|| device.to_string())
    }
}
