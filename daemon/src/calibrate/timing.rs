//! A drive's timing, from reads alone (TRADE, section 2). A place is read once, since a second read
//! would come from the cache.

use std::f64::consts::TAU;

use anyhow::Result;
use diskwatt_common::mechanics::Cubic;
use diskwatt_common::units::{Sector, Span};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::statistics::{Estimate, quantile, rounded};
use super::subject::{BLOCK, LARGEST_ACCESS, Subject};
use super::{Draft, Plan};

pub const DURATION: Span = Span::secs(210);
pub const CHUNK: u64 = 1 << 20;
const BANDWIDTH_PLACES: u64 = 32;
const BANDWIDTH_TIME: f64 = 0.6;
/// No arm and platter serve reads across a third of the disk this fast.
pub const QUICKEST_RANDOM_READ: f64 = 2e-3;
const RPM_SEARCHED: std::ops::Range<u32> = 3000..16_000;
/// Steps backwards, one of which should escape what the drive caches around a read.
const STRIDES: [u64; 5] = [BLOCK, 8 * BLOCK, 64 * BLOCK, 512 * BLOCK, 2048 * BLOCK];
const SEEK_SHARES: [f64; 9] = [0.0005, 0.002, 0.008, 0.03, 0.08, 0.2, 0.4, 0.65, 0.95];
const SAMPLES: u64 = 600;
/// The share at each end of a sample that jitter and retries may have spoilt.
const TAIL: f64 = 0.02;

/// What the power experiments need to know of a drive that spins.
pub struct Shape {
    pub stride: u64,
    /// Each distance as a share of the disk, in cylinders, and its seek in seconds.
    pub seeks: Vec<(f64, f64, f64)>,
}

/// Places that alternate across a share of the disk around its middle, and creep backwards.
pub fn zigzag(size: u64, share: f64, stride: u64) -> impl Iterator<Item = u64> {
    let (span, room) =
        ((size as f64 * share) as u64, ((size as f64 * (1.0 - share) / 2.0) as u64).max(1));
    (0..).map(move |n: u64| {
        (room - n * stride % room + n % 2 * span).min(size - BLOCK) / BLOCK * BLOCK
    })
}

struct Bench<'a> {
    subject: &'a mut dyn Subject,
    random: Pcg64Mcg,
}

