//! One disk's events on their way through pairing and its tracks: the real one, and a what-if one
//! for each policy.
//!
//! Each disk has its own of all these, so a request that hangs holds up no other disk's Joules.

use diskwatt_common::engine::{Authority, Reading};
use diskwatt_common::event::{Action, End, Event, Op, Request, Totals};
use diskwatt_common::ledger::State;
use diskwatt_common::pairing::Pairing;
use diskwatt_common::policy::Wear;
use diskwatt_common::units::{Joules, Span, Time};
use diskwatt_ebpf::Submission;

use super::latency::Latency;
use super::snapshot::DiskSnapshot;
use super::track::{Basis, Track};
use crate::blame::Blame;
use crate::config::DiskSettings;
use crate::control::{Condition, Controller, Effect, Errand, Report, View};
use crate::inventory::Disk;
use crate::state::{Course, DiskRecord};

/// The power of a working disk is a mean over at least this long.
const POWER_WINDOW: Span = Span::secs(1);
/// How long before the present a polled disk's work is taken to have ended.
const JUST_NOW: Span = Span(1);

/// What a disk takes along when it is unplugged or its settings change.
#[derive(Default)]
pub struct History {
    pub record: DiskRecord,
    /// When `record` was taken.
    pub as_of: Time,
    pub totals: Totals,
    pub latency: Latency,
}

/// An errand, and whether the budget has to be stored before it runs.
pub type Dispatch = (Errand, bool);

pub struct Meter {
    pub disk: Disk,
    pub settings: DiskSettings,
    pub basis: Basis,
    /// Whether it is seen through eBPF rather than /proc/diskstats.
    pub traced: bool,
    pub controller: Controller,
    pub blame: Blame,
    pub totals: Totals,
    /// Set when a request finds it asleep, for its group to see.
    pub roused: bool,
    /// Set when the drive has said what it is, so that its profile may be refined.
    pub identified: bool,
    pairing: Pairing,
    pub actual: Track,
    what_if: Vec<Track>,
    latency: Latency,
    /// The ledger's time and energy at two moments, at least [`POWER_WINDOW`] apart.
    marks: [(Span, Joules); 2],
    marked_at: Time,
}

fn tracks(
    basis: &Basis,
    settings: &DiskSettings,
    record: &DiskRecord,
    then: Time,
    now: Time,
) -> (Track, Vec<Track>) {
    let actual = Track::resume(
        basis,
        settings.policy.as_ref(),
        Authority::Advises,
        &record.actual,
        then,
        now,
    );
    let what_if =
        settings.what_if.iter().filter(|_| basis.profile.mechanics().is_some()).map(|policy| {
            let fresh = Course::default();
            let course = record.what_if.get(&policy.to_string()).unwrap_or(&fresh);
            Track::resume(basis, Some(policy), Authority::Commands, course, then, now)
        });
    (actual, what_if.filter(|track| track.policy.is_some()).collect())
}

impl Meter {
    pub fn new(
        disk: Disk,
        settings: DiskSettings,
        basis: Basis,
        traced: bool,
        history: History,
        now: Time,
    ) -> Meter {
        let (actual, what_if) = tracks(&basis, &settings, &history.record, history.as_of, now);
        let mut controller = Controller::new(&disk);
        if history.record.quarantined && settings.control {
            controller.quarantine.impose();
        }
        Meter {
            blame: Blame::new(&basis.profile, Joules(history.record.attributed)),
            disk,
            settings,
            basis,
            traced,
            controller,
            totals: history.totals,
            roused: false,
            identified: false,
            pairing: Pairing::default(),
            actual,
            what_if,
            latency: history.latency,
            marks: Default::default(),
            marked_at: now,
        }
    }

    pub fn record(&mut self, now: Time) -> DiskRecord {
        let named =
            |track: &mut Track| Some((track.policy.as_ref()?.to_string(), track.course(now)));
        DiskRecord {
            age: 0.0,
            actual: self.actual.course(now),
            what_if: self.what_if.iter_mut().filter_map(named).collect(),
            quarantined: self.controller.quarantine.in_force(),
            attributed: self.blame.attributed().0,
        }
    }

