//! What a drive that is left alone draws through an idle period, and what the next request then
//! has to wait for. This is Dempsey's idle-period profile; the simpler models are special cases.

use crate::ledger::State;
use crate::profile::{IdlePeriodSpec, Profile, Transition};
use crate::sums::MAX_REST_BOUNDS;
use crate::units::{Joules, Span, Watts};

/// What it takes to be ready again.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Wake {
    pub cost: Transition,
    pub from_standstill: bool,
}

/// A segment of constant power, over which the cost of waking moves linearly.
#[derive(Clone, Copy, Debug)]
struct Segment {
    until: Span,
    state: State,
    watts: Watts,
    stopped: bool,
    first_wake: Transition,
    last_wake: Transition,
}

impl Segment {
    fn last(state: State, watts: Watts) -> Segment {
        let [first_wake, last_wake] = [Transition::default(); 2];
        Segment { until: Span::FOREVER, state, watts, stopped: false, first_wake, last_wake }
    }

    /// At rest on a level, with one cost of waking throughout.
    fn resting(profile: &Profile, level: usize, wake: Transition) -> Segment {
        let own = &profile.ladder().levels()[level];
        let free = Segment::last(State::Level(level), own.watts);
        Segment { stopped: own.is_stopped(), first_wake: wake, last_wake: wake, ..free }
    }
}

#[derive(Clone, Debug)]
pub struct IdleCurve(Vec<Segment>);

impl IdleCurve {
    pub fn constant(state: State, watts: Watts) -> IdleCurve {
        IdleCurve(vec![Segment::last(state, watts)])
    }

    /// Idle until the standby timer runs out, then standby, with no cost either way.
    pub(super) fn free_standby(profile: &Profile) -> IdleCurve {
        let mut curve = IdleCurve::constant(State::IDLE, profile.idle_watts());
        let bottom = profile.ladder().bottom();
        let standby = &profile.ladder().levels()[bottom];
        if let Some(timer) = standby.timer {
            let asleep = Segment::last(State::Level(bottom), standby.watts);
            curve.then(timer, Segment { stopped: true, ..asleep });
        }
        curve
    }

    /// The profile's measured idle periods if it has any, and otherwise its timers.
    pub(super) fn of(profile: &Profile) -> IdleCurve {
        match profile.spec().idle_periods.as_deref() {
            Some(points) if !points.is_empty() => IdleCurve::measured(profile, points),
            _ => IdleCurve::timed(profile),
        }
    }

    fn timed(profile: &Profile) -> IdleCurve {
        let ladder = profile.ladder();
        let mut curve = IdleCurve::constant(State::IDLE, profile.idle_watts());
        let (mut above, mut settled) = (0, Span::ZERO);
        for (index, level) in ladder.levels().iter().enumerate() {
            let Some(timer) = level.timer else { continue };
            let (down, up) = (ladder.transition(above, index), ladder.transition(index, 0));
            let resting = Segment::resting(profile, index, up);
            // A drive finishes going down before it comes back up.
            let first_wake =
                Transition { time: down.time + up.time, joules: down.joules + up.joules };
            let watts = down.joules / down.time;
            let start = timer.max(settled);
            curve.then(start, Segment { state: State::SpinDown, watts, first_wake, ..resting });
            (above, settled) = (index, start + down.time);
            curve.then(settled, resting);
        }
        curve
    }

    fn measured(profile: &Profile, points: &[IdlePeriodSpec]) -> IdleCurve {
        let levels = profile.ladder().levels();
        let wake = |point: &IdlePeriodSpec| Transition {
            time: Span::from_seconds(point.wake_seconds),
            joules: Joules(point.wake_joules),
        };
        // The timers only name the states here; the points say what they cost.
        let starting_at = |point: &IdlePeriodSpec| {
            let elapsed = Span::from_seconds(point.seconds);
            let level =
                levels.iter().rposition(|l| l.timer.is_some_and(|t| t <= elapsed)).unwrap_or(0);
            Segment::resting(profile, level, wake(point))
        };
        let (mut segments, mut from) = (Vec::new(), IdlePeriodSpec::default());
        let mut watts = profile.idle_watts();
        for to in points {
            watts = Watts((to.joules - from.joules) / (to.seconds - from.seconds));
            let until = Span::from_seconds(to.seconds);
            segments.push(Segment { until, watts, last_wake: wake(to), ..starting_at(&from) });
            from = *to;
        }
        let last = starting_at(&from);
        segments.push(if last.state == State::IDLE { Segment { watts, ..last } } else { last });
        let mut curve = IdleCurve(segments);
        // Timers that run out after the last point still do so.
        let last_point = Span::from_seconds(from.seconds);
        let timed = IdleCurve::timed(profile).0;
        for pair in timed.windows(2).filter(|pair| pair[0].until > last_point) {
            curve.then(pair[0].until, Segment { until: Span::FOREVER, ..pair[1] });
        }
        curve
    }

    fn then(&mut self, start: Span, next: Segment) {
        if let Some(last) = self.0.last_mut() {
            last.until = start;
        }
        self.0.push(next);
    }

    /// Whether the drive changes its power by itself.
    pub fn has_timers(&self) -> bool {
        self.0.len() > 1
    }

    /// The lengths between which a rest's cost is linear, so that rests can be summed. `None` if
    /// there are too many, or if even the shortest rests end in a wake.
    pub(super) fn bounds(&self) -> Option<Vec<Span>> {
        let (first, changes) = (&self.0[0], self.0.len() - 1);
        let is_free = [first.first_wake, first.last_wake] == [Transition::default(); 2];
        (is_free && changes <= MAX_REST_BOUNDS)
            .then(|| self.0[..changes].iter().map(|segment| segment.until).collect())
    }

    /// The states and Watts from `from` to `to` into an idle period, each with its length.
    pub fn between(&self, from: Span, to: Span) -> impl Iterator<Item = (State, Watts, Span)> {
        let mut start = from;
        self.0.iter().filter_map(move |segment| {
            let length = segment.until.min(to) - start;
            start += length;
            (length > Span::ZERO).then_some((segment.state, segment.watts, length))
        })
    }

    /// The state and Watts after this long.
    pub fn at(&self, elapsed: Span) -> (State, Watts) {
        let segment = &self.0[self.index(elapsed)];
        (segment.state, segment.watts)
    }

    /// What ends an idle period of this length.
    pub fn wake(&self, length: Span) -> Wake {
        let index = self.index(length);
        let Segment { until, first_wake, last_wake, stopped, .. } = self.0[index];
        if first_wake == last_wake {
            return Wake { cost: first_wake, from_standstill: stopped };
        }
        let start = index.checked_sub(1).map_or(Span::ZERO, |before| self.0[before].until);
        let share = (length - start) / (until - start).max(Span(1));
        let cost = Transition {
            time: first_wake.time * (1.0 - share) + last_wake.time * share,
            joules: first_wake.joules * (1.0 - share) + last_wake.joules * share,
        };
        Wake { cost, from_standstill: stopped }
    }

    fn index(&self, elapsed: Span) -> usize {
        self.0.iter().position(|segment| elapsed <= segment.until).unwrap_or(self.0.len() - 1)
    }
}
