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

/// Of the policies that could run live and are gentle, the one that saves most.
pub(super) fn best(outcome: &Outcome) -> Option<&PolicyResult> {
    let all = outcome.setup.policies.iter().zip(&outcome.results);
    all.filter_map(|(policy, result)| policy.oracle().is_none().then_some(result))
        .filter(|result| result.saving() >= WORTHWHILE && is_gentle(result, outcome))
        .max_by(|a, b| a.saving().total_cmp(&b.saving()))
}

/// As HTML.
pub(super) fn recommendation(outcome: &Outcome) -> String {
    let PolicyResult { span, bounds: Some(bounds), .. } = outcome.baseline else {
        return "This drive has no lower power level, so there is no policy to choose.".to_owned();
    };
    let mut advice = match best(outcome) {
        Some(best) => format!(
            "Use <b>{}</b>. It saves <b>{}</b>, or {} kWh a year, for {:.1} spin-ups a day, and \
            delays {} of {} requests.",
            escape(&best.policy),
            percent(best.saving()),
            figure(((bounds.never - best.joules()) / span * Span::YEAR).kilowatt_hours()),
            best.spin_ups_per_day(),
            best.responses.delayed,
            best.responses.requests,
        ),
        None => "<b>Leave it running.</b> No policy tried here saves 1% within the cycle budget."
            .to_owned(),
    };
    if span < Span::DAY && outcome.setup.profile.mechanics().is_some() {
        advice +=
            &format!(" The trace lasts only {span}; capture a day or more before you decide.");
    }
    advice
}
