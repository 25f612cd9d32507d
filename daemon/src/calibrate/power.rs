//! The Watts of each stage, by Dempsey's Two-Trace method: two workloads that differ in one stage,
//! each run for long enough that a slow meter sees its mean.

use anyhow::{Result, ensure};
use diskwatt_common::profile::{Spec, Trust};
use diskwatt_common::units::Span;

use super::meter::{Meter, mean_watts};
use super::statistics::{Estimate, rounded};
use super::subject::{BLOCK, CHUNK, Subject, zigzag};
use super::timing::{Seek, Shape};
use super::{Draft, Plan};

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
    subject: &mut dyn Subject,
    meter: &mut dyn Meter,
    mut step: impl FnMut(&mut dyn Subject, u64) -> Result<Span>,
) -> Result<(Estimate, f64)> {
    let (began, mut steps) = (subject.elapsed(), 0);
    meter.start()?;
    while subject.elapsed() - began < RUN {
        step(subject, steps)?;
        meter.check()?;
        steps += 1;
    }
    let (seconds, samples) = ((subject.elapsed() - began).seconds(), meter.stop()?);
    ensure!(
        samples.len() >= FEWEST_SAMPLES,
        "the meter gave only {} readings in {RUN}",
        samples.len()
    );
    // The first may still show what came before.
    Ok((mean_watts(&samples[1..]), seconds / steps as f64))
}

/// With a read every second, or the drive's own timers might run out.
pub fn idle(subject: &mut dyn Subject, meter: &mut dyn Meter) -> Result<Estimate> {
    subject.begin("idle power")?;
    subject.read(0, BLOCK)?;
    let rest = |subject: &mut dyn Subject, _| {
        subject.pause(Span::secs(1));
        subject.read(0, BLOCK)
    };
    Ok(run(subject, meter, rest)?.0)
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
    pub fn new(idle: Estimate, plan: &Plan, draft: &Draft) -> Baseline {
        let assumed = draft.spec.idle_watts.unwrap_or_default();
        let host = if plan.whole_host { idle.value - assumed } else { 0.0 };
        Baseline { idle, whole_host: plan.whole_host, host }
    }

    /// The drive's idle Watts, which no stage is below.
    fn floor(self) -> f64 {
        rounded(self.idle.value - self.host)
    }

    /// Notes how `key` was measured, and returns the drive's part of it.
    fn record(self, draft: &mut Draft, key: &str, metered: Estimate) -> Option<f64> {
        let error = metered.error.hypot(if self.whole_host { self.idle.error } else { 0.0 });
        let own = Estimate { value: metered.value - self.host, error };
        draft.measured(&[key], format!("{own} W"));
        Some(rounded(own.value).max(self.floor()))
    }

    fn record_idle(self, draft: &mut Draft) {
        if self.whole_host {
            let why = "the meter is on the whole host; the other Watts are differences from them";
            return draft.unresolved("idle Watts", why);
        }
        draft.spec.idle_watts = self.record(draft, "idle_watts", self.idle);
        draft.spec.trust = Some(Trust::Calibrated);
        draft.spec.standby_watts = draft.spec.standby_watts.map(|watts| watts.min(self.floor()));
        draft.spec.levels.take_if(|levels| levels.iter().any(|level| level.watts > self.floor()));
    }
}

pub fn measure(
    subject: &mut dyn Subject,
    meter: &mut dyn Meter,
    plan: &Plan,
    shape: Option<&Shape>,
    baseline: Baseline,
    draft: &mut Draft,
) -> Result<()> {
    baseline.record_idle(draft);
    // Those of the base belong to another drive's idle Watts.
    draft.spec = Spec {
        read_joules_per_gb: None,
        write_joules_per_gb: None,
        write_watts: None,
        seek_watts: None,
        rotation_watts: None,
        ..draft.spec.clone()
    };

    subject.begin("read power")?;
    let chunks = subject.size() / CHUNK;
    let (read, _) = run(subject, meter, |subject, n| subject.read(n % chunks * CHUNK, CHUNK))?;
    ensure!(
        read.value != baseline.idle.value || read.error > 0.0,
        "the meter is stuck at {} W, at rest and under load",
        read.value
    );
    draft.spec.read_watts = baseline.record(draft, "read_watts", read);
    draft.spec.active_watts = baseline.record(draft, "active_watts", read);

    if plan.write {
        subject.begin("write power")?;
        let written = WRITTEN_CHUNKS.min(chunks / 2);
        let rewrite = |subject: &mut dyn Subject, n: u64| {
            subject.rewrite((chunks / 2 + n % written) * CHUNK, CHUNK)
        };
        (0..written).try_for_each(|n| rewrite(subject, n).map(drop))?;
        let (write, _) = run(subject, meter, rewrite)?;
        draft.spec.write_watts = baseline.record(draft, "write_watts", write);
    } else {
        draft.unresolved("write Watts", "--write was not given");
    }
    shape.map_or(Ok(()), |shape| measure_mechanics(subject, meter, shape, baseline, draft))
}

fn measure_mechanics(
    subject: &mut dyn Subject,
    meter: &mut dyn Meter,
    shape: &Shape,
    baseline: Baseline,
    draft: &mut Draft,
) -> Result<()> {
    subject.begin("rotation and seek power")?;
    let mut swing = |share: f64| {
        let mut places = zigzag(subject.size(), share, shape.stride);
        run(subject, meter, |subject, _| subject.read(places.next().unwrap_or_default(), BLOCK))
    };
    // Stepping backwards on a track, the drive does little but wait for the platter.
    let (rotation, _) = swing(0.0)?;
    draft.spec.rotation_watts = baseline.record(draft, "rotation_watts", rotation);

    let first_metered = shape.seeks.partition_point(|seek| seek.share < SHORTEST_METERED_SHARE);
    let (shorter, metered) = shape.seeks.split_at(first_metered);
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
            draft.spec.seek_watts = baseline.record(draft, "seek_watts", watts);
            draft.spec.active_watts = baseline.record(draft, "active_watts", mixed);
        }
    }
    // Shorter seeks are taken to draw the Watts of the shortest that was metered.
    let shortest = joules.first().zip(metered.first());
    let watts = shortest.map_or(baseline.floor(), |(point, seek)| point.1 / seek.seconds);
    let unmetered = shorter.iter().map(|seek| (seek.cylinders, rounded(watts * seek.seconds)));
    draft.spec.seek_joules = Some(unmetered.chain(joules).collect());
    let count = errors.len();
    draft.measured(
        &["seek_joules"],
        format!("the last {count}, ± {errors:?} J; the others at the Watts of the first of those"),
    );
    Ok(())
}
