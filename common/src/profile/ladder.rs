//! A drive's power levels, from idle down to standby, and what it costs to move between them.

use super::spec::{LevelSpec, Spec};
use crate::ledger::State;
use crate::units::{Joules, Span, Watts};

/// The names of states that every drive has.
pub(super) const RESERVED_NAMES: [&str; 10] = [
    "active",
    "seek",
    "rotation",
    "read",
    "write",
    "cache",
    "spin_down",
    "spin_up",
    "idle",
    "standby",
];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Transition {
    pub time: Span,
    pub joules: Joules,
}

impl Transition {
    fn new(seconds: f64, watts: f64) -> Transition {
        let time = Span::from_seconds(seconds);
        Transition { time, joules: Watts(watts) * time }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    pub name: String,
    pub watts: Watts,
    /// The spindle's speed as a share of its full speed.
    pub speed: f64,
    /// The power while serving requests, if the drive can at this level.
    pub active_watts: Option<Watts>,
    /// The idle time after which the drive comes here by itself.
    pub timer: Option<Span>,
    down_from_top: Transition,
    up_to_top: Transition,
}

impl Level {
    pub fn is_stopped(&self) -> bool {
        self.speed == 0.0
    }
}

/// The levels in falling order of power. Level 0 is idle; a spinning drive's last is standby.
#[derive(Clone, Debug, PartialEq)]
pub struct Ladder {
    levels: Vec<Level>,
}

impl Ladder {
    pub(super) fn new(spec: &Spec) -> Ladder {
        let mut levels = vec![Level {
            name: "idle".to_owned(),
            watts: Watts(spec.idle_watts.unwrap_or_default()),
            speed: 1.0,
            active_watts: spec.active_watts.map(Watts),
            timer: None,
            down_from_top: Transition::default(),
            up_to_top: Transition::default(),
        }];
        let standby = spec.standby_watts.map(|watts| LevelSpec {
            name: "standby".to_owned(),
            watts,
            rpm: Some(0.0),
            active_watts: None,
            enter_seconds: spec.spin_down_seconds,
            enter_watts: spec.spin_down_watts,
            recovery_seconds: spec.spin_up_seconds.unwrap_or_default(),
            recovery_watts: spec.spin_up_watts,
            after_seconds: spec.standby_after_seconds,
        });
        for level in spec.levels.iter().flatten().chain(&standby) {
            let speed_above = levels[levels.len() - 1].speed;
            let recovery_watts = level.recovery_watts.or(spec.active_watts).unwrap_or_default();
            levels.push(Level {
                name: level.name.clone(),
                watts: Watts(level.watts),
                speed: level.rpm.zip(spec.rpm).map_or(speed_above, |(rpm, full)| rpm / full),
                active_watts: level.active_watts.map(Watts),
                timer: level.after_seconds.map(Span::from_seconds),
                down_from_top: Transition::new(
                    level.enter_seconds.unwrap_or_default(),
                    level.enter_watts.unwrap_or(level.watts),
                ),
                up_to_top: Transition::new(level.recovery_seconds, recovery_watts),
            });
        }
        Ladder { levels }
    }

    pub fn levels(&self) -> &[Level] {
        &self.levels
    }

    /// The level that draws least.
    pub fn bottom(&self) -> usize {
        self.levels.len() - 1
    }

    /// Between two lower levels, a move costs what the deeper one's costs more than the other's.
    pub fn transition(&self, from: usize, to: usize) -> Transition {
        let (shallow, deep) = (&self.levels[from.min(to)], &self.levels[from.max(to)]);
        let leg = |level: &Level| if to > from { level.down_from_top } else { level.up_to_top };
        let time = leg(deep).time - leg(shallow).time;
        Transition { time, joules: (leg(deep).joules - leg(shallow).joules).max(deep.watts * time) }
    }

    /// The name of a state in metrics and reports.
    pub fn state_name(&self, state: State) -> &str {
        match state {
            State::Active => "active",
            State::Seek => "seek",
            State::Rotation => "rotation",
            State::Read => "read",
            State::Write => "write",
            State::Cache => "cache",
            State::SpinDown => "spin_down",
            State::SpinUp => "spin_up",
            State::Level(level) => &self.levels[level].name,
        }
    }
}