    /// Starts its engines afresh, from its settings and its believed condition, and keeps the sums.
    pub fn restart(&mut self, now: Time) {
        let (record, start) = (self.record(now), self.pairing.settled_until().min(now));
        (self.actual, self.what_if) = tracks(&self.basis, &self.settings, &record, now, start);
        self.marks = Default::default();
        self.blame.adopt(&self.basis.profile);
        if self.controller.believed != Condition::Active {
            self.actual
                .engine
                .observe(0, self.controller.believed.level(self.basis.profile.ladder()));
        }
    }

    pub fn retire(mut self, now: Time) -> History {
        History { record: self.record(now), as_of: now, totals: self.totals, latency: self.latency }
    }

    pub fn push(&mut self, event: &Event) {
        match (event.action, event.op) {
            (Action::Complete { .. }, Op::Passthrough)
                if self.controller.is_own_command(event.at) => {}
            (Action::Complete { .. }, Op::Passthrough | Op::Flush) => {
                self.controller.disturbed(event.at)
            }
            (Action::Issue | Action::Lost(_), op) if op != Op::Passthrough && op != Op::Flush => {
                self.roused |= self.controller.believed > Condition::IdleB;
                self.controller.accessed(event.at);
            }
            _ => {}
        }
        self.pairing.push(event);
        self.submit_settled();
    }

    pub fn submitted(&mut self, task: &Submission) {
        let is_ours = task.command.is_some() && task.name.starts_with(b"diskwatt");
        if self.basis.profile.mechanics().is_some() && !is_ours {
            self.blame.submitted(task, &self.disk);
        }
    }

    /// For a disk that is only polled: it was busy for this long, taken to be just before `now`.
    pub fn push_busy_time(&mut self, busy: Span, now: Time) {
        // The engine charges only what has ended before the present.
        self.push(&Event::lost(self.disk.paths[0], now - busy - JUST_NOW, busy));
    }

    /// The group that the config gives it, and the md arrays that it is in.
    pub fn groups(&self) -> Vec<String> {
        let arrays =
            self.disk.stacked.iter().map(|upper| &upper.1).filter(|name| name.starts_with("md"));
        arrays.chain(&self.settings.group).cloned().collect()
    }

    pub fn has_requests_in_flight(&self) -> bool {
        self.pairing.any_in_flight()
    }

    pub fn assume_finished(&mut self, issued_before: Time) {
        self.pairing.assume_finished(issued_before);
    }

    /// Says that every event before `now` has been pushed.
    pub fn advance(&mut self, now: Time) {
        self.pairing.advance(now);
        self.submit_settled();
        let settled = self.pairing.settled_until();
        self.actual.engine.advance(settled, &mut |served| self.blame.served(served));
        self.what_if.iter_mut().for_each(|track| track.engine.advance(settled, &mut |_| {}));
        if now - self.marked_at >= POWER_WINDOW {
            let ledger = self.actual.engine.reading(0).ledger;
            (self.marks, self.marked_at) = ([self.marks[1], (ledger.time(), ledger.joules())], now);
        }
    }

    fn submit_settled(&mut self) {
        while let Some(request) = self.pairing.pop() {
            self.latency.record(&request);
            if request.op == Op::Flush && self.controller.believed != Condition::Active {
                // With a clean cache, most drives answer a flush without waking.
                if request.latency().is_some_and(|latency| latency < self.recovery() * 0.5) {
                    continue;
                }
                self.controller.accessed(request.issued);
            }
            if request.failed && request.op != Op::Passthrough {
                self.controller.request_failed(request.issued);
            }
            self.submit(&request);
        }
    }

    fn submit(&mut self, request: &Request) {
        self.actual.engine.submit(0, request, &mut |served| self.blame.served(served));
        self.what_if.iter_mut().for_each(|track| track.engine.submit(0, request, &mut |_| {}));
    }

