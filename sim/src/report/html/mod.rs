//! `replay --html`: one page that needs no script and no network.

mod advice;
mod canvas;
mod charts;

use super::text::{COMPARISON_HEADER, comparison_row};
use crate::replay::{Outcome, PolicyResult};

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Each of `texts` in an element of its own.
fn elements<T: AsRef<str>>(tag: &str, texts: &[T]) -> String {
    texts.iter().map(|text| format!("<{tag}>{}</{tag}>", escape(text.as_ref()))).collect()
}

fn figures(outcome: &Outcome) -> String {
    let ladder = outcome.setup.profile.ladder();
    let shown: Vec<_> = [&outcome.baseline].into_iter().chain(advice::best(outcome)).collect();
    let section = |(title, chart): (&str, canvas::Drawn)| {
        let chart = chart.unwrap_or_else(|error| escape(&error.to_string()));
        format!("<section><h2>{title}</h2>{chart}</section>\n")
    };
    let figures = [
        ("Power over time", charts::power(&shown)),
        ("Energy by state", charts::states(&shown, ladder)),
        ("Idle periods", charts::idle_periods(&outcome.idle_periods, ladder)),
        ("Energy against delay", charts::trade_off(outcome, &shown)),
    ];
    figures.map(section).concat()
}

fn policy_rows(outcome: &Outcome, on_timers: Option<&PolicyResult>) -> String {
    let cells = |result| elements("td", &comparison_row(result, &outcome.setup.profile));
    let results = on_timers.into_iter().chain(&outcome.results);
    let rows = [elements("th", &COMPARISON_HEADER)].into_iter().chain(results.map(cells));
    rows.map(|cells| format!("<tr>{cells}</tr>\n")).collect()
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
    format!(
        include_str!("page.html"),
        name = escape(name),
        style = include_str!("style.css"),
        span = outcome.baseline.span,
        drive = escape(outcome.setup.profile.name()),
        trust = outcome.setup.profile.trust().name(),
        model = outcome.setup.model,
        advice = advice::recommendation(outcome, on_timers.as_ref()),
        figures = figures(outcome),
        rows = policy_rows(outcome, on_timers.as_ref()),
        disks = escape(&disks.join("; ")),
        warnings = elements("li", &outcome.warnings),
    )
}
