//! The Markov paper's experiment: 100,000 requests on eight disks.

use anyhow::Result;
use diskwatt_sim::replay::{PolicyResult, Setup};
use diskwatt_sim::report::format::{percent, table};
use diskwatt_sim::workload::Workload;

use crate::{compare, drive, policies, workload};

const WORKLOADS: [(&str, u64); 5] =
    [("exp", 100), ("exp", 500), ("exp", 1000), ("par", 50), ("par", 100)];
const PREDICTORS: [&str; 4] =
    ["markov:summing", "markov:most-probable", "markov:last-state", "markov:oring"];
/// Never past its warm-up, so the disks stay at the middle speed.
const NO_PREDICTION: &str = "markov:warm-up=1e12";

fn run(name: &str, texts: &[&str], arrivals: (&str, u64)) -> Result<Vec<PolicyResult>> {
    let setup = Setup { policies: policies(texts)?, ..Setup::new(drive(name)?) };
    compare(&setup, &Workload { disks: 8, ..workload(arrivals)? })
}

pub fn report() -> Result<String> {
    let (mut rows, mut scores) = (Vec::new(), [[0.0; 3]; 4]);
    for arrivals in WORKLOADS {
        let others = ["timeout:15s", "oracle:drpm", NO_PREDICTION];
        let results = run("ultrastar-36z15", &[&PREDICTORS[..], &others].concat(), arrivals)?;
        let five = &run("ultrastar-36z15-five-speed", &["markov"], arrivals)?[0];
        let [summing, timeout, drpm, middle] = [0, 4, 5, 6].map(|index| &results[index]);
        let mut row = vec![format!("{} {} ms", arrivals.0, arrivals.1)];
        row.extend([timeout, drpm, middle, summing, five].map(|result| percent(result.saving())));
        row.push(percent(summing.span / drpm.span - 1.0));
        row.extend([drpm, summing].map(|result| result.responses.mean.to_string()));
        rows.push(row);
        for (sums, result) in scores.iter_mut().zip(&results) {
            sums.iter_mut().zip(&result.scores).for_each(|(sum, score)| *sum += score.1 / 5.0);
        }
    }
    let header = [
        "Arrivals",
        "Timeout",
        "DRPM oracle",
        "Middle speed",
        "Three speeds",
        "Five speeds",
        "Longer run",
        "Response, never",
        "Response, three",
    ];
    let score_row = |(name, scores): (&str, [f64; 3])| {
        [name.to_owned()].into_iter().chain(scores.map(percent)).collect()
    };
    let score_rows = PREDICTORS.into_iter().zip(scores).map(score_row);
    Ok(table(&header, 1, rows)
        + "\n"
        + &table(&["Predictor", "Accuracy", "MPER", "MPOW"], 1, score_rows))
}

#[test]
fn busy_disks_save_what_the_middle_speed_alone_saves() {
    // With eight accesses a period expected, every prediction is ON, and idle is 5 W, not 10.2.
    let results = run("ultrastar-36z15", &["markov", NO_PREDICTION], ("exp", 100)).unwrap();
    assert_eq!(results[0].joules(), results[1].joules());
    assert!((results[0].saving() - (1.0 - 5.0 / 10.2)).abs() < 0.005);
}
