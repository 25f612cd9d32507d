//! Markov prediction of idleness (Garg et al., CCGrid 2009): samples which disks were accessed in
//! each period, predicts the next, and sets each disk's speed for it.

mod chain;

use chain::{Chain, Joint, Predictor};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Decision, Policy, PolicyInput, Settings};
use crate::event::Served;
use crate::profile::Ladder;
use crate::units::{Span, Time};

/// Disks are taken in groups of this many. A wider joint state would hardly ever come twice.
const GROUP: usize = Joint::BITS as usize;
/// Table I: the P0 above which a five-speed disk takes each of its lower speeds.
const FIVE_SPEED_BOUNDS: [f64; 4] = [0.3, 0.5, 0.7, 0.85];
/// The paper gives no weight for older samples. This remembers about as many as its warm-up.
const DEFAULT_AGEING: f64 = 0.98;
/// Sampling pauses in a silence after this many periods, even if the predictions have not settled.
const LONGEST_SAMPLED_SILENCE: u64 = 1000;

#[derive(Default)]
struct DiskState {
    accessed: bool,
    /// Its own history, for joint states that are new.
    own: Chain,
    /// P0 for the period under way.
    chance_off: Option<f64>,
    /// Where the period found it. It moves once from there.
    first_level: Option<usize>,
    service: Span,
}

struct Markov {
    predictor: Predictor,
    threshold: f64,
    period: Span,
    warm_up: u64,
    ageing: f64,
    ladder: Ladder,
    /// The paper's normal state: the middle speed, if the drive serves there.
    home: usize,
    members: Vec<DiskState>,
    /// Each group's matrix and its last state.
    groups: Vec<(Chain, Joint)>,
    period_ends: Time,
    samples: u64,
    silent_samples: u64,
    paused: bool,
    predictions: f64,
    wrongly_off: f64,
    wrongly_on: f64,
}

pub(super) fn build(settings: &mut Settings, ladder: &Ladder) -> Result<Box<dyn Policy>, String> {
    let period_ms = match ladder.levels().len() {
        2 => 12_500,
        3 => 7_000,
        _ => 4_000,
    };
    Ok(Box::new(Markov {
        predictor: settings.choice(&[
            ("summing", Predictor::Summing),
            ("oring", Predictor::Oring),
            ("most-probable", Predictor::MostProbable),
            ("last-state", Predictor::LastState),
        ])?,
        threshold: settings.number("threshold", 0.7, 0.0..=1.0)?,
        period: settings.period(Span::millis(period_ms))?,
        warm_up: settings.number("warm-up", 50.0, 0.0..=1e12)? as u64,
        ageing: settings.number("ageing", DEFAULT_AGEING, 0.0..=1.0)?,
        home: ladder.serving_level(ladder.bottom() / 2),
        ladder: ladder.clone(),
        members: Vec::new(),
        groups: Vec::new(),
        period_ends: Time::NEVER,
        samples: 0,
        silent_samples: 0,
        paused: false,
        predictions: 0.0,
        wrongly_off: 0.0,
        wrongly_on: 0.0,
    }))
}

impl Markov {
    /// Closes `periods` like periods, and predicts the next.
    fn sample(&mut self, periods: u64) {
        let times = periods as f64;
        self.samples = self.samples.saturating_add(periods);
        self.period_ends = self.period_ends + Span(self.period.0.saturating_mul(periods));
        let silent = self.members.iter().all(|member| !member.accessed);
        self.silent_samples = if silent { self.silent_samples + periods } else { 0 };
        for (members, (chain, last)) in self.members.chunks_mut(GROUP).zip(&mut self.groups) {
            let state = members.iter().rfold(0, |state, m| state << 1 | Joint::from(m.accessed));
            chain.learn(*last, state, times, self.ageing);
            for (bit, member) in members.iter_mut().enumerate() {
                if let Some(off) = member.chance_off.map(|chance| chance > self.threshold) {
                    self.predictions += times;
                    self.wrongly_off += times * f64::from(off && member.accessed);
                    self.wrongly_on += times * f64::from(!off && !member.accessed);
                }
                let own_state = state >> bit & 1;
                member.own.learn(*last >> bit & 1, own_state, times, self.ageing);
                let chance = (chain.chance_off(self.predictor, state, bit))
                    .or_else(|| member.own.chance_off(self.predictor, own_state, 0));
                member.chance_off = (self.samples >= self.warm_up).then(|| chance.unwrap_or(0.0));
                (member.accessed, member.first_level) = (false, None);
            }
            *last = state;
        }
    }

