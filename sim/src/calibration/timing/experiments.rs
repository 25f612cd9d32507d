//! The timing experiments (TRADE, section 2). A place is read once, since a second read would come
//! from the cache.

use std::f64::consts::TAU;

use anyhow::Result;
use diskwatt_common::units::Span;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::calibration::drive::{BLOCK, CHUNK, DriveUnderTest, LARGEST_ACCESS, zigzag};
use crate::calibration::statistics::{quantile, rounded};

const BANDWIDTH_PLACES: u64 = 32;
const BANDWIDTH_TIME: f64 = 0.6;
const RPM_SEARCHED: std::ops::Range<u32> = 3000..16_000;
/// Steps backwards, one of which should escape what the drive caches around a read.
const STRIDES: [u64; 5] = [BLOCK, 8 * BLOCK, 64 * BLOCK, 512 * BLOCK, 2048 * BLOCK];
pub const SAMPLES: u64 = 600;
/// The share at each end of a sample that jitter and retries may have spoilt.
pub const TAIL: f64 = 0.02;

pub struct TimingExperiments<'a> {
    pub drive: &'a mut dyn DriveUnderTest,
    random: Pcg64Mcg,
}

impl TimingExperiments<'_> {
    pub fn new(drive: &mut dyn DriveUnderTest) -> TimingExperiments<'_> {
        TimingExperiments { drive, random: Pcg64Mcg::seed_from_u64(0) }
    }

    /// The seconds of reads at random places.
    pub fn random_reads(&mut self) -> Result<Vec<f64>> {
        let places: Vec<u64> = (0..100).map(|_| self.anywhere(BLOCK)).collect();
        Ok(self.sample(places.into_iter(), 99, 0.0)?.0)
    }

    fn anywhere(&mut self, room: u64) -> u64 {
        self.random.random_range(0..=(self.drive.size() - room) / BLOCK) * BLOCK
    }

    /// Each read's seconds and when it ended. A random pause before it makes its wait random too.
    fn sample(
        &mut self,
        places: impl Iterator<Item = u64>,
        count: u64,
        pause: f64,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut read = |place| {
            self.drive.pause(Span::from_seconds(self.random.random::<f64>() * pause));
            Ok((self.drive.read(place, BLOCK)?.seconds(), self.drive.elapsed().seconds()))
        };
        let all = places.take(count as usize + 1).map(&mut read).collect::<Result<Vec<_>>>()?;
        Ok(all.into_iter().skip(1).unzip())
    }

    /// Gigabytes from the start, and MB/s there.
    pub fn bandwidth(&mut self) -> Result<Vec<(f64, f64)>> {
        let size = self.drive.size();
        let stretch = (size / 100).clamp(4 * CHUNK, 256 * CHUNK) / CHUNK;
        let at = |place: u64| {
            let start =
                (size - stretch * CHUNK) / (2 * BANDWIDTH_PLACES) * (2 * place + 1) / BLOCK * BLOCK;
            // The first pays for the seek.
            self.drive.read(start, CHUNK)?;
            let (began, mut chunks) = (self.drive.elapsed(), 1);
            while chunks < stretch && (self.drive.elapsed() - began).seconds() < BANDWIDTH_TIME {
                self.drive.read(start + chunks * CHUNK, CHUNK)?;
                chunks += 1;
            }
            let rate =
                ((chunks - 1) * CHUNK) as f64 / 1e6 / (self.drive.elapsed() - began).seconds();
            let middle_gb = rounded((start + chunks * CHUNK / 2) as f64 / 1e9);
            Ok((middle_gb.min(size as f64 / 1e9), rounded(rate)))
        };
        (0..BANDWIDTH_PLACES).map(at).collect()
    }

    /// Reads that step evenly backwards end a whole number of revolutions apart, less a constant.
    /// Returns the rpm and the step that showed it.
    pub fn rpm(&mut self) -> Result<Option<(f64, u64)>> {
        for stride in STRIDES {
            let (_, ends) =
                self.sample(zigzag(self.drive.size() * 3 / 2, 0.0, stride), 150, 0.06)?;
            let coherence = |rpm: u32| {
                let gaps = ends.windows(2).map(|pair| pair[1] - pair[0]);
                let phases = gaps.map(|gap| (gap * f64::from(rpm) / 60.0 * TAU).sin_cos());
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
    pub fn without_rotation(&mut self, share: f64, stride: u64, revolution: f64) -> Result<f64> {
        let (times, _) =
            self.sample(zigzag(self.drive.size(), share, stride), SAMPLES, revolution)?;
        let [low, high] = [TAIL, 1.0 - TAIL].map(|share| quantile(&times, share));
        let is_uniform = high - low < 1.1 * revolution;
        Ok(if is_uniform { (low + high - revolution) / 2.0 } else { low - TAIL * revolution })
    }

    /// How far beyond a read the cache reaches, in bytes.
    pub fn read_ahead(&mut self, hit: f64) -> Result<u64> {
        let (mut cached, mut beyond) = (0, LARGEST_ACCESS / BLOCK + 1);
        while beyond - cached > 1 + cached / 32 {
            let (blocks, mut times) = ((cached + beyond) / 2, Vec::new());
            for _ in 0..5 {
                let place = self.anywhere(LARGEST_ACCESS + BLOCK);
                self.drive.read(place, BLOCK)?;
                self.drive.pause(Span::millis(150));
                times.push(self.drive.read(place + blocks * BLOCK, BLOCK)?.seconds());
            }
            if quantile(&times, 0.75) < hit { cached = blocks } else { beyond = blocks }
        }
        Ok(cached * BLOCK)
    }

    /// A drive that starts on a track wherever it lands reads a track's worth in a time that
    /// varies by much less than a revolution.
    pub fn has_zero_latency_access(&mut self, track: u64, revolution: f64) -> Result<bool> {
        let (track, mut times) = (track.clamp(BLOCK, LARGEST_ACCESS) / BLOCK * BLOCK, Vec::new());
        for place in zigzag(self.drive.size() / 2, 0.0, 2 * track).take(100) {
            self.drive.pause(Span::from_seconds(self.random.random::<f64>() * revolution));
            times.push(self.drive.read(place, track)?.seconds());
        }
        Ok(quantile(&times, 0.9) - quantile(&times, 0.1) < 0.5 * revolution)
    }
}
