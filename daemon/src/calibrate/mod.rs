//! Measuring a drive: its timing from reads or from a trace, and its Watts from a meter.
//!
//! The experiments see a drive only through [`Subject`] and a meter only through [`Meter`], so tests
//! run them on simulated ones.

mod draft;
mod meters;
mod power;
mod resting;
mod statistics;
mod subject;
mod timing;
mod trace_fit;
mod verify;

use anyhow::Result;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::Span;
pub use draft::Draft;
pub use meters::{Meter, Polled, Telemetry};
pub use subject::{RealDisk, Subject};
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
    let host = idle.map_or(0.0, |idle| {
        if plan.whole_host { idle.value - draft.spec.idle_watts.unwrap_or_default() } else { 0.0 }
    });
    match meter.as_deref_mut().zip(idle) {
        Some((meter, idle)) => {
            power::measure(subject, meter, plan, shape.as_ref(), (idle, host), &mut draft)?
        }
        None => draft.unresolved("Watts", "there was no meter"),
    }
    if shape.is_some() {
        resting::measure(subject, meter, plan, host, &mut draft)?;
    }
    Ok(draft)
}

#[cfg(test)]
mod tests;
