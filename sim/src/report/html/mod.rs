//! `replay --html`: one page that needs no script and no network.

mod charts;

use diskwatt_common::policy::Limits;
use diskwatt_common::units::Span;

use super::format::{figure, percent};
use super::text::{COMPARISON_HEADER, comparison_row};
use crate::replay::{Outcome, PolicyResult};

/// A smaller saving is not worth a delay.
const WORTHWHILE: f64 = 0.01;

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// The policy that saves most without wearing the drive faster than the default budget would.
fn best(outcome: &Outcome) -> Option<&PolicyResult> {
    let wears = outcome.setup.profile.mechanics().is_some();
    let allowed =
        outcome.setup.limits.unwrap_or(Limits::DEFAULT).spin_downs.map_or(f64::INFINITY, f64::from);
    let gentle = |result: &PolicyResult| {
        let days = result.span / Span::DAY;
        !wears
            || result.spin_ups_per_day() * days
                <= allowed * if days < 1.0 { days } else { days.ceil() } + 1e-6
    };
    let real = outcome
        .results
        .iter()
        .filter(|result| !result.policy.to_ascii_lowercase().starts_with("oracle"));
    real.filter(|result| result.saving() >= WORTHWHILE && gentle(result))
        .max_by(|a, b| a.saving().total_cmp(&b.saving()))
}

fn recommendation(outcome: &Outcome, first: &PolicyResult) -> String {
    let advice = match (best(outcome), first.bounds) {
        (Some(best), Some(bounds)) => format!(
            "Use <b>{}</b>. It saves <b>{}</b>, or {} kWh a year, for {:.1} spin-ups a day, and delays {} of {} requests.",
            escape(&best.policy),
            percent(best.saving()),
            figure(((bounds.never - best.joules()) / first.span * Span::YEAR).kilowatt_hours()),
            best.spin_ups_per_day(),
            best.responses.delayed,
            best.responses.requests,
        ),
        (_, None) => {
            "This drive has no lower power level, so there is no policy to choose.".to_owned()
        }
        _ => "<b>Leave it running.</b> No policy tried here saves 1% within the cycle budget."
            .to_owned(),
    };
    let brief = first.span < Span::DAY
        && first.bounds.is_some()
        && outcome.setup.profile.mechanics().is_some();
    advice
        + &if brief {
            format!(
                " The trace lasts only {}; capture a day or more before you decide.",
                first.span
            )
        } else {
            String::new()
        }
}

/// `name` is the trace's. The setup has to have had `charts` on.
pub fn html(name: &str, outcome: &Outcome) -> String {
    let (Some(first), profile) = (outcome.results.first(), &outcome.setup.profile) else {
        return String::new();
    };
    let chosen = best(outcome);
    let shown: Vec<_> = [Some(&outcome.baseline), chosen].into_iter().flatten().collect();
    let figures = [
        ("Power over time", charts::power(&shown)),
        ("Energy by state", charts::states(&shown, profile.ladder())),
        ("Idle periods", charts::idle_periods(&outcome.idle_periods, profile.ladder())),
        ("Energy against delay", charts::trade_off(outcome)),
    ];
    let section = |(title, chart): (&str, charts::Drawn)| {
        format!(
            "<section><h2>{title}</h2>{}</section>\n",
            chart.unwrap_or_else(|error| escape(&error.to_string()))
        )
    };
    let row = |tag: &str, cells: &[String]| {
        format!(
            "<tr>{}</tr>\n",
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>()
        )
    };
    let rows: String =
        outcome.results.iter().map(|result| row("td", &comparison_row(result, profile))).collect();
    let disks: Vec<_> = first.disks.iter().map(|disk| disk.device.as_str()).collect();
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
        <title>diskwatt: {name}</title>\n<style>\n{style}</style>\n<h1>{name}: {span} on {drive} ({trust}), model {model}</h1>\n\
        <p id=\"recommendation\">{advice}</p>\n<main>\n{figures}</main>\n<h2>Policies</h2>\n<table>\n{header}{rows}</table>\n\
        <p><small>Years: until the drive's rated start-stop cycles. Mean and 99th: response time. Disks: {disks}. \
        All figures are estimates by diskwatt.</small></p>\n<ul>{warnings}</ul>\n</html>\n",
        name = escape(name),
        style = include_str!("style.css"),
        span = outcome.baseline.span,
        drive = escape(profile.name()),
        trust = profile.trust().name(),
        model = outcome.setup.model,
        advice = recommendation(outcome, &outcome.baseline),
        figures = figures.map(section).concat(),
        header = row("th", &COMPARISON_HEADER.map(str::to_owned)),
        disks = escape(&disks.join("; ")),
        warnings = outcome
            .warnings
            .iter()
            .map(|warning| format!("<li>{}</li>", escape(warning)))
            .collect::<String>(),
    )
}
