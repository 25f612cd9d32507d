//! An NVMe drive's power states, from its Identify Controller data.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tracing::warn;

use crate::inventory::Disk;

const STATE_COUNT_LESS_ONE: usize = 263;
const FIRST_STATE: usize = 2048;
const STATE_BYTES: usize = 32;
/// More than a PCIe slot supplies.
const MOST_WATTS: f64 = 75.0;
/// A drive that hangs must not hold up the other disks.
const IDENTIFY_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct PowerState {
    /// The most that it draws. The fields for idle and active power are too often wrong.
    pub watts: f64,
    pub is_operational: bool,
    pub exit_microseconds: u32,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct PowerStates(pub Vec<PowerState>);

impl PowerStates {
    /// `None` for any other kind of disk, and without the rights to ask.
    pub fn of(disk: &Disk) -> Option<PowerStates> {
        match disk.is_local_nvme().then(|| PowerStates::read(disk))? {
            Err(error)
                if matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::NotFound) =>
            {
                None
            }
            states => states
                .inspect_err(|error| warn!("{}: its power states are ignored: {error}", disk.name))
                .ok(),
        }
    }

    pub fn read(disk: &Disk) -> io::Result<PowerStates> {
        let (node, (sender, receiver)) = (disk.node(), mpsc::channel());
        thread::Builder::new().spawn(move || {
            let _ =
                sender.send(File::open(node).and_then(|file| crate::system::nvme_identify(&file)));
        })?;
        let data = receiver.recv_timeout(IDENTIFY_TIMEOUT).map_err(|_| ErrorKind::TimedOut)??;
        PowerStates::parse(&data).ok_or_else(|| io::Error::other("they are garbled"))
    }

    pub fn parse(data: &[u8]) -> Option<PowerStates> {
        let count = usize::from(*data.get(STATE_COUNT_LESS_ONE)?) + 1;
        let state = |bytes: &[u8]| {
            let unit = if bytes[3] & 1 == 1 { 1e4 } else { 1e2 };
            PowerState {
                watts: f64::from(u16::from_le_bytes([bytes[0], bytes[1]])) / unit,
                is_operational: bytes[3] & 2 == 0,
                exit_microseconds: u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]),
            }
        };
        let table =
            data.get(FIRST_STATE..FIRST_STATE + count * STATE_BYTES).filter(|_| count <= 32)?;
        let states: Vec<_> = table.chunks(STATE_BYTES).map(state).collect();
        let first = states[0];
        let is_sound = first.is_operational
            && (0.1..=MOST_WATTS).contains(&first.watts)
            && states.iter().all(|state| state.watts <= first.watts);
        is_sound.then_some(PowerStates(states))
    }

    pub fn peak_watts(&self) -> f64 {
        self.0[0].watts
    }

    /// Those of the lowest state that the kernel lets APST use.
    pub fn resting_watts(&self, tolerance_microseconds: u32) -> Option<f64> {
        let is_used = |state: &&PowerState| {
            !state.is_operational
                && state.exit_microseconds <= tolerance_microseconds
                && state.watts > 0.0
        };
        self.0.iter().rfind(is_used).map(|state| state.watts)
    }
}

#[test]
fn apst_rests_in_the_lowest_state_that_wakes_soon_enough_and_rubbish_is_refused() {
    // The Samsung 980 PRO's 8.49 W, 40 mW and 5 mW.
    let mut data = vec![0; 4096];
    assert_eq!(PowerStates::parse(&data), None);
    data[STATE_COUNT_LESS_ONE] = 2;
    for (index, (power, flags, exit)) in
        [(849_u16, 0, 0_u32), (400, 3, 1200), (50, 3, 9500)].into_iter().enumerate()
    {
        let state = &mut data[FIRST_STATE + index * STATE_BYTES..];
        state[..2].copy_from_slice(&power.to_le_bytes());
        state[3] = flags;
        state[8..12].copy_from_slice(&exit.to_le_bytes());
    }
    let states = PowerStates::parse(&data).unwrap();
    assert_eq!(states.peak_watts(), 8.49);
    assert_eq!(
        [100, 5500, 100_000].map(|us| states.resting_watts(us)),
        [None, Some(0.04), Some(0.005)]
    );
    assert_eq!(PowerStates::parse(&data[..2100]), None);
    assert_eq!(PowerStates::parse(&[0xff; 4096]), None);
}
