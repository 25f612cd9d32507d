//! The DRPM paper's experiment: a million requests on a RAID-5 of twelve disks.

use anyhow::{Error, Result};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::Joules;
use diskwatt_sim::array::Array;
use diskwatt_sim::replay::{PolicyResult, Setup};
use diskwatt_sim::report::format::{percent, table};
use diskwatt_sim::workload::Workload;

use crate::{compare, drive, policies, workload};

/// The three readings of its equation 1, in ms for each rpm.
const PRINTED: (&str, f64) = ("as printed", 2.693e-4);
const SECONDS: (&str, f64) = ("in seconds", 0.2693);
const PHYSICAL: (&str, f64) = ("physical", 2.693);

/// The paper's savings are of the energy outside of requests.
fn idle_joules(result: &PolicyResult) -> Joules {
    let entries = result.disks.iter().flat_map(|disk| disk.ledger.entries());
    entries.filter(|entry| !entry.0.is_busy()).map(|entry| entry.1.joules).sum()
}

fn row(
    name: &str,
    reading: (&str, f64),
    platters: u32,
    arrivals: (&str, u64),
) -> Result<Vec<String>> {
    let mut spec = drive(name)?.spec().clone();
    if let Some(steps) = &mut spec.speed_steps {
        (steps.ms_per_rpm, steps.platters) = (reading.1, Some(platters));
    }
    let (profile, array) = (Profile::new(spec)?, "raid5:12".parse::<Array>().map_err(Error::msg)?);
    let capacity = array.capacity(profile.capacity());
    let requests = Workload {
        requests: 1_000_000,
        sequential_share: 0.2,
        local_share: 0.0,
        capacity,
        ..workload(arrivals)?
    };
    let policies = policies(&["never", "oracle:tpm", "oracle:drpm", "oracle:combined", "drpm"])?;
    let results =
        compare(&Setup { policies, array: Some(array), ..Setup::new(profile) }, &requests)?;
    let mut row = vec![
        name.to_owned(),
        reading.0.to_owned(),
        platters.to_string(),
        format!("{} {} ms", arrivals.0, arrivals.1),
    ];
    row.extend(
        results[1..]
            .iter()
            .map(|result| percent(1.0 - idle_joules(result) / idle_joules(&results[0]))),
    );
    row.extend([0, 4].map(|index| results[index].responses.mean.to_string()));
    Ok(row)
}

pub fn report() -> Result<String> {
    let (quadratic, linear) = ("ultrastar-36zx", "ultrastar-36zx-linear");
    let rows = [
        row(quadratic, PRINTED, 10, ("exp", 10))?,
        row(quadratic, PRINTED, 10, ("exp", 100))?,
        row(quadratic, PRINTED, 10, ("exp", 10_000))?,
        row(quadratic, PRINTED, 10, ("par", 10))?,
        row(quadratic, PRINTED, 10, ("par", 50))?,
        row(linear, PRINTED, 10, ("par", 10))?,
        row(quadratic, SECONDS, 10, ("exp", 100))?,
        row(quadratic, SECONDS, 4, ("exp", 100))?,
        row(quadratic, PHYSICAL, 10, ("exp", 100))?,
    ];
    let header = [
        "Drive",
        "Equation 1",
        "Platters",
        "Arrivals",
        "TPM oracle",
        "DRPM oracle",
        "Combined",
        "Heuristic",
        "Response, never",
        "Response, heuristic",
    ];
    Ok(table(&header, 4, rows))
}
