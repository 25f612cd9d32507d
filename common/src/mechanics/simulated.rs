//! Service times for a drive that is not there: a hard disk, an SSD or a MEMS device.

use super::electronics::Electronics;
use super::platters::Platters;
use super::sled::Sled;
use super::{Access, Stages, TimingCorrections};
use crate::event::Request;
use crate::profile::{Profile, Transition};
use crate::units::{Sector, Time};

#[derive(Clone, Debug)]
enum Medium {
    Platters(Box<Platters>),
    Sled(Sled),
    Flash(Electronics),
}

#[derive(Clone, Debug)]
pub struct SimulatedDrive {
    medium: Medium,
    corrections: TimingCorrections,
}

impl SimulatedDrive {
    /// The platters are at angle zero at `start`, so that no result depends on the clock's origin.
    pub fn new(profile: &Profile, start: Time) -> SimulatedDrive {
        let spec = profile.spec();
        let electronics = Electronics::new(spec, profile.mechanics().is_some());
        let medium = match (profile.mechanics().cloned(), spec.sled) {
            (Some(disk), _) => Medium::Platters(Platters::new(disk, electronics, start).into()),
            (_, Some(sled)) => Medium::Sled(Sled::new(sled, profile.stage_watts(|s| s.seek_watts))),
            (None, None) => Medium::Flash(electronics),
        };
        SimulatedDrive { medium, corrections: TimingCorrections::of(spec) }
    }

    /// Serves `request` from `now`, with the spindle at this share of its full speed.
    pub fn serve(&mut self, request: &Request, now: Time, speed: f64) -> Stages {
        let stages = match &mut self.medium {
            Medium::Platters(platters) => platters.serve(request, now, speed),
            Medium::Sled(sled) => sled.serve(request, now),
            Medium::Flash(electronics) => {
                let bytes = if request.op.carries_data() { request.bytes } else { 0 };
                let media = Access { transfer: electronics.bus_time(bytes), ..Access::default() };
                Stages { overhead: electronics.overhead(request.op), media, ..Stages::default() }
            }
        };
        self.corrections.correct(request, stages)
    }

    /// The cost of going to rest from here, if it depends on where here is.
    pub fn shut_down(&mut self, now: Time) -> Option<Transition> {
        if let Medium::Sled(sled) = &mut self.medium { Some(sled.shut_down(now)) } else { None }
    }

    /// Where the arm will be when it next comes free.
    pub fn head(&self) -> Sector {
        if let Medium::Platters(platters) = &self.medium { platters.head() } else { Sector(0) }
    }
}
