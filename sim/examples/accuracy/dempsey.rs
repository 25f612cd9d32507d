//! Every model against the meter of the Dempsey paper (its tables 8 and 10).

use std::sync::Arc;

use anyhow::{Context, Result};
use diskwatt_common::engine::Timing;
use diskwatt_common::ledger::Ledger;
use diskwatt_common::model::ModelKind;
use diskwatt_common::profile::{Catalogue, Profile, Spec};
use diskwatt_sim::report::format::{percent, signed_percent, table};
use diskwatt_sim::search::minimise;
use diskwatt_sim::workload::{Preset, Workload};

use crate::{mean, mean_and_worst, simulate};

const SEEDS: u64 = 30;
const TRACES: [&str; 8] = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII"];
/// The trace to which each drive's idle profile is fitted, and which is therefore not scored.
const FITTED: usize = 3;

struct Drive {
    name: &'static str,
    joules: [f64; 8],
    /// These two follow from the paper's columns for its 2- and 3-parameter models.
    busy_seconds: [f64; 8],
    seconds: [f64; 8],
    /// The error of the paper's own Dempsey, in percent.
    published: [f64; 8],
    /// The one figure of its idle profile that is not known.
    idle_unknown: fn(&mut Spec) -> Option<&mut f64>,
}

const DRIVES: [Drive; 2] = [
    Drive {
        name: "microdrive",
        joules: [220.1, 24.4, 24.6, 171.2, 89.7, 22.2, 23.8, 8.0],
        busy_seconds: [22.8, 19.8, 21.3, 21.3, 21.3, 6.1, 14.9, 2.7],
        seconds: [399.0, 40.2, 41.5, 498.9, 326.7, 38.9, 39.4, 13.1],
        published: [-0.5, -4.0, -0.8, -0.2, -2.2, -2.5, -4.8, -7.5],
        idle_unknown: |spec| spec.spin_up_watts.as_mut(),
    },
    Drive {
        name: "toshiba-mk5002mpl",
        joules: [368.0, 40.4, 41.4, 293.5, 195.0, 36.9, 39.7, 14.4],
        busy_seconds: [17.3, 15.9, 17.2, 17.2, 17.2, 5.7, 11.8, 4.4],
        seconds: [398.4, 39.2, 39.8, 477.9, 314.7, 37.7, 38.1, 12.6],
        published: [-4.6, -0.2, -0.2, -5.2, -2.7, -3.5, -4.5, -6.9],
        idle_unknown: |spec| Some(&mut spec.idle_periods.as_mut()?.last_mut()?.joules),
    },
];

fn ledgers(profile: &Profile, model: ModelKind, trace: usize) -> impl Iterator<Item = Ledger> {
    let (profile, presets) = (Arc::new(profile.clone()), Preset::all().skip(trace).take(1));
    let workloads: Vec<_> = presets
        .map(|preset| Workload { capacity: profile.capacity(), ..preset.workload() })
        .collect();
    (0..SEEDS).map(move |seed| {
        simulate(&profile, model, Timing::Simulated, workloads[0].generate(seed), |_| {})
    })
}

impl Drive {
    fn profile(&self) -> Result<Profile> {
        Catalogue::built_in()?.named(self.name).cloned().context(self.name)
    }

    fn metered_watts(&self, trace: usize) -> f64 {
        self.joules[trace] / self.seconds[trace]
    }

    fn error(&self, profile: &Profile, model: ModelKind, trace: usize) -> f64 {
        let watts =
            mean(ledgers(profile, model, trace).map(|ledger| (ledger.joules() / ledger.time()).0));
        watts / self.metered_watts(trace) - 1.0
    }

