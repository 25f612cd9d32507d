//! What a drive does when it is left alone or told to sleep: Dempsey's idle-period profile, the
//! timers behind it, and wake delays.

use anyhow::Result;
use diskwatt_common::profile::IdlePeriodSpec;
use diskwatt_common::units::Span;

use super::meters::{Meter, Sample};
use super::statistics::{Estimate, rounded};
use super::subject::{BLOCK, Subject};
use super::{Draft, Plan};
use crate::control::Condition;

/// No read of a drive that is ready takes this long.
const SHORTEST_WAKE: Span = Span::millis(100);
/// The least wait that means that the platters had stopped.
const SHORTEST_SPIN_UP: f64 = 0.2;
/// For a drive to reach a condition, and for the meter to see it there.
const SETTLING: Span = Span::secs(15);
const FEWEST_IN_A_PLATEAU: usize = 5;
const SMALLEST_STEP: f64 = 0.08;

fn rests(plan: &Plan) -> Vec<Span> {
    let halvings = std::iter::successors(Some(plan.longest_rest), |&rest| Some(rest * 0.5));
    let mut rests: Vec<_> = halvings.take_while(|&rest| rest >= Span::secs(2)).collect();
    rests.reverse();
    rests
}

pub fn duration(plan: &Plan) -> Span {
    rests(plan).into_iter().sum::<Span>() + SETTLING * if plan.control { 7.0 } else { 0.0 }
}

/// Splits readings where their level steps, and gives each part's start and Watts.
fn plateaus(samples: &[Sample]) -> Vec<(f64, Estimate)> {
    let level = |part: &[Sample]| Estimate::mean(part.iter().map(|sample| sample.watts));
    let step = |at: usize| (level(&samples[..at]).value - level(&samples[at..]).value).abs();
    let weight = |at: usize| step(at) * ((at * (samples.len() - at)) as f64).sqrt();
    let stride = (samples.len() / 500).max(1);
    let splits =
        (FEWEST_IN_A_PLATEAU..=samples.len().saturating_sub(FEWEST_IN_A_PLATEAU)).step_by(stride);
    match splits.max_by(|&a, &b| weight(a).total_cmp(&weight(b))) {
        Some(at) if step(at) > SMALLEST_STEP * level(samples).value => {
            [plateaus(&samples[..at]), plateaus(&samples[at..])].concat()
        }
        _ => Vec::from_iter(samples.first().map(|first| (first.seconds, level(samples)))),
    }
}

struct Bench<'a> {
    subject: &'a mut dyn Subject,
    meter: Option<&'a mut (dyn Meter + 'static)>,
    host: f64,
    reads: u64,
}

impl Bench<'_> {
    fn metered<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Subject) -> Result<T>,
    ) -> Result<(T, Vec<Sample>)> {
        self.meter.as_deref_mut().map(Meter::start).transpose()?;
        let outcome = work(self.subject)?;
        let samples = self.meter.as_deref_mut().map(Meter::stop).transpose()?.unwrap_or_default();
        Ok((
            outcome,
            samples
                .into_iter()
                .map(|sample| Sample { watts: sample.watts - self.host, ..sample })
                .collect(),
        ))
    }

    fn rest(&mut self, time: Span) -> Result<Vec<Sample>> {
        let pause = |subject: &mut dyn Subject| {
            subject.pause(time);
            Ok(())
        };
        Ok(self.metered(pause)?.1)
    }

    /// How long a read of a new place waited for the drive, and the Watts meanwhile if any were read.
    fn wake(&mut self) -> Result<(f64, Option<Estimate>)> {
        self.reads += 1;
        let place = self.subject.size() / 97 * (self.reads % 97) / BLOCK * BLOCK;
        let (time, samples) = self.metered(|subject| subject.read(place, BLOCK))?;
        let watts = (!samples.is_empty())
            .then(|| Estimate::mean(samples.iter().map(|sample| sample.watts)));
        Ok((if time < SHORTEST_WAKE { 0.0 } else { rounded(time.seconds()) }, watts))
    }
}

