//! The Watts of each stage, by Dempsey's Two-Trace method: two workloads that differ in one stage,
//! each run for long enough that a slow meter sees its mean.

use anyhow::{Result, ensure};
use diskwatt_common::profile::Trust;
use diskwatt_common::units::Span;

use super::drive::{BLOCK, CHUNK, DriveUnderTest, zigzag};
use super::power_meter::{PowerMeter, mean_watts};
use super::statistics::{Estimate, rounded};
use super::timing::{MeasuredSeeks, Seek};
use super::{Options, ProfileBuilder};

const RUN: Span = Span::secs(20);
pub const DURATION: Span = Span::secs(20 * 9);
const FEWEST_SAMPLES: usize = 4;
/// Rewritten over and over, and held in memory meanwhile.
const WRITTEN_CHUNKS: u64 = 256;
/// Shorter seeks are too small a part of a read for the meter to tell.
const SHORTEST_METERED_SHARE: f64 = 0.03;
/// The last seek up to this share of the disk is the nearest to an average one.
const AVERAGE_SEEK_SHARE: f64 = 0.4;

/// Repeats `step` under the meter. Returns the Watts, and the mean seconds of a step.
fn run(
    drive: &mut dyn DriveUnderTest,
    meter: &mut dyn PowerMeter,
    mut step: impl FnMut(&mut dyn DriveUnderTest, u64) -> Result<Span>,
) -> Result<(Estimate, f64)> {
    let (began, mut steps) = (drive.elapsed(), 0);
    meter.start()?;
    while drive.elapsed() - began < RUN {
        step(drive, steps)?;
        meter.check()?;
        steps += 1;
    }
    let (seconds, samples) = ((drive.elapsed() - began).seconds(), meter.stop()?);
    let count = samples.len();
    ensure!(count >= FEWEST_SAMPLES, "the meter gave only {count} readings in {RUN}");
    // The first may still show what came before.
    Ok((mean_watts(&samples[1..]), seconds / steps as f64))
}

/// With a read every second, or the drive's own timers might run out.
pub fn idle(drive: &mut dyn DriveUnderTest, meter: &mut dyn PowerMeter) -> Result<Estimate> {
    drive.begin("idle power")?;
    drive.read(0, BLOCK)?;
    let rest = |drive: &mut dyn DriveUnderTest, _| {
        drive.pause(Span::secs(1));
        drive.read(0, BLOCK)
    };
    Ok(run(drive, meter, rest)?.0)
}

/// What the meter shows of a drive at rest.
#[derive(Clone, Copy)]
pub struct Baseline {
    idle: Estimate,
    whole_host: bool,
    /// The part of every reading that is not the drive's.
    pub host: f64,
}

impl Baseline {
    pub fn new(idle: Estimate, options: &Options, found: &ProfileBuilder) -> Baseline {
        let assumed = found.spec.idle_watts.unwrap_or_default();
        let host = if options.whole_host { idle.value - assumed } else { 0.0 };
        Baseline { idle, whole_host: options.whole_host, host }
    }

    /// The drive's idle Watts, which no stage is below.
    fn floor(self) -> f64 {
        rounded(self.idle.value - self.host)
    }

    /// Notes how `key` was measured, and returns the drive's part of it.
    fn record(self, found: &mut ProfileBuilder, key: &str, metered: Estimate) -> Option<f64> {
        let error = metered.error.hypot(if self.whole_host { self.idle.error } else { 0.0 });
        let own = Estimate { value: metered.value - self.host, error };
        found.measured(&[key], format!("{own} W"));
        Some(rounded(own.value).max(self.floor()))
    }

    fn record_idle(self, found: &mut ProfileBuilder) {
        if self.whole_host {
            let why = "the meter is on the whole host; the other Watts are differences from them";
            return found.unresolved("idle Watts", why);
        }
        found.spec.idle_watts = self.record(found, "idle_watts", self.idle);
        found.spec.trust = Some(Trust::Calibrated);
        found.spec.standby_watts = found.spec.standby_watts.map(|watts| watts.min(self.floor()));
        found.spec.levels.take_if(|levels| levels.iter().any(|level| level.watts > self.floor()));
    }
}

