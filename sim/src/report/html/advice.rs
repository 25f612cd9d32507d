//! Which policy the report recommends, and in what words.

use diskwatt_common::policy::Limits;
use diskwatt_common::units::Span;

use super::escape;
use crate::replay::{Outcome, PolicyResult};
use crate::report::format::{figure, percent};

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

fn for_policy(
    best: &PolicyResult,
    never: &PolicyResult,
    on_timers: Option<&PolicyResult>,
) -> String {
    let (policy, saving) = (escape(&best.policy), percent(best.saving()));
    let beyond_timers = match on_timers.filter(|own| own.saving() >= WORTHWHILE) {
        Some(own) if best.saving() - own.saving() < WORTHWHILE => {
            return format!(
                "<b>Leave it to its own timers</b>, if they are on. Against staying idle they save \
                {}, and {policy}, the best policy within the cycle budget, {saving}.",
                percent(own.saving())
            );
        }
        Some(own) => format!(
            " If the drive's own timers are on, they save {} already, which leaves {} kWh to gain.",
            percent(own.saving()),
            yearly_gain(best, own)
        ),
        None => String::new(),
    };
    format!(
        "Use <b>{policy}</b>. Against staying idle it saves <b>{saving}</b>, or {} kWh a year, for \
        {:.1} spin-ups a day, and delays {} of {} requests.{beyond_timers}",
        yearly_gain(best, never),
        best.spin_ups_per_day(),
        best.responses.delayed,
        best.responses.requests,
    )
}

/// Where no policy saves gently, though one might if it were held to the budget as it is live.
fn for_none(outcome: &Outcome) -> String {
    let unbounded = outcome.setup.limits.is_none() && outcome.baseline.span >= Span::DAY;
    match best_of(outcome, |_| unbounded).zip(Limits::DEFAULT.spin_downs) {
        Some((hasty, budget)) => format!(
            "<b>Replay with --cycles-per-day {budget}</b>, the daemon's budget. Without one, {} \
            saves {}, but for {:.1} spin-ups a day.",
            escape(&hasty.policy),
            percent(hasty.saving()),
            hasty.spin_ups_per_day(),
        ),
        None => "<b>Leave it running.</b> No policy tried here saves 1% within the cycle budget."
            .to_owned(),
    }
}

/// As HTML.
pub(super) fn recommendation(outcome: &Outcome, on_timers: Option<&PolicyResult>) -> String {
    let never @ PolicyResult { span, bounds: Some(_), .. } = &outcome.baseline else {
        return "This drive has no lower power level, so there is no policy to choose.".to_owned();
    };
    let mut advice =
        best(outcome).map_or_else(|| for_none(outcome), |best| for_policy(best, never, on_timers));
    if *span < Span::DAY && outcome.setup.profile.mechanics().is_some() {
        advice +=
            &format!(" The trace lasts only {span}; capture a day or more before you decide.");
    }
    advice
}