fn record_standby(
    draft: &mut Draft,
    how: &str,
    watts: Option<Estimate>,
    (seconds, waking): (f64, Option<Estimate>),
) {
    draft.spec.spin_up_seconds = Some(seconds);
    draft.measured(&["spin_up_seconds"], format!("one read after {how}, ± 0.02 s"));
    if let Some(watts) = watts {
        draft.spec.standby_watts = Some(rounded(watts.value.max(0.0)));
        draft.measured(&["standby_watts"], format!("{watts} W"));
    }
    if let Some(watts) = waking {
        draft.spec.spin_up_watts = Some(rounded(watts.value));
        draft.measured(&["spin_up_watts"], format!("{watts} W"));
    }
}

pub fn measure(
    subject: &mut dyn Subject,
    meter: Option<&mut (dyn Meter + 'static)>,
    plan: &Plan,
    host: f64,
    draft: &mut Draft,
) -> Result<()> {
    subject.begin("idle periods")?;
    let mut bench = Bench { subject, meter, host, reads: 0 };
    let (mut points, mut last) = (Vec::<IdlePeriodSpec>::new(), (Vec::new(), (0.0, None)));
    bench.wake()?;
    for rest in rests(plan) {
        last = (bench.rest(rest)?, bench.wake()?);
        let (samples, (wake_seconds, waking)) = &last;
        if *wake_seconds > 0.0 {
            draft.note(format!("After a rest of {rest}, a read waits {wake_seconds} s."));
        }
        if !samples.is_empty() {
            let joules =
                Estimate::mean(samples.iter().map(|sample| sample.watts)).value * rest.seconds();
            let wake_watts =
                waking.map(|watts| watts.value).or(draft.spec.active_watts).unwrap_or_default();
            let joules = rounded(joules).max(points.last().map_or(0.0, |point| point.joules));
            points.push(IdlePeriodSpec {
                seconds: rest.seconds(),
                joules,
                wake_seconds: *wake_seconds,
                wake_joules: rounded(wake_watts * wake_seconds),
            });
        }
    }
    let levels = plateaus(&last.0);
    for (seconds, watts) in levels.iter().skip(1) {
        draft.note(format!(
            "After {seconds:.1} s at rest, the drive's own timer takes it to {watts} W."
        ));
    }
    let idle = draft.spec.idle_watts.unwrap_or_default();
    let stopped =
        levels.last().filter(|(_, watts)| watts.value < idle / 2.0 && last.1.0 >= SHORTEST_SPIN_UP);
    if let Some(&(seconds, watts)) = stopped {
        (draft.spec.standby_after_seconds, draft.spec.levels) = (Some(rounded(seconds)), None);
        draft.measured(
            &["standby_after_seconds"],
            "the last step in the longest rest, to one reading of the meter",
        );
        record_standby(draft, "the longest rest", Some(watts), last.1);
    } else {
        draft.unresolved(
            "a standby timer",
            &format!("none was seen in rests of up to {}", plan.longest_rest),
        );
    }
    // Points between which nothing happens would only add the meter's noise to the idle Watts.
    if levels.len() > 1 + usize::from(stopped.is_some()) {
        draft.spec.idle_periods = Some(points);
        draft.measured(&["idle_periods"], "one rest of each length");
    }
    if !plan.control {
        draft.unresolved("the wake delays of commanded levels", "--control was not given");
        return Ok(());
    }
    bench.subject.begin("wake delays")?;
    for condition in [Condition::IdleB, Condition::IdleC, Condition::Standby] {
        if !bench.subject.enter(condition)? {
            draft.unresolved(condition.name(), "the drive does not go there");
            continue;
        }
        bench.subject.pause(SETTLING);
        let (watts, wake) =
            (plateaus(&bench.rest(SETTLING)?).last().map(|level| level.1), bench.wake()?);
        let listed =
            draft.spec.levels.iter_mut().flatten().find(|level| level.name == condition.name());
        listed.into_iter().for_each(|level| {
            (level.recovery_seconds, level.watts) =
                (wake.0, watts.map_or(level.watts, |watts| rounded(watts.value)))
        });
        match watts {
            _ if condition == Condition::Standby => {
                record_standby(draft, "a standby command", watts, wake)
            }
            Some(watts) => draft.note(format!(
                "In {} it draws {watts} W, and wakes in {} s.",
                condition.name(),
                wake.0
            )),
            None => draft.note(format!("From {} it wakes in {} s.", condition.name(), wake.0)),
        }
    }
    Ok(())
}
