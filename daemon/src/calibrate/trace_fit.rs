//! A drive's timing, fitted to a capture's service times.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use diskwatt_common::engine::Served;
use diskwatt_common::event::{Op, Request};
use diskwatt_common::mechanics::{Habit, Habits, SimulatedDrive};
use diskwatt_common::profile::{Profile, QueueOrder, Spec};
use diskwatt_sim::replay::{Observer, Setup, replay};
use diskwatt_sim::search::minimise;
use diskwatt_sim::trace::Trace;

use super::statistics::{Estimate, quantile, rounded};
use super::timing::QUICKEST_RANDOM_READ;
use super::{Draft, Plan};

const FEWEST_REQUESTS: usize = 200;
const MOST_REQUESTS: usize = 20_000;
const FEWEST_FAR_READS: usize = 30;
/// A request this far from the last, as a share of the addresses in use, needs the arm.
const FAR: f64 = 0.02;
const USUAL_RPM: [f64; 7] = [3600.0, 4200.0, 5400.0, 5900.0, 7200.0, 10_000.0, 15_000.0];
/// How many requests' worth of belief in the mechanics each correction starts with.
const PRIOR: f64 = 2.0;

/// The first timed reads and writes, as the drive took them up, with their milliseconds.
#[derive(Default)]
struct Turns {
    turns: Vec<(Request, f64)>,
    disks: Vec<String>,
    end: u64,
    latest: u64,
    overtaken: usize,
}

impl Observer for Turns {
    fn disk_appeared(&mut self, name: String) {
        self.disks.push(name);
    }

    fn served(&mut self, &Served { request, service, finished, number, .. }: &Served) {
        if !request.op.carries_data() {
            return;
        }
        self.end = self.end.max(request.sector.after(request.bytes).0);
        if request.latency().is_some() && self.turns.len() < MOST_REQUESTS {
            self.overtaken += usize::from(number < self.latest);
            self.latest = self.latest.max(number);
            self.turns
                .push((Request { issued: finished - service, ..request }, service.seconds() * 1e3));
        }
    }
}

impl Turns {
    fn simulated_ms(&self, profile: &Profile) -> impl Iterator<Item = f64> {
        let mut free = self.turns[0].0.issued;
        let mut drive = SimulatedDrive::new(profile, free);
        self.turns.iter().map(move |(request, _)| {
            let service = drive.serve(request, free.max(request.issued), 1.0).service();
            free = free.max(request.issued) + service;
            service.seconds() * 1e3
        })
    }

    fn misfit(&self, spec: Spec) -> f64 {
        let squares = |profile| {
            self.simulated_ms(&profile)
                .zip(&self.turns)
                .map(|(ms, turn)| (ms - turn.1).powi(2))
                .sum::<f64>()
        };
        Profile::new(spec).map_or(f64::MAX, squares)
    }

    /// The distance, in sectors, and the milliseconds of each read that followed a read elsewhere.
    fn far_reads(&self) -> Vec<(u64, f64)> {
        let pairs =
            self.turns.windows(2).filter(|pair| pair.iter().all(|turn| turn.0.op == Op::Read));
        let reads = pairs.map(|pair| (pair[0].0.sector.0.abs_diff(pair[1].0.sector.0), pair[1].1));
        reads.filter(|read| read.0 as f64 > FAR * self.end as f64).collect()
    }

    /// For each habit, the least-squares line from the simulated to the measured time.
    fn corrections(&self, profile: &Profile) -> Vec<(String, i8, f64, f64)> {
        let (mut habits, mut groups) =
            (Habits::default(), BTreeMap::<Habit, Vec<(f64, f64)>>::new());
        for (simulated, (request, measured)) in self.simulated_ms(profile).zip(&self.turns) {
            groups.entry(habits.classify(request)).or_default().push((simulated, *measured));
        }
        let line = |((ops, digits), pairs): (Habit, Vec<(f64, f64)>)| {
            let count = pairs.len() as f64;
            let (x, y) = pairs
                .iter()
                .fold((0.0, 0.0), |sum, pair| (sum.0 + pair.0 / count, sum.1 + pair.1 / count));
            let moment = |of: &dyn Fn(f64, f64) -> f64| {
                pairs.iter().map(|pair| of(pair.0 - x, pair.1 - y)).sum::<f64>()
            };
            let doubt = PRIOR * moment(&|dx, dy| (dy - dx).powi(2)) / count + 1e-9;
            let factor = ((moment(&|dx, dy| dx * dy) + doubt) / (moment(&|dx, _| dx * dx) + doubt))
                .clamp(0.0, 2.0);
            let mean = x + (y - x) * count / (count + PRIOR / count);
            (
                String::from_utf8_lossy(&ops).into_owned(),
                digits,
                rounded(mean - factor * x),
                rounded(factor),
            )
        };
        groups.into_iter().map(line).collect()
    }
}

