//! One disk's events on their way through pairing and the engine.
//!
//! Each disk has its own of both, so a request that hangs holds up no other disk's Joules.

use std::sync::Arc;

use diskwatt_common::engine::{Engine, Reading, Timing};
use diskwatt_common::event::{Event, Op, Totals};
use diskwatt_common::ledger::State;
use diskwatt_common::model::ModelKind;
use diskwatt_common::pairing::Pairing;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Joules, Span, Time, Watts};

use super::counters::Counters;
use super::latency::{Buckets, Latency};
use crate::inventory::Disk;

/// The power of a working disk is a mean over at least this long.
const POWER_WINDOW: Span = Span::secs(1);

const JUST_NOW: Span = Span(1);

/// What a disk takes along when it is unplugged.
#[derive(Default)]
pub struct History {
    counters: Counters,
    latency: Latency,
}

pub struct DiskSnapshot {
    pub disk: Disk,
    pub profile: Arc<Profile>,
    pub model: ModelKind,
    /// Whether it is seen through eBPF rather than /proc/diskstats.
    pub traced: bool,
    pub counters: Counters,
    pub state: State,
    pub watts: Watts,
    pub latency: Vec<(Op, Buckets)>,
}

pub struct Meter {
    pub disk: Disk,
    pub traced: bool,
    profile: Arc<Profile>,
    model: ModelKind,
    pairing: Pairing,
    engine: Engine,
    history: History,
    /// The ledger's time and energy at two moments, at least [`POWER_WINDOW`] apart.
    marks: [(Span, Joules); 2],
    marked_at: Time,
}

fn new_engine(profile: &Arc<Profile>, model: ModelKind, now: Time) -> Engine {
    let mut engine = Engine::new(now);
    engine.add_disk(profile.clone(), model, Timing::Recorded);
    engine
}

impl Meter {
    pub fn new(
        disk: Disk,
        traced: bool,
        profile: Arc<Profile>,
        model: ModelKind,
        history: History,
        now: Time,
    ) -> Meter {
        let engine = new_engine(&profile, model, now);
        let (pairing, marks) = (Pairing::default(), Default::default());
        Meter { disk, traced, profile, model, pairing, engine, history, marks, marked_at: now }
    }

    pub fn push(&mut self, event: &Event) {
        self.pairing.push(event);
        self.submit_settled();
    }

    /// For a disk that is only polled: it was busy for this long, taken to be just before `now`.
    pub fn push_busy_time(&mut self, busy: Span, now: Time) {
        // The engine charges only what has ended before the present.
        self.push(&Event::lost(self.disk.paths[0], now - busy - JUST_NOW, busy));
    }

    pub fn has_requests_in_flight(&self) -> bool {
        self.pairing.any_in_flight()
    }

    pub fn assume_finished(&mut self, issued_before: Time) {
        self.pairing.assume_finished(issued_before);
    }

    pub fn count(&mut self, new: Totals) {
        self.history.counters.totals += new;
    }

    /// Says that every event before `now` has been pushed.
    pub fn advance(&mut self, now: Time) {
        self.pairing.advance(now);
        self.submit_settled();
        self.engine.advance(self.pairing.settled_until(), &mut |_| {});
        if now - self.marked_at >= POWER_WINDOW {
            let ledger = self.engine.reading(0).ledger;
            (self.marks, self.marked_at) = ([self.marks[1], (ledger.time(), ledger.joules())], now);
        }
    }

    fn submit_settled(&mut self) {
        while let Some(request) = self.pairing.pop() {
            self.history.latency.record(&request);
            self.engine.submit(0, &request, &mut |_| {});
        }
    }

    /// Starts over with a disk that has just been powered, and keeps the counters.
    pub fn restart(&mut self, now: Time) {
        self.history.counters.add(&self.engine.reading(0).ledger, self.profile.ladder());
        self.engine = new_engine(&self.profile, self.model, self.pairing.settled_until().min(now));
        self.marks = Default::default();
    }

    pub fn retire(mut self, now: Time) -> History {
        self.restart(now);
        self.history
    }

    pub fn snapshot(&self) -> DiskSnapshot {
        let Reading { ledger, mut state, mut rest } = self.engine.reading(0);
        if self.pairing.any_in_flight() || rest.is_some_and(|(rested, _)| rested == JUST_NOW) {
            (state, rest) = (State::Active, None);
        }
        let (time, joules) = (ledger.time() - self.marks[0].0, ledger.joules() - self.marks[0].1);
        let watts = match rest {
            Some((rested, watts)) if rested >= POWER_WINDOW.min(time) => watts,
            _ if time == Span::ZERO => self.profile.active_watts(),
            // A cached write is billed before the drive draws its energy.
            _ => (joules / time).min(self.profile.peak_watts()),
        };
        let mut counters = self.history.counters.clone();
        counters.add(&ledger, self.profile.ladder());
        DiskSnapshot {
            disk: self.disk.clone(),
            profile: self.profile.clone(),
            model: self.model,
            traced: self.traced,
            counters,
            state,
            watts,
            latency: self.history.latency.buckets(),
        }
    }
}
