//! A drive's timing, fitted to a capture's service times.

mod measured;

use crate::replay::{Setup, replay};
use crate::search::minimise;
use crate::trace::Trace;
use anyhow::{Result, ensure};
use diskwatt_common::profile::{QueueOrder, Spec};
use diskwatt_common::units::Sector;
use measured::MeasuredRequests;

use super::statistics::{quantile, rounded, spread};
use super::timing::QUICKEST_RANDOM_READ;
use super::{Options, ProfileBuilder};

const FEWEST_REQUESTS: usize = 200;
const FEWEST_FAR_READS: usize = 30;
const USUAL_RPM: [f64; 7] = [3600.0, 4200.0, 5400.0, 5900.0, 7200.0, 10_000.0, 15_000.0];
/// Where the search starts, in the order in which [`with_figures`] takes them.
const FIRST_FIGURES: [f64; 9] = [0.3, 0.3, 0.3, 80.0, 40.0, 128.0, 1.0, 6.0, 7.0];
const FITTED_KEYS: [&str; 13] = [
    "read_overhead_ms",
    "write_overhead_ms",
    "transfer_mb_per_s",
    "cache_hit_ms",
    "bus_mb_per_s",
    "read_ahead_kib",
    "write_cache",
    "track_to_track_ms",
    "average_seek_ms",
    "full_stroke_ms",
    "mean_rotation",
    "queue",
    "corrections",
];

pub fn fit_trace(trace: Trace, options: &Options, warn: impl Fn(String)) -> Result<ProfileBuilder> {
    let seen = observe(trace, options, warn)?;
    let mut found = outline(&seen, options);
    let fit = |write_cache: bool| {
        let spec = |figures| with_figures(&found.spec, &seen, write_cache, figures);
        spec(minimise(FIRST_FIGURES, |figures| seen.misfit(spec(figures))))
    };
    let (uncached, cached) = (fit(false), fit(true));
    found.spec =
        if seen.misfit(cached.clone()) < seen.misfit(uncached.clone()) { cached } else { uncached };
    found.spec.corrections = Some(seen.corrections(&found.profile()?));
    let spread = spread(&seen.errors(&found.profile()?).collect::<Vec<_>>());
    let count = seen.count();
    let how =
        format!("fitted together to {count} requests, which they give to ± {spread:.2} ms each");
    found.measured(&FITTED_KEYS, how);
    if found.spec.average_seek_ms.is_some_and(|ms| ms < 1.0) {
        let why = "no arm seeks this fast; the figures describe no hard disk";
        found.unresolved("the mechanics", why);
    }
    found.unresolved("Watts", "a trace has none");
    Ok(found)
}

fn observe(trace: Trace, options: &Options, warn: impl Fn(String)) -> Result<MeasuredRequests> {
    let (name, mut seen) = (trace.name().to_owned(), MeasuredRequests::default());
    let outcome = replay(trace, &Setup::new(options.solid_state_base.clone()), &mut seen)?;
    let (disks, count) = (seen.disks.len(), seen.count());
    ensure!(disks == 1, "{name}: has {disks} disks; calibrate from a capture of one");
    ensure!(count > 0, "{name}: has no service times to fit; `diskwatt record` keeps them");
    ensure!(
        count >= FEWEST_REQUESTS,
        "{name}: too short to fit, with {count} reads and writes that have a service time; it \
        takes {FEWEST_REQUESTS}"
    );
    outcome.warnings.into_iter().for_each(warn);
    Ok(seen)
}

/// What needs no search: the kind of drive, its size and its speed.
fn outline(seen: &MeasuredRequests, options: &Options) -> ProfileBuilder {
    let far_reads = seen.far_reads();
    let far_ms: Vec<f64> = far_reads.iter().map(|read| read.1).collect();
    let can_tell = far_reads.len() >= FEWEST_FAR_READS;
    let are_slow = quantile(&far_ms, 0.75) >= QUICKEST_RANDOM_READ * 1e3;
    let spins = if can_tell { are_slow } else { options.spins };
    let capacity_gb = rounded(Sector(seen.end).bytes() as f64 / 1e9 * 1.01).max(0.001);
    let mut found = ProfileBuilder::on(options.base_for(spins), capacity_gb);
    found.measured(&["capacity_gb"], "1% past the highest address; the disk may be larger");
    if !spins {
        found.note("The device is taken not to spin.".to_owned());
    } else if can_tell {
        found.spec.rpm = Some(rpm(far_reads));
        found.measured(&["rpm"], "the usual speed nearest to the spread of random reads");
    } else {
        let why = "the trace has too few random reads, which leaves the seek times uncertain too";
        found.unresolved("rpm", why);
    }
    // The base's speeds need not suit the rpm that was found.
    found.spec.levels.take_if(|levels| levels.iter().any(|level| level.rpm.is_some()));
    found
}

/// Reads over like distances differ by their wait for the platter, which is uniform over a
/// revolution. Two such waits are 1 - 1/√2 of a revolution apart in the median.
fn rpm(mut far_reads: Vec<(u64, f64)>) -> f64 {
    far_reads.sort_by_key(|read| read.0);
    let pairs = (1..4).flat_map(|apart| {
        far_reads.windows(apart + 1).map(move |run| (run[0].1 - run[apart].1).abs())
    });
    let estimate = 60e3 * (1.0 - 0.5f64.sqrt()) / quantile(&pairs.collect::<Vec<_>>(), 0.5);
    let distance = |rpm: &f64| (rpm / estimate).ln().abs();
    USUAL_RPM.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(estimate)
}

fn with_figures(outline: &Spec, seen: &MeasuredRequests, caches: bool, figures: [f64; 9]) -> Spec {
    let [read, write, hit, bus, rate, ahead, shortest, to_average, to_longest] =
        figures.map(rounded);
    let electronics = Spec {
        read_overhead_ms: Some(read),
        write_overhead_ms: Some(write),
        transfer_mb_per_s: Some(rate),
        ..outline.clone()
    };
    if outline.rpm.is_none() {
        return electronics;
    }
    Spec {
        cache_hit_ms: Some(hit),
        bus_mb_per_s: Some(bus),
        read_ahead_kib: Some(ahead as u32),
        write_cache: Some(caches),
        track_to_track_ms: Some(shortest),
        average_seek_ms: Some(rounded(shortest + to_average)),
        full_stroke_ms: Some(rounded(shortest + to_average + to_longest)),
        mean_rotation: Some(true),
        queue: seen.were_reordered().then_some(QueueOrder::ShortestSeek),
        ..electronics
    }
}
