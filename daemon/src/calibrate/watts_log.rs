//! The CSV of seconds and Watts that a meter has logged.

use anyhow::{Context, Result, bail};
use diskwatt_sim::decode;

/// Further down, a line with a number in it is never taken for a heading.
const HEADING_LINES: usize = 3;

/// How headings speak of a quantity.
struct Words {
    names: &'static str,
    /// The spellings of each unit, and its size in seconds or Watts.
    units: &'static [(&'static str, f64)],
}

const TIME: Words = Words {
    names: "time timestamp elapsed",
    units: &[
        ("h hours", 3600.0),
        ("min minutes", 60.0),
        ("s sec secs seconds", 1.0),
        ("ms milliseconds", 1e-3),
        ("us µs microseconds", 1e-6),
        ("ns nanoseconds", 1e-9),
    ],
};
const POWER: Words = Words {
    names: "power",
    units: &[
        ("kw kilowatts", 1e3),
        ("w watt watts", 1.0),
        ("mw milliwatts", 1e-3),
        ("uw µw microwatts", 1e-6),
    ],
};

impl Words {
    /// The size of the unit, if `heading` speaks of this quantity. A unit has to stand last, so
    /// that `min power` is no time.
    fn scale(&self, heading: &str) -> Option<f64> {
        let heading = heading.to_lowercase();
        let words = || heading.split(|c: char| !c.is_alphanumeric()).filter(|w| !w.is_empty());
        let is_among = |list: &str, word: &str| list.split(' ').any(|one| one == word);
        let last = words().next_back()?;
        let unit = self.units.iter().find(|unit| is_among(unit.0, last));
        unit.map(|unit| unit.1).or(words().any(|word| is_among(self.names, word)).then_some(1.0))
    }

    /// The place and the scale of the only column that is headed with this quantity.
    fn column(&self, headings: &[&str]) -> Option<(usize, f64)> {
        let mut found = (0..).zip(headings).filter_map(|(at, text)| Some((at, self.scale(text)?)));
        found.next().filter(|_| found.next().is_none())
    }
}

/// Where a row has its time and its power, and in what units.
#[derive(Clone, Copy)]
struct Layout {
    time: (usize, f64),
    power: (usize, f64),
    width: usize,
}

impl Layout {
    const PLAIN: Layout = Layout { time: (0, 1.0), power: (1, 1.0), width: 2 };

    fn headed(headings: &[&str]) -> Option<Layout> {
        let (time, power) = match (TIME.column(headings), POWER.column(headings), headings.len()) {
            (Some(time), Some(power), _) if time.0 != power.0 => (time, power),
            (Some(time @ (0, _)), None, 2) => (time, Layout::PLAIN.power),
            (None, Some(power @ (1, _)), 2) => (Layout::PLAIN.time, power),
            _ => return None,
        };
        Some(Layout { time, power, width: headings.len() })
    }

    fn read(self, cells: &[&str]) -> Option<(f64, f64)> {
        let kept = cells.iter().filter(|cell| self.width > 2 || !cell.is_empty());
        let cells: Vec<_> = kept.collect();
        let value = |(at, scale): (usize, f64)| Some(number(cells.get(at)?)? * scale);
        // Further cells mean that a number was split at a comma.
        value(self.time).zip(value(self.power)).filter(|_| cells.len() <= self.width)
    }
}

fn number(cell: &str) -> Option<f64> {
    cell.replace(',', ".").parse().ok().filter(|value: &f64| value.is_finite())
}

/// Up to the last that is not empty.
fn cells(line: &str) -> Vec<&str> {
    // A spreadsheet may quote a row as a whole, and pad with spaces that are not ASCII.
    let cells = decode::cells(line.as_bytes()).flat_map(str::from_utf8);
    let mut cells: Vec<_> = cells.map(|cell| cell.trim().trim_matches('"')).collect();
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    cells
}

/// Rows of seconds and Watts, with the seconds counted from the first row.
pub(super) fn parse(text: &str, warn: impl Fn(String)) -> Result<Vec<(f64, f64)>> {
    let (mut rows, mut layout) = (Vec::<(f64, f64)>::new(), Layout::PLAIN);
    for (at, line) in (1..).zip(text.lines()) {
        let cells = cells(line);
        if cells.is_empty() || line.starts_with('#') {
            continue;
        }
        let numbers = cells.iter().filter(|cell| number(cell).is_some()).count();
        let may_be_heading = rows.is_empty() && !line.starts_with(|c: char| c.is_ascii_digit());
        match layout.read(&cells) {
            Some(row) if row.1 >= 0.0 && rows.last().is_none_or(|last| last.0 <= row.0) => {
                rows.push(row);
            }
            None if may_be_heading && numbers == 0 => {
                layout = Layout::headed(&cells).unwrap_or(layout);
            }
            None if may_be_heading && at <= HEADING_LINES => warn(format!(
                "line {at} is taken for a heading, so the trace starts at the reading after it"
            )),
            _ => bail!(
                "line {at}: expected seconds that rise, then Watts; among more columns, head one \
                `seconds` and one `watts`"
            ),
        }
    }
    let first = rows.first().context("it has no readings")?.0;
    Ok(rows.into_iter().map(|(seconds, watts)| (seconds - first, watts)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headings_say_where_the_columns_are_and_in_what_units() {
        for log in [
            "\"100,8\"\n\"105,12\"\n",
            "100,8\u{a0}\n105,12\u{a0}\n",
            "Power log, bench one\n0,8\n5,12\n",
            "a,b\n,0,8\n,5,12\n",
            "watts,seconds\n8,0\n12,5\n",
            ",Time (s),Volts,Min power (W),Remarks\n0,0,12.1,8\n1,5,,12,checked\n",
            "time;power\nms;mW\n0;8000\n5000;12000,0\n",
            "time_ms,reading\n0,8\n5000,12\n",
            "t,kW\n0,0.008\n5,0.012\n",
        ] {
            let rows = parse(log, |doubt| panic!("{log}: {doubt}"));
            assert_eq!(rows.unwrap(), [(0.0, 8.0), (5.0, 12.0)], "{log}");
        }
    }

    #[test]
    fn columns_that_cannot_be_told_apart_are_refused() {
        for log in ["seconds,5 V (W),12 V (W)\n0,3,5\n", "seconds,watts,\n0,8,5\n", "a,b,c\n0,1,2"]
        {
            let error = parse(log, drop).unwrap_err();
            assert!(error.to_string().starts_with("line 2: expected"), "{log}: {error}");
        }
    }
}