impl Bench<'_> {
    fn anywhere(&mut self, room: u64) -> u64 {
        self.random.random_range(0..=(self.subject.size() - room) / BLOCK) * BLOCK
    }

    /// Each read's seconds and when it ended. A random pause before it makes its wait random too.
    fn sample(
        &mut self,
        places: impl Iterator<Item = u64>,
        count: u64,
        pause: f64,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut read = |place| {
            self.subject.pause(Span::from_seconds(self.random.random::<f64>() * pause));
            Ok((self.subject.read(place, BLOCK)?.seconds(), self.subject.elapsed().seconds()))
        };
        let all = places.take(count as usize + 1).map(&mut read).collect::<Result<Vec<_>>>()?;
        Ok(all.into_iter().skip(1).unzip())
    }

    /// Gigabytes from the start, and MB/s there.
    fn bandwidth(&mut self) -> Result<Vec<(f64, f64)>> {
        let size = self.subject.size();
        let stretch = (size / 100).clamp(4 * CHUNK, 256 * CHUNK) / CHUNK;
        let at = |place: u64| {
            let start =
                (size - stretch * CHUNK) / (2 * BANDWIDTH_PLACES) * (2 * place + 1) / BLOCK * BLOCK;
            // The first pays for the seek.
            self.subject.read(start, CHUNK)?;
            let (began, mut chunks) = (self.subject.elapsed(), 1);
            while chunks < stretch && (self.subject.elapsed() - began).seconds() < BANDWIDTH_TIME {
                self.subject.read(start + chunks * CHUNK, CHUNK)?;
                chunks += 1;
            }
            let rate =
                ((chunks - 1) * CHUNK) as f64 / 1e6 / (self.subject.elapsed() - began).seconds();
            Ok((
                rounded((start + chunks * CHUNK / 2) as f64 / 1e9).min(size as f64 / 1e9),
                rounded(rate),
            ))
        };
        (0..BANDWIDTH_PLACES).map(at).collect()
    }

    /// Reads that step evenly backwards end a whole number of revolutions apart, less a constant.
    /// Returns the rpm and the step that showed it.
    fn rpm(&mut self) -> Result<Option<(f64, u64)>> {
        for stride in STRIDES {
            let (_, ends) =
                self.sample(zigzag(self.subject.size() * 3 / 2, 0.0, stride), 150, 0.06)?;
            let coherence = |rpm: u32| {
                let phases = ends
                    .windows(2)
                    .map(|pair| ((pair[1] - pair[0]) * f64::from(rpm) / 60.0 * TAU).sin_cos());
                let (sines, cosines) =
                    phases.fold((0.0, 0.0), |sum, phase| (sum.0 + phase.0, sum.1 + phase.1));
                f64::hypot(sines, cosines) / ends.len() as f64
            };
            // Twice the rpm fits as well, so the first peak is the one.
            if let Some(foot) = RPM_SEARCHED.into_iter().find(|&rpm| coherence(rpm) > 0.6) {
                return Ok((foot..foot + foot / 4)
                    .max_by(|&a, &b| coherence(a).total_cmp(&coherence(b)))
                    .map(|rpm| (rpm.into(), stride)));
            }
        }
        Ok(None)
    }

    /// A read's seconds, less its wait for the platter. That is uniform, so the ends of a sample
    /// place it far better than its mean.
    fn without_rotation(&mut self, share: f64, stride: u64, revolution: f64) -> Result<f64> {
        let (times, _) =
            self.sample(zigzag(self.subject.size(), share, stride), SAMPLES, revolution)?;
        let [low, high] = [TAIL, 1.0 - TAIL].map(|share| quantile(&times, share));
        Ok(if high - low < 1.1 * revolution {
            (low + high - revolution) / 2.0
        } else {
            low - TAIL * revolution
        })
    }

    /// How far beyond a read the cache reaches, in bytes.
    fn read_ahead(&mut self, hit: f64) -> Result<u64> {
        let (mut cached, mut beyond) = (0, LARGEST_ACCESS / BLOCK + 1);
        while beyond - cached > 1 + cached / 32 {
            let (blocks, mut times) = ((cached + beyond) / 2, Vec::new());
            for _ in 0..5 {
                let place = self.anywhere(LARGEST_ACCESS + BLOCK);
                self.subject.read(place, BLOCK)?;
                self.subject.pause(Span::millis(150));
                times.push(self.subject.read(place + blocks * BLOCK, BLOCK)?.seconds());
            }
            if quantile(&times, 0.75) < hit { cached = blocks } else { beyond = blocks }
        }
        Ok(cached * BLOCK)
    }

    /// A drive that starts on a track wherever it lands reads a track's worth in a time that
    /// varies by much less than a revolution.
    fn has_zero_latency_access(&mut self, track: u64, revolution: f64) -> Result<bool> {
        let (track, mut times) = (track.clamp(BLOCK, LARGEST_ACCESS) / BLOCK * BLOCK, Vec::new());
        for place in zigzag(self.subject.size() / 2, 0.0, 2 * track).take(100) {
            self.subject.pause(Span::from_seconds(self.random.random::<f64>() * revolution));
            times.push(self.subject.read(place, track)?.seconds());
        }
        Ok(quantile(&times, 0.9) - quantile(&times, 0.1) < 0.5 * revolution)
    }
}

