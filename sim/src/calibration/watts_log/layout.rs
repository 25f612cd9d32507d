//! Which columns of a meter's log give its time and its Watts.

use super::quantity::{Cell, Heading, Quantity};

pub(super) const EXPECTED: &str = "expected a time, and Watts or Volts and Amperes; head the \
    columns as in `seconds,watts` or `time (ms),volts,amps`, and write any date as in 2026-12-01 \
    10:00:00";
const SPLIT: &str =
    "expected fewer columns; a decimal comma or a thousands separator may have split a number";
const NO_VOLTS: &str = "it has Amperes but no Volts; head them as in `12V current (A)`";
const NO_POWER: &str = "its heading is of something else than power, such as energy; log the Watts";
/// Seconds since 1970, from 2000 to 2100.
const DATES: std::ops::Range<f64> = 9.46e8..4.1e9;

/// The unit in which a time would be a date.
fn unit_as_date(time: f64) -> Option<f64> {
    [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|unit| DATES.contains(&(time * unit)))
}

#[derive(Clone, Copy)]
struct Column {
    place: usize,
    quantity: Quantity,
    /// The size of its unit, for a cell that has none.
    size: f64,
    is_stated: bool,
    heading: Heading,
}

/// Its Watts are the product of these columns and the factor.
struct Rail {
    columns: Vec<Column>,
    factor: f64,
}

pub(super) struct Layout {
    time: Column,
    rails: Vec<Rail>,
    width: usize,
    /// Whether there are no other columns, so that empty cells are only padding.
    is_pair: bool,
}

impl Column {
    fn read(&self, cell: Option<&Cell>) -> Result<Option<f64>, &'static str> {
        match cell.filter(|cell| !cell.is_empty) {
            None => Ok(None),
            Some(&Cell { value: Some(value), unit: None, .. }) => Ok(Some(value * self.size)),
            Some(&Cell { value: Some(value), unit: Some((quantity, size)), .. })
                if quantity == self.quantity =>
            {
                Ok(Some(value * size))
            }
            Some(_) => Err(EXPECTED),
        }
    }
}

/// The one that is headed with its quantity and nothing else, or the only one.
fn only(columns: &[Column]) -> Option<Column> {
    let exact: Vec<_> = columns.iter().filter(|column| column.heading.is_exact).collect();
    match (&exact[..], columns) {
        (&[&one], _) | (_, &[one]) => Some(one),
        _ => None,
    }
}

fn rails(of: impl Fn(Quantity) -> Vec<Column>) -> Option<Vec<Rail>> {
    let [watts, volts, amps] = [Quantity::Power, Quantity::Voltage, Quantity::Current].map(of);
    let are_all_named = volts.iter().chain(&amps).all(|one| one.heading.rail.is_some());
    // Where the headings name the rails, those pair the columns, and otherwise their order does.
    let [volts, amps] = [volts, amps].map(|mut columns| {
        if are_all_named {
            columns.sort_by(|one, other| {
                one.heading.rail.unwrap_or(0.0).total_cmp(&other.heading.rail.unwrap_or(0.0))
            });
        }
        columns
    });
    let rail = |columns: &[Column], factor| Rail { columns: columns.to_vec(), factor };
    // Each follows the Volts and Amperes of its own rail, or is headed with that rail.
    let are_rails = watts.len() == 2
        && (watts.iter().all(|one| one.heading.rail.is_some())
            || volts.len() == 2 && amps.len() == 2);
    if are_rails {
        Some(watts.iter().map(|&one| rail(&[one], 1.0)).collect())
    } else if !watts.is_empty() {
        let whole: Vec<_> = watts.into_iter().filter(|one| one.heading.rail.is_none()).collect();
        Some(vec![rail(&[only(&whole)?], 1.0)])
    } else if volts.len() == amps.len() {
        Some(volts.into_iter().zip(amps).map(|(volts, amps)| rail(&[volts, amps], 1.0)).collect())
    } else {
        amps.into_iter().map(|one| Some(rail(&[one], one.heading.rail?))).collect()
    }
}

