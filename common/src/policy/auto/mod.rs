//! `auto`: follows whichever of many timeouts, or a predictor, has lately been best for the disk.
//!
//! `contest` scores each `expert` on the rests that have ended. This file keeps the leader to the
//! real budget, to the maker's floors and to an `allowance` for losses, and says what it is doing.

mod allowance;
mod contest;
mod context;
mod expert;
mod history;
mod memory;
mod predictor;
mod price;
mod score;
mod stops;

use serde::Deserialize;
use serde_json::{Value, json};

use self::allowance::Allowance;
use self::contest::Prices;
use self::context::{Context, TIMEOUTS, Visitor};
use self::expert::Reason;
use self::memory::{Memory, Rules};
use self::predictor::{Candidate, Predictor, Rest};
use self::score::EndedRest;
use self::stops::{StopLimits, Stops};
use super::settings::duration;
use super::{Decision, Intent, Limits, Policy, PolicyInput, Settings, Wear};
use crate::event::{Op, Served};
use crate::profile::Ladder;
use crate::units::{Span, Time};

/// What is learnt keeps its times in seconds.
const DAY: f64 = 86_400.0;
/// The sleep that it gives up to spare a person one wait for a spin-up.
const DEFAULT_WAIT: f64 = 1200.0;

struct DiskState {
    memory: Memory,
    /// The zero of the clock that `memory` uses.
    origin: Time,
    allowance: Allowance,
    limits: Limits,
    /// A budget with no limit keeps no record of this.
    stopped_at: Option<Time>,
    /// Who ended the last rest that was long enough for a timeout, and when.
    visit: (Visitor, Time),
    /// The rest that has just ended, until the request that ended it has been served.
    ended: Option<(Time, Span)>,
}

struct Auto {
    rules: Rules,
    members: Vec<DiskState>,
}

pub(super) fn build(settings: &mut Settings, ladder: &Ladder) -> Result<Box<dyn Policy>, String> {
    let chosen = settings.take("wait").as_deref().map(duration).transpose()?;
    let predictor = Predictor::new(ladder);
    let usual = if ladder.has_spindle() { DEFAULT_WAIT } else { 0.0 };
    let prices = Prices {
        wait: chosen.map_or(usual, Span::seconds),
        is_chosen: chosen.is_some(),
        break_even: predictor.break_even.seconds(),
    };
    Ok(Box::new(Auto { rules: Rules { predictor, prices }, members: Vec::new() }))
}

impl DiskState {
    fn clock(&self, time: Time) -> f64 {
        (time - self.origin).seconds() - (self.origin - time).seconds()
    }

    fn context(&self, start: Time) -> Context {
        let (visitor, worked) = (self.visit.0, (start - self.visit.1).seconds());
        Context { start: self.clock(start), visitor, worked }
    }

    fn stop_limits(&self, ladder: &Ladder) -> StopLimits {
        let per_day = Wear::of(ladder, 0, ladder.bottom()).and_then(|wear| self.limits.of(wear));
        StopLimits { per_day, interval: ladder.floor(ladder.bottom()).interval.seconds() }
    }

    /// The disk's own.
    fn stops(&self, ladder: &Ladder, disk: &PolicyInput) -> Stops {
        let wear = Wear::of(ladder, 0, ladder.bottom()).unwrap_or(Wear::SpinDown);
        let mut times: Vec<Time> = disk.budget.spent(wear, disk.idle_since).copied().collect();
        times.extend(self.stopped_at.filter(|_| times.is_empty()));
        Stops(times.into_iter().map(|time| self.clock(time)).collect())
    }

    fn book(&mut self, ladder: &Ladder, now: Time, level: usize) {
        if level == ladder.bottom() && level != self.allowance.level {
            self.stopped_at = Some(now);
        }
        self.allowance.book(ladder, now, level);
    }
}

impl Auto {
    /// The levels between the disk's and the lowest.
    fn upper_candidates(&self, disk: &PolicyInput) -> Vec<Candidate> {
        let ladder = &self.rules.predictor.ladder;
        let candidate = |level| {
            let cycles = Wear::of(ladder, disk.level, level).and_then(|wear| {
                let limit = f64::from(disk.budget.limits.of(wear)?);
                Some((limit, limit - f64::from(disk.budget.used(wear, disk.now))))
            });
            Candidate { level, soonest: ladder.floor(level).idle.seconds(), cycles }
        };
        (disk.level + 1..ladder.bottom()).map(candidate).collect()
    }

    fn describe(&self, member: &DiskState, context: Context, idle: f64, why: Reason) -> String {
        let after = Span::from_seconds(idle).in_words();
        match why {
            Reason::Timeout if member.memory.is_blank() => {
                format!("it waits {after} until it has seen how this disk rests")
            }
            Reason::Timeout => format!("{after} has been the best timeout lately"),
            Reason::Context(evidence) => {
                format!("{after} has been best {}", context.describe(evidence))
            }
            Reason::FewCycles => "the day's last spin-downs are kept for long rests".to_owned(),
            Reason::Budget => Intent::BUDGET_SPENT.to_owned(),
            Reason::Floor => "the drive's maker allows no earlier stop".to_owned(),
            Reason::Prediction => format!("rests like this one have been long after {after}"),
            Reason::NoPrecedent => "no timeout has been worth its spin-ups lately".to_owned(),
        }
    }
}

