//! The logs that are no table of one meter: Home Assistant's history, and Tasmota's messages.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use serde_json::Value;

use crate::decode::{self, Clock, Notation};

type Readings = Vec<(f64, f64)>;

fn seconds(text: &[u8]) -> Option<f64> {
    Some(Clock::default().seconds(decode::clock_time(text)?))
}

/// `None` if the text is neither.
pub(super) fn readings(text: &str, warn: &impl Fn(String)) -> Option<Result<Readings>> {
    let mut readings = home_assistant(text, warn)
        .or_else(|| text.contains("\"ENERGY\"").then(|| tasmota(text)))?;
    if let Ok(readings) = &mut readings {
        readings.retain(|reading| reading.1 >= 0.0);
        readings.sort_by(|one, other| one.0.total_cmp(&other.0));
    }
    Some(readings)
}

/// `entity_id,state,last_changed`, with all the rows of one sensor and then those of the next.
fn home_assistant(text: &str, warn: &impl Fn(String)) -> Option<Result<Readings>> {
    let mut rows = text
        .lines()
        .map(|line| Vec::from_iter(decode::cells(decode::unwrapped_row(line.as_bytes()))));
    let [entity, state, changed] = rows.by_ref().take(8).find_map(|header| {
        let place =
            |name: &str| header.iter().position(|cell| cell.eq_ignore_ascii_case(name.as_bytes()));
        Some([
            place("entity_id")?,
            place("state")?,
            place("last_changed").or(place("last_updated"))?,
        ])
    })?;
    let (mut sensors, mut unreadable) = (BTreeMap::<String, Readings>::new(), None);
    for row in rows.filter(|row| row.iter().any(|cell| !cell.is_empty())) {
        let cell = |place: usize| row.get(place).copied().unwrap_or_default();
        match (seconds(cell(changed)), Notation::default().float(cell(state))) {
            (Some(time), Some(watts)) => sensors
                .entry(String::from_utf8_lossy(cell(entity)).to_lowercase())
                .or_default()
                .push((time, watts)),
            (None, Some(_)) => unreadable = unreadable.or(Some(cell(changed))),
            // A sensor that is `unavailable`.
            (_, None) => {}
        }
    }
    if let Some(time) = unreadable {
        return Some(Err(anyhow::anyhow!(
            "`{}` is no time; write it as in 2026-12-01T10:00:00Z",
            time.escape_ascii()
        )));
    }
    let is_power = |name: &str| {
        !name.ends_with("current")
            && (name.contains("power") || name.contains("consumption") || name.contains("watt"))
            && !["apparent", "reactive", "factor", "voltage", "energy", "today", "total"]
                .iter()
                .any(|word| name.contains(word))
    };
    if sensors.keys().any(|name| is_power(name)) {
        sensors.retain(|name, _| is_power(name));
    }
    let names = Vec::from_iter(sensors.keys().take(8).map(|name| name.escape_debug().to_string()))
        .join(", ");
    if sensors.len() > 1 {
        return Some(Err(anyhow::anyhow!(
            "it has several sensors ({names}); export the one of the disk's Watts alone"
        )));
    }
    let (_, readings) = sensors.pop_first().unwrap_or_default();
    if !readings.is_empty() {
        warn(format!(
            "Home Assistant exports no unit, so {names} is taken to be in Watts; if it is not, \
            export a sensor that is"
        ));
    }
    Some(Ok(readings))
}

/// A `SENSOR` message or the answer to `Status 8` on each line, after whatever a console or an MQTT
/// client puts first.
fn tasmota(text: &str) -> Result<Readings> {
    let mut readings = Vec::new();
    for (at, line) in (1..).zip(text.lines()).filter(|line| line.1.contains("\"ENERGY\"")) {
        let json = line.find('{').and_then(|start| {
            serde_json::Deserializer::from_str(&line[start..]).into_iter::<Value>().next()?.ok()
        });
        let json = json.unwrap_or_default();
        let message = json.get("StatusSNS").unwrap_or(&json);
        let time = message["Time"].as_str().and_then(|time| seconds(time.as_bytes()));
        match (time, &message["ENERGY"]["Power"]) {
            (Some(time), Value::Number(watts)) => {
                readings.extend(watts.as_f64().map(|watts| (time, watts)))
            }
            (_, Value::Array(_)) => bail!(
                "line {at}: the plug has several channels; log the one of the disk as seconds and \
                Watts"
            ),
            _ => bail!(
                "line {at}: expected Tasmota's JSON, with `Time` and with `Power` under `ENERGY`"
            ),
        }
    }
    Ok(readings)
}
