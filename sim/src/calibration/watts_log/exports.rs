//! The logs that are no table of one meter: Home Assistant's history, and Tasmota's messages.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use serde_json::Value;

use super::one_meter::OneMeter;
use crate::decode::{self, Clock, Notation, is_among};

type Readings = Vec<(f64, f64)>;

fn seconds(text: &[u8]) -> Option<f64> {
    Some(Clock::default().seconds(decode::clock_time(text)?))
}

/// `None` if the text is neither.
pub(super) fn readings(text: &str, warn: &impl Fn(String)) -> Result<Option<Readings>> {
    let mut readings = match home_assistant(text, warn)? {
        Some(readings) => readings,
        None if text.contains("\"ENERGY\"") => tasmota(text)?,
        None => return Ok(None),
    };
    readings.retain(|reading| reading.1 >= 0.0);
    readings.sort_by(|one, other| one.0.total_cmp(&other.0));
    Ok(Some(readings))
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Measured {
    Other,
    Unknown,
    Power,
}

/// By the last quantity in an entity's name, since the device's own name comes first.
fn measured_by(entity: &str) -> Measured {
    const QUANTITIES: &str = "power watt watts consumption energy kwh voltage current factor today";
    let words = || entity.split(['.', '_']);
    let has = |list: &str| words().any(|word| is_among(list, word));
    match words().rfind(|word| is_among(QUANTITIES, word)) {
        Some("power" | "watt" | "watts") if !has("apparent reactive") => Measured::Power,
        Some("consumption") if !has("energy today total daily month") => Measured::Power,
        Some(_) => Measured::Other,
        None if has("apparentpower reactivepower") => Measured::Other,
        None if entity.contains("power") => Measured::Power,
        None => Measured::Unknown,
    }
}

/// `entity_id,state,last_changed`, with all the rows of one sensor and then those of the next.
fn home_assistant(text: &str, warn: &impl Fn(String)) -> Result<Option<Readings>> {
    let lines = text.lines().map(|line| decode::unwrapped_row(line.as_bytes()));
    let mut rows = lines.map(|line| Vec::from_iter(decode::cells(line)));
    let places = rows.by_ref().take(8).find_map(|header| {
        let plain = |cell: &[u8]| String::from_utf8_lossy(cell).to_lowercase().replace(' ', "_");
        let place = |name: &str| header.iter().position(|cell| plain(cell) == name);
        let changed = place("last_changed").or(place("last_updated"))?;
        Some([place("entity_id")?, place("state")?, changed])
    });
    let Some([entity, state, changed]) = places else { return Ok(None) };
    let mut sensors = BTreeMap::<String, Readings>::new();
    for row in rows.filter(|row| row.iter().any(|cell| !cell.is_empty())) {
        let cell = |place: usize| row.get(place).copied().unwrap_or_default();
        // A sensor that is `unavailable` has no number.
        let Some(watts) = Notation::default().float(cell(state)) else { continue };
        let Some(time) = seconds(cell(changed)) else {
            let time = cell(changed).escape_ascii();
            bail!("`{time}` is no time; write it as in 2026-12-01T10:00:00Z");
        };
        let name = String::from_utf8_lossy(cell(entity)).to_lowercase();
        sensors.entry(name).or_default().push((time, watts));
    }
    let likeliest = sensors.keys().map(|name| measured_by(name)).max();
    sensors.retain(|name, _| Some(measured_by(name)) == likeliest);
    let names = Vec::from_iter(sensors.keys().take(8).map(|name| name.escape_debug().to_string()))
        .join(", ");
    ensure!(
        likeliest != Some(Measured::Other),
        "by their names, none of its sensors ({names}) is of power; export the one of the disk's \
        Watts"
    );
    if sensors.len() > 1 {
        bail!("it has several sensors ({names}); export the one of the disk's Watts alone");
    }
    let (_, readings) = sensors.pop_first().unwrap_or_default();
    if !readings.is_empty() {
        warn(format!(
            "Home Assistant exports no unit, so {names} is taken to be in Watts; if it is not, \
            export a sensor that is"
        ));
    }
    Ok(Some(readings))
}

/// From the topic, such as `tele/PLUG/SENSOR`, if the line has one.
fn plug_of(line: &str) -> Option<String> {
    line.split('{').next()?.split_whitespace().find_map(|word| {
        let (path, kind) = word.rsplit_once('/')?;
        let parts = path.split('/').filter(|part| !is_among("tele stat", part));
        (kind.starts_with("SENSOR") || kind.starts_with("STATUS"))
            .then(|| Vec::from_iter(parts).join("/"))
    })
}

/// A `SENSOR` message or the answer to `Status 8` on each line, after whatever a console or an MQTT
/// client puts first.
fn tasmota(text: &str) -> Result<Readings> {
    let (mut readings, mut plugs) = (Vec::new(), OneMeter::default());
    for (at, line) in (1..).zip(text.lines()).filter(|line| line.1.contains("\"ENERGY\"")) {
        let json = line.find('{').and_then(|start| {
            serde_json::Deserializer::from_str(&line[start..]).into_iter::<Value>().next()?.ok()
        });
        let json = json.unwrap_or_default();
        plug_of(line).map_or(Ok(()), |plug| plugs.check(at, &plug))?;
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