/// Reads over like distances differ by their wait for the platter, which is uniform over a
/// revolution. Two such waits are 1 - 1/√2 of a revolution apart in the median.
fn rpm(mut far_reads: Vec<(u64, f64)>) -> f64 {
    far_reads.sort_by_key(|read| read.0);
    let pairs = (1..4).flat_map(|apart| {
        far_reads.windows(apart + 1).map(move |run| (run[0].1 - run[apart].1).abs())
    });
    let estimate = 60e3 * (1.0 - 0.5f64.sqrt()) / quantile(&pairs.collect::<Vec<_>>(), 0.5);
    USUAL_RPM
        .into_iter()
        .min_by(|a, b| (a / estimate).ln().abs().total_cmp(&(b / estimate).ln().abs()))
        .unwrap_or(estimate)
}

pub fn fit_trace(trace: Trace, plan: &Plan) -> Result<Draft> {
    let (name, mut seen) = (trace.name().to_owned(), Turns::default());
    replay(trace, &Setup::new(plan.solid_state_base.clone()), &mut seen)?;
    ensure!(
        seen.disks.len() == 1,
        "{name}: has {} disks; calibrate from a capture of one",
        seen.disks.len()
    );
    let count = seen.turns.len();
    ensure!(
        count >= FEWEST_REQUESTS,
        "{name}: too short to fit, with {count} reads and writes that have a service time; it takes {FEWEST_REQUESTS}"
    );
    let far_reads = seen.far_reads();
    let far_ms: Vec<f64> = far_reads.iter().map(|read| read.1).collect();
    let spins = if far_ms.len() < FEWEST_FAR_READS {
        plan.spins
    } else {
        quantile(&far_ms, 0.75) >= QUICKEST_RANDOM_READ * 1e3
    };
    let mut draft = Draft::on(
        if spins { &plan.base } else { &plan.solid_state_base },
        rounded(seen.end as f64 * 512e-9 * 1.01).max(0.001),
    );
    draft.measured(&["capacity_gb"], "1% past the highest address; the disk may be larger");
    if !spins {
        draft.note("The device is taken not to spin.".to_owned());
    } else if far_reads.len() < FEWEST_FAR_READS {
        draft.unresolved(
            "rpm",
            "the trace has too few random reads, which leaves the seek times uncertain too",
        );
    } else {
        draft.spec.rpm = Some(rpm(far_reads));
        draft.measured(&["rpm"], "the usual speed nearest to the spread of random reads");
    }
    // The base's speeds need not suit the rpm that was found.
    draft.spec.levels.take_if(|levels| levels.iter().any(|level| level.rpm.is_some()));
    let with = |write_cache: bool, figures: [f64; 9]| {
        let [read, write, hit, bus, rate, ahead, shortest, to_average, to_longest] =
            figures.map(rounded);
        let electronics = Spec {
            read_overhead_ms: Some(read),
            write_overhead_ms: Some(write),
            transfer_mb_per_s: Some(rate),
            ..draft.spec.clone()
        };
        if !spins {
            return electronics;
        }
        Spec {
            cache_hit_ms: Some(hit),
            bus_mb_per_s: Some(bus),
            read_ahead_kib: Some(ahead as u32),
            write_cache: Some(write_cache),
            track_to_track_ms: Some(shortest),
            average_seek_ms: Some(rounded(shortest + to_average)),
            full_stroke_ms: Some(rounded(shortest + to_average + to_longest)),
            mean_rotation: Some(true),
            queue: (seen.overtaken * 20 > count).then_some(QueueOrder::ShortestSeek),
            ..electronics
        }
    };
    let start = [0.3, 0.3, 0.3, 80.0, 40.0, 128.0, 1.0, 6.0, 7.0];
    let fits = [false, true]
        .map(|cache| with(cache, minimise(start, |figures| seen.misfit(with(cache, figures)))));
    let [uncached, cached] = fits;
    draft.spec =
        if seen.misfit(cached.clone()) < seen.misfit(uncached.clone()) { cached } else { uncached };
    draft.spec.corrections = Some(seen.corrections(&draft.profile()?));
    let errors: Vec<f64> = seen
        .simulated_ms(&draft.profile()?)
        .zip(&seen.turns)
        .map(|(ms, turn)| ms - turn.1)
        .collect();
    let spread = Estimate::mean(errors.iter().copied()).error * (count as f64).sqrt();
    let keys = [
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
    draft.measured(
        &keys,
        format!("fitted together to {count} requests, which they give to ± {spread:.2} ms each"),
    );
    if draft.spec.average_seek_ms.is_some_and(|ms| ms < 1.0) {
        draft.unresolved(
            "the mechanics",
            "no arm seeks this fast; the figures describe no hard disk",
        );
    }
    draft.unresolved("Watts", "a trace has none");
    Ok(draft)
}
