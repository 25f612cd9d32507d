//! `replay --html`: one page that needs no script and no network.

mod advice;
mod canvas;
mod charts;

use super::format::percent;
use super::page::{Bar, bars, document, elements, escape, section, table};
use super::text::{COMPARISON_HEADER, comparison_row};
use crate::replay::{Outcome, PolicyResult};

fn figures(outcome: &Outcome) -> String {
    let ladder = outcome.setup.profile.ladder();
    let shown: Vec<_> = [&outcome.baseline].into_iter().chain(advice::best(outcome)).collect();
    let plot = |(title, chart): (&str, canvas::Drawn)| {
        let chart = chart.unwrap_or_else(|error| escape(&error.to_string()));
        section(title, &chart)
    };
    let figures = [
        ("Power over time", charts::power(&shown)),
        ("Energy by state", charts::states(&shown, ladder)),
        ("Idle periods", charts::idle_periods(&outcome.idle_periods, ladder)),
        ("Energy against delay", charts::trade_off(outcome, &shown)),
    ];
    figures.map(plot).concat()
}

fn policies(outcome: &Outcome, on_timers: Option<&PolicyResult>) -> String {
    let results = || on_timers.into_iter().chain(&outcome.results);
    let bar = |result: &PolicyResult| Bar {
        label: result.policy.clone(),
        value: result.saving(),
        note: format!(
            "saves {}, for {:.1} spin-ups a day",
            percent(result.saving()),
            result.spin_ups_per_day()
        ),
    };
    let rows = results().map(|result| comparison_row(result, &outcome.setup.profile));
    bars(&Vec::from_iter(results().filter(|result| result.saving().is_finite()).map(bar)))
        + &table(&COMPARISON_HEADER, 1, rows)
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
    let body = format!(
        include_str!("body.html"),
        name = escape(name),
        span = outcome.baseline.span,
        drive = escape(outcome.setup.profile.name()),
        trust = outcome.setup.profile.trust().name(),
        model = outcome.setup.model,
        advice = advice::recommendation(outcome, on_timers.as_ref()),
        figures = figures(outcome),
        policies = section("Policies", &policies(outcome, on_timers.as_ref())),
        disks = escape(&disks.join("; ")),
        warnings = elements("li", &outcome.warnings),
    );
    document(&format!("diskwatt: {name}"), "", &body)
}
