//! What a drive does when it is left alone or told to sleep: Dempsey's idle-period profile, the
//! timers behind it, and wake delays.

use anyhow::Result;
use diskwatt_common::profile::IdlePeriodSpec;
use diskwatt_common::units::Span;

use super::drive::{BLOCK, DriveUnderTest};
use super::power_meter::{PowerMeter, Sample, mean_watts};
use super::statistics::{Estimate, rounded};
use super::{Options, ProfileBuilder};
use diskwatt_common::condition::Condition;

/// No read of a drive that is ready takes this long.
const SHORTEST_WAKE: Span = Span::millis(100);
/// The least wait that means that the platters had stopped.
const SHORTEST_SPIN_UP: f64 = 0.2;
/// For a drive to reach a condition, and for the meter to see it there.
const SETTLING: Span = Span::secs(15);
const FEWEST_IN_A_PLATEAU: usize = 5;
const SMALLEST_STEP: f64 = 0.08;

fn rests(options: &Options) -> Vec<Span> {
    let halvings = std::iter::successors(Some(options.longest_rest), |&rest| Some(rest * 0.5));
    let mut rests: Vec<_> = halvings.take_while(|&rest| rest >= Span::secs(2)).collect();
    rests.reverse();
    rests
}

pub fn duration(options: &Options) -> Span {
    rests(options).into_iter().sum::<Span>() + SETTLING * if options.control { 7.0 } else { 0.0 }
}

/// Splits readings where their level steps, and gives each part's start and Watts.
fn plateaus(samples: &[Sample]) -> Vec<(f64, Estimate)> {
    let step =
        |at: usize| (mean_watts(&samples[..at]).value - mean_watts(&samples[at..]).value).abs();
    let weight = |at: usize| step(at) * ((at * (samples.len() - at)) as f64).sqrt();
    let stride = (samples.len() / 500).max(1);
    let splits =
        (FEWEST_IN_A_PLATEAU..=samples.len().saturating_sub(FEWEST_IN_A_PLATEAU)).step_by(stride);
    match splits.max_by(|&a, &b| weight(a).total_cmp(&weight(b))) {
        Some(at) if step(at) > SMALLEST_STEP * mean_watts(samples).value => {
            [plateaus(&samples[..at]), plateaus(&samples[at..])].concat()
        }
        _ => Vec::from_iter(samples.first().map(|first| (first.seconds, mean_watts(samples)))),
    }
}

/// A read that may have had to wake the drive.
#[derive(Clone, Copy, Default)]
struct Wake {
    /// Zero if the drive was ready.
    seconds: f64,
    /// If the meter gave a reading meanwhile.
    watts: Option<Estimate>,
}

struct IdleExperiments<'a> {
    drive: &'a mut dyn DriveUnderTest,
    meter: Option<&'a mut (dyn PowerMeter + 'static)>,
    /// The part of every reading that is not the drive's.
    host: f64,
    reads: u64,
}

