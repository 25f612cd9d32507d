//! Bars, columns and timelines.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::escape;

/// A timeline has this many steps across, more than any screen has pixels for it.
const STEPS: f64 = 2000.0;

pub struct Bar {
    pub label: String,
    /// One that is negative is drawn as a loss.
    pub value: f64,
    pub note: String,
}

pub struct Column {
    /// Empty for most of many.
    pub label: String,
    pub value: f64,
    pub tooltip: String,
}

/// Places go from 0 at the left to 1 at the right.
pub struct Stretch {
    pub from: f64,
    pub to: f64,
    /// The class that colours it.
    pub state: &'static str,
}

/// One row of a timeline.
pub struct Strip {
    pub label: String,
    pub note: String,
    /// In order of place.
    pub stretches: Vec<Stretch>,
    /// Each with its place and its tooltip.
    pub marks: Vec<(f64, String)>,
}

fn percent_of(value: f64, most: f64) -> f64 {
    if most > 0.0 { 100.0 * value.abs() / most } else { 0.0 }
}

pub fn bars(bars: &[Bar]) -> String {
    let most = bars.iter().map(|bar| bar.value.abs()).fold(0.0, f64::max);
    let row = |Bar { label, value, note }: &Bar| {
        format!(
            "<b>{}</b><div class=\"bar\"><i class=\"{}\" \
            style=\"width:{:.1}%\"></i></div><span>{}</span>\n",
            escape(label),
            if *value < 0.0 { "loss" } else { "gain" },
            percent_of(*value, most),
            escape(note)
        )
    };
    format!("<div class=\"bars\">\n{}</div>\n", bars.iter().map(row).collect::<String>())
}

/// `scale` says what a value is, for the line at the height of the tallest.
pub fn columns(columns: &[Column], scale: impl Fn(f64) -> String) -> String {
    let most = columns.iter().map(|column| column.value).fold(0.0, f64::max);
    let column = |Column { label, value, tooltip }: &Column| {
        format!(
            "<div title=\"{}\"><i style=\"height:{:.1}%\"></i><span>{}</span></div>",
            escape(tooltip),
            percent_of(*value, most),
            escape(label)
        )
    };
    let columns: String = columns.iter().map(column).collect();
    format!("<small>{}</small><div class=\"columns\">{columns}</div>\n", escape(&scale(most)))
}

fn step(place: f64) -> i32 {
    (place.clamp(0.0, 1.0) * STEPS).round() as i32
}

/// However many changes there are, it draws at most one for each step.
fn drawing(strip: &Strip, ticks: &[(f64, String)]) -> String {
    let mut runs: Vec<(i32, i32, &str)> = Vec::new();
    for stretch in &strip.stretches {
        let (from, to) = (step(stretch.from), step(stretch.to));
        match runs.last_mut() {
            Some(last) if (last.1, last.2) == (from, stretch.state) => last.1 = to,
            _ if from < to => runs.push((from, to, stretch.state)),
            _ => {}
        }
    }
    let mut paths = BTreeMap::<_, String>::new();
    for (from, to, state) in runs {
        // Writing to a string cannot fail.
        let _ = write!(paths.entry(state).or_default(), "M{from} 3H{to}V10H{from}z");
    }
    let grid: String = ticks.iter().map(|tick| format!("M{} 3V10", step(tick.0))).collect();
    let path = |(class, steps): (&str, String)| format!("<path class=\"{class}\" d=\"{steps}\"/>");
    let marks =
        BTreeMap::from_iter(strip.marks.iter().map(|(place, tooltip)| (step(*place), tooltip)));
    let mark = |(at, tooltip): (i32, &String)| {
        format!("<path class=\"mark\" d=\"M{at} 0V4\"><title>{}</title></path>", escape(tooltip))
    };
    paths.into_iter().chain([("grid", grid)]).map(path).chain(marks.into_iter().map(mark)).collect()
}

/// `ticks` are the places and labels of the axis. `legend` has each class with its meaning.
pub fn timeline(strips: &[Strip], ticks: &[(f64, String)], legend: &[(&str, &str)]) -> String {
    let key = |(class, meaning): &(&str, &str)| {
        format!("<span><i class=\"{class}\"></i>{}</span>", escape(meaning))
    };
    let tick = |(place, label): &(f64, String)| {
        format!("<span style=\"left:{:.2}%\">{}</span>", place * 100.0, escape(label))
    };
    let axis =
        format!("<div class=\"axis\">{}</div>\n", ticks.iter().map(tick).collect::<String>());
    let row = |strip: &Strip| {
        let (label, note) = (escape(&strip.label), escape(&strip.note));
        format!(
            "<div class=\"strip\"><b>{label}</b><svg role=\"img\" aria-label=\"{label}: {note}\" \
            viewBox=\"0 0 {STEPS} 10\" \
            preserveAspectRatio=\"none\"><path class=\"unwatched\" d=\"M0 \
            3H{STEPS}V10H0z\"/>{}</svg><span>{note}</span></div>\n",
            drawing(strip, ticks)
        )
    };
    // The axis comes again before it has scrolled out of sight.
    let rows =
        strips.chunks(8).map(|strips| axis.clone() + &strips.iter().map(row).collect::<String>());
    format!(
        "<p class=\"legend\">{}</p>\n<div class=\"timeline\">{}</div>\n",
        legend.iter().map(key).collect::<String>(),
        rows.collect::<String>()
    )
}

#[test]
fn stretches_too_short_to_see_are_left_out_and_their_neighbours_joined() {
    let edges = [(0.0, "idle"), (0.25, "standby"), (0.2501, "idle"), (0.5, "standby"), (1.5, "")];
    let stretches =
        edges.windows(2).map(|pair| Stretch { from: pair[0].0, to: pair[1].0, state: pair[0].1 });
    let marks = vec![(0.5, "<b>".to_owned())];
    let strip =
        Strip { label: String::new(), note: String::new(), stretches: stretches.collect(), marks };
    let drawn = drawing(&strip, &[]);
    for part in [
        "idle\" d=\"M0 3H1000V10H0z\"",
        "standby\" d=\"M1000 3H2000V10H1000z\"",
        "M1000 0V4\"><title>&lt;b&gt;",
    ] {
        assert!(drawn.contains(part), "{drawn}");
    }
}
