//! Policies that go by idle time alone: `never`, `timeout` and `break-even`.

use super::settings::duration;
use super::{Decision, Intent, Policy, PolicyInput, Settings};
use crate::profile::Ladder;
use crate::units::Span;

struct Timeouts {
    /// Idle times and the levels that they lead to, both rising.
    steps: Vec<(Span, usize)>,
    lowest_level: usize,
}

impl Policy for Timeouts {
    fn decide(&mut self, disk: &PolicyInput) -> Option<Decision> {
        let mut steps = self.steps.iter().filter(|step| step.1 > disk.level);
        let idle = disk.now - disk.idle_since;
        let overdue = steps.clone().rfind(|step| step.0 <= idle);
        let &(timeout, level) = overdue.or_else(|| steps.next())?;
        Some(Decision { at: disk.idle_since + timeout, level })
    }

    fn resolution(&self) -> Span {
        self.steps.first().map_or(Span::FOREVER, |step| step.0)
    }

    fn intent(&self, disk: &PolicyInput) -> Option<Intent> {
        let reason = |after: Span| format!("its timeout is {}", after.in_words());
        Some(match self.steps.last().filter(|step| step.1 == self.lowest_level) {
            Some(&(after, _)) => Intent::stop(disk.idle_since + after, reason(after)),
            None => Intent::stay("its policy never stops it"),
        })
    }
}

pub(super) fn never(_: &mut Settings, _: &Ladder) -> Result<Box<dyn Policy>, String> {
    Ok(Box::new(Timeouts { steps: Vec::new(), lowest_level: 0 }))
}

/// `timeout:10m` for the lowest level, or `timeout:idle_b=2m,standby=30m`.
pub(super) fn fixed(settings: &mut Settings, ladder: &Ladder) -> Result<Box<dyn Policy>, String> {
    let mut steps = Vec::new();
    for (index, level) in ladder.levels().iter().enumerate().skip(1) {
        let bare = if index == ladder.bottom() { settings.take("") } else { None };
        if let Some(text) = bare.or_else(|| settings.take(&level.name)) {
            steps.push((duration(&text)?, index));
        }
    }
    if steps.is_empty() {
        let names: Vec<_> = ladder.levels()[1..].iter().map(|level| level.name.as_str()).collect();
        let names = names.join(", ");
        return Err(format!("write timeout:10m, or timeout:LEVEL=10m,... with levels {names}"));
    }
    if !steps.is_sorted() {
        return Err("a lower level's timeout must not be the shorter".to_owned());
    }
    Ok(Box::new(Timeouts { steps, lowest_level: ladder.bottom() }))
}

/// Enters each level once the oracle would have chosen it for the idle time so far. That spends at
/// most twice the oracle's energy (Irani, Shukla and Gupta's lower envelope).
pub(super) fn break_even(_: &mut Settings, ladder: &Ladder) -> Result<Box<dyn Policy>, String> {
    let (mut steps, mut level, mut since) = (Vec::new(), 0, Span::ZERO);
    loop {
        let lower = (level + 1..=ladder.bottom()).rev();
        let crossings = lower.filter_map(|to| Some((ladder.break_even(level, to)?, to)));
        let Some((at, to)) = crossings.min_by_key(|crossing| crossing.0) else { break };
        (since, level) = (at.max(since), to);
        steps.push((since, level));
    }
    Ok(Box::new(Timeouts { steps, lowest_level: ladder.bottom() }))
}