impl IdleExperiments<'_> {
    /// The readings of a rest, and the read that ends it. The meter is read only after that, since
    /// a drive that is its own meter may wake to answer. No cache can have the place that is read.
    fn rest_and_wake(&mut self, rest: Span) -> Result<(Vec<Sample>, Wake)> {
        self.reads += 1;
        let place = self.drive.size() / 97 * (self.reads % 97) / BLOCK * BLOCK;
        self.meter.as_deref_mut().map_or(Ok(()), PowerMeter::start)?;
        self.drive.pause(rest);
        let time = self.drive.read(place, BLOCK)?;
        let mut samples = self.meter.as_deref_mut().map_or(Ok(Vec::new()), PowerMeter::stop)?;
        samples.iter_mut().for_each(|sample| sample.watts -= self.host);
        let waking =
            samples.split_off(samples.partition_point(|one| one.seconds <= rest.seconds()));
        let seconds = if time < SHORTEST_WAKE { 0.0 } else { rounded(time.seconds()) };
        Ok((samples, Wake { seconds, watts: (!waking.is_empty()).then(|| mean_watts(&waking)) }))
    }

    /// Leaves the drive alone for ever longer, to see what its own timers do.
    fn idle_periods(&mut self, options: &Options, found: &mut ProfileBuilder) -> Result<()> {
        let mut points = Vec::<IdlePeriodSpec>::new();
        let (mut samples, mut wake) = self.rest_and_wake(Span::ZERO)?;
        for rest in rests(options) {
            (samples, wake) = self.rest_and_wake(rest)?;
            if wake.seconds > 0.0 {
                found.note(format!("After a rest of {rest}, a read waits {} s.", wake.seconds));
            }
            if !samples.is_empty() {
                let joules = rounded(mean_watts(&samples).value * rest.seconds());
                let waking = wake.watts.map(|watts| watts.value).or(found.spec.active_watts);
                points.push(IdlePeriodSpec {
                    seconds: rest.seconds(),
                    joules: joules.max(points.last().map_or(0.0, |point| point.joules)),
                    wake_seconds: wake.seconds,
                    wake_joules: rounded(waking.unwrap_or_default() * wake.seconds),
                });
            }
        }
        let levels = plateaus(&samples);
        let stops = record_timers(found, &levels, wake, options);
        // Points between which nothing happens would only add the meter's noise to the idle Watts.
        if levels.len() > 1 + usize::from(stops) {
            found.spec.idle_periods = Some(points);
            found.measured(&["idle_periods"], "one rest of each length");
        }
        Ok(())
    }

    fn commanded(&mut self, condition: Condition, found: &mut ProfileBuilder) -> Result<()> {
        let name = condition.name();
        if !self.drive.enter(condition)? {
            found.unresolved(name, "the drive does not go there");
            return Ok(());
        }
        self.drive.pause(SETTLING);
        let (samples, wake) = self.rest_and_wake(SETTLING)?;
        let watts = plateaus(&samples).last().map(|level| level.1);
        if let Some(level) = found.spec.levels.iter_mut().flatten().find(|l| l.name == name) {
            level.recovery_seconds = wake.seconds;
            level.watts = watts.map_or(level.watts, |watts| rounded(watts.value));
        }
        let seconds = wake.seconds;
        match (condition, watts) {
            (Condition::Standby, _) => record_standby(found, "a standby command", watts, wake),
            (_, Some(watts)) => {
                found.note(format!("In {name} it draws {watts} W, and wakes in {seconds} s."));
            }
            (_, None) => found.note(format!("From {name} it wakes in {seconds} s.")),
        }
        Ok(())
    }
}

/// Takes the plateaus of the longest rest, and returns whether the last of them is standby.
fn record_timers(
    found: &mut ProfileBuilder,
    levels: &[(f64, Estimate)],
    wake: Wake,
    options: &Options,
) -> bool {
    for (seconds, watts) in levels.iter().skip(1) {
        found.note(format!(
            "After {seconds:.1} s at rest, the drive's own timer takes it to {watts} W."
        ));
    }
    let idle = found.spec.idle_watts.unwrap_or_default();
    let is_standby =
        |watts: &Estimate| watts.value < idle / 2.0 && wake.seconds >= SHORTEST_SPIN_UP;
    let Some(&(seconds, watts)) = levels.last().filter(|level| is_standby(&level.1)) else {
        let why = format!("none was seen in rests of up to {}", options.longest_rest);
        found.unresolved("a standby timer", &why);
        return false;
    };
    found.spec.standby_after_seconds = Some(rounded(seconds));
    found.spec.levels = None;
    let how = "the last step in the longest rest, to one reading of the meter";
    found.measured(&["standby_after_seconds"], how);
    record_standby(found, "the longest rest", Some(watts), wake);
    true
}

fn record_standby(found: &mut ProfileBuilder, how: &str, watts: Option<Estimate>, wake: Wake) {
    found.spec.spin_up_seconds = Some(wake.seconds);
    found.measured(&["spin_up_seconds"], format!("one read after {how}, ± 0.02 s"));
    if let Some(watts) = watts {
        found.spec.standby_watts = Some(rounded(watts.value.max(0.0)));
        found.measured(&["standby_watts"], format!("{watts} W"));
    }
    if let Some(watts) = wake.watts {
        found.spec.spin_up_watts = Some(rounded(watts.value));
        found.measured(&["spin_up_watts"], format!("{watts} W"));
    }
}

pub fn measure(
    drive: &mut dyn DriveUnderTest,
    meter: Option<&mut (dyn PowerMeter + 'static)>,
    options: &Options,
    host: f64,
    found: &mut ProfileBuilder,
) -> Result<()> {
    drive.begin("idle periods")?;
    let mut experiments = IdleExperiments { drive, meter, host, reads: 0 };
    experiments.idle_periods(options, found)?;
    if !options.control {
        found.unresolved("the wake delays of commanded levels", "--control was not given");
        return Ok(());
    }
    experiments.drive.begin("wake delays")?;
    Condition::ALL[1..].iter().try_for_each(|&condition| experiments.commanded(condition, found))
}