impl Policy for Auto {
    fn add_disk(&mut self, start: Time) -> usize {
        self.members.push(DiskState {
            memory: Memory::default(),
            origin: start,
            allowance: Allowance::new(&self.rules.predictor.ladder, start),
            limits: Limits::DEFAULT,
            stopped_at: None,
            visit: (Visitor::default(), start),
            ended: None,
        });
        0
    }

    fn arrived(&mut self, disk: usize, now: Time, rested: Span) {
        if rested >= self.rules.predictor.first_checkpoint {
            self.members[disk].book(&self.rules.predictor.ladder, now, 0);
            self.members[disk].ended = Some((now, rested));
        }
    }

    fn served(&mut self, served: &Served) {
        let (rules, member) = (&self.rules, &mut self.members[served.disk]);
        let Some((end, rested)) = member.ended.take() else { return };
        let visitor = match served.request.op {
            _ if member.memory.experience.history.is_scheduled(member.clock(end)) => Visitor::Job,
            Op::Read | Op::Unknown => Visitor::Reader,
            _ => Visitor::Writer,
        };
        let (context, length) = (member.context(end - rested), rested.seconds());
        let rest =
            EndedRest { start: context.start, length, ends_in_wait: visitor == Visitor::Reader };
        member.memory.learn(rules, context, member.stop_limits(&rules.predictor.ladder), rest);
        if length >= TIMEOUTS[0] {
            member.visit = (visitor, end);
        }
    }

    fn decide(&mut self, disk: &PolicyInput) -> Option<Decision> {
        let Predictor { ladder, first_checkpoint, .. } = &self.rules.predictor;
        let decision = |(after, level)| Some(Decision { at: disk.idle_since + after, level });
        let (member, idle) = (&mut self.members[disk.disk], disk.now - disk.idle_since);
        member.limits = disk.budget.limits;
        if idle < *first_checkpoint {
            return decision((*first_checkpoint, disk.level));
        }
        member.book(ladder, disk.now, disk.level);
        if disk.level == ladder.bottom() {
            return None;
        }
        let member = &self.members[disk.disk];
        let (context, stops) = (member.context(disk.idle_since), member.stops(ladder, disk));
        let input = member.memory.input(&self.rules, context, member.stop_limits(ladder));
        let mut moves = self.upper_candidates(disk);
        moves.retain(|to| member.allowance.covers(ladder, to.level));
        let rest = Rest { start: context.start, idle, level: disk.level };
        let next = self.rules.predictor.decide(&member.memory.experience, rest, &moves);
        let may_stop = member.allowance.covers(ladder, ladder.bottom());
        // A stop that is due just as the predictor would look again goes first.
        let horizon = (next.0 + Span::micros(1)).seconds();
        let stop = may_stop.then(|| member.memory.leader().stop_after(&input, &stops, horizon));
        let stop = stop.flatten().map(|(after, _)| (Span::from_seconds(after), ladder.bottom()));
        decision(stop.unwrap_or(next))
    }

    fn intent(&self, disk: &PolicyInput) -> Option<Intent> {
        let (ladder, member) = (&self.rules.predictor.ladder, &self.members[disk.disk]);
        let (context, stops) = (member.context(disk.idle_since), member.stops(ladder, disk));
        let input = member.memory.input(&self.rules, context, member.stop_limits(ladder));
        Some(match member.memory.leader().stop_after(&input, &stops, f64::INFINITY) {
            _ if !member.allowance.covers(ladder, ladder.bottom()) => {
                Intent::stay("its last stops cost more energy than they saved")
            }
            None => Intent::stay("rests like this one have been too short to be worth a cycle"),
            Some((idle, why)) => Intent::stop(
                disk.idle_since + Span::from_seconds(idle),
                self.describe(member, context, idle, why),
            ),
        })
    }

    fn resolution(&self) -> Span {
        self.rules.predictor.first_checkpoint
    }

    fn learnt(&self, now: Time) -> Value {
        let aged = self.members.iter().map(|m| ((now - m.origin).seconds(), &m.memory));
        json!(aged.collect::<Vec<_>>())
    }

    fn recall(&mut self, learnt: &Value, then: Time) {
        let stored = Vec::<(f64, Memory)>::deserialize(learnt).unwrap_or_default();
        for (member, (age, memory)) in self.members.iter_mut().zip(stored) {
            (member.origin, member.memory) = (then - Span::from_seconds(age), memory);
            member.memory.migrate(&self.rules, member.stop_limits(&self.rules.predictor.ladder));
        }
    }
}