/// The shape is `None` for a device that does not spin, or whose rotation cannot be made out.
pub fn measure(subject: &mut dyn Subject, plan: &Plan) -> Result<(Draft, Option<Shape>)> {
    let (size, mut bench) = (subject.size(), Bench { subject, random: Pcg64Mcg::seed_from_u64(0) });
    bench.subject.begin("random reads")?;
    let places: Vec<u64> = (0..100).map(|_| bench.anywhere(BLOCK)).collect();
    let (random, _) = bench.sample(places.into_iter(), 99, 0.0)?;
    let spins = quantile(&random, 0.5) >= QUICKEST_RANDOM_READ;
    let mut draft =
        Draft::on(if spins { &plan.base } else { &plan.solid_state_base }, size as f64 / 1e9);
    draft.measured(&["capacity_gb"], "the size of the device");
    bench.subject.begin("bandwidth")?;
    let mut bandwidth = bench.bandwidth()?;
    bandwidth.dedup_by(|next, last| next.0 <= last.0);
    let rates = Estimate::mean(bandwidth.iter().map(|point| point.1));
    if !spins {
        let latency = Estimate::mean(random.iter().map(|seconds| seconds * 1e3));
        (draft.spec.transfer_mb_per_s, draft.spec.read_overhead_ms) =
            (Some(rounded(rates.value)), Some(rounded(latency.value)));
        draft.measured(
            &["transfer_mb_per_s", "read_overhead_ms"],
            format!("{rates} MB/s in sequence, {latency} ms at random"),
        );
        draft.note("The device does not spin: it reads at random too fast for that.".to_owned());
        return Ok((draft, None));
    }
    let shares: Vec<_> =
        bandwidth.iter().map(|&(gb, rate)| (gb * 1e9 / size as f64, rate)).collect();
    let cubic = Cubic::fit(&shares);
    let misfit = Estimate::mean(shares.iter().map(|&(share, rate)| rate - cubic.at(share))).error
        * (shares.len() as f64).sqrt();
    draft.spec.bandwidth = Some(bandwidth);
    draft.measured(
        &["bandwidth"],
        format!(
            "sequential reads. TRADE's cubic in the share of the disk is {:?}, ± {misfit:.2} MB/s",
            cubic.0.map(rounded)
        ),
    );
    draft.unresolved(
        "the borders of zones",
        "the bandwidth profile is too coarse to show them; it stands in for them",
    );

    bench.subject.begin("rotation")?;
    let Some((rpm, stride)) = bench.rpm()? else {
        draft.unresolved("rpm, seeks, read-ahead and wake delays", "reads show no steady rotation");
        return Ok((draft, None));
    };
    let revolution = 60.0 / rpm;
    draft.spec.rpm = Some(rpm);
    draft.measured(&["rpm"], "the period in which reads end, to about 0.1%");
    let [outer, inner] = [0.0, 1.0].map(|share| cubic.at(share) * revolution * 1e3);
    draft.note(format!("A revolution passes {outer:.0} kB at the start of the disk and {inner:.0} kB at its end; a track holds a little more."));
    let zero_latency =
        bench.has_zero_latency_access((cubic.at(0.25) * revolution * 1e6) as u64, revolution)?;
    draft.note(format!("Zero-latency access: {}.", if zero_latency { "yes" } else { "no" }));

    bench.subject.begin("seeks")?;
    let overhead = bench.without_rotation(0.0, stride, revolution)?.max(0.0);
    let layout = draft.profile()?;
    let cylinder = |byte: u64| {
        layout
            .mechanics()
            .map_or(0.0, |drive| drive.zones.locate(Sector(byte / 512)).cylinder as f64)
    };
    let mut seeks = Vec::new();
    for share in SEEK_SHARES {
        let ends: Vec<_> = zigzag(size, share, 0).take(2).map(cylinder).collect();
        seeks.push((
            share,
            (ends[1] - ends[0]).max(1.0),
            (bench.without_rotation(share, stride, revolution)? - overhead).max(1e-6),
        ));
    }
    seeks.dedup_by(|next, last| next.1 <= last.1);
    draft.spec.cylinders = layout.mechanics().map(|drive| drive.zones.cylinders() as u32);
    draft.spec.seek_curve =
        Some(seeks.iter().map(|seek| (seek.1, rounded(seek.2 * 1e3))).collect());
    draft.spec.read_overhead_ms =
        Some(rounded((overhead * 1e3 - BLOCK as f64 / rates.value / 1e3).max(0.0)));
    let error = revolution * 1e3 * (TAIL / SAMPLES as f64).sqrt();
    draft.measured(
        &["seek_curve", "read_overhead_ms", "cylinders"],
        format!("{SAMPLES} reads at each distance, ± {error:.2} ms. The cylinders are nominal"),
    );

    bench.subject.begin("read-ahead")?;
    draft.spec.read_ahead_kib =
        Some((bench.read_ahead(overhead + revolution / 8.0)? / 1024) as u32);
    draft.measured(&["read_ahead_kib"], "how far beyond a read the next is still quick, to 3%");
    Ok((draft, Some(Shape { stride, seeks })))
}
