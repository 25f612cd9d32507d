//! Simulated service times against those measured on the six drives of DiskSim's validation set.
//!
//! A profile takes its geometry as published, and the rest from the first half of the trace.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use diskwatt_common::engine::Timing;
use diskwatt_common::event::Request;
use diskwatt_common::model::ModelKind;
use diskwatt_common::pairing::Pairing;
use diskwatt_common::profile::{Profile, Spec};
use diskwatt_sim::report::format::{percent, signed_percent, table};
use diskwatt_sim::search::minimise;
use diskwatt_sim::trace::Trace;

use crate::{mean, simulate};

struct Drive {
    name: &'static str,
    rpm: f64,
    sectors: u32,
    cylinders: u32,
    heads: u32,
    reads_ahead: bool,
    caches_writes: bool,
    /// DiskSim's own, in ms.
    demerit: f64,
}

const fn drive(
    name: &'static str,
    rpm: f64,
    [sectors, cylinders, heads]: [u32; 3],
    caches: [bool; 2],
    demerit: f64,
) -> Drive {
    Drive {
        name,
        rpm,
        sectors,
        cylinders,
        heads,
        reads_ahead: caches[0],
        caches_writes: caches[1],
        demerit,
    }
}

const DRIVES: [Drive; 6] = [
    drive("atlas10k", 10025.0, [17_938_986, 10042, 6], [true, true], 0.268),
    drive("barracuda", 7200.0, [4_110_000, 5172, 5], [true, true], 0.349),
    drive("cheetah9LP", 10045.0, [17_783_240, 6962, 12], [true, true], 0.107),
    drive("ibm18es", 7200.0, [17_916_240, 11474, 5], [true, true], 0.135),
    drive("hp_c2247a", 5400.0, [2_054_864, 2051, 13], [true, false], 0.090),
    drive("cheetah15k5", 15020.0, [286_749_487, 72170, 4], [false, false], 0.297),
];

/// On the second half of a trace, in ms.
struct Score {
    measured_mean: f64,
    simulated_mean: f64,
    demerit: f64,
}

/// Ruemmler and Wilkes' figure: the root mean square distance between two distributions.
fn demerit(measured: &[f64], simulated: &[f64]) -> f64 {
    let [measured, simulated] = [measured, simulated].map(|times| {
        let mut sorted = times.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        sorted
    });
    mean(measured.iter().zip(simulated).map(|(a, b)| (a - b).powi(2))).sqrt()
}

fn read_requests(path: &Path) -> Result<Vec<Request>> {
    let (mut trace, mut pairing) = (Trace::open(&[path.to_owned()])?, Pairing::default());
    while let Some(event) = trace.next_event()? {
        pairing.push(&event);
    }
    Ok(std::iter::from_fn(|| pairing.pop()).collect())
}

fn simulated_ms(profile: Profile, requests: &[Request]) -> Vec<f64> {
    let mut times = vec![0.0; requests.len()];
    simulate(
        &Arc::new(profile),
        ModelKind::default(),
        Timing::Simulated,
        requests.iter().copied(),
        |served| {
            times[served.number as usize] = served.service.seconds() * 1e3;
        },
    );
    times
}

/// The rows of a file whose cells after `label` are numbers.
fn numeric_rows(text: &str, label: &str) -> Vec<Vec<f64>> {
    let row = |line: &str| {
        line.strip_prefix(label)?.split(',').map(|cell| cell.trim().parse().ok()).collect()
    };
    text.lines().filter_map(row).collect()
}

impl Drive {
    fn geometry(&self, folder: &Path) -> Result<Spec> {
        let zones = numeric_rows(
            &std::fs::read_to_string(folder.join("zones.csv"))?,
            &format!("{},", self.name),
        );
        let zones: Vec<_> =
            zones.iter().map(|row| (row[0] as u32, row[1] as u32, row[2] as u32)).collect();
        // Not every drive comes with a seek curve.
        let seeks = std::fs::read_to_string(folder.join(format!("{}.seek", self.name))).ok();
        // Only its timing is scored.
        let watts = "idle_watts = 1\nactive_watts = 1\nstandby_watts = 1\nspin_up_watts = 1
            spin_up_seconds = 0";
        Ok(Spec {
            rpm: Some(self.rpm),
            capacity_gb: Some(f64::from(self.sectors) * 512e-9),
            cylinders: Some(self.cylinders),
            heads: Some(self.heads),
            zones: (!zones.is_empty()).then_some(zones),
            seek_curve: seeks
                .map(|text| numeric_rows(&text, "").iter().map(|row| (row[0], row[1])).collect()),
            write_cache: Some(self.caches_writes),
            ..Spec::parse(&format!("name = '{}'\n{watts}", self.name))?
        })
    }

