//! The part of a policy's text after the colon: one bare word, and `key=value` pairs.

use std::ops::RangeInclusive;

use crate::units::Span;

pub(super) struct Settings {
    unread: Vec<(String, String)>,
    known: Vec<String>,
}

/// A length of time such as `10m` or `12.5s`.
pub(super) fn duration(text: &str) -> Result<Span, String> {
    let parsed = humantime::parse_duration(text).map(Span::from);
    parsed.map_err(|_| format!("`{text}` is no duration; write it with a unit, as in 90s or 10m"))
}

impl Settings {
    pub fn of(policy: &str) -> Settings {
        let pair = |item: &str| {
            let (key, value) = item.split_once('=').unwrap_or(("", item));
            (key.trim().to_owned(), value.trim().to_owned())
        };
        let items = policy.split_once(':').into_iter().flat_map(|(_, rest)| rest.split(','));
        Settings { unread: items.map(pair).collect(), known: Vec::new() }
    }

    /// The value of `key`, or the bare word if that is empty.
    pub fn take(&mut self, key: &str) -> Option<String> {
        self.known.extend((!key.is_empty()).then(|| key.to_owned()));
        let at = self.unread.iter().position(|pair| pair.0.eq_ignore_ascii_case(key))?;
        Some(self.unread.remove(at).1)
    }

    /// The bare word, as one of `choices`. The first is the default.
    pub fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T, String> {
        let Some(word) = self.take("") else { return Ok(choices[0].1) };
        let found = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(&word));
        found.map(|choice| choice.1).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
            format!("`{word}` is unknown; choose from {}", names.join(", "))
        })
    }

    pub fn number(
        &mut self,
        key: &str,
        default: f64,
        range: RangeInclusive<f64>,
    ) -> Result<f64, String> {
        let Some(text) = self.take(key) else { return Ok(default) };
        text.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
            format!("`{key}` must be a number from {} to {}", range.start(), range.end())
        })
    }

    /// How often something is done. The floor keeps a replay from all but standing still.
    pub fn period(&mut self, default: Span) -> Result<Span, String> {
        match self.take("period").as_deref().map_or(Ok(default), duration)? {
            period if period < Span::millis(1) => Err("`period` must be at least 1ms".to_owned()),
            period => Ok(period),
        }
    }

    /// Refuses whatever no one asked for.
    pub fn finish(self) -> Result<(), String> {
        let Some((key, value)) = self.unread.first() else { return Ok(()) };
        let stray = if key.is_empty() { value } else { key };
        Err(match self.known.join(", ") {
            known if known.is_empty() => format!("it takes no setting `{stray}`"),
            known => format!("`{stray}` is unknown or repeated; its settings are {known}"),
        })
    }
}
