//! The state machine that the daemon and the replay both drive: requests and the time go in, and
//! each disk's ledger comes out.
//!
//! Reading a ledger changes nothing, and neither does advancing the clock in more or fewer steps.

mod burst;
mod busy_time;
mod deadlines;
mod disk;
mod idle;
mod queue;
mod summed;
mod waits;

use std::sync::Arc;

pub use burst::BurstMerger;
use deadlines::Deadlines;
use disk::Disk;
use queue::Job;

pub use crate::event::Served;
use crate::event::{Op, Request};
use crate::ledger::{Ledger, State};
use crate::model::ModelKind;
use crate::policy::{Budget, Intent, Limits, Policy};
use crate::profile::Profile;
use crate::sums::Sums;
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

/// A disk at the engine's present time.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    /// Everything up to now, but for a request still in flight.
    pub ledger: Ledger,
    pub state: State,
    /// How long it has had nothing to do, and what it draws.
    pub rest: Option<(Span, Watts)>,
}

/// What becomes of a policy's decisions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Authority {
    /// A simulated drive follows them, in place of its own timers.
    Commands,
    /// They wait in [`Engine::advice`], and [`Engine::observe`] says what the real drive did.
    Advises,
}

/// A policy in charge of all the disks of an engine.
pub struct Governor {
    pub policy: Box<dyn Policy>,
    pub limits: Limits,
    pub authority: Authority,
}

impl Governor {
    fn commanding(governor: &mut Option<Governor>) -> Option<&mut Governor> {
        governor.as_mut().filter(|governor| governor.authority == Authority::Commands)
    }
}

pub struct Engine {
    disks: Vec<Disk>,
    deadlines: Deadlines,
    governor: Option<Governor>,
    next_review: Time,
    start: Time,
    now: Time,
    arrivals: u64,
    outstanding: u64,
}

impl Engine {
    /// An engine whose drives follow their own timers.
    pub fn new(start: Time) -> Engine {
        Engine::governed(start, None)
    }

    pub fn governed(start: Time, governor: Option<Governor>) -> Engine {
        Engine {
            disks: Vec::new(),
            deadlines: Deadlines::new(),
            governor,
            next_review: Time::NEVER,
            start,
            now: start,
            arrivals: 0,
            outstanding: 0,
        }
    }

    /// Adds a disk that has been idle since the engine's start, and returns its index. Under a
    /// policy, its ladder must be the one that the policy was built for.
    pub fn add_disk(&mut self, profile: Arc<Profile>, model: ModelKind, timing: Timing) -> usize {
        let index = self.disks.len();
        let mut disk = Disk::new(index, profile, model, timing, self.start);
        if let Some(governor) = &mut self.governor {
            disk.join(governor);
        }
        self.disks.push(disk);
        self.reschedule(index);
        index
    }

