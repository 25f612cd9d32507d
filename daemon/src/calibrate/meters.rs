//! Power meters: a hwmon file, a command that prints Watts, and a Seagate drive's own telemetry.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::control::{Ata, SgLink};
use crate::inventory::Disk;

const INTERVAL: Duration = Duration::from_millis(300);
const STALLED_AFTER: Duration = Duration::from_secs(5);
const MOST_WATTS: f64 = 1e5;
const TELEMETRY_LOG: u8 = 0xb4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    /// Since [`Meter::start`].
    pub seconds: f64,
    pub watts: f64,
}

pub trait Meter {
    fn start(&mut self) -> Result<()>;

    /// Fails as soon as the meter is known to have.
    fn check(&mut self) -> Result<()> {
        Ok(())
    }

    /// The readings since the start.
    fn stop(&mut self) -> Result<Vec<Sample>>;
}

fn number(text: &[u8]) -> Result<f64> {
    let text = String::from_utf8_lossy(text);
    let digits = text.trim().trim_end_matches(['W', 'w']).trim_end();
    let excerpt = || text.trim().escape_debug().take(40).collect::<String>();
    digits
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
        .ok_or_else(|| anyhow!("the meter gave `{}`, which is not a number", excerpt()))
}

fn plausible(watts: f64) -> Result<f64> {
    ensure!(watts != 0.0, "the meter reads zero; is it connected?");
    ensure!((0.0..MOST_WATTS).contains(&watts), "the meter reads {watts} W, which cannot be");
    Ok(watts)
}

/// A meter that is asked a few times a second, on a thread of its own.
pub struct Polled {
    /// `None` where it answered but has nothing new.
    readings: Receiver<Result<(Instant, Option<f64>)>>,
    started: Instant,
    heard: Instant,
    samples: Vec<Sample>,
}

impl Polled {
    fn spawn(mut read: impl FnMut() -> Result<Option<f64>> + Send + 'static) -> Result<Polled> {
        let (sender, readings) = channel();
        std::thread::Builder::new().spawn(move || {
            while sender
                .send(
                    read()
                        .and_then(|watts| Ok((Instant::now(), watts.map(plausible).transpose()?))),
                )
                .is_ok()
            {
                std::thread::sleep(INTERVAL);
            }
        })?;
        Ok(Polled { readings, started: Instant::now(), heard: Instant::now(), samples: Vec::new() })
    }

    /// A file of microwatts or, if its name starts with `energy`, of microjoules so far.
    pub fn hwmon(path: PathBuf) -> Result<Polled> {
        let counts_energy =
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"energy"));
        let (mut last, opened): (Option<(Instant, f64)>, _) = (None, Instant::now());
        Polled::spawn(move || {
            let value = number(
                &std::fs::read(&path)
                    .with_context(|| format!("cannot read the meter {}", path.display()))?,
            )? / 1e6;
            if !counts_energy {
                return Ok(Some(value));
            }
            if last.is_some_and(|last| last.1 == value) {
                ensure!(
                    last.map_or(opened, |last| last.0).elapsed() < STALLED_AFTER,
                    "the meter has stalled: its count of energy stands still"
                );
                return Ok(None);
            }
            // A count that falls has wrapped around.
            let before = last.replace((Instant::now(), value)).filter(|before| before.1 < value);
            Ok(before.map(|(then, joules)| (value - joules) / then.elapsed().as_secs_f64()))
        })
    }

    pub fn command(line: String) -> Result<Polled> {
        Polled::spawn(move || {
            let mut shell = Command::new("sh");
            let output = shell
                .args(["-c", &line])
                .stdin(Stdio::null())
                .output()
                .context("cannot run the meter's command")?;
            let complaint = String::from_utf8_lossy(&output.stderr);
            ensure!(
                output.status.success(),
                "the meter's command failed ({}): {}",
                output.status,
                complaint.trim().escape_debug()
            );
            number(&output.stdout).map(Some)
        })
    }
}

impl Meter for Polled {
    fn start(&mut self) -> Result<()> {
        self.check()?;
        (self.started, self.samples) = (Instant::now(), Vec::new());
        Ok(())
    }

    fn check(&mut self) -> Result<()> {
        loop {
            match self.readings.recv_timeout(Duration::ZERO) {
                Ok(reading) => {
                    let (at, watts) = reading?;
                    self.heard = at;
                    self.samples.extend(
                        watts.map(|watts| Sample {
                            seconds: (at - self.started).as_secs_f64(),
                            watts,
                        }),
                    );
                }
                Err(RecvTimeoutError::Timeout) if self.heard.elapsed() < STALLED_AFTER => {
                    return Ok(());
                }
                Err(_) => {
                    bail!("the meter has stalled: no reading for {} s", STALLED_AFTER.as_secs())
                }
            }
        }
    }

    fn stop(&mut self) -> Result<Vec<Sample>> {
        self.check().map(|()| std::mem::take(&mut self.samples))
    }
}

/// The last ten minutes of a Seagate SATA drive's 5 V and 12 V rails, which it always keeps.
pub struct Telemetry {
    disk: Disk,
    started: Instant,
}

impl Telemetry {
    pub fn of(disk: Disk) -> Result<Telemetry> {
        let mut telemetry = Telemetry { disk, started: Instant::now() };
        telemetry.stop().map(|_| telemetry)
    }
}

/// The samples of the log's last `seconds`. The layout is that which openSeaChest reads.
fn parse_telemetry(log: &[u8], seconds: f64) -> Result<Vec<Sample>> {
    ensure!(
        log.get(24..32) == Some(b"POWERTEL") && log.len() >= 44,
        "the drive has no Seagate power telemetry"
    );
    let word = |bytes: &[u8], at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
    let rows = log
        .get(word(log, 38).into()..)
        .unwrap_or_default()
        .chunks_exact(6)
        .take(word(log, 36).into());
    let watts: Vec<f64> = rows
        .map(|row| (f64::from(word(row, 0)) + f64::from(word(row, 2))) / 1e3)
        .take_while(|&watts| watts > 0.0)
        .collect();
    let window = f64::from(word(log, 42)) / 1e3;
    ensure!(
        window > 0.0 && !watts.is_empty(),
        "the meter reads zero: the drive's telemetry is empty"
    );
    let wanted = (seconds / window) as usize;
    ensure!(
        wanted <= watts.len(),
        "the drive's telemetry reaches back only {:.0} s",
        window * watts.len() as f64
    );
    let sample = |(n, &watts): (usize, &f64)| Sample { seconds: (n + 1) as f64 * window, watts };
    Ok(watts[watts.len() - wanted..].iter().enumerate().map(sample).collect())
}

impl Meter for Telemetry {
    fn start(&mut self) -> Result<()> {
        self.started = Instant::now();
        Ok(())
    }

    fn stop(&mut self) -> Result<Vec<Sample>> {
        let (mut link, ata, mut directory) =
            (SgLink::to(&self.disk), Ata { twelve_bytes: false }, [0; 512]);
        ata.read_log(&mut link, 0, &mut directory)
            .context("the drive has no Seagate power telemetry")?;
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
        assert!(parse_telemetry(&log, 5.0).is_err() && parse_telemetry(&[0; 512], 0.0).is_err());
    }
}
