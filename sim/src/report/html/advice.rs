//! Puts the recommendation for a replay into words.

use diskwatt_common::advice::{Candidate, ENOUGH, Energy, Recommendation, WORTHWHILE, recommend};
use diskwatt_common::ledger::State;
use diskwatt_common::policy::{Limits, PolicySpec};
use diskwatt_common::units::Span;
use maud::{Markup, html};

use crate::replay::{Outcome, PolicyResult};
use crate::report::format::{figure, percent};
use crate::report::text::range_sentence;

/// Whether it wears the drive no faster than the user's budget would, or else the default one.
fn is_gentle(result: &PolicyResult, outcome: &Outcome) -> bool {
    let limit = outcome.setup.limits.unwrap_or(Limits::DEFAULT).spin_downs;
    let Some(per_day) = limit.filter(|_| outcome.setup.profile.mechanics().is_some()) else {
        return true;
    };
    // Savings are scaled to a year, and so a short trace has only its share of a day's budget.
    let days = result.span / Span::DAY;
    let allowed = (f64::from(per_day) * if days < 1.0 { days } else { days.ceil() }).ceil();
    // `auto` keeps to the budget by itself.
    result.policy == "auto" || result.spin_ups_per_day() * days <= allowed + 1e-6
}

fn savings(result: &PolicyResult, outcome: &Outcome) -> [f64; 3] {
    let profile = &outcome.setup.profile;
    let is_fixed = |state: State| match state {
        State::Level(level) => profile.ladder().levels()[level].is_stopped(),
        _ => state == State::SpinUp,
    };
    let energy = |result: &PolicyResult| {
        let entries = result.disks.iter().flat_map(|disk| disk.ledger.entries());
        let fixed = entries.filter(|entry| is_fixed(entry.0)).map(|entry| entry.1.joules).sum();
        Energy { total: result.joules(), fixed }
    };
    energy(result).savings(energy(&outcome.baseline), profile)
}

/// The choice among the policies that could run live, which has to better `floor`. Unless
/// `any_wear` is allowed, they also have to be gentle.
fn choose<'a>(
    outcome: &'a Outcome,
    floor: Option<&PolicyResult>,
    any_wear: bool,
) -> (Option<&'a PolicyResult>, Recommendation<'a>) {
    let all = outcome.setup.policies.iter().zip(&outcome.results);
    let live = all
        .filter(|(policy, one)| policy.oracle().is_none() && (any_wear || is_gentle(one, outcome)));
    let candidates =
        live.map(|(_, one)| Candidate { policy: &one.policy, savings: savings(one, outcome) });
    let floor = floor.map_or([0.0; 3], |floor| savings(floor, outcome));
    let choice = recommend(&Vec::from_iter(candidates), floor);
    (outcome.results.iter().find(|one| Some(one.policy.as_str()) == choice.policy), choice)
}

pub(super) fn best(outcome: &Outcome) -> Option<&PolicyResult> {
    choose(outcome, None, false).0
}

/// How many kWh a year `result` uses less than `other`.
fn yearly_gain(result: &PolicyResult, other: &PolicyResult) -> String {
    figure(((other.joules() - result.joules()) / other.span * Span::YEAR).kilowatt_hours())
}

/// What a result saves, and at what wear.
fn at_a_price(hasty: &PolicyResult) -> String {
    format!("{}, but for {:.1} spin-ups a day. ", percent(hasty.saving()), hasty.spin_ups_per_day())
}

pub(super) fn recommendation(outcome: &Outcome, on_timers: Option<&PolicyResult>) -> Markup {
    let Outcome { setup, baseline: never @ PolicyResult { bounds: Some(_), .. }, .. } = outcome
    else {
        return html! { "This drive has no lower power level, so there is no policy to choose." };
    };
    let on_timers = on_timers.filter(|own| own.saving() >= WORTHWHILE);
    let own = on_timers.filter(|own| is_gentle(own, outcome));
    let (best, choice) = choose(outcome, own, false);
    // A policy that keeps to a budget by itself has already shown what one allows.
    let keeps_budget = |policy: &PolicySpec| {
        policy.oracle().is_none() && policy.default_limits().spin_downs.is_some()
    };
    let may_gain_with_budget = setup.limits.is_none()
        && never.span >= ENOUGH
        && (best.or(own).is_none() || !setup.policies.iter().any(keeps_budget));
    let hasty = choose(outcome, best.or(own), true).0.filter(|_| may_gain_with_budget);
    let enough = format!("{:.0}%", WORTHWHILE * 100.0);
    html! {
        @if let Some(best) = best {
            "Use " b { (best.policy) } ". Against staying idle it saves " b { (percent(best.saving())) }
            ", or " (yearly_gain(best, never)) " kWh a year, for "
            (format!("{:.1}", best.spin_ups_per_day())) " spin-ups a day, and delays "
            (best.responses.delayed) " of " (best.responses.requests) " requests. "
            @if let Some(own) = own {
                "If the drive's own timers are on, they save " (percent(own.saving()))
                " already, which leaves " (yearly_gain(best, own)) " kWh to gain. "
            }
        } @else if let Some(own) = own {
            b { "Leave it to its own timers" } ", if they are on. Against staying idle they save "
            (percent(own.saving())) ", and no policy tried here saves " (enough)
            " more within the cycle budget. "
        } @else if hasty.is_none() {
            b { "Leave it running." } " No policy tried here saves " (enough)
            " within the cycle budget. "
        }
        @if let Some((hasty, budget)) = hasty.zip(Limits::DEFAULT.spin_downs) {
            b { "Replay with --cycles-per-day " (budget) } ", the daemon's budget. Without one, "
            (hasty.policy) " saves " (at_a_price(hasty))
        }
        @if let Some(timers) = on_timers.filter(|_| own.is_none()) {
            "If the drive's own timers are on, they save " (at_a_price(timers))
        }
        @if never.span < ENOUGH && setup.profile.mechanics().is_some() {
            "The trace lasts only " (never.span.to_string()) "; capture a day or more before you decide. "
        }
        (range_sentence(&setup.profile))
        @for (end, there) in ["low", "high"].into_iter().zip(choice.at_ends) {
            @match there {
                _ if there == choice.policy => {}
                Some(policy) => { " At the " (end) " end, " (policy) " would be the better choice." }
                None => { " At the " (end) " end, it would be better left as it is." }
            }
        }
    }
}