    /// How long the drive takes to be ready, from the level that it is held to be at.
    fn recovery(&self) -> Span {
        self.basis.profile.ladder().transition(self.actual.engine.level(0), 0).time
    }

    fn view(&self, now: Time) -> View {
        let (engine, levels) = (&self.actual.engine, self.basis.profile.ladder().levels());
        View {
            now,
            idle_since: engine.idle_since(0).filter(|_| !self.pairing.holds_any()),
            wanted: engine.advice(0).map(|level| Condition::of(&levels[level])),
        }
    }

    /// When [`Meter::poll`] next has something to do, unless an event comes first.
    pub fn next_due(&self, now: Time) -> Time {
        let view = self.view(now);
        let decides = self.actual.policy.is_some() && !self.pairing.holds_any();
        let decision = if decides { self.actual.engine.next_event() } else { Time::NEVER };
        self.controller.next_due(view).min(decision)
    }

    pub fn poll(&mut self, now: Time) -> Option<Dispatch> {
        let effect = self.controller.poll(self.view(now))?;
        self.apply(effect, now)
    }

    pub fn report(&mut self, report: Report, now: Time) -> Option<Dispatch> {
        let effects = self.controller.report(report, self.view(now));
        effects.into_iter().fold(None, |errand, effect| self.apply(effect, now).or(errand))
    }

    fn apply(&mut self, effect: Effect, now: Time) -> Option<Dispatch> {
        let (recovery, engine) = (self.recovery(), &mut self.actual.engine);
        match effect {
            Effect::Run(errand) => return Some((errand, false)),
            Effect::RunOnBudget(errand, from, to) => {
                let Some(wear) = from.wear_to(to) else { return Some((errand, false)) };
                // The engine held the policy to the budget, but for the level that it asked for.
                if engine.budget(0).free_from(wear) > now {
                    self.controller.call_off();
                    engine.decline(0);
                    return None;
                }
                engine.budget(0).spend(wear, now);
                return Some((errand, true));
            }
            Effect::Is(condition) => {
                engine.observe(0, condition.level(self.basis.profile.ladder()))
            }
            Effect::Declined => engine.decline(0),
            Effect::Identified => self.identified = true,
            // As a request, it pays for the spin-up and starts a new idle period.
            Effect::Woke => self.submit(&Request::unseen(
                self.disk.paths[0],
                now,
                End::Presumed(now + recovery),
            )),
        }
        None
    }

    pub fn snapshot(&mut self, now: Time) -> DiskSnapshot {
        let Reading { ledger, mut state, mut rest } = self.actual.engine.reading(0);
        if self.pairing.any_in_flight() || rest.is_some_and(|(rested, _)| rested == JUST_NOW) {
            (state, rest) = (State::Active, None);
        }
        let (time, joules) = (ledger.time() - self.marks[0].0, ledger.joules() - self.marks[0].1);
        let watts = match rest {
            Some((rested, watts)) if rested >= POWER_WINDOW.min(time) => watts,
            _ if time == Span::ZERO => self.basis.profile.active_watts(),
            // A cached write is billed before the drive draws its energy.
            _ => (joules / time).min(self.basis.profile.peak_watts()),
        };
        let what_if = |track: &Track| Some((track.policy.as_ref()?.to_string(), track.usage()));
        let actual = self.actual.usage();
        DiskSnapshot {
            disk: self.disk.clone(),
            basis: self.basis.clone(),
            traced: self.traced,
            blame: self.blame.findings(Joules(actual.account.total().joules), now),
            refusal: self.controller.standing.refusal,
            actual,
            totals: self.totals,
            state,
            watts,
            latency: self.latency.buckets(),
            policy: self.actual.policy.clone(),
            controlled: self.controller.controls(),
            quarantined: self.controller.quarantine.in_force(),
            tally: self.controller.tally,
            budget_used: Wear::ALL.map(|wear| self.actual.engine.budget(0).used(wear, now)),
            what_if: self.what_if.iter().filter_map(what_if).collect(),
        }
    }
}
