//! The report's four charts, as SVG.

use diskwatt_common::ledger::State;
use diskwatt_common::profile::Ladder;
use diskwatt_common::units::Span;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::canvas::{Axis, COLOURS, Drawn, FONT, draw, energy_unit, most, swatch, time_unit};
use crate::replay::{BINS_PER_DECADE, IdleHistogram, Outcome, PolicyResult, SHORTEST_BIN};

pub(super) fn power(results: &[&PolicyResult]) -> Drawn {
    let steps = || results.iter().flat_map(|result| result.timeline.steps());
    let end = most(steps().map(|step| step.1.seconds()));
    let (size, unit) = time_unit(end);
    let axes = (
        Axis::up_to(format!("Time ({unit})"), end / size, 1.0),
        Axis::up_to("Power (W)", most(steps().map(|step| step.2.0)), 1.3),
    );
    draw(axes.0, axes.1, |chart| {
        for (result, colour) in results.iter().zip(COLOURS) {
            let corners = result
                .timeline
                .steps()
                .flat_map(|(from, to, watts)| [from, to].map(|at| (at.seconds() / size, watts.0)));
            chart
                .draw_series(LineSeries::new(corners, colour))?
                .label(&result.policy)
                .legend(swatch(colour));
        }
        Ok(())
    })
}

pub(super) fn states(results: &[&PolicyResult], ladder: &Ladder) -> Drawn {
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
    let joules = |result: &PolicyResult, name: &str| -> f64 {
        let entries = result.disks.iter().flat_map(|disk| disk.ledger.entries());
        entries.filter(|entry| group(entry.0) == name).map(|entry| entry.1.joules.0).sum()
    };
    let tallest =
        most(results.iter().flat_map(|result| names.iter().map(|name| joules(result, name))));
    let ((size, unit), width) = (energy_unit(tallest), 0.7 / results.len() as f64);
    let label = |at: &f64| {
        names
            .get(*at as usize)
            .filter(|_| at.fract() == 0.0)
            .map_or(String::new(), |name| (*name).to_owned())
    };
    let x = Axis {
        title: "State".to_owned(),
        range: -0.5..names.len() as f64 - 0.5,
        ticks: names.len() + 1,
        label: &label,
    };
    draw(x, Axis::up_to(format!("Energy ({unit})"), tallest / size, 1.3), |chart| {
        for (index, (result, colour)) in results.iter().zip(COLOURS).enumerate() {
            let bars = names.iter().enumerate().map(|(at, name)| {
                let left = at as f64 - 0.35 + width * index as f64;
                Rectangle::new(
                    [(left, 0.0), (left + width, joules(result, name) / size)],
                    colour.filled(),
                )
            });
            chart.draw_series(bars)?.label(&result.policy).legend(swatch(colour));
        }
        Ok(())
    })
}

pub(super) fn idle_periods(histogram: &IdleHistogram, ladder: &Ladder) -> Drawn {
    let (bins, total) = (&histogram.0, histogram.0.iter().copied().sum::<Span>().max(Span(1)));
    let break_even = ladder.break_even(0, ladder.bottom());
    let mark = break_even.map(|time| IdleHistogram::place(time) / BINS_PER_DECADE);
    let used =
        bins.iter().position(|&time| time / total > 1e-4).unwrap_or(0) as f64 / BINS_PER_DECADE;
    let decades = mark.unwrap_or(used).min(used).floor()
        ..(mark.unwrap_or(0.0).max(bins.len() as f64 / BINS_PER_DECADE) + 0.01).ceil();
    let label = |decade: &f64| {
        if decade.fract() == 0.0 {
            (SHORTEST_BIN * 10f64.powf(*decade)).to_string()
        } else {
            String::new()
        }
    };
    let y = Axis::up_to(
        "Share of idle time (%)",
        most(bins.iter().map(|&time| time / total * 100.0)),
        1.3,
    );
    let (top, first) = (y.range.end, decades.start);
    let x = Axis {
        title: "Length of the idle period (log scale)".to_owned(),
        ticks: ((decades.end - first) as usize + 1).min(8),
        range: decades,
        label: &label,
    };
    draw(x, y, |chart| {
        let bar = |(bin, &time): (usize, &Span)| {
            let [left, right] = [0.05, 0.95].map(|edge| (bin as f64 + edge) / BINS_PER_DECADE);
            (left >= first).then(|| {
                Rectangle::new([(left, 0.0), (right, time / total * 100.0)], COLOURS[1].filled())
            })
        };
        chart.draw_series(bins.iter().enumerate().filter_map(bar))?;
        if let Some((at, time)) = mark.zip(break_even) {
            let line = LineSeries::new([(at, 0.0), (at, top)], COLOURS[2].stroke_width(2));
            chart
                .draw_series(line)?
                .label(format!("break-even, {time}"))
                .legend(swatch(COLOURS[2]));
        }
        Ok(())
    })
}

/// The policies that the other charts have `shown` keep their colours.
pub(super) fn trade_off(outcome: &Outcome, shown: &[&PolicyResult]) -> Drawn {
    let results = &outcome.results;
    let (slowest, dearest) = (
        most(results.iter().map(|one| one.responses.mean.seconds())),
        most(results.iter().map(|one| one.joules().0)),
    );
    let ((time, time_name), (energy, energy_name)) = (time_unit(slowest), energy_unit(dearest));
    // A series is a sweep, or one policy by itself.
    let mut series: Vec<(&str, Option<RGBColor>, Vec<_>)> = Vec::new();
    for (index, result) in results.iter().enumerate() {
        let (name, value) = outcome.setup.swept(index).unwrap_or((&result.policy, ""));
        let point = ((result.responses.mean.seconds() / time, result.joules().0 / energy), value);
        let kept = shown.iter().position(|one| one.policy == result.policy).map(|at| COLOURS[at]);
        match series.last_mut().filter(|last| last.0 == name) {
            Some((_, colour, points)) => {
                *colour = colour.or(kept);
                points.push(point);
            }
            None => series.push((name, kept, vec![point])),
        }
    }
    let mut spare = COLOURS[shown.len()..].iter().copied().cycle();
    let x = Axis::up_to(format!("Mean response time ({time_name})"), slowest / time, 1.6);
    draw(x, Axis::up_to(format!("Energy ({energy_name})"), dearest / energy, 1.15), |chart| {
        for (name, kept, points) in &series {
            let colour = kept.or_else(|| spare.next()).unwrap_or(BLACK);
            chart.draw_series(LineSeries::new(points.iter().map(|point| point.0), colour))?;
            chart
                .draw_series(points.iter().map(|point| Circle::new(point.0, 4, colour.filled())))?
                .label(*name)
                .legend(swatch(colour));
            let style = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Bottom));
            let ends = [points.first(), points.last()].into_iter().flatten();
            chart.draw_series(ends.map(|&(at, value)| {
                EmptyElement::at(at) + Text::new(value.to_owned(), (5, -3), style.clone())
            }))?;
        }
        Ok(())
    })
}