pub fn measure(
    drive: &mut dyn DriveUnderTest,
    meter: &mut dyn PowerMeter,
    options: &Options,
    geometry: Option<&MeasuredSeeks>,
    baseline: Baseline,
    found: &mut ProfileBuilder,
) -> Result<()> {
    baseline.record_idle(found);
    // Those of the base belong to another drive's idle Watts.
    let spec = &mut found.spec;
    (spec.read_joules_per_gb, spec.write_joules_per_gb) = (None, None);
    (spec.write_watts, spec.seek_watts, spec.rotation_watts) = (None, None, None);

    drive.begin("read power")?;
    let chunks = drive.size() / CHUNK;
    let (read, _) = run(drive, meter, |drive, n| drive.read(n % chunks * CHUNK, CHUNK))?;
    let moves = read.value != baseline.idle.value || read.error > 0.0;
    ensure!(moves, "the meter is stuck at {} W, at rest and under load", read.value);
    found.spec.read_watts = baseline.record(found, "read_watts", read);
    found.spec.active_watts = baseline.record(found, "active_watts", read);

    if options.write {
        drive.begin("write power")?;
        let written = WRITTEN_CHUNKS.min(chunks / 2);
        let rewrite = |drive: &mut dyn DriveUnderTest, n: u64| {
            drive.rewrite((chunks / 2 + n % written) * CHUNK, CHUNK)
        };
        (0..written).try_for_each(|n| rewrite(drive, n).map(drop))?;
        let (write, _) = run(drive, meter, rewrite)?;
        found.spec.write_watts = baseline.record(found, "write_watts", write);
    } else {
        found.unresolved("write Watts", "--write was not given");
    }
    geometry.map_or(Ok(()), |geometry| measure_mechanics(drive, meter, geometry, baseline, found))
}

fn measure_mechanics(
    drive: &mut dyn DriveUnderTest,
    meter: &mut dyn PowerMeter,
    geometry: &MeasuredSeeks,
    baseline: Baseline,
    found: &mut ProfileBuilder,
) -> Result<()> {
    drive.begin("rotation and seek power")?;
    let mut swing = |share: f64| {
        let mut places = zigzag(drive.size(), share, geometry.stride);
        run(drive, meter, |drive, _| drive.read(places.next().unwrap_or_default(), BLOCK))
    };
    // Stepping backwards on a track, the drive does little but wait for the platter.
    let (rotation, _) = swing(0.0)?;
    found.spec.rotation_watts = baseline.record(found, "rotation_watts", rotation);

    let first_metered = geometry.seeks.partition_point(|seek| seek.share < SHORTEST_METERED_SHARE);
    let (shorter, metered) = geometry.seeks.split_at(first_metered);
    let (mut joules, mut errors) = (Vec::new(), Vec::new());
    for &Seek { share, cylinders, seconds } in metered {
        let (mixed, period) = swing(share)?;
        let (seeking, waiting) = (seconds / period, 1.0 - seconds / period);
        let watts = Estimate {
            value: (mixed.value - waiting * rotation.value) / seeking,
            error: mixed.error.hypot(waiting * rotation.error) / seeking,
        };
        let own_watts = (watts.value - baseline.host).max(baseline.floor());
        joules.push((cylinders, rounded(own_watts * seconds)));
        errors.push(rounded(watts.error * seconds));
        if share <= AVERAGE_SEEK_SHARE {
            found.spec.seek_watts = baseline.record(found, "seek_watts", watts);
            found.spec.active_watts = baseline.record(found, "active_watts", mixed);
        }
    }
    // Shorter seeks are taken to draw the Watts of the shortest that was metered.
    let shortest = joules.first().zip(metered.first());
    let watts = shortest.map_or(baseline.floor(), |(point, seek)| point.1 / seek.seconds);
    let unmetered = shorter.iter().map(|seek| (seek.cylinders, rounded(watts * seek.seconds)));
    found.spec.seek_joules = Some(unmetered.chain(joules).collect());
    let count = errors.len();
    let how =
        format!("the last {count}, ± {errors:?} J; the others at the Watts of the first of those");
    found.measured(&["seek_joules"], how);
    Ok(())
}
