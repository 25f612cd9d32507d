//! A drive's power levels, from idle down to standby, and what it costs to move between them.

use super::spec::{Kind, LevelSpec, Spec};
use crate::condition::Condition;
use crate::ledger::State;
use crate::units::{Joules, Span, Watts};

pub(super) const MAX_LEVELS: usize = 64;
const IDLE: &str = "idle";
const STANDBY: &str = "standby";

/// Whether every drive has a state of this name, so that no level of a profile may take it.
pub(super) fn is_reserved(name: &str) -> bool {
    let no_levels = Ladder { levels: Vec::new(), has_spindle: false, is_wd: false };
    State::all(0).any(|state| no_levels.state_name(state) == name)
        || [IDLE, STANDBY].contains(&name)
}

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
    /// The power while serving requests, as a share of that at full speed; 0 if it cannot.
    pub power_share: f64,
    /// The idle time after which the drive comes here by itself.
    pub timer: Option<Span>,
    down_from_top: Transition,
    up_to_top: Transition,
}

impl Level {
    pub fn can_serve(&self) -> bool {
        self.power_share > 0.0
    }

    pub fn is_stopped(&self) -> bool {
        self.speed == 0.0
    }

    /// What a real drive at this level reports.
    pub fn condition(&self) -> Condition {
        if self.is_stopped() {
            Condition::Standby
        } else if self.speed < 1.0 || self.name == Condition::IdleC.name() {
            Condition::IdleC
        } else if self.can_serve() {
            Condition::Active
        } else {
            Condition::IdleB
        }
    }
}

/// How soon, and how often, a drive's maker allows it to be sent to a level.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Floor {
    /// The least idle time.
    pub idle: Span,
    /// The least time from one visit to the next.
    pub interval: Span,
}

/// The levels in falling order of power. Level 0 is idle; a spinning drive's last is standby.
#[derive(Clone, Debug, PartialEq)]
pub struct Ladder {
    levels: Vec<Level>,
    has_spindle: bool,
    is_wd: bool,
}

impl Spec {
    /// The levels between idle and standby, as listed or as `speed_steps` has them.
    pub(super) fn lower_levels(&self) -> Vec<LevelSpec> {
        let Some(steps) = &self.speed_steps else { return self.levels.clone().unwrap_or_default() };
        let (full, idle) = (self.rpm.unwrap_or_default(), self.idle_watts.unwrap_or_default());
        // The DRPM paper's inertia of spindle and platters, against that of its ten.
        let inertia = |platters: u32| 3.84 + 165.26 * f64::from(platters);
        let share = inertia(steps.platters.unwrap_or(10)) / inertia(10);
        let (mut watts_above, mut sum_above) = (idle, 0.0);
        let speeds = (1..).map(|step| (f64::from(step), full - f64::from(step) * steps.step_rpm));
        let level = |(step, rpm): (f64, f64)| {
            let watts = steps.watts.iter().rev().fold(0.0, |sum, factor| sum * rpm + factor);
            // Each step is made at the power of its higher end.
            sum_above += std::mem::replace(&mut watts_above, watts);
            let seconds = (full - rpm) * steps.ms_per_rpm * share / 1e3;
            LevelSpec {
                name: format!("rpm_{rpm}"),
                watts,
                rpm: Some(rpm),
                active_watts: self.active_watts.map(|active| active * watts / idle),
                enter_seconds: Some(seconds),
                enter_watts: Some(sum_above / step),
                recovery_seconds: seconds,
                recovery_watts: Some(sum_above / step),
                after_seconds: None,
            }
        };
        let speeds = speeds.take_while(|speed| speed.1 >= steps.lowest_rpm);
        speeds.take(MAX_LEVELS + 1).map(level).collect()
    }
}

