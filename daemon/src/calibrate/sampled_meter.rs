//! Meters that are asked for one reading at a time: a hwmon file, or a command that prints Watts.

use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use diskwatt_sim::calibration::{PowerMeter, Sample};

const INTERVAL: Duration = Duration::from_millis(300);
const STALLED_AFTER: Duration = Duration::from_secs(5);
const MOST_WATTS: f64 = 1e5;

fn number(text: &[u8]) -> Result<f64> {
    let text = String::from_utf8_lossy(text);
    let digits = text.trim().trim_end_matches(['W', 'w']).trim_end();
    let excerpt = || text.trim().escape_debug().take(40).collect::<String>();
    let value = digits.parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| anyhow!("the meter gave `{}`, which is not a number", excerpt()))
}

fn plausible(watts: f64) -> Result<f64> {
    ensure!(watts != 0.0, "the meter reads zero; is it connected?");
    ensure!((0.0..MOST_WATTS).contains(&watts), "the meter reads {watts} W, which cannot be");
    Ok(watts)
}

/// A meter that is asked a few times a second, on a thread of its own.
pub struct SampledMeter {
    /// `None` where it answered but has nothing new.
    readings: Receiver<Result<(Instant, Option<f64>)>>,
    started: Instant,
    heard: Instant,
    samples: Vec<Sample>,
}

impl SampledMeter {
    fn spawn(
        mut read: impl FnMut() -> Result<Option<f64>> + Send + 'static,
    ) -> Result<SampledMeter> {
        let (sender, readings) = channel();
        std::thread::Builder::new().spawn(move || {
            loop {
                let watts = read().and_then(|watts| watts.map(plausible).transpose());
                if sender.send(watts.map(|watts| (Instant::now(), watts))).is_err() {
                    return;
                }
                std::thread::sleep(INTERVAL);
            }
        })?;
        let started = Instant::now();
        Ok(SampledMeter { readings, started, heard: started, samples: Vec::new() })
    }

    /// A file of microwatts or, if its name starts with `energy`, of microjoules so far.
    pub fn hwmon(path: PathBuf) -> Result<SampledMeter> {
        let counts_energy =
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"energy"));
        let mut last: Option<(Instant, f64)> = None;
        SampledMeter::spawn(move || {
            let unread = || format!("cannot read the meter {}", path.display());
            let value = number(&std::fs::read(&path).with_context(unread)?)? / 1e6;
            if !counts_energy {
                return Ok(Some(value));
            }
            if let Some((changed, _)) = last.filter(|last| last.1 == value) {
                let has_stalled = changed.elapsed() >= STALLED_AFTER;
                ensure!(!has_stalled, "the meter has stalled: its count of energy stands still");
                return Ok(None);
            }
            // A count that falls has wrapped around.
            let before = last.replace((Instant::now(), value)).filter(|before| before.1 < value);
            Ok(before.map(|(then, joules)| (value - joules) / then.elapsed().as_secs_f64()))
        })
    }

    pub fn command(line: String) -> Result<SampledMeter> {
        SampledMeter::spawn(move || {
            let output = Command::new("sh").args(["-c", &line]).stdin(Stdio::null()).output();
            let Output { status, stdout, stderr } =
                output.context("cannot run the meter's command")?;
            let complaint = String::from_utf8_lossy(&stderr).trim().escape_debug().to_string();
            ensure!(status.success(), "the meter's command failed ({status}): {complaint}");
            number(&stdout).map(Some)
        })
    }
}

impl PowerMeter for SampledMeter {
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
                    let seconds = (at - self.started).as_secs_f64();
                    self.samples.extend(watts.map(|watts| Sample { seconds, watts }));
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