    /// The bus rate and the idle figure, each as the catalogue has it and as it fits.
    fn fit(&self) -> Result<[(f64, f64); 2]> {
        let mut spec = self.profile()?.spec().clone();
        let listed_bus = spec.bus_mb_per_s.context("no bus rate")?;
        let listed_idle = *(self.idle_unknown)(&mut spec).context("no idle profile")?;
        let with = |[bus]: [f64; 1], idle: f64| {
            let mut spec = Spec { bus_mb_per_s: Some(bus), ..spec.clone() };
            *(self.idle_unknown)(&mut spec)? = idle;
            Profile::new(spec).ok()
        };
        let busy_misfit = |profile: Profile| {
            let busy = |trace| {
                let ledgers = ledgers(&profile, ModelKind::default(), trace);
                mean(ledgers.map(|ledger| ledger.busy_time().seconds()))
            };
            (0..TRACES.len())
                .map(|trace| (busy(trace) / self.busy_seconds[trace]).ln().powi(2))
                .sum()
        };
        let rates = minimise([4.0], |rates| with(rates, listed_idle).map_or(f64::MAX, busy_misfit));
        let watts_misfit =
            |profile: Profile| self.error(&profile, ModelKind::default(), FITTED).abs();
        let [idle] = minimise([2.0], |[idle]| with(rates, idle).map_or(f64::MAX, watts_misfit));
        Ok([(listed_bus, rates[0]), (listed_idle, idle)])
    }
}

/// A model's errors on the rows that nothing was fitted to.
fn scored_errors(drives: &[Drive], model: ModelKind) -> Result<Vec<f64>> {
    let mut errors = Vec::new();
    for drive in drives {
        let profile = drive.profile()?;
        errors.extend(
            (0..TRACES.len()).filter(|&t| t != FITTED).map(|t| drive.error(&profile, model, t)),
        );
    }
    Ok(errors)
}

pub fn report() -> Result<String> {
    let (mut rows, mut fits) = (Vec::new(), String::new());
    let summary = |label: &str, drives: &[Drive]| -> Result<[Vec<String>; 2]> {
        let published = drives.iter().flat_map(|d| d.published.into_iter().enumerate());
        let mut columns =
            vec![published.filter(|row| row.0 != FITTED).map(|row| row.1 / 100.0).collect()];
        for model in ModelKind::all() {
            columns.push(scored_errors(drives, model)?);
        }
        let (means, worsts): (Vec<_>, Vec<_>) =
            columns.iter().map(|errors| mean_and_worst(errors)).unzip();
        Ok([("mean", means), ("worst", worsts)].map(|(name, values)| {
            [label, name, ""]
                .map(str::to_owned)
                .into_iter()
                .chain(values.into_iter().map(percent))
                .collect()
        }))
    };
    for drive in &DRIVES {
        let profile = drive.profile()?;
        for (trace, name) in TRACES.iter().enumerate() {
            let name =
                if trace == FITTED { format!("{name} (fitted)") } else { (*name).to_owned() };
            let mut row =
                vec![drive.name.to_owned(), name, format!("{:.3}", drive.metered_watts(trace))];
            row.push(signed_percent(drive.published[trace] / 100.0));
            row.extend(
                ModelKind::all().map(|model| signed_percent(drive.error(&profile, model, trace))),
            );
            rows.push(row);
        }
        rows.extend(summary(drive.name, std::slice::from_ref(drive))?);
        let [bus, idle] = drive.fit()?.map(|(_, fitted)| fitted);
        fits += &format!("{}: fitted bus {bus:.2} MB/s, idle figure {idle:.3}\n", drive.name);
    }
    rows.extend(summary("both", &DRIVES)?);
    let header = ["Drive", "Trace", "Meter W", "Paper"]
        .into_iter()
        .chain(ModelKind::all().map(ModelKind::name));
    Ok(table(&header.collect::<Vec<_>>(), 2, rows) + &fits)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn score(model: &str) -> (f64, f64) {
        mean_and_worst(&scored_errors(&DRIVES, model.parse().unwrap()).unwrap())
    }

    #[test]
    fn dempsey_is_within_three_percent_of_the_meter_and_nine_at_worst() {
        let (mean, worst) = score("dempsey");
        assert!(mean <= 0.03 && worst <= 0.09, "{mean}, {worst}");
    }

    #[test]
    fn the_simpler_models_err_in_the_papers_order() {
        let means =
            ["dempsey", "coarse-dempsey", "three-parameter", "two-parameter"].map(|m| score(m).0);
        assert!(means.is_sorted() && means[3] > 0.4, "{means:?}");
    }

    #[test]
    fn the_catalogue_holds_the_fitted_figures() {
        for (listed, fitted) in DRIVES.iter().flat_map(|drive| drive.fit().unwrap()) {
            assert!((listed / fitted - 1.0).abs() < 0.02, "listed {listed}, fitted {fitted}");
        }
    }
}
