//! What all the charts share: axes, units, colours and the legend.

use std::error::Error;
use std::ops::Range;

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

pub(super) type Drawn = Result<String, Box<dyn Error>>;
type Done = Result<(), Box<dyn Error>>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

pub(super) const FONT: (&str, u32) = ("sans-serif", 16);
/// Okabe and Ito's, which stay apart for the colour-blind.
pub(super) const COLOURS: [RGBColor; 6] = [
    RGBColor(130, 138, 148),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
];

pub(super) struct Axis<'a> {
    pub title: String,
    pub range: Range<f64>,
    pub ticks: usize,
    pub label: &'a dyn Fn(&f64) -> String,
}

fn plain(value: &f64) -> String {
    ((value * 1e6).round() / 1e6 + 0.0).to_string()
}

impl Axis<'_> {
    /// From zero, with room for a legend above.
    pub fn up_to(title: impl Into<String>, most: f64, room: f64) -> Axis<'static> {
        Axis {
            title: title.into(),
            range: 0.0..if most > 0.0 { most * room } else { 1.0 },
            ticks: 8,
            label: &plain,
        }
    }
}

/// The largest of `units` that `value` has at least two of: its size and its name.
fn unit_for(value: f64, units: &[(f64, &'static str)]) -> (f64, &'static str) {
    *units.iter().rfind(|unit| value >= 2.0 * unit.0).unwrap_or(&units[0])
}

pub(super) fn time_unit(seconds: f64) -> (f64, &'static str) {
    unit_for(seconds, &[(1e-3, "ms"), (1.0, "s"), (60.0, "min"), (3600.0, "h"), (86_400.0, "days")])
}

pub(super) fn energy_unit(joules: f64) -> (f64, &'static str) {
    unit_for(joules, &[(1e-3, "mJ"), (1.0, "J"), (1e3, "kJ"), (1e6, "MJ")])
}

pub(super) fn most(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

pub(super) fn draw(x: Axis, y: Axis, content: impl FnOnce(&mut Chart) -> Done) -> Drawn {
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (560, 320)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(12)
            .margin_right(28)
            .x_label_area_size(44)
            .y_label_area_size(60)
            .build_cartesian_2d(x.range, y.range)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(x.title)
            .x_labels(x.ticks)
            .x_label_formatter(x.label)
            .y_desc(y.title)
            .y_labels(y.ticks)
            .y_label_formatter(y.label);
        mesh.label_style(FONT)
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .draw()?;
        content(&mut chart)?;
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::UpperRight)
            .label_font(FONT)
            .background_style(WHITE.mix(0.8))
            .draw()?;
        area.present()?;
    }
    Ok(svg)
}

pub(super) fn swatch(colour: RGBColor) -> impl Fn((i32, i32)) -> Rectangle<(i32, i32)> {
    move |(x, y)| Rectangle::new([(x + 6, y - 5), (x + 18, y + 5)], colour.filled())
}
