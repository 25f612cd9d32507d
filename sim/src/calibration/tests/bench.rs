//! A simulated drive with jitter, and a noisy meter on it that reads three times a second.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use diskwatt_common::engine::{Engine, Timing};
use diskwatt_common::event::{Device, End, Op, Request};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Joules, Sector, Span, Time};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::calibration::drive::DriveUnderTest;
use crate::calibration::power_meter::{PowerMeter, Sample};
use diskwatt_common::condition::Condition;

const TICK: Span = Span(333_333_333);
const NOISE: f64 = 0.02;
const JITTER: Span = Span::micros(60);

struct State {
    profile: Arc<Profile>,
    engine: Engine,
    now: Time,
    random: Pcg64Mcg,
    host_watts: f64,
    started: Time,
    last: (Time, Joules),
    samples: Vec<Sample>,
}

impl State {
    /// A request's energy is charged whole, so a long one shows as its mean.
    fn pass(&mut self, until: Time) {
        self.now = until;
        self.engine.advance(until, &mut |_| {});
        let ticks = (until - self.last.0).0 / TICK.0;
        if ticks > 0 {
            let joules = self.engine.reading(0).ledger.joules();
            let watts = ((joules - self.last.1) / (until - self.last.0)).0 + self.host_watts;
            for _ in 0..ticks {
                // Uniform, with a standard deviation of one.
                let noise = self.random.random_range(-1.0..1.0) * 3f64.sqrt();
                self.samples.push(Sample {
                    seconds: (until - self.started).seconds(),
                    watts: watts * (1.0 + NOISE * noise),
                });
            }
            self.last = (until, joules);
        }
    }

    fn access(&mut self, op: Op, offset: u64, bytes: u64) -> Result<Span> {
        let began = self.now;
        assert!(offset + bytes <= self.profile.capacity().bytes() && offset.is_multiple_of(4096));
        let issued = began + JITTER * self.random.random::<f64>();
        let sector = Sector(offset / 512);
        let request = Request::new(Device(0), op, sector, bytes as u32, issued, End::Unknown);
        self.engine.submit(0, &request, &mut |_| {});
        let noticed = self.engine.finish(&mut |_| {}) + JITTER * self.random.random::<f64>();
        self.pass(noticed);
        Ok(noticed - began)
    }
}

#[derive(Clone)]
pub struct SimulatedBench(Rc<RefCell<State>>);

impl SimulatedBench {
    pub fn new(profile: &Profile, host_watts: f64) -> SimulatedBench {
        let (profile, mut engine) = (Arc::new(profile.clone()), Engine::new(Time(0)));
        engine.add_disk(profile.clone(), Default::default(), Timing::Simulated);
        let (now, random, last) = (Time(0), Pcg64Mcg::seed_from_u64(8), Default::default());
        SimulatedBench(Rc::new(RefCell::new(State {
            profile,
            engine,
            now,
            random,
            host_watts,
            started: now,
            last,
            samples: Vec::new(),
        })))
    }
}

impl DriveUnderTest for SimulatedBench {
    fn size(&self) -> u64 {
        self.0.borrow().profile.capacity().bytes()
    }

    fn read(&mut self, offset: u64, bytes: u64) -> Result<Span> {
        self.0.borrow_mut().access(Op::Read, offset, bytes)
    }

    fn rewrite(&mut self, offset: u64, bytes: u64) -> Result<Span> {
        self.0.borrow_mut().access(Op::Write, offset, bytes)
    }

    fn pause(&mut self, time: Span) {
        let mut state = self.0.borrow_mut();
        let end = state.now + time;
        while state.now < end {
            let next = (state.last.0 + TICK).min(end);
            state.pass(next);
        }
    }

    fn elapsed(&self) -> Span {
        self.0.borrow().now - Time(0)
    }

    fn enter(&mut self, condition: Condition) -> Result<bool> {
        let mut state = self.0.borrow_mut();
        let level = state.profile.ladder().level_for(condition);
        state.engine.observe(0, level);
        Ok(level > 0)
    }
}

impl PowerMeter for SimulatedBench {
    fn start(&mut self) -> Result<()> {
        let mut state = self.0.borrow_mut();
        (state.started, state.samples) = (state.now, Vec::new());
        Ok(())
    }

    fn stop(&mut self) -> Result<Vec<Sample>> {
        // Like a drive's own telemetry, it wakes the drive to answer.
        let mut state = self.0.borrow_mut();
        let samples = std::mem::take(&mut state.samples);
        state.access(Op::Read, 0, 4096)?;
        Ok(samples)
    }
}
