//! `replay --csv`: a row for each policy.

use super::format::csv_cell;
use crate::replay::Outcome;

const HEADER: &str = "policy,parameter,value,seconds,joules,saving,share_of_oracle,\
    spin_ups_per_day,requests_delayed,mean_response_seconds,p99_response_seconds,waits_per_day\n";

pub fn csv(outcome: &Outcome) -> String {
    let number = |value: f64| if value.is_finite() { value.to_string() } else { String::new() };
    let rows = outcome.results.iter().enumerate().map(|(index, result)| {
        let (parameter, value) = outcome.setup.swept(index).unwrap_or_default();
        let (responses, names) =
            (result.responses, [result.policy.as_str(), parameter, value].map(csv_cell));
        let figures = [
            result.span.seconds(),
            result.joules().0,
            result.saving(),
            result.share_of_oracle(),
            result.spin_ups_per_day(),
            responses.delayed as f64,
            responses.mean.seconds(),
            responses.p99.seconds(),
            result.waits_per_day(),
        ];
        format!("{},{}\n", names.join(","), figures.map(number).join(","))
    });
    HEADER.to_owned() + &rows.collect::<String>()
}