impl Layout {
    /// From the lines above the first reading, and that reading.
    pub fn of(headings: &[Vec<&str>], row: &[Cell]) -> Result<Layout, &'static str> {
        // A title has fewer cells than the line of names, which a line of units may follow.
        let width = headings.iter().rev().take(2).map(Vec::len).max().unwrap_or(0);
        let knows_any = |line: &Vec<&str>| {
            line.iter().filter(|text| Heading::of(text).quantity.is_some()).count()
        };
        let mut lines: Vec<_> = headings
            .iter()
            .rev()
            .take(2)
            .filter(|line| knows_any(line) > 0 && line.len() > 1)
            .collect();
        lines.reverse();
        let heading = |place: usize| {
            let each =
                lines.iter().filter_map(|line| line.get(place)).map(|text| Heading::of(text));
            each.filter(|one| one.quantity.is_some())
                .reduce(|name, unit| Heading { size: unit.size.or(name.size), ..name })
                .unwrap_or_default()
        };
        let filled: Vec<_> = (0..row.len()).filter(|&place| !row[place].is_empty).collect();
        let named =
            lines.last().map_or(0, |line| line.iter().filter(|text| !text.is_empty()).count());
        let is_pair = filled.len() == 2
            && named <= 2
            && lines.iter().all(|line| line.iter().filter(|text| !text.is_empty()).count() <= 2);
        let column = |place: usize, heading: Heading, usual: Option<Quantity>| {
            let own = row.get(place).and_then(|cell| cell.unit.filter(|_| cell.value.is_some()));
            let quantity = own.map(|unit| unit.0).or(heading.quantity).or(usual)?;
            let size = own.map(|unit| unit.1).or(heading.size);
            let time = row.get(place).and_then(|cell| cell.value);
            let as_date = time.filter(|_| quantity == Quantity::Time).and_then(unit_as_date);
            Some(Column {
                place,
                quantity,
                size: size.or(as_date).unwrap_or(1.0),
                is_stated: size.is_some(),
                heading,
            })
        };
        if is_pair
            && lines.iter().flat_map(|line| line.iter()).any(|text| Heading::of(text).is_other)
        {
            return Err(NO_POWER);
        }
        let mut columns: Vec<Column> = if is_pair {
            let headed: Vec<_> = (0..width)
                .filter(|&place| {
                    lines.iter().any(|line| line.get(place).is_some_and(|text| !text.is_empty()))
                })
                .collect();
            let headings = [0, 1].map(|index| {
                if headed.len() == 2 { heading(headed[index]) } else { heading(filled[index]) }
            });
            // `a` may as well be the first letter as Amperes.
            let plausible = |one: Heading| {
                if matches!(one.quantity, Some(Quantity::Time | Quantity::Power))
                    || one.rail.is_some()
                    || headings[0].quantity == Some(Quantity::Time)
                {
                    one
                } else {
                    Heading::default()
                }
            };
            let usual = [Quantity::Time, Quantity::Power];
            (0..2)
                .filter_map(|index| {
                    Some(Column {
                        place: index,
                        ..column(filled[index], plausible(headings[index]), Some(usual[index]))?
                    })
                })
                .collect()
        } else {
            (0..row.len().max(width))
                .filter_map(|place| column(place, heading(place), None))
                .collect()
        };
        let has_time = columns.iter().any(|one| one.quantity == Quantity::Time);
        if !has_time && lines.is_empty() {
            columns.extend(
                filled
                    .first()
                    .and_then(|&place| column(place, Heading::default(), Some(Quantity::Time)))
                    .filter(|one| one.quantity == Quantity::Time),
            );
        }
        let of = |quantity| {
            Vec::from_iter(columns.iter().copied().filter(|one| one.quantity == quantity))
        };
        // Of a date and a time of day, the one that can be read.
        let mut times = of(Quantity::Time);
        times.retain(|one| is_pair || row.get(one.place).is_some_and(|cell| cell.value.is_some()));
        let time = only(&times).or(times.first().copied()).ok_or(EXPECTED)?;
        let lacks_volts = of(Quantity::Power).is_empty() && of(Quantity::Voltage).is_empty();
        let rails = rails(of).ok_or(if lacks_volts { NO_VOLTS } else { EXPECTED })?;
        let layout = Layout {
            time,
            rails,
            width: if lines.is_empty() { row.len() } else { width },
            is_pair,
        };
        let is_whole = (1..=2).contains(&layout.rails.len());
        layout.read(row)?;
        is_whole.then_some(layout).ok_or(EXPECTED)
    }

    /// `None` for a row in which the meter has left a value out.
    pub fn read(&self, row: &[Cell]) -> Result<Option<(f64, f64)>, &'static str> {
        let filled: Vec<_> = row.iter().copied().filter(|cell| !cell.is_empty).collect();
        let (row, width) = if self.is_pair { (&filled[..], 2) } else { (row, self.width) };
        if row.iter().skip(width).any(|cell| cell.value.is_some() || self.is_pair) {
            return Err(SPLIT);
        }
        let read = |column: &Column| column.read(row.get(column.place));
        let watts = |rail: &Rail| {
            let factors = rail.columns.iter().map(read).collect::<Result<Vec<_>, _>>()?;
            Ok(factors.into_iter().product::<Option<f64>>().map(|product| product * rail.factor))
        };
        let watts: Option<f64> =
            self.rails.iter().map(watts).collect::<Result<Vec<_>, &str>>()?.into_iter().sum();
        let reading = read(&self.time)?.zip(watts);
        if reading.is_some_and(|(time, watts)| !(time * watts).is_finite()) {
            Err(EXPECTED)
        } else {
            Ok(reading)
        }
    }

    /// For a first row whose figures do not look like those of a disk, in the units that were
    /// taken.
    pub fn doubts(&self, row: &[Cell], step_seconds: f64) -> Vec<String> {
        let exceeds = |column: &Column, most: f64| {
            column.read(row.get(column.place)).ok().flatten().is_some_and(|value| value > most)
        };
        let any = |test: &dyn Fn(&Column) -> bool| {
            self.rails.iter().flat_map(|rail| &rail.columns).any(test)
        };
        let first_time = row.get(self.time.place).and_then(|cell| cell.value);
        let is_dated = first_time.and_then(unit_as_date).is_some();
        let doubts = [
            (
                !self.time.is_stated && !is_dated && step_seconds >= 50.0,
                "its times are taken for seconds; if they are milliseconds, head them `time (ms)`",
            ),
            (
                any(&|one| {
                    one.quantity == Quantity::Power && !one.is_stated && exceeds(one, 500.0)
                }),
                "its power is taken for Watts; if it is in milliwatts, head it `power (mW)`",
            ),
            (
                any(&|one| one.quantity == Quantity::Voltage && exceeds(one, 90.0)),
                "Volts times Amperes of the mains is more than the real power; log the Watts \
                instead",
            ),
        ];
        doubts.iter().filter(|doubt| doubt.0).map(|doubt| doubt.1.to_owned()).collect()
    }

    /// What is said of any log that is not plainly seconds and Watts.
    pub fn note(&self) -> Option<String> {
        let symbol = |quantity| ["s", "W", "V", "A"][quantity as usize];
        let columns =
            || [&self.time].into_iter().chain(self.rails.iter().flat_map(|rail| &rail.columns));
        let is_guess = |one: &&Column| {
            !one.is_stated
                && (one.size != 1.0
                    || matches!(one.quantity, Quantity::Voltage | Quantity::Current))
        };
        let is_headed_otherwise = |one: &Column| one.heading.size.is_some_and(|size| size != 1.0);
        let units: Vec<_> =
            columns().map(|one| format!("{} {}", one.size, symbol(one.quantity))).collect();
        let units = units.join(", ");
        if columns().any(|one| is_guess(&one)) {
            Some(format!(
                "it does not state every unit, and is read in units of {units}; a heading such as \
                `current (mA)` changes that"
            ))
        } else {
            columns()
                .any(is_headed_otherwise)
                .then(|| format!("by its headings, it is read in units of {units}"))
        }
    }
}