    /// Says that a new disk has rested since before the engine's start. With a `level` it is there
    /// already, and stays there at no cost. Without one it follows its timers from `since`.
    pub fn continue_rest(&mut self, disk: usize, since: Time, level: Option<usize>) {
        self.disks[disk].continue_rest(since, level);
        self.replan(disk);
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
                rested: self.idle_since(disk).map_or(Span::ZERO, |since| self.now - since),
                joules: Joules::ZERO,
                wake_joules: Joules::ZERO,
            });
        }
        self.outstanding += 1;
        self.disks[disk].arrive(Job { request, number, slice: None }, &mut self.governor);
        self.reschedule(disk);
    }

    /// Takes all that a disk with no policy has done since the engine was last advanced, in place
    /// of its requests. Its model has to have [`rates`](ModelKind::rates). Returns the Joules above
    /// idle: those that [`Sums::shares`] divides, and the others.
    pub fn submit_sums(
        &mut self,
        disk: usize,
        sums: &Sums,
        observer: &mut impl FnMut(&Served),
    ) -> [Joules; 2] {
        let shown = self.finish(observer);
        let joules = self.disks[disk].add_sums(sums, shown);
        self.now = shown.max(self.disks[disk].busy_until());
        joules
    }

    /// From now on a disk's requests cost what their time at rest would. [`Engine::add_work`]
    /// brings the remainder from an engine that prices the same requests.
    pub fn leave_work_unpriced(&mut self, disk: usize) {
        self.disks[disk].leave_work_unpriced();
    }

    pub fn add_work(&mut self, disk: usize, joules: Joules) {
        self.disks[disk].add_work(joules);
    }

    /// Says that every request issued before `now` has been submitted.
    pub fn advance(&mut self, now: Time, observer: &mut impl FnMut(&Served)) {
        while self.next_event() < now {
            self.step(observer);
        }
        self.now = self.now.max(now);
    }

    /// Serves all that is outstanding, and returns when the last request finished.
    pub fn finish(&mut self, observer: &mut impl FnMut(&Served)) -> Time {
        while self.outstanding > 0 && self.next_event() < Time::NEVER {
            self.step(observer);
        }
        self.now = self.disks.iter().map(Disk::busy_until).fold(self.now, Time::max);
        self.now
    }

    /// When something next happens unless a request comes first.
    pub fn next_event(&self) -> Time {
        self.deadlines.earliest().0.min(self.next_review)
    }

    /// Whether any request is still to finish.
    pub fn is_busy(&self) -> bool {
        self.outstanding > 0
    }

    /// How many requests with a recorded end have yet to reach it.
    pub fn in_flight(&self, disk: usize) -> usize {
        self.disks[disk].in_flight.len()
    }

    pub fn reading(&self, disk: usize) -> Reading {
        self.disks[disk].reading(self.now)
    }

    /// The state and Watts that the model charges for a disk that is ready.
    pub fn when_ready(&self, disk: usize) -> (State, Watts) {
        self.disks[disk].idle.when_ready()
    }

    pub fn policy(&mut self) -> Option<&mut (dyn Policy + 'static)> {
        self.governor.as_mut().map(|governor| governor.policy.as_mut())
    }

    pub fn budget(&mut self, disk: usize) -> &mut Budget {
        &mut self.disks[disk].budget
    }

    pub fn budget_of(&self, disk: usize) -> &Budget {
        &self.disks[disk].budget
    }

    /// The level that an advising policy wants a resting disk at by now. It stands until a request
    /// arrives or [`Engine::observe`] answers it.
    pub fn advice(&self, disk: usize) -> Option<usize> {
        self.disks[disk].advice
    }

    /// When the policy means to stop the disk if it gets no more requests, and why.
    pub fn intent(&self, disk: usize) -> Option<Intent> {
        self.disks[disk].intent(self.now, self.governor.as_ref()?)
    }

    /// Says that a real drive is at `level`, as of now and until its next request.
    pub fn observe(&mut self, disk: usize, level: usize) {
        self.disks[disk].observe(level, self.now);
        self.replan(disk);
    }

    /// Says that the advice will not be followed. The policy goes on as if it had been.
    pub fn decline(&mut self, disk: usize) {
        self.disks[disk].decline();
        self.replan(disk);
    }

    /// The level that a disk is held at, by a policy or by [`Engine::observe`].
    pub fn level(&self, disk: usize) -> usize {
        self.disks[disk].idle.level()
    }

    /// `None` while it has a request.
    pub fn idle_since(&self, disk: usize) -> Option<Time> {
        self.disks[disk].idle_since
    }

    /// Asks the policy about a disk afresh, as after a change to its memory or its budget.
    pub fn replan(&mut self, disk: usize) {
        if let Some(governor) = &mut self.governor {
            self.disks[disk].replan(self.now, governor);
        }
        self.reschedule(disk);
    }

    fn reschedule(&mut self, disk: usize) {
        self.deadlines.set(disk, self.disks[disk].next_event());
        if let Some(governor) = &self.governor {
            self.next_review = governor.policy.next_review();
        }
    }

    /// Does the one thing that is due at [`Engine::next_event`].
    pub fn step(&mut self, observer: &mut impl FnMut(&Served)) {
        let (due, disk) = self.deadlines.earliest();
        self.now = self.now.max(due.min(self.next_review));
        if self.next_review < due {
            if let Some(governor) = &mut self.governor {
                governor.policy.review(self.now);
            }
            (0..self.disks.len()).for_each(|disk| self.replan(disk));
            return;
        }
        self.outstanding -= self.disks[disk].step(self.now, &mut self.governor, observer);
        self.reschedule(disk);
    }
}
