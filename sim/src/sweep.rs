//! One policy at several values of a parameter.

use std::str::FromStr;

use diskwatt_common::policy::PolicySpec;

pub const MAX_VALUES: usize = 200;

#[derive(Clone, Debug)]
pub struct Sweep {
    /// `timeout`, or a policy and one of its settings, as in `markov:threshold`.
    pub parameter: String,
    pub values: Vec<(String, PolicySpec)>,
}

/// `5ms` as 5 and `ms`.
fn split_unit(text: &str) -> Option<(f64, &str)> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    Some((number.parse().ok()?, unit))
}

/// A value, or `FIRST..LAST..STEP` in one unit.
fn expand(item: &str) -> Result<Vec<String>, String> {
    if !item.contains("..") {
        return Ok(vec![item.to_owned()]);
    }
    match item.split("..").map(split_unit).collect::<Option<Vec<_>>>().as_deref() {
        Some(&[(first, unit), (last, second), (step, third)])
            if unit == second && unit == third && step > 0.0 && last >= first =>
        {
            let steps = (((last - first) / step + 1e-9) as usize).min(MAX_VALUES);
            let value = |n: usize| ((first + n as f64 * step) * 1e9).round() / 1e9;
            Ok((0..=steps).map(|n| format!("{}{unit}", value(n))).collect())
        }
        _ => Err(format!(
            "`{item}` is no range; write FIRST..LAST..STEP in one unit, as in 0ms..50ms..5ms"
        )),
    }
}

impl FromStr for Sweep {
    type Err = String;

    fn from_str(text: &str) -> Result<Sweep, String> {
        let usage = "write timeout=1m,5m,10m or markov:threshold=0.5..0.9..0.1";
        let (parameter, list) = text.rsplit_once('=').ok_or(usage)?;
        let items = list.split(',').map(|item| expand(item.trim()));
        let values = items.collect::<Result<Vec<_>, _>>()?.concat();
        if values.len() > MAX_VALUES {
            return Err(format!("a sweep has at most {MAX_VALUES} values"));
        }
        let joint = if parameter.contains(':') { '=' } else { ':' };
        let policy = |value: String| {
            format!("{parameter}{joint}{value}").parse().map(|policy| (value, policy))
        };
        let values = values.into_iter().map(policy).collect::<Result<_, _>>()?;
        Ok(Sweep { parameter: parameter.to_owned(), values })
    }
}
