//! A Seagate SATA drive's own power telemetry.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use diskwatt_sim::calibration::{PowerMeter, Sample};

use crate::inventory::Disk;
use crate::passthrough::{Ata, SgLink};

const TELEMETRY_LOG: u8 = 0xb4;
const NO_TELEMETRY: &str = "the drive has no Seagate power telemetry";

/// The last ten minutes of the drive's 5 V and 12 V rails, which it always keeps.
pub struct SeagateTelemetry {
    disk: Disk,
    started: Instant,
}

impl SeagateTelemetry {
    pub fn of(disk: Disk) -> Result<SeagateTelemetry> {
        let mut telemetry = SeagateTelemetry { disk, started: Instant::now() };
        telemetry.stop().map(|_| telemetry)
    }
}

/// The samples of the log's last `seconds`. The layout is that which openSeaChest reads.
pub fn parse_telemetry(log: &[u8], seconds: f64) -> Result<Vec<Sample>> {
    ensure!(log.get(24..32) == Some(b"POWERTEL") && log.len() >= 44, NO_TELEMETRY);
    let word = |bytes: &[u8], at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
    ensure!(
        log[40] == 0,
        "the drive's telemetry has only its {} V rail; have it measure both, or power it off and \
        on",
        log[40]
    );
    // Drives also show a duration that no one asked for, with no time of request.
    let is_requested = word(log, 32) != 0 && log[10..16] != [0; 6];
    ensure!(
        !is_requested,
        "the drive's telemetry holds a measurement that another tool asked for, and not its last \
        ten minutes"
    );
    let table = log.get(word(log, 38).into()..).unwrap_or_default();
    let rows = table.chunks_exact(6).take(word(log, 36).into());
    let watts: Vec<f64> = rows
        .map(|row| (f64::from(word(row, 0)) + f64::from(word(row, 2))) / 1e3)
        .take_while(|&watts| watts > 0.0)
        .collect();
    let window = f64::from(word(log, 42)) / 1e3;
    let reach = window * watts.len() as f64;
    ensure!(reach > 0.0, "the meter reads zero: the drive's telemetry is empty");
    let wanted = (seconds / window) as usize;
    ensure!(wanted <= watts.len(), "the drive's telemetry reaches back only {reach:.0} s");
    let sample = |(n, &watts): (usize, &f64)| Sample { seconds: (n + 1) as f64 * window, watts };
    Ok(watts[watts.len() - wanted..].iter().enumerate().map(sample).collect())
}

impl PowerMeter for SeagateTelemetry {
    fn start(&mut self) -> Result<()> {
        self.started = Instant::now();
        Ok(())
    }

    fn stop(&mut self) -> Result<Vec<Sample>> {
        let (mut link, ata) = (SgLink::to(&self.disk), Ata { twelve_bytes: false });
        let mut directory = [0; 512];
        ata.read_log(&mut link, 0, &mut directory).context(NO_TELEMETRY)?;
        let mut log = vec![0; 512 * usize::from(directory[2 * usize::from(TELEMETRY_LOG)])];
        if !log.is_empty() {
            ata.read_log(&mut link, TELEMETRY_LOG, &mut log)
                .context("cannot read the drive's power telemetry")?;
        }
        parse_telemetry(&log, self.started.elapsed().as_secs_f64())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn telemetry_adds_both_rails_and_keeps_the_latest() {
        let mut log = vec![0; 64];
        log[24..32].copy_from_slice(b"POWERTEL");
        (log[36], log[38], log[42]) = (4, 64, 250);
        log.extend(
            [1000u16, 3000, 0, 1500, 4000, 0, 2000, 4500, 0, 0, 0, 0]
                .iter()
                .flat_map(|word| word.to_le_bytes()),
        );
        assert_eq!(
            parse_telemetry(&log, 0.6).unwrap(),
            [(0.25, 5.5), (0.5, 6.5)].map(|(seconds, watts)| Sample { seconds, watts })
        );
        for (changes, cause) in
            [([(40, 5), (40, 12)], "only its 12 V"), ([(32, 60), (10, 1)], "another tool")]
        {
            let mut other = log.clone();
            changes.into_iter().for_each(|(at, byte)| other[at] = byte);
            assert!(parse_telemetry(&other, 0.6).unwrap_err().to_string().contains(cause));
        }
        assert!(parse_telemetry(&log, 5.0).is_err() && parse_telemetry(&[0; 512], 0.0).is_err());
    }
}
