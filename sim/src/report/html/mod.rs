//! `replay --html`: one page that needs no script and no network.

mod advice;
mod charts;

use maud::{Markup, html};

use super::format::percent;
use super::kit::{Bar, bars, document, section, table};
use super::text::{COMPARISON_HEADER, comparison_row};
use crate::replay::{Outcome, PolicyResult};

fn policies(outcome: &Outcome, on_timers: Option<&PolicyResult>) -> Markup {
    let results = || on_timers.into_iter().chain(&outcome.results);
    let bar = |result: &PolicyResult| {
        let (value, spin_ups) = (result.saving(), result.spin_ups_per_day());
        let note = format!("saves {}, for {spin_ups:.1} spin-ups a day", percent(value));
        Bar { label: result.policy.clone(), value, note }
    };
    let rows = results().map(|result| comparison_row(result, &outcome.setup.profile));
    let savings = Vec::from_iter(results().filter(|result| result.saving().is_finite()).map(bar));
    html! { (bars(&savings)) (table(&COMPARISON_HEADER, 1, rows)) }
}

/// `name` is the trace's. The setup has to have had `charts` on.
pub fn html(name: &str, outcome: &Outcome) -> String {
    html_beside(name, outcome, None)
}

/// The same, set beside `on_timers`: the same trace with the drive left to its own timers.
pub fn html_beside(name: &str, outcome: &Outcome, on_timers: Option<&PolicyResult>) -> String {
    let Some(first) = outcome.results.first() else { return String::new() };
    let on_timers = on_timers.map(|own| PolicyResult { bounds: first.bounds, ..own.clone() });
    let disks: Vec<_> = first.disks.iter().map(|disk| disk.device.as_str()).collect();
    let Outcome { setup, baseline, warnings, .. } = outcome;
    let (profile, ladder) = (&setup.profile, setup.profile.ladder());
    let shown: Vec<_> = [baseline].into_iter().chain(advice::best(outcome)).collect();
    let body = html! {
        header { h1 {
            (name) ": " (baseline.span.to_string()) " on " (profile.name())
            " (" (profile.trust().name()) "), model " (setup.model.name())
        } }
        "\n" section #recommendation { (advice::recommendation(outcome, on_timers.as_ref())) } "\n"
        main.pair {
            (section("Power over time", charts::power(&shown)))
            (section("Energy by state", charts::states(&shown, ladder)))
            (section("Idle periods", charts::idle_periods(&outcome.idle_periods, ladder)))
            (section("Energy against delay", charts::trade_off(outcome, &shown)))
        }
        (section("Policies", policies(outcome, on_timers.as_ref())))
        footer {
            p {
                "Years: until the drive's rated start-stop cycles. Mean and 99th: response time. "
                "Disks: " (disks.join("; ")) ". All figures are estimates by diskwatt."
            }
            ul { @for warning in warnings { li { (warning) } } }
        }
    };
    document(&format!("diskwatt: {name}"), html! {}, body)
}
