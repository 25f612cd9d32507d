//! The Watts of each stage, by Dempsey's Two-Trace method: two workloads that differ in one stage,
//! each run for long enough that a slow meter sees its mean.

use anyhow::{Result, ensure};
use diskwatt_common::profile::Trust;
use diskwatt_common::units::Span;

use super::meters::Meter;
use super::statistics::{Estimate, rounded};
use super::subject::{BLOCK, Subject};
use super::timing::{CHUNK, Shape, zigzag};
use super::{Draft, Plan};

const RUN: Span = Span::secs(20);
pub const DURATION: Span = Span::secs(20 * 9);
const FEWEST_SAMPLES: usize = 4;
/// Rewritten over and over, and held in memory meanwhile.
const WRITTEN_CHUNKS: u64 = 256;
/// Shorter seeks are too small a part of a read for the meter to tell.
const SHORTEST_METERED_SHARE: f64 = 0.03;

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
    Ok((Estimate::mean(samples[1..].iter().map(|sample| sample.watts)), seconds / steps as f64))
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

/// `host` is the part of every reading that is not the drive's.
pub fn measure(
    subject: &mut dyn Subject,
    meter: &mut dyn Meter,
    plan: &Plan,
    shape: Option<&Shape>,
    (idle, host): (Estimate, f64),
    draft: &mut Draft,
) -> Result<()> {
    let (size, floor) = (subject.size(), rounded(idle.value - host));
    let record = |draft: &mut Draft, key: &str, metered: Estimate| {
        let error = if plan.whole_host { metered.error.hypot(idle.error) } else { metered.error };
        let own = Estimate { value: metered.value - host, error };
        draft.measured(&[key], format!("{own} W"));
        Some(rounded(own.value).max(floor))
    };
    if plan.whole_host {
        draft.unresolved(
            "idle Watts",
            "the meter is on the whole host; the other Watts are differences from them",
        );
    } else {
        (draft.spec.idle_watts, draft.spec.trust) =
            (record(draft, "idle_watts", idle), Some(Trust::Calibrated));
        draft.spec.standby_watts = draft.spec.standby_watts.map(|watts| watts.min(floor));
        draft.spec.levels.take_if(|levels| levels.iter().any(|level| level.watts > floor));
    }
    subject.begin("read power")?;
    let (read, _) =
        run(subject, meter, |subject, n| subject.read(n % (size / CHUNK) * CHUNK, CHUNK))?;
    ensure!(
        read.value != idle.value || read.error > 0.0,
        "the meter is stuck at {} W, at rest and under load",
        read.value
    );
    draft.spec.read_watts = record(draft, "read_watts", read);
    (draft.spec.active_watts, draft.spec.read_joules_per_gb) =
        (record(draft, "active_watts", read), None);
    (
        draft.spec.write_watts,
        draft.spec.write_joules_per_gb,
        draft.spec.seek_watts,
        draft.spec.rotation_watts,
    ) = (None, None, None, None);
    if plan.write {
        subject.begin("write power")?;
        let chunks = WRITTEN_CHUNKS.min(size / CHUNK / 2);
        let rewrite = |subject: &mut dyn Subject, n: u64| {
            subject.rewrite((size / CHUNK / 2 + n % chunks) * CHUNK, CHUNK)
        };
        (0..chunks).try_for_each(|n| rewrite(subject, n).map(drop))?;
        draft.spec.write_watts = record(draft, "write_watts", run(subject, meter, rewrite)?.0);
    } else {
        draft.unresolved("write Watts", "--write was not given");
    }
    let Some(shape) = shape else { return Ok(()) };

    subject.begin("rotation and seek power")?;
    let mut swing = |share: f64| {
        let mut places = zigzag(size, share, shape.stride);
        run(subject, meter, |subject, _| subject.read(places.next().unwrap_or_default(), BLOCK))
    };
    // Stepping backwards on a track, the drive does little but wait for the platter.
    let (rotation, _) = swing(0.0)?;
    draft.spec.rotation_watts = record(draft, "rotation_watts", rotation);
    let (mut joules, mut errors) = (Vec::new(), Vec::new());
    for &(share, cylinders, seek) in
        shape.seeks.iter().filter(|seek| seek.0 >= SHORTEST_METERED_SHARE)
    {
        let (mixed, period) = swing(share)?;
        let (part, waiting) = (seek / period, 1.0 - seek / period);
        let watts = Estimate {
            value: (mixed.value - waiting * rotation.value) / part,
            error: mixed.error.hypot(waiting * rotation.error) / part,
        };
        joules.push((cylinders, rounded((watts.value - host).max(floor) * seek)));
        errors.push(rounded(watts.error * seek));
        if share <= 0.4 {
            (draft.spec.seek_watts, draft.spec.active_watts) =
                (record(draft, "seek_watts", watts), record(draft, "active_watts", mixed));
        }
    }
    // Shorter seeks are taken to draw the Watts of the shortest that was metered.
    let mut shorter: Vec<_> =
        shape.seeks.iter().take_while(|seek| seek.0 < SHORTEST_METERED_SHARE).collect();
    let watts = joules
        .first()
        .zip(shape.seeks.get(shorter.len()))
        .map_or(floor, |(first, seek)| first.1 / seek.2);
    draft.spec.seek_joules = Some(
        shorter.drain(..).map(|seek| (seek.1, rounded(watts * seek.2))).chain(joules).collect(),
    );
    draft.measured(
        &["seek_joules"],
        format!(
            "the last {}, ± {errors:?} J; the others at the Watts of the first of those",
            errors.len()
        ),
    );
    Ok(())
}