impl Ladder {
    pub(super) fn new(spec: &Spec) -> Ladder {
        let mut levels = vec![Level {
            name: IDLE.to_owned(),
            watts: Watts(spec.idle_watts.unwrap_or_default()),
            speed: 1.0,
            power_share: 1.0,
            timer: None,
            down_from_top: Transition::default(),
            up_to_top: Transition::default(),
        }];
        let standby = spec.standby_watts.map(|watts| LevelSpec {
            name: if spec.sled.is_some() { "inactive" } else { STANDBY }.to_owned(),
            watts,
            rpm: Some(0.0),
            active_watts: None,
            enter_seconds: spec.spin_down_seconds,
            enter_watts: spec.spin_down_watts,
            recovery_seconds: spec.spin_up_seconds.unwrap_or_default(),
            recovery_watts: spec.spin_up_watts,
            after_seconds: spec.standby_after_seconds,
        });
        for level in spec.lower_levels().iter().chain(&standby) {
            let speed_above = levels[levels.len() - 1].speed;
            let recovery_watts = level.recovery_watts.or(spec.active_watts).unwrap_or_default();
            let enter_watts = level.enter_watts.unwrap_or(level.watts);
            let active_watts = level.active_watts.zip(spec.active_watts);
            levels.push(Level {
                name: level.name.clone(),
                watts: Watts(level.watts),
                speed: level.rpm.zip(spec.rpm).map_or(speed_above, |(rpm, full)| rpm / full),
                power_share: active_watts.map_or(0.0, |(own, full)| own / full),
                timer: level.after_seconds.map(Span::from_seconds),
                down_from_top: Transition::new(level.enter_seconds.unwrap_or(0.0), enter_watts),
                up_to_top: Transition::new(level.recovery_seconds, recovery_watts),
            });
        }
        let is_wd = spec.description.as_ref().is_some_and(|text| text.starts_with("WD "));
        Ladder { levels, has_spindle: spec.kind.unwrap_or_default() == Kind::Hdd, is_wd }
    }

    pub(crate) fn has_spindle(&self) -> bool {
        self.has_spindle
    }

    /// Seagate's floors hold for every drive. Its drives refuse a timer under 2 minutes, and it
    /// warns against commands that come more often than its default timers: 2 minutes to unload the
    /// heads, 4 to slow down, and 15 to stop. WD also asks for 10 minutes of idle time before a
    /// stop.
    pub fn floor(&self, level: usize) -> Floor {
        let to = &self.levels[level];
        // Only the papers' drives serve below idle.
        let has_floor = self.has_spindle && !to.can_serve();
        let (idle, interval) = match to.condition() {
            Condition::Standby if has_floor => (if self.is_wd { 10 } else { 2 }, 15),
            Condition::IdleC if has_floor => (4, 4),
            Condition::IdleB if has_floor => (2, 2),
            _ => (0, 0),
        };
        Floor { idle: Span::secs(60 * idle), interval: Span::secs(60 * interval) }
    }

    pub fn levels(&self) -> &[Level] {
        &self.levels
    }

    /// The level that stands for a condition, or else the nearest one above.
    pub fn level_for(&self, condition: Condition) -> usize {
        let conditions = || self.levels.iter().map(Level::condition);
        let above = || conditions().rposition(|other| other < condition).unwrap_or(0);
        conditions().position(|other| other == condition).unwrap_or_else(above)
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

    /// The nearest level at or above this one at which the drive serves requests.
    pub fn serving_level(&self, level: usize) -> usize {
        self.levels[..=level].iter().rposition(Level::can_serve).unwrap_or(0)
    }

    /// What going from idle to a level and back costs, beyond being there for that time.
    pub fn visit_cost(&self, level: usize) -> Joules {
        let Level { watts, down_from_top: down, up_to_top: up, .. } = self.levels[level];
        (down.joules + up.joules - watts * (down.time + up.time)).max(Joules::ZERO)
    }

    /// The shortest idle period that is spent more cheaply at `to` than at `from`, if any is.
    pub fn break_even(&self, from: usize, to: usize) -> Option<Span> {
        let (lower, saved) = (&self.levels[to], self.levels[from].watts - self.levels[to].watts);
        let seconds = (self.visit_cost(to) - self.visit_cost(from)).0 / saved.0;
        let round_trip = lower.down_from_top.time + lower.up_to_top.time;
        (saved.0 > 0.0).then(|| Span::from_seconds(seconds).max(round_trip))
    }

    /// The shortest idle period that any lower level makes cheaper.
    pub(crate) fn shortest_useful_rest(&self) -> Span {
        (1..=self.bottom()).filter_map(|to| self.break_even(0, to)).min().unwrap_or(Span::FOREVER)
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
