//! The state machine that the daemon and the replay both drive: requests and the time go in, and
//! each disk's ledger comes out.
//!
//! Reading a ledger changes nothing, and neither does advancing the clock in more or fewer steps.

mod agenda;
mod disk;
mod queue;
mod slicer;

use std::sync::Arc;

use agenda::Agenda;
use disk::Disk;
use queue::Job;

use crate::event::{Op, Request};
use crate::ledger::{Ledger, State};
use crate::model::ModelKind;
use crate::profile::Profile;
use crate::units::{Joules, Span, Time, Watts};

/// Where service times come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Timing {
    /// From the requests' completions; simulated until a disk has shown one.
    #[default]
    Recorded,
    /// From the profile's mechanics.
    Simulated,
}

/// A request that the drive has finished.
#[derive(Clone, Copy, Debug)]
pub struct Served {
    pub disk: usize,
    /// Its place in the order of arrival, from 0, over all disks.
    pub number: u64,
    pub request: Request,
    /// Its time on the drive, queueing left out.
    pub service: Span,
    pub finished: Time,
    /// How long it waited for a change of power level.
    pub waited: Span,
    /// The idle period that it ended, if any.
    pub rested: Span,
    /// The energy of its service, and of what it made the drive do in the background.
    pub joules: Joules,
    /// The energy of the wake that it caused.
    pub wake_joules: Joules,
}

impl Served {
    pub fn response(&self) -> Span {
        self.finished - self.request.issued
    }
}

/// A disk at the engine's present time.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    /// Everything up to now, but for a request still in flight.
    pub ledger: Ledger,
    pub state: State,
    /// How long it has had nothing to do, and what it draws.
    pub rest: Option<(Span, Watts)>,
}

pub struct Engine {
    disks: Vec<Disk>,
    agenda: Agenda,
    start: Time,
    now: Time,
    arrivals: u64,
}

impl Engine {
    pub fn new(start: Time) -> Engine {
        Engine { disks: Vec::new(), agenda: Agenda::new(), start, now: start, arrivals: 0 }
    }

    /// Adds a disk that has been idle since the engine's start, and returns its index.
    pub fn add_disk(&mut self, profile: Arc<Profile>, model: ModelKind, timing: Timing) -> usize {
        let index = self.disks.len();
        self.disks.push(Disk::new(index, profile, model, timing, self.start));
        self.agenda.set(index, self.disks[index].next_event());
        index
    }

    /// Takes the next request in order of arrival. One from the past arrives now.
    pub fn submit(&mut self, disk: usize, request: &Request, observer: &mut impl FnMut(&Served)) {
        self.advance(request.issued, observer);
        let request = Request { issued: self.now, ..*request };
        let number = self.arrivals;
        self.arrivals += 1;
        if request.op == Op::Passthrough {
            return observer(&Served {
                disk,
                number,
                request,
                service: Span::ZERO,
                finished: request.issued + request.latency().unwrap_or_default(),
                waited: Span::ZERO,
                rested: Span::ZERO,
                joules: Joules::ZERO,
                wake_joules: Joules::ZERO,
            });
        }
        self.disks[disk].arrive(Job { request, number, turn: None });
        self.agenda.set(disk, self.disks[disk].next_event());
    }

    /// Says that every request issued before `now` has been submitted.
    pub fn advance(&mut self, now: Time, observer: &mut impl FnMut(&Served)) {
        while self.agenda.earliest().0 < now {
            self.step(observer);
        }
        self.now = self.now.max(now);
    }

    /// Serves all that is outstanding, and returns when the last request finished.
    pub fn finish(&mut self, observer: &mut impl FnMut(&Served)) -> Time {
        while self.agenda.earliest().0 < Time::NEVER {
            self.step(observer);
        }
        self.now = self.disks.iter().map(Disk::busy_until).fold(self.now, Time::max);
        self.now
    }

    pub fn reading(&self, disk: usize) -> Reading {
        self.disks[disk].reading(self.now)
    }

    fn step(&mut self, observer: &mut impl FnMut(&Served)) {
        let (due, disk) = self.agenda.earliest();
        self.now = self.now.max(due);
        self.disks[disk].step(self.now, observer);
        self.agenda.set(disk, self.disks[disk].next_event());
    }
}
