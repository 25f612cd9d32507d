//! Measuring a drive: its timing from reads or from a trace, and its Watts from a meter.
//!
//! The experiments see a drive only through [`Subject`] and a meter only through [`Meter`], so
//! tests run them on simulated ones.

mod draft;
mod meter;
mod power;
mod real_disk;
mod resting;
mod statistics;
mod subject;
mod timing;
mod trace_fit;
mod verify;
mod watts_log;

use anyhow::Result;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::Span;
pub use draft::Draft;
pub use meter::{Meter, Polled, Telemetry};
pub use real_disk::RealDisk;
use subject::Subject;
pub use trace_fit::fit_trace;
pub use verify::against_meter;

/// What the user has asked for and allowed.
pub struct Plan {
    pub base: Profile,
    /// The base to use if the device turns out not to spin.
    pub solid_state_base: Profile,
    /// What to assume where a trace cannot tell.
    pub spins: bool,
    pub whole_host: bool,
    pub write: bool,
    pub control: bool,
    pub longest_rest: Span,
}

impl Plan {
    fn base_for(&self, spins: bool) -> &Profile {
        if spins { &self.base } else { &self.solid_state_base }
    }

    /// For a hard disk. A device that does not spin takes a small part of this.
    pub fn duration(&self, metered: bool) -> Span {
        let power = if metered { power::DURATION } else { Span::ZERO };
        timing::DURATION + power + resting::duration(self)
    }
}

pub fn calibrate(
    subject: &mut dyn Subject,
    mut meter: Option<&mut (dyn Meter + 'static)>,
    plan: &Plan,
) -> Result<Draft> {
    // First, so that a meter that does not work costs no time.
    let idle = meter.as_deref_mut().map(|meter| power::idle(subject, meter)).transpose()?;
    let (mut draft, shape) = timing::measure(subject, plan)?;
    let mut host = 0.0;
    if let Some((meter, idle)) = meter.as_deref_mut().zip(idle) {
        let baseline = power::Baseline::new(idle, plan, &draft);
        power::measure(subject, meter, plan, shape.as_ref(), baseline, &mut draft)?;
        host = baseline.host;
    } else {
        draft.unresolved("Watts", "there was no meter");
    }
    if shape.is_some() {
        resting::measure(subject, meter, plan, host, &mut draft)?;
    }
    Ok(draft)
}

#[cfg(test)]
mod tests;
