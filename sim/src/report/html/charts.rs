//! The report's four charts.

use diskwatt_common::ledger::State;
use diskwatt_common::profile::Ladder;
use diskwatt_common::units::Span;
use maud::Markup;

use crate::replay::{BINS_PER_DECADE, IdleHistogram, Outcome, PolicyResult, SHORTEST_BIN};
use crate::report::kit::{Axis, Series, Shape, plot};

/// The axes reach this far beyond the largest value.
const HEADROOM: f64 = 1.1;

/// The largest of `units` that `value` has at least two of: its size and its name.
fn unit_for(value: f64, units: &[(f64, &'static str)]) -> (f64, &'static str) {
    *units.iter().rfind(|unit| value >= 2.0 * unit.0).unwrap_or(&units[0])
}

fn time_unit(seconds: f64) -> (f64, &'static str) {
    unit_for(seconds, &[(1e-3, "ms"), (1.0, "s"), (60.0, "min"), (3600.0, "h"), (86_400.0, "days")])
}

/// An axis for energies of up to `joules`, and the size of its unit.
fn energy_axis(joules: f64) -> (Axis, f64) {
    let (size, unit) = unit_for(joules, &[(1e-3, "mJ"), (1.0, "J"), (1e3, "kJ"), (1e6, "MJ")]);
    (Axis::up_to(format!("Energy ({unit})"), joules / size * HEADROOM), size)
}

fn most(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

pub(super) fn power(results: &[&PolicyResult]) -> Markup {
    let steps = || results.iter().flat_map(|result| result.timeline.steps());
    let (end, peak) =
        (most(steps().map(|step| step.1.seconds())), most(steps().map(|step| step.2.0)));
    let (size, unit) = time_unit(end);
    let line = |(colour, result): (usize, &&PolicyResult)| {
        let steps = result.timeline.steps();
        let corners =
            steps.flat_map(|(from, to, watts)| [from, to].map(|at| (at.seconds() / size, watts.0)));
        let points = corners.collect();
        Series { name: result.policy.clone(), colour, shape: Shape::Line, points }
    };
    let x = Axis::up_to(format!("Time ({unit})"), end / size);
    let lines = Vec::from_iter(results.iter().enumerate().map(line));
    plot(&x, &Axis::up_to("Power (W)", peak * HEADROOM), &lines)
}

pub(super) fn states(results: &[&PolicyResult], ladder: &Ladder) -> Markup {
    // A multi-speed drive has too many levels to name, and the stages of a request are slivers.
    let group = |state: State| match state {
        State::SpinDown | State::SpinUp => "transitions",
        State::Level(level) if level == 0 || level == ladder.bottom() || ladder.bottom() <= 3 => {
            ladder.state_name(state)
        }
        State::Level(_) => "slower",
        _ => "working",
    };
    let mut names: Vec<_> = State::all(ladder.levels().len()).map(group).collect();
    names.dedup();
    let places = || (0..).map(f64::from).zip(names.iter().copied());
    let joules = |result: &PolicyResult, name: &str| -> f64 {
        let entries = result.disks.iter().flat_map(|disk| disk.ledger.entries());
        entries.filter(|entry| group(entry.0) == name).map(|entry| entry.1.joules.0).sum()
    };
    let heights = results.iter().flat_map(|result| names.iter().map(|name| joules(result, name)));
    let ((y, size), width) = (energy_axis(most(heights)), 0.7 / results.len() as f64);
    let bars = |(colour, result): (usize, &&PolicyResult)| {
        let shift = width * (colour as f64 + 0.5) - 0.35;
        let points = places().map(|(at, name)| (at + shift, joules(result, name) / size)).collect();
        Series { name: result.policy.clone(), colour, shape: Shape::Bars(width), points }
    };
    let ticks = places().map(|(at, name)| (at, name.to_owned())).collect();
    let x = Axis { title: "State".to_owned(), range: -0.5..names.len() as f64 - 0.5, ticks };
    plot(&x, &y, &Vec::from_iter(results.iter().enumerate().map(bars)))
}

pub(super) fn idle_periods(histogram: &IdleHistogram, ladder: &Ladder) -> Markup {
    let (bins, total) = (&histogram.0, histogram.0.iter().copied().sum::<Span>().max(Span(1)));
    let bars = (0..).zip(bins).filter(|(_, time)| **time / total > 1e-4);
    let bars =
        bars.map(|(bin, &time)| ((f64::from(bin) + 0.5) / BINS_PER_DECADE, time / total * 100.0));
    let (points, shape) = (Vec::from_iter(bars), Shape::Bars(0.9 / BINS_PER_DECADE));
    let y = Axis::up_to("Share of idle time (%)", most(points.iter().map(|bar| bar.1)) * HEADROOM);
    let mut all = vec![Series { name: String::new(), colour: 1, shape, points }];
    all.extend(ladder.break_even(0, ladder.bottom()).map(|time| {
        let (at, name) =
            (IdleHistogram::place(time) / BINS_PER_DECADE, format!("break-even, {time}"));
        Series { name, colour: 2, shape: Shape::Line, points: vec![(at, 0.0), (at, y.range.end)] }
    }));
    let decades = || all.iter().flat_map(|series| &series.points).map(|point| point.0);
    let (first, last) =
        (decades().reduce(f64::min).unwrap_or(0.0) as i32, most(decades()) as i32 + 1);
    let tick = |decade: i32| (decade.into(), (SHORTEST_BIN * 10f64.powi(decade)).to_string());
    let x = Axis {
        title: "Length of the idle period (log scale)".to_owned(),
        range: first.into()..last.into(),
        ticks: (first..=last).step_by((last - first) as usize / 6 + 1).map(tick).collect(),
    };
    plot(&x, &y, &all)
}

/// The policies that the other charts have `shown` keep their colours.
pub(super) fn trade_off(outcome: &Outcome, shown: &[&PolicyResult]) -> Markup {
    let slowest = most(outcome.results.iter().map(|one| one.responses.mean.seconds()));
    let (y, energy) = energy_axis(most(outcome.results.iter().map(|one| one.joules().0)));
    let (time, unit) = time_unit(slowest);
    // A series is a sweep, or one policy by itself.
    let mut all: Vec<Series> = Vec::new();
    for (index, result) in outcome.results.iter().enumerate() {
        let (name, value) = outcome.setup.swept(index).unwrap_or((&result.policy, ""));
        if all.last().is_none_or(|last| last.name != name) {
            let spare = all.iter().filter(|series| series.colour >= shown.len()).count();
            let (colour, shape) =
                (shown.len() + spare % 4, Shape::Dots([value; 2].map(str::to_owned)));
            all.push(Series { name: name.to_owned(), colour, shape, points: Vec::new() });
        }
        if let Some(Series { colour, shape: Shape::Dots([_, last]), points, .. }) = all.last_mut() {
            *colour = shown.iter().position(|one| one.policy == result.policy).unwrap_or(*colour);
            value.clone_into(last);
            points.push((result.responses.mean.seconds() / time, result.joules().0 / energy));
        }
    }
    plot(&Axis::up_to(format!("Mean response time ({unit})"), slowest / time * HEADROOM), &y, &all)
}
