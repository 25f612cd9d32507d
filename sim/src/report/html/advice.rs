//! Which policy the report recommends, and in what words.

use diskwatt_common::ledger::{Entry, State};
use diskwatt_common::policy::{Limits, PolicySpec};
use diskwatt_common::profile::Ladder;
use diskwatt_common::units::Span;

use crate::replay::{Outcome, PolicyResult};
use crate::report::format::{figure, percent};
use crate::report::page::escape;
use crate::report::text::range_sentence;

/// A smaller saving is not worth a delay.
const WORTHWHILE: f64 = 0.01;

/// Whether it wears the drive no faster than the user's budget would, or else the default one.
fn is_gentle(result: &PolicyResult, outcome: &Outcome) -> bool {
    let limit = outcome.setup.limits.unwrap_or(Limits::DEFAULT).spin_downs;
    let Some(per_day) = limit.filter(|_| outcome.setup.profile.mechanics().is_some()) else {
        return true;
    };
    let days = result.span / Span::DAY;
    let allowed = f64::from(per_day) * if days < 1.0 { days } else { days.ceil() };
    result.spin_ups_per_day() * days <= allowed + 1e-6
}

/// Of the policies that could run live and that `admits`, the one that saves most.
fn best_of(outcome: &Outcome, admits: impl Fn(&PolicyResult) -> bool) -> Option<&PolicyResult> {
    let all = outcome.setup.policies.iter().zip(&outcome.results);
    all.filter_map(|(policy, result)| policy.oracle().is_none().then_some(result))
        .filter(|result| result.saving() >= WORTHWHILE && admits(result))
        .max_by(|a, b| a.saving().total_cmp(&b.saving()))
}

pub(super) fn best(outcome: &Outcome) -> Option<&PolicyResult> {
    best_of(outcome, |result| is_gentle(result, outcome))
}

/// How many kWh a year `result` uses less than `other`.
fn yearly_gain(result: &PolicyResult, other: &PolicyResult) -> String {
    figure(((other.joules() - result.joules()) / other.span * Span::YEAR).kilowatt_hours())
}

fn for_policy(best: &PolicyResult, never: &PolicyResult) -> String {
    format!(
        "Use <b>{}</b>. Against staying idle it saves <b>{}</b>, or {} kWh a year, for {:.1} \
        spin-ups a day, and delays {} of {} requests.",
        escape(&best.policy),
        percent(best.saving()),
        yearly_gain(best, never),
        best.spin_ups_per_day(),
        best.responses.delayed,
        best.responses.requests,
    )
}

/// What a result that is not gentle saves, and at what wear.
fn at_a_price(hasty: &PolicyResult) -> String {
    format!("{}, but for {:.1} spin-ups a day.", percent(hasty.saving()), hasty.spin_ups_per_day())
}

/// Where a policy with no budget saves more than `floor`, and might if held to one as it is live.
fn for_budget(outcome: &Outcome, floor: f64) -> Option<String> {
    let unbounded = outcome.setup.limits.is_none() && outcome.baseline.span >= Span::DAY;
    let hasty = best_of(outcome, |one| unbounded && one.saving() - floor >= WORTHWHILE)?;
    Some(format!(
        "<b>Replay with --cycles-per-day {}</b>, the daemon's budget. Without one, {} saves {}",
        Limits::DEFAULT.spin_downs?,
        escape(&hasty.policy),
        at_a_price(hasty),
    ))
}

