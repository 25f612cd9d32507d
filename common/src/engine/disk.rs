//! One disk's timeline: it rests, wakes and serves, and every instant is charged once.

use std::sync::Arc;

use super::queue::{DEFAULT_DEPTH, Job, Queue};
use super::slicer::Slicer;
use super::{Reading, Served, Timing};
use crate::event::Op;
use crate::ledger::{Ledger, State};
use crate::mechanics::SimulatedDrive;
use crate::model::{Bill, IdleCurve, Model, ModelKind, Wake, Work};
use crate::profile::Profile;
use crate::units::{Span, Time};

/// A drive that cannot keep up serves ahead of the clock once this many requests wait. The order
/// is the same, since it chooses only among the oldest, and memory stays bounded.
const MAX_BACKLOG: usize = 1 << 14;

pub(super) struct Disk {
    index: usize,
    timing: Timing,
    model: Box<dyn Model>,
    idle_curve: IdleCurve,
    drive: SimulatedDrive,
    slicer: Slicer,
    queue: Queue,
    ledger: Ledger,
    /// The ledger accounts for all time before this.
    cursor: Time,
    /// The request on the drive, until `cursor`.
    serving: Option<Served>,
    /// `None` while a request is outstanding.
    idle_since: Option<Time>,
    /// The idle period that just ended, and the wake that the next request owes for it.
    rested: Span,
    wake: Wake,
    ready_at: Time,
}

impl Disk {
    pub fn new(
        index: usize,
        profile: Arc<Profile>,
        model: ModelKind,
        timing: Timing,
        start: Time,
    ) -> Disk {
        let (spec, model) = (profile.spec(), model.build(&profile));
        let order = model.queue_order().or(spec.queue).unwrap_or_default();
        Disk {
            index,
            timing,
            idle_curve: model.idle_curve(&profile),
            model,
            drive: SimulatedDrive::new(&profile),
            slicer: Slicer::new(),
            queue: Queue::new(order, spec.queue_depth.unwrap_or(DEFAULT_DEPTH)),
            ledger: Ledger::new(profile.ladder().levels().len()),
            cursor: start,
            serving: None,
            idle_since: Some(start),
            rested: Span::ZERO,
            wake: Wake::default(),
            ready_at: start,
        }
    }

    pub fn arrive(&mut self, job: Job) {
        let now = job.request.issued;
        if let Some(since) = self.idle_since.take() {
            charge_rest(&mut self.ledger, &self.idle_curve, self.cursor - since, now - since);
            self.cursor = self.cursor.max(now);
            self.rested = now - since;
            self.wake = self.idle_curve.wake(self.rested);
        }
        let recorded = self.timing == Timing::Recorded || job.request.op == Op::Unknown;
        match self.slicer.end_of(&job).filter(|_| recorded) {
            Some(end) => self.slicer.push(job, end),
            None => self.queue.push(job),
        }
    }

    /// When [`Disk::step`] next has something to do.
    pub fn next_event(&self) -> Time {
        match self.queue.len() {
            MAX_BACKLOG.. => Time::DAWN,
            0 if self.serving.is_none() => self.slicer.next_end(),
            _ => self.slicer.next_end().min(self.cursor),
        }
    }

    pub fn step(&mut self, now: Time, observer: &mut impl FnMut(&Served)) {
        while let Some(job) = self.slicer.pop(now) {
            self.queue.push(job);
        }
        while self.cursor <= now || self.queue.len() >= MAX_BACKLOG {
            if let Some(served) = self.serving.take() {
                observer(&served);
            }
            let Some(job) = self.queue.pop(self.drive.head()) else { break };
            self.serve(&job);
        }
        if self.serving.is_none() && self.slicer.is_empty() {
            self.idle_since.get_or_insert(self.cursor);
        }
    }

    fn serve(&mut self, job: &Job) {
        let Job { request, number, turn } = *job;
        let Wake { cost, from_standstill } = std::mem::take(&mut self.wake);
        let start = turn.map_or(request.issued, |turn| turn.start).max(self.cursor);
        charge_rest(&mut self.ledger, &self.idle_curve, Span::ZERO, start - self.cursor);
        // A recorded time already holds whatever wait there was.
        let waking = turn.map_or(cost.time, |turn| cost.time.min(turn.service));
        self.ledger.charge(State::SpinUp, waking, cost.joules);
        self.ledger.spin_ups += u64::from(from_standstill);
        if waking > Span::ZERO {
            self.ready_at = start + waking;
        }

        let stages = turn.is_none().then(|| self.drive.serve(&request, start + waking, 1.0));
        let service = match (turn, &stages) {
            (Some(turn), _) => turn.service - waking,
            (None, stages) => stages.map_or(Span::ZERO, |stages| stages.service()),
        };
        let rested = std::mem::take(&mut self.rested);
        let mut bill = Bill::new(&mut self.ledger);
        self.model.serve(
            &Work { request: &request, service, stages: stages.as_ref(), rested },
            &mut bill,
        );
        self.cursor = start + waking + service;
        let finished = turn.map_or(self.cursor, |turn| turn.end + (start - turn.start));
        self.serving = Some(Served {
            disk: self.index,
            number,
            request,
            service,
            finished,
            waited: self.ready_at - request.issued,
            rested,
            joules: bill.total(),
            wake_joules: cost.joules,
        });
    }

    /// When the last request finished.
    pub fn busy_until(&self) -> Time {
        self.idle_since.unwrap_or(self.cursor)
    }

    pub fn reading(&self, now: Time) -> Reading {
        let mut ledger = self.ledger.clone();
        let Some(since) = self.idle_since else {
            return Reading { ledger, state: State::Active, rest: None };
        };
        charge_rest(&mut ledger, &self.idle_curve, self.cursor - since, now - since);
        let (state, watts) = self.idle_curve.at(now - since);
        Reading { ledger, state, rest: Some((now - since, watts)) }
    }
}

fn charge_rest(ledger: &mut Ledger, curve: &IdleCurve, from: Span, to: Span) {
    if to > from {
        for (state, watts, time) in curve.between(from, to) {
            ledger.charge(state, time, watts * time);
        }
    }
}
