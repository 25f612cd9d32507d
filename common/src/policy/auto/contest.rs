//! Scores every expert on a disk's recent rests, each with the budget that it would have had, and
//! names the one to follow. After Helmbold, Long, Sconyers and Sherrod, *Adaptive disk spin-down
//! for mobile computers* (2000).

use serde::{Deserialize, Serialize};

use super::expert::{Expert, ExpertInput};
use super::score::{EndedRest, Score, kept_weight};
use super::stops::Stops;

/// In seconds. It follows a change of habits within days, and is not swayed by one evening.
const HALF_LIFE: f64 = 172_800.0;
/// By how many break-even times the leader has to be beaten. A change costs sleep, since the new
/// leader takes over a budget that it has not planned.
const LEADERS_MARGIN: f64 = 15.0;
/// Where cycles are scarce, rationing them has a head start of this share of the time. A cycle comes
/// back 24 hours after it was spent, so any other rule goes on spending them at the hours at which
/// it happened to begin. Moving them costs sleep for a day, and the scores alone would never risk it.
const RATIONING_HEAD_START: f64 = 0.1;
/// What a cycle wears out, in break-even times.
const CYCLE_PRICE: f64 = 2.0;
/// The share of the time that may be spent awake to spare waits and cycles, unless the user has
/// set the price of a wait.
const MOST_FORGONE: f64 = 0.012;

/// What a spin-up costs beyond its energy.
#[derive(Clone, Copy)]
pub(super) struct Prices {
    /// The seconds of sleep that a person's wait is worth.
    pub wait: f64,
    /// Whether the user chose that, so that it holds however much sleep it costs.
    pub is_chosen: bool,
    pub break_even: f64,
}

#[derive(Clone, Deserialize, Serialize)]
struct Entrant {
    expert: Expert,
    score: Score,
    stops: Stops,
}

#[derive(Clone, Deserialize, Serialize)]
pub(super) struct Contest {
    entrants: Vec<Entrant>,
    pub leader: Expert,
    /// The seconds that the scores cover, aged as they are.
    covered: f32,
    pub scored_until: f64,
}

impl Contest {
    pub fn new(start: f64) -> Contest {
        let entrant = |expert| Entrant { expert, score: Score::default(), stops: Stops::default() };
        let entrants = Expert::all().map(entrant).collect();
        Contest { entrants, leader: Expert::FIRST, covered: 0.0, scored_until: start }
    }

    /// Whether a stored one has the experts of this release.
    pub fn is_current(&self) -> bool {
        self.entrants.iter().map(|entrant| entrant.expert).eq(Expert::all())
            && Expert::all().any(|expert| expert == self.leader)
    }

    /// Whether any expert has stopped the disk yet.
    pub fn has_begun(&self) -> bool {
        self.entrants.iter().any(|entrant| entrant.score.cycles > 0.0)
    }

    pub fn score(&mut self, input: &ExpertInput, rest: EndedRest) {
        let end = rest.start + rest.length;
        let elapsed = (end - std::mem::replace(&mut self.scored_until, end)).max(0.0);
        let weight = kept_weight(elapsed, HALF_LIFE);
        self.covered = self.covered * weight + elapsed as f32;
        for Entrant { expert, score, stops } in &mut self.entrants {
            score.age(weight);
            if let Some((idle, _)) = expert.stop_after(input, stops, rest.length) {
                score.add(rest, idle, input.predictor.break_even.seconds());
                stops.add(rest.start + idle, input.limits);
            }
        }
    }

    /// Gives the lead to the expert of most merit.
    pub fn rank(&mut self, input: &ExpertInput, prices: Prices) {
        let last_cycle = input.worth_of_last_cycle();
        let is_scarce = input.contexts.is_scarce(input.limits.per_day);
        let sleep = |one: &Entrant| {
            let margin = f64::from(one.expert == self.leader) * LEADERS_MARGIN * prices.break_even;
            let head_start = f64::from(is_scarce && one.expert == Expert::Rationed)
                * RATIONING_HEAD_START
                * f64::from(self.covered);
            // One that has run its budget down has yet to pay for that.
            let free = one.stops.free(self.scored_until, input.limits);
            f64::from(one.score.sleep) + margin + head_start - last_cycle / (free.max(0.0) + 1.0)
        };
        let most = self.entrants.iter().map(sleep).fold(f64::MIN, f64::max);
        let forgone = MOST_FORGONE * f64::from(self.covered);
        let sleeps_enough = |one: &&Entrant| prices.is_chosen || most - sleep(one) <= forgone;
        let merit = |one: &Entrant| {
            sleep(one)
                - prices.wait * f64::from(one.score.waits)
                - CYCLE_PRICE * prices.break_even * f64::from(one.score.cycles)
        };
        // Of equals the first is taken, which is the simplest.
        let contenders = self.entrants.iter().rev().filter(sleeps_enough);
        let best = contenders.max_by(|a, b| merit(a).total_cmp(&merit(b)));
        self.leader = best.map_or(self.leader, |best| best.expert);
    }
}
