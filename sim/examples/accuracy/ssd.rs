//! The SSD model against an NVMe drive whose Watts were metered at each request size.
//!
//! The profile is fitted on the even rows. Each odd row is then run through the engine, as a stream
//! of reads at that row's size and rate.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use diskwatt_common::engine::Timing;
use diskwatt_common::event::{Device, End, Op, Request};
use diskwatt_common::model::ModelKind;
use diskwatt_common::profile::{Kind, Profile, Spec};
use diskwatt_common::units::{Sector, Span, Time};
use diskwatt_sim::report::format::percent;
use nalgebra::{DMatrix, DVector};

use crate::{mean_and_worst, simulate};

const REQUESTS_A_ROW: i64 = 100;

struct Row {
    bytes: f64,
    watts: f64,
    bytes_per_second: f64,
}

fn read_rows(corpus: &Path) -> Result<Vec<Row>> {
    let row = |line: &str| {
        let cells = line.split(',').map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        Ok(Row {
            bytes: cells[0] * 1024.0,
            watts: cells[1],
            bytes_per_second: cells[2] * 1_048_576.0,
        })
    };
    std::fs::read_to_string(corpus.join("power/nvme-random-read.csv"))?
        .lines()
        .skip(1)
        .map(row)
        .collect()
}

/// Least squares for idle Watts, Joules a gigabyte and Joules a request; without the last if it
/// comes out below zero.
fn fit(rows: &[&Row]) -> Result<Spec> {
    let solve = |terms: usize| {
        let term = |row: &Row| [1.0, row.bytes_per_second / 1e9, row.bytes_per_second / row.bytes];
        let matrix = DMatrix::from_fn(rows.len(), terms, |row, column| term(rows[row])[column]);
        let watts = DVector::from_iterator(rows.len(), rows.iter().map(|row| row.watts));
        matrix.svd(true, true).solve(&watts, 1e-12).ok()
    };
    let solution =
        solve(3).filter(|solution| solution[2] >= 0.0).or_else(|| solve(2)).context("no fit")?;
    Ok(Spec {
        name: "fitted".to_owned(),
        kind: Some(Kind::Ssd),
        capacity_gb: Some(1000.0),
        idle_watts: Some(solution[0]),
        active_watts: Some(rows.iter().map(|row| row.watts).fold(0.0, f64::max)),
        read_joules_per_gb: Some(solution[1]),
        read_joules_per_request: Some(solution.get(2).copied().unwrap_or(0.0)),
        ..Spec::default()
    })
}

fn errors(corpus: &Path) -> Result<(Spec, Vec<f64>)> {
    let rows = read_rows(corpus)?;
    let spec = fit(&rows.iter().step_by(2).collect::<Vec<_>>())?;
    let profile = Arc::new(Profile::new(spec.clone())?);
    let error = |row: &Row| {
        let interval = Span::from_seconds(row.bytes / row.bytes_per_second);
        let read = |index: i64| {
            let issued = Time(index * interval.0 as i64);
            let end = End::At(issued + interval);
            Request::new(Device(0), Op::Read, Sector(0), row.bytes as u32, issued, end)
        };
        let ledger = simulate(
            &profile,
            ModelKind::default(),
            Timing::Recorded,
            (0..REQUESTS_A_ROW).map(read),
            |_| {},
        );
        (ledger.joules() / ledger.time()).0 / row.watts - 1.0
    };
    Ok((spec, rows.iter().skip(1).step_by(2).map(error).collect()))
}

pub fn report(corpus: &Path) -> Result<String> {
    let (spec, errors) = errors(corpus)?;
    let (mean, worst) = mean_and_worst(&errors);
    let [idle, per_gb, per_request] =
        [spec.idle_watts, spec.read_joules_per_gb, spec.read_joules_per_request]
            .map(Option::unwrap_or_default);
    Ok(format!(
        "NVMe SSD: fitted {idle:.2} W, {per_gb:.3} J/GB and {per_request} J a request\n\
         On the other {} rows: {} on average, {} at worst",
        errors.len(),
        percent(mean),
        percent(worst)
    ))
}

#[cfg(test)]
mod tests {
    #[test]
    #[ignore = "needs the trace corpus in DISKWATT_CORPUS"]
    fn the_held_out_rows_are_within_one_percent_and_five_at_worst() {
        let (mean, worst) =
            crate::mean_and_worst(&super::errors(&crate::corpus().unwrap()).unwrap().1);
        assert!(mean <= 0.01 && worst <= 0.05, "{mean}, {worst}");
    }
}
