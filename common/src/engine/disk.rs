//! One disk's timeline: it rests, changes level, wakes and serves. Each instant is charged once.

use std::sync::Arc;

use super::busy_time::BusyTimeSplitter;
use super::idle::IdleState;
use super::queue::{DEFAULT_DEPTH, Job, Queue};
use super::summed::SlicePricer;
use super::waits::WaitDetector;
use super::{Authority, Governor, Reading, Served, Timing};
use crate::event::{Op, Request};
use crate::ledger::{Ledger, State};
use crate::mechanics::SimulatedDrive;
use crate::model::{Model, ModelKind, RequestCost, RequestService, Wake, at_ready_watts};
use crate::policy::{Budget, Decision, Intent, Limits, PolicyInput, Wear};
use crate::profile::Profile;
use crate::sums::Sums;
use crate::units::{Joules, Span, Time};

/// A drive that cannot keep up serves ahead of the clock once this many requests wait. The order
/// is the same, since it chooses only among the oldest, and memory stays bounded.
const MAX_BACKLOG: usize = 1 << 14;

pub(super) struct Disk {
    index: usize,
    profile: Arc<Profile>,
    timing: Timing,
    model: Box<dyn Model>,
    drive: SimulatedDrive,
    pub in_flight: BusyTimeSplitter,
    queue: Queue,
    ledger: Ledger,
    /// The ledger accounts for all time before this.
    cursor: Time,
    /// The request on the drive, until `cursor`.
    serving: Option<Served>,
    /// `None` while a request is outstanding.
    pub idle_since: Option<Time>,
    /// The idle period that just ended, and the wake that the next request owes for it.
    rested: Span,
    wake: Wake,
    ready_at: Time,
    pub idle: IdleState,
    pub budget: Budget,
    plan: Option<Decision>,
    /// A decision that has come due, for a real drive.
    pub advice: Option<usize>,
    /// The level that the policy takes the drive to be at, if its advice was declined.
    supposed: Option<usize>,
    waits: WaitDetector,
    /// Made for the first sums.
    pricer: Option<Box<SlicePricer>>,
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
            // No trace has been recorded on a MEMS device.
            timing: if spec.sled.is_some() { Timing::Simulated } else { timing },
            idle: IdleState::new(model.idle_curve(&profile)),
            model,
            drive: SimulatedDrive::new(&profile, start),
            in_flight: BusyTimeSplitter::new(),
            queue: Queue::new(order, spec.queue_depth.unwrap_or(DEFAULT_DEPTH)),
            ledger: Ledger::new(profile.ladder().levels().len()),
            cursor: start,
            serving: None,
            idle_since: Some(start),
            rested: Span::ZERO,
            wake: Wake::default(),
            ready_at: start,
            budget: Budget::new(Limits::NONE),
            plan: None,
            advice: None,
            supposed: None,
            waits: WaitDetector::default(),
            pricer: None,
            profile,
        }
    }

    pub fn join(&mut self, governor: &mut Governor) {
        let level = governor.policy.add_disk(self.cursor);
        self.budget.limits = governor.limits;
        if governor.authority == Authority::Commands {
            self.idle.hold(self.profile.ladder(), level);
        }
        self.replan(self.cursor, governor);
    }

    pub fn arrive(&mut self, job: Job, governor: &mut Option<Governor>) {
        let (now, mut rested) = (job.request.issued, Span::ZERO);
        if let Some(since) = self.idle_since {
            self.rest_until(now);
            if self.profile.spec().sled.is_some() {
                self.idle.interrupt(now);
            }
            rested = now - since;
            (self.idle_since, self.rested, self.plan, self.advice) = (None, rested, None, None);
            self.supposed = None;
            if Governor::commanding(governor).is_none() {
                self.wake = self.idle.wake(self.profile.ladder(), rested);
            }
        }
        if let Some(governor) = governor {
            governor.policy.arrived(self.index, now, rested);
        }
        let recorded = self.timing == Timing::Recorded || job.request.op == Op::Unknown;
        match self.in_flight.end_of(&job).filter(|_| recorded) {
            Some(end) => self.in_flight.push(job, end),
            None => self.queue.push(job),
        }
    }

    /// Charges a resting disk for its slices. The time up to `shown` may have been read, and so
    /// stays as it is.
    pub fn add_sums(&mut self, sums: &Sums, shown: Time) -> [Joules; 2] {
        let new = || Some(SlicePricer::new(self.model.rates(&self.idle.curve)?).into());
        let (mut data, mut other) = (Joules::ZERO, Joules::ZERO);
        let Some(mut pricer) = self.pricer.take().or_else(new) else { return [data, other] };
        self.rest_until(shown);
        let mut slices = sums.slices_by_end();
        // A slice that ends later may have begun earlier, and the disk did not rest in between.
        for later in (1..slices.len()).rev() {
            slices[later - 1].start = slices[later - 1].start.min(slices[later].start);
        }
        for slice in slices {
            let rested = slice.start - self.busy_until();
            self.rest_until(slice.start);
            let Wake { cost, from_standstill } = self.idle.wake(self.profile.ladder(), rested);
            let woken = (cost.joules - self.profile.idle_watts() * cost.time).max(Joules::ZERO);
            self.ledger.charge(State::SpinUp, Span::ZERO, woken);
            self.ledger.spin_ups += u64::from(from_standstill);
            let length = slice.end - self.cursor;
            let joules = pricer.charge(&mut self.ledger, &self.idle.curve, &slice, rested, length);
            (data, other) = (data + woken + joules[0], other + joules[1]);
            self.cursor = self.cursor + length;
            self.idle_since = Some(self.busy_until().max(slice.end));
        }
        self.pricer = Some(pricer);
        [data, other]
    }

    /// Goes on with a rest that began before the engine did.
    pub fn continue_rest(&mut self, since: Time, level: Option<usize>) {
        self.idle_since = self.idle_since.map(|start| start.min(since));
        level.inspect(|&level| self.idle.hold(self.profile.ladder(), level));
        (self.advice, self.supposed) = (None, None);
    }

    pub fn leave_work_unpriced(&mut self) {
        self.model = at_ready_watts(self.idle.when_ready().1);
    }

    pub fn add_work(&mut self, joules: Joules) {
        self.ledger.charge(State::Active, Span::ZERO, joules);
    }

    /// When [`Disk::step`] next has something to do.
    pub fn next_event(&self) -> Time {
        let next_end = self.in_flight.next_end();
        match self.queue.len() {
            MAX_BACKLOG.. => Time::DAWN,
            0 if self.serving.is_none() => self.plan.map_or(next_end, |plan| plan.at),
            _ => next_end.min(self.cursor),
        }
    }

    /// Returns how many requests it finished.
    pub fn step(
        &mut self,
        now: Time,
        governor: &mut Option<Governor>,
        observer: &mut impl FnMut(&Served),
    ) -> u64 {
        if let (Some(plan), Some(governor)) = (self.plan.take(), &mut *governor) {
            self.carry_out(plan, governor);
            return 0;
        }
        while let Some(job) = self.in_flight.pop(now) {
            // The usual case needs no trip through the queue.
            if self.serving.is_none() && self.queue.len() == 0 {
                self.serve(&job, Governor::commanding(governor));
            } else {
                self.queue.push(job);
            }
        }
        let mut finished = 0;
        while self.cursor <= now || self.queue.len() >= MAX_BACKLOG {
            if let Some(served) = self.serving.take() {
                if let Some(governor) = governor {
                    governor.policy.served(&served);
                }
                observer(&served);
                finished += 1;
            }
            let Some(job) = self.queue.pop(self.drive.head()) else { break };
            self.serve(&job, Governor::commanding(governor));
        }
        if self.serving.is_none() && self.in_flight.is_empty() && self.idle_since.is_none() {
            self.idle_since = Some(self.cursor);
            if let Some(governor) = governor {
                self.replan(self.cursor, governor);
            }
        }
        finished
    }

    fn level_for_policy(&self) -> usize {
        self.supposed.unwrap_or(self.idle.level())
    }

    pub fn decline(&mut self) {
        self.supposed = self.advice.take().or(self.supposed);
    }

    fn policy_input(&self, now: Time, waiting: usize) -> PolicyInput<'_> {
        let idle_since = self.idle_since.unwrap_or(now);
        let (disk, level) = (self.index, self.level_for_policy());
        PolicyInput { disk, now, level, idle_since, waiting, budget: &self.budget }
    }

    /// Asks the policy about a resting disk, and puts off what the budget does not yet allow.
    pub fn replan(&mut self, now: Time, governor: &mut Governor) {
        if self.idle_since.is_none() || self.advice.is_some() {
            return;
        }
        let now = now.max(self.cursor).max(self.idle.settled_at());
        let decision = governor.policy.decide(&self.policy_input(now, 0));
        self.plan = decision.map(|Decision { at, level }| {
            let wear = Wear::of(self.profile.ladder(), self.level_for_policy(), level);
            let allowed = wear.map_or(now, |wear| self.budget.free_from(wear).max(now));
            if allowed <= at.max(now) {
                return Decision { at: at.max(now), level };
            }
            // The policy may want a level by then that the budget does allow.
            let meanwhile = now + (now - self.busy_until()).max(Span::secs(1)) * 0.125;
            Decision { at: allowed.min(meanwhile.max(at)), level: self.level_for_policy() }
        });
    }

    pub fn intent(&self, now: Time, governor: &Governor) -> Option<Intent> {
        let intent = governor.policy.intent(&self.policy_input(now, 0))?;
        Some(match (intent.stop_at, self.budget.free_from(Wear::SpinDown)) {
            (_, Time::NEVER) => Intent::stay("its budget allows no spin-down"),
            (Some(at), free) if free > at.max(now) => Intent::stop(free, Intent::BUDGET_SPENT),
            _ => intent,
        })
    }

    fn carry_out(&mut self, Decision { at, level }: Decision, governor: &mut Governor) {
        if level != self.level_for_policy() {
            if governor.authority == Authority::Advises {
                self.advice = Some(level);
                return;
            }
            if let Some(wear) = Wear::of(self.profile.ladder(), self.idle.level(), level) {
                self.budget.spend(wear, at);
            }
            self.shift(level, at);
        }
        self.replan(at, governor);
    }

    fn rest_until(&mut self, now: Time) {
        let since = self.busy_until();
        self.idle.charge(&mut self.ledger, since, self.cursor, now);
        self.cursor = self.cursor.max(now);
    }

    fn shift(&mut self, level: usize, now: Time) -> Joules {
        self.rest_until(now);
        let ladder = self.profile.ladder();
        let starts = ladder.levels()[self.idle.level()].is_stopped() && level < self.idle.level();
        self.ledger.spin_ups += u64::from(starts);
        let own = (level > self.idle.level()).then(|| self.drive.shut_down(now)).flatten();
        let cost = own.unwrap_or(ladder.transition(self.idle.level(), level));
        self.idle.shift(ladder, level, cost, now);
        cost.joules
    }

    /// A resting real drive is known to be at `level`.
    pub fn observe(&mut self, level: usize, now: Time) {
        if self.idle_since.is_none() {
            return;
        }
        self.rest_until(now);
        if let (State::Level(believed), _) = self.idle.at(self.busy_until(), now) {
            self.idle.hold(self.profile.ladder(), believed);
        }
        (self.advice, self.supposed) = (None, None);
        if level != self.idle.level() {
            self.shift(level, now);
        }
    }

    /// Waits out a change of level, and then makes the one that the policy wants for the work.
    /// Returns when the drive is ready, and the energy of waking it.
    fn make_ready(&mut self, from: Time, governor: &mut Governor) -> (Time, Joules) {
        let settled = from.max(self.idle.settled_at());
        let level =
            governor.policy.level_for_work(&self.policy_input(settled, self.queue.len() + 1));
        let (was, mut joules) = (self.idle.level(), Joules::ZERO);
        if level != was {
            joules = self.shift(level, settled) * f64::from(level < was);
        }
        let ready = from.max(self.idle.settled_at());
        if ready > from {
            self.ready_at = ready;
        }
        (ready, joules)
    }

    /// A recorded service time, with the platters at this share of their speed.
    fn slowed(&self, request: &Request, service: Span, speed: f64) -> Span {
        match self.profile.mechanics() {
            Some(mechanics) if speed < 1.0 => {
                let transfer = mechanics.zones.locate(request.sector).transfer_time(request.bytes);
                service + (mechanics.revolution * 0.5 + transfer).min(service) * (1.0 / speed - 1.0)
            }
            _ => service,
        }
    }

    fn serve(&mut self, job: &Job, governor: Option<&mut Governor>) {
        let Job { request, number, slice } = *job;
        let Wake { cost, from_standstill } = std::mem::take(&mut self.wake);
        let due = slice.map_or(request.issued, |slice| slice.start).max(self.cursor);
        let earlier_spin_ups = self.ledger.spin_ups;
        let (start, shift_joules) =
            governor.map_or((due, Joules::ZERO), |g| self.make_ready(due, g));
        self.rest_until(start);
        // A recorded time already holds whatever wait there was for a drive that woke by itself. A
        // wait that it does not hold overlaps time that is charged as idle.
        let waking = match slice {
            Some(slice) if slice.service.0 < cost.time.0 / 2 => Span::ZERO,
            Some(slice) => cost.time.min(slice.service),
            None => cost.time,
        };
        let woken =
            (cost.joules - self.profile.idle_watts() * (cost.time - waking)).max(Joules::ZERO);
        self.ledger.charge(State::SpinUp, waking, woken);
        self.ledger.spin_ups += u64::from(from_standstill);
        if waking > Span::ZERO {
            self.ready_at = start + waking;
        }

        let level = &self.profile.ladder().levels()[self.idle.level()];
        let stages =
            slice.is_none().then(|| self.drive.serve(&request, start + waking, level.speed));
        let service = match (slice, &stages) {
            (Some(slice), _) => self.slowed(&request, slice.service - waking, level.speed),
            (None, stages) => stages.map_or(Span::ZERO, |stages| stages.service()),
        };
        let rested = std::mem::take(&mut self.rested);
        let mut charged = RequestCost::new(&mut self.ledger, level.power_share);
        let work = RequestService { request: &request, service, stages: stages.as_ref(), rested };
        self.model.serve(&work, &mut charged);
        self.cursor = start + waking + service;
        let finished = slice
            .map_or(self.cursor, |slice| slice.end + (self.cursor - (slice.start + slice.service)));
        let served = Served {
            disk: self.index,
            number,
            request,
            service,
            finished,
            waited: self.ready_at - request.issued,
            rested,
            joules: charged.total(),
            wake_joules: shift_joules + woken,
        };
        let spun_up = self.ledger.spin_ups > earlier_spin_ups;
        self.ledger.waits += u64::from(self.waits.note(&served, spun_up));
        self.serving = Some(served);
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
        self.idle.charge(&mut ledger, since, self.cursor, now);
        let (state, watts) = self.idle.at(since, now);
        Reading { ledger, state, rest: Some((now - since, watts)) }
    }
}
