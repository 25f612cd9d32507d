//! A drive's timing, from reads alone: which experiments run, and what they put in the profile.

mod experiments;

use anyhow::Result;
use diskwatt_common::mechanics::Cubic;
use diskwatt_common::units::{Sector, Span};
use experiments::{SAMPLES, TAIL, TimingExperiments};

use super::drive::{BLOCK, DriveUnderTest, zigzag};
use super::statistics::{Estimate, quantile, rounded, spread};
use super::{Options, ProfileBuilder};

pub const DURATION: Span = Span::secs(210);
/// No arm and platter serve reads across a third of the disk this fast.
pub const QUICKEST_RANDOM_READ: f64 = 2e-3;
const SEEK_SHARES: [f64; 9] = [0.0005, 0.002, 0.008, 0.03, 0.08, 0.2, 0.4, 0.65, 0.95];

#[derive(Clone, Copy)]
pub struct Seek {
    /// The distance, as a share of the disk.
    pub share: f64,
    pub cylinders: f64,
    pub seconds: f64,
}

/// What the power experiments need to know of a drive that spins.
pub struct MeasuredSeeks {
    /// A step backwards that escapes the drive's cache.
    pub stride: u64,
    /// In rising order.
    pub seeks: Vec<Seek>,
}

/// The geometry is `None` for a device that does not spin, or whose rotation cannot be made out.
pub fn measure(
    drive: &mut dyn DriveUnderTest,
    options: &Options,
) -> Result<(ProfileBuilder, Option<MeasuredSeeks>)> {
    let size = drive.size() as f64;
    let mut experiments = TimingExperiments::new(drive);
    experiments.drive.begin("random reads")?;
    let random = experiments.random_reads()?;
    let spins = quantile(&random, 0.5) >= QUICKEST_RANDOM_READ;
    let mut found = ProfileBuilder::on(options.base_for(spins), size / 1e9);
    found.measured(&["capacity_gb"], "the size of the device");

    experiments.drive.begin("bandwidth")?;
    let mut bandwidth = experiments.bandwidth()?;
    bandwidth.dedup_by(|next, last| next.0 <= last.0);
    let rates = Estimate::mean(bandwidth.iter().map(|point| point.1));
    if !spins {
        record_solid_state(&mut found, rates, &random);
        return Ok((found, None));
    }
    let cubic = record_bandwidth(&mut found, bandwidth, size);

    experiments.drive.begin("rotation")?;
    let Some((rpm, stride)) = experiments.rpm()? else {
        found.unresolved("rpm, seeks, read-ahead and wake delays", "reads show no steady rotation");
        return Ok((found, None));
    };
    found.spec.rpm = Some(rpm);
    found.measured(&["rpm"], "the period in which reads end, to about 0.1%");
    let revolution = 60.0 / rpm;
    describe_tracks(&mut experiments, &mut found, cubic, revolution)?;

    experiments.drive.begin("seeks")?;
    let overhead = experiments.without_rotation(0.0, stride, revolution)?.max(0.0);
    let transfer_ms = BLOCK as f64 / rates.value / 1e3;
    found.spec.read_overhead_ms = Some(rounded((overhead * 1e3 - transfer_ms).max(0.0)));
    let seeks = measure_seeks(&mut experiments, &mut found, stride, revolution, overhead)?;

    experiments.drive.begin("read-ahead")?;
    let read_ahead = experiments.read_ahead(overhead + revolution / 8.0)?;
    found.spec.read_ahead_kib = Some((read_ahead / 1024) as u32);
    found.measured(&["read_ahead_kib"], "how far beyond a read the next is still quick, to 3%");
    Ok((found, Some(MeasuredSeeks { stride, seeks })))
}

fn record_solid_state(found: &mut ProfileBuilder, rates: Estimate, random_reads: &[f64]) {
    let latency = Estimate::mean(random_reads.iter().map(|seconds| seconds * 1e3));
    found.spec.transfer_mb_per_s = Some(rounded(rates.value));
    found.spec.read_overhead_ms = Some(rounded(latency.value));
    let how = format!("{rates} MB/s in sequence, {latency} ms at random");
    found.measured(&["transfer_mb_per_s", "read_overhead_ms"], how);
    found.note("The device does not spin: it reads at random too fast for that.".to_owned());
}

/// Returns the MB/s by share of the disk.
fn record_bandwidth(found: &mut ProfileBuilder, bandwidth: Vec<(f64, f64)>, size: f64) -> Cubic {
    let shares: Vec<_> = bandwidth.iter().map(|&(gb, rate)| (gb * 1e9 / size, rate)).collect();
    let cubic = Cubic::fit(&shares);
    let misfits: Vec<_> = shares.iter().map(|&(share, rate)| rate - cubic.at(share)).collect();
    found.spec.bandwidth = Some(bandwidth);
    let (terms, error) = (cubic.0.map(rounded), spread(&misfits));
    let fit = format!("TRADE's cubic in the share of the disk is {terms:?}, ± {error:.2} MB/s");
    found.measured(&["bandwidth"], format!("sequential reads. {fit}"));
    let why = "the bandwidth profile is too coarse to show them; it stands in for them";
    found.unresolved("the borders of zones", why);
    cubic
}

fn describe_tracks(
    experiments: &mut TimingExperiments,
    found: &mut ProfileBuilder,
    rate: Cubic,
    revolution: f64,
) -> Result<()> {
    let [outer, inner] = [0.0, 1.0].map(|share| rate.at(share) * revolution * 1e3);
    found.note(format!(
        "A revolution passes {outer:.0} kB at the start of the disk and {inner:.0} kB at its end; \
        a track holds a little more."
    ));
    let track = (rate.at(0.25) * revolution * 1e6) as u64;
    let zero_latency = experiments.has_zero_latency_access(track, revolution)?;
    found.note(format!("Zero-latency access: {}.", if zero_latency { "yes" } else { "no" }));
    Ok(())
}

/// `overhead` is the seconds of a read that needs neither a seek nor a wait for the platter.
fn measure_seeks(
    experiments: &mut TimingExperiments,
    found: &mut ProfileBuilder,
    stride: u64,
    revolution: f64,
    overhead: f64,
) -> Result<Vec<Seek>> {
    let layout = found.profile()?;
    let zones = layout.mechanics().map(|drive| &drive.zones);
    let cylinder = |byte: u64| {
        let sector = Sector(byte / u64::from(Sector::BYTES));
        zones.map_or(0.0, |zones| zones.locate(sector).cylinder as f64)
    };
    let mut seeks = Vec::new();
    for share in SEEK_SHARES {
        let ends: Vec<_> =
            zigzag(experiments.drive.size(), share, 0).take(2).map(cylinder).collect();
        let seconds =
            (experiments.without_rotation(share, stride, revolution)? - overhead).max(1e-6);
        seeks.push(Seek { share, cylinders: (ends[1] - ends[0]).max(1.0), seconds });
    }
    seeks.dedup_by(|next, last| next.cylinders <= last.cylinders);
    found.spec.cylinders = zones.map(|zones| zones.cylinders() as u32);
    found.spec.seek_curve =
        Some(seeks.iter().map(|seek| (seek.cylinders, rounded(seek.seconds * 1e3))).collect());
    let error = revolution * 1e3 * (TAIL / SAMPLES as f64).sqrt();
    let how =
        format!("{SAMPLES} reads at each distance, ± {error:.2} ms. The cylinders are nominal");
    found.measured(&["seek_curve", "read_overhead_ms", "cylinders"], how);
    Ok(seeks)
}