    fn score(&self, corpus: &Path) -> Result<Score> {
        let folder = corpus.join("disksim");
        let requests = read_requests(&folder.join(format!("{}.trace", self.name)))?;
        let measured: Vec<f64> =
            requests.iter().map(|r| r.latency().unwrap_or_default().seconds() * 1e3).collect();
        let (geometry, half) = (self.geometry(&folder)?, requests.len() / 2);
        let profile = |[read, write, hit, bus, ahead, behind, seek, rate]: [f64; 8]| {
            let kib = |kib: f64| Some(if self.reads_ahead { kib as u32 } else { 0 });
            Profile::new(Spec {
                read_overhead_ms: Some(read),
                write_overhead_ms: Some(write),
                cache_hit_ms: Some(hit),
                bus_mb_per_s: Some(bus),
                read_ahead_kib: kib(ahead),
                read_behind_kib: kib(behind),
                average_seek_ms: geometry.seek_curve.is_none().then_some(seek),
                transfer_mb_per_s: geometry.zones.is_none().then_some(rate),
                ..geometry.clone()
            })
        };
        // The last term keeps the cache's figures tied to the requests that did hit it.
        let misfit = |profile: Profile| {
            let (measured, simulated) =
                (&measured[..half], simulated_ms(profile, &requests[..half]));
            let errors = || measured.iter().zip(&simulated).map(|(a, b)| a - b);
            demerit(measured, &simulated) + mean(errors()).abs() + mean(errors().map(f64::abs))
        };
        let fitted = minimise([0.5, 0.5, 0.5, 10.0, 128.0, 16.0, 10.0, 100.0], |figures| {
            profile(figures).map_or(f64::MAX, misfit)
        });
        let simulated = simulated_ms(profile(fitted).context(self.name)?, &requests);
        let (measured, simulated) = (&measured[half..], &simulated[half..]);
        Ok(Score {
            measured_mean: mean(measured.iter().copied()),
            simulated_mean: mean(simulated.iter().copied()),
            demerit: demerit(measured, simulated),
        })
    }
}

pub fn report(corpus: &Path) -> Result<String> {
    let row = |drive: &Drive| {
        let Score { measured_mean, simulated_mean, demerit } = drive.score(corpus)?;
        Ok(vec![
            drive.name.to_owned(),
            format!("{measured_mean:.2}"),
            signed_percent(simulated_mean / measured_mean - 1.0),
            format!("{demerit:.3}"),
            percent(demerit / measured_mean),
            format!("{:.3}", drive.demerit),
        ])
    };
    let header = ["Drive", "Mean ms", "Busy time", "Demerit ms", "Of the mean", "DiskSim's ms"];
    Ok(table(&header, 1, DRIVES.iter().map(row).collect::<Result<Vec<_>>>()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_demerit_of_a_shifted_distribution_is_the_shift() {
        assert_eq!(demerit(&[1.0, 5.0, 3.0], &[7.0, 3.0, 5.0]), 2.0);
    }

    #[test]
    #[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
    fn busy_time_is_within_three_percent_and_the_demerit_within_a_tenth_of_the_mean() {
        for drive in &DRIVES {
            let Score { measured_mean, simulated_mean, demerit } =
                drive.score(&crate::corpus().unwrap()).unwrap();
            assert!(
                (simulated_mean / measured_mean - 1.0).abs() <= 0.03,
                "{}: {simulated_mean}",
                drive.name
            );
            assert!(demerit <= 0.1 * measured_mean, "{}: {demerit}", drive.name);
        }
    }
}