    /// The level that a prediction asks for.
    fn wanted(&self, chance_off: f64) -> usize {
        let bottom = self.ladder.bottom();
        if bottom <= 2 {
            return if chance_off > self.threshold { bottom } else { 0 };
        }
        // The table is for a threshold of 0.7, and moves with it.
        let shift = self.threshold - FIVE_SPEED_BOUNDS[2];
        let rank = FIVE_SPEED_BOUNDS.iter().filter(|&bound| chance_off > (bound + shift).min(0.99));
        rank.count() * bottom / FIVE_SPEED_BOUNDS.len()
    }

    /// The paper's rule for going down. It leaves the way back out of account.
    fn pays_within_a_period(&self, from: usize, to: usize) -> bool {
        let (levels, down) = (self.ladder.levels(), self.ladder.transition(from, to));
        levels[from].watts * self.period
            > down.joules + levels[to].watts * (self.period - down.time)
    }
}

impl Policy for Markov {
    fn add_disk(&mut self, start: Time) -> usize {
        if self.members.is_empty() {
            self.period_ends = start + self.period;
        }
        self.members.push(DiskState::default());
        self.groups.resize_with(self.members.len().div_ceil(GROUP), Default::default);
        self.home
    }

    fn arrived(&mut self, disk: usize, now: Time, _rested: Span) {
        if std::mem::take(&mut self.paused) && now > self.period_ends {
            self.sample((now - self.period_ends).0.div_ceil(self.period.0));
        }
        self.members[disk].accessed = true;
    }

    fn served(&mut self, served: &Served) {
        self.members[served.disk].service = served.service;
    }

    fn decide(&mut self, disk: &PolicyInput) -> Option<Decision> {
        let member = &mut self.members[disk.disk];
        let moved = *member.first_level.get_or_insert(disk.level) != disk.level;
        let fresh = member.chance_off.filter(|_| !member.accessed && !moved);
        let wanted = fresh.map_or(disk.level, |chance| self.wanted(chance));
        let level = if wanted > disk.level {
            let to = if self.ladder.bottom() <= 2 { wanted } else { disk.level + 1 };
            let mut lower = to..=wanted;
            lower.find(|&to| self.pays_within_a_period(disk.level, to)).unwrap_or(disk.level)
        } else if wanted < disk.level && !self.ladder.levels()[disk.level].can_serve() {
            disk.level - 1
        } else {
            disk.level
        };
        let level = level.max(self.home);
        (level != disk.level).then_some(Decision { at: disk.now, level })
    }

    /// The paper's rule for going up: only if the queue is then done sooner.
    fn level_for_work(&mut self, disk: &PolicyInput) -> usize {
        let (level, levels) = (self.ladder.serving_level(disk.level), self.ladder.levels());
        let faster = self.ladder.serving_level(level.saturating_sub(1));
        let backlog = self.members[disk.disk].service * disk.waiting as f64;
        let gained = backlog * (1.0 - levels[level].speed / levels[faster].speed);
        if gained > self.ladder.transition(level, faster).time { faster } else { level }
    }

    fn resolution(&self) -> Span {
        if self.home == 0 { self.period } else { Span::ZERO }
    }

    fn next_review(&self) -> Time {
        if self.paused { Time::NEVER } else { self.period_ends }
    }

    fn review(&mut self, _now: Time) {
        self.sample(1);
        let bottom = self.ladder.bottom();
        let asleep =
            |member: &DiskState| member.chance_off.is_some_and(|p| self.wanted(p) == bottom);
        // More silence would only confirm that, so the next request catches up in one step.
        let settled = self.silent_samples > 2 * bottom as u64 && self.members.iter().all(asleep);
        self.paused = settled || self.silent_samples > LONGEST_SAMPLED_SILENCE;
    }

    fn scores(&self) -> Vec<(&'static str, f64)> {
        let [mper, mpow] =
            [self.wrongly_off, self.wrongly_on].map(|wrong| wrong / self.predictions);
        vec![("accuracy", 1.0 - mper - mpow), ("mper", mper), ("mpow", mpow)]
    }

    fn learnt(&self, _now: Time) -> Value {
        let own: Vec<_> = self.members.iter().map(|member| &member.own).collect();
        json!([self.samples, self.groups, own])
    }

    fn recall(&mut self, learnt: &Value, _then: Time) {
        if let Ok((samples, groups, own)) = <(u64, Vec<_>, Vec<Chain>)>::deserialize(learnt)
            && (groups.len(), own.len()) == (self.groups.len(), self.members.len())
        {
            (self.samples, self.groups) = (samples, groups);
            self.members.iter_mut().zip(own).for_each(|(member, own)| member.own = own);
        }
    }
}