/// The choice between the best policy and the drive's `own` timers, both of them gentle.
fn choice(outcome: &Outcome, own: Option<&PolicyResult>) -> Option<String> {
    let floor = own.map_or(0.0, PolicyResult::saving);
    let best = best(outcome).filter(|best| best.saving() - floor >= WORTHWHILE);
    Some(match (best, own) {
        (Some(best), None) => for_policy(best, &outcome.baseline),
        (Some(best), Some(own)) => format!(
            "{} If the drive's own timers are on, they save {} already, which leaves {} kWh to \
            gain.",
            for_policy(best, &outcome.baseline),
            percent(floor),
            yearly_gain(best, own)
        ),
        (None, Some(_)) => format!(
            "<b>Leave it to its own timers</b>, if they are on. Against staying idle they save {}, \
            and no policy tried here saves 1% more within the cycle budget.",
            percent(floor)
        ),
        (None, None) => return None,
    })
}

/// The Joules if all but the stopped disk and its spin-ups drew `factor` times as much.
fn joules_at(result: &PolicyResult, ladder: &Ladder, factor: f64) -> f64 {
    let scaled = |(state, entry): (State, Entry)| match state {
        State::Level(level) if ladder.levels()[level].is_stopped() => entry.joules.0,
        State::SpinUp => entry.joules.0,
        _ => entry.joules.0 * factor,
    };
    result.disks.iter().flat_map(|disk| disk.ledger.entries()).map(scaled).sum()
}

/// What the range of the drive's idle Watts means for the advice.
fn within_range(outcome: &Outcome) -> String {
    let (profile, advised) = (&outcome.setup.profile, best(outcome));
    let mut text = range_sentence(profile);
    let (low, high) = profile.idle_range();
    for (end, watts) in [("low", low), ("high", high)] {
        let joules = |result| joules_at(result, profile.ladder(), watts / profile.idle_watts());
        let saving = |result| 1.0 - joules(result) / joules(&outcome.baseline);
        let all = outcome.setup.policies.iter().zip(&outcome.results);
        let best = (all
            .filter(|(policy, one)| policy.oracle().is_none() && is_gentle(one, outcome)))
        .map(|(_, one)| (saving(one), &one.policy))
        .max_by(|a, b| a.0.total_cmp(&b.0));
        let floor = advised.map_or(0.0, saving);
        if let Some((_, policy)) = best.filter(|best| best.0 - floor.max(0.0) >= WORTHWHILE) {
            text += &format!(" At the {end} end, {} would be the better choice.", escape(policy));
        } else if advised.is_some() && floor < WORTHWHILE {
            text += &format!(" At the {end} end, it would be better left running.");
        }
    }
    text
}

/// As HTML.
pub(super) fn recommendation(outcome: &Outcome, on_timers: Option<&PolicyResult>) -> String {
    let PolicyResult { span, bounds: Some(_), .. } = outcome.baseline else {
        return "This drive has no lower power level, so there is no policy to choose.".to_owned();
    };
    let on_timers = on_timers.filter(|own| own.saving() >= WORTHWHILE);
    let gentle_timers = on_timers.filter(|own| is_gentle(own, outcome));
    let mut advice = Vec::from_iter(choice(outcome, gentle_timers));

    // A policy that keeps to a budget by itself has already shown what one allows.
    let keeps_budget = |policy: &PolicySpec| {
        policy.oracle().is_none() && policy.default_limits().spin_downs.is_some()
    };
    if advice.is_empty() || !outcome.setup.policies.iter().any(keeps_budget) {
        let savings = best(outcome).into_iter().chain(gentle_timers).map(PolicyResult::saving);
        advice.extend(for_budget(outcome, savings.fold(0.0, f64::max)));
    }
    if advice.is_empty() {
        let none =
            "<b>Leave it running.</b> No policy tried here saves 1% within the cycle budget.";
        advice.push(none.to_owned());
    }
    if let Some(own) = on_timers.filter(|_| gentle_timers.is_none()) {
        advice.push(format!("If the drive's own timers are on, they save {}", at_a_price(own)));
    }
    if span < Span::DAY && outcome.setup.profile.mechanics().is_some() {
        advice
            .push(format!("The trace lasts only {span}; capture a day or more before you decide."));
    }
    advice.push(within_range(outcome));
    advice.join(" ")
}
