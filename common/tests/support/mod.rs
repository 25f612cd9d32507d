//! Runs a few requests through the engine.

#![allow(dead_code, reason = "each test binary uses its own part")]

use std::sync::Arc;

use diskwatt_common::engine::{Authority, Engine, Governor, Served, Timing};
use diskwatt_common::event::{Device, End, Op, Request};
use diskwatt_common::ledger::Ledger;
use diskwatt_common::policy::{Limits, PolicySpec};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Sector, Span, Time};
use proptest::test_runner::{Config, RngSeed};

/// Breaks even at (220 J - 10 J) / 7 W = 30 s.
pub const PLAIN: &str = "name = 'plain'\nrpm = 7200\ncapacity_gb = 1000\nidle_watts = 8
    active_watts = 12\nstandby_watts = 1\nspin_up_seconds = 10\nspin_up_watts = 22\n";

pub fn seeded(cases: u32, seed: u64) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(seed), failure_persistence: None, ..Config::default() }
}

pub fn request(at: f64, op: Op, sector: u64, sectors: u32) -> Request {
    let (bytes, issued) = (sectors * Sector::BYTES, Time::from_seconds(at));
    Request::new(Device(0), op, Sector(sector), bytes, issued, End::Unknown)
}

pub fn lasting(seconds: f64, request: Request) -> Request {
    Request { end: End::At(request.issued + Span::from_seconds(seconds)), ..request }
}

pub struct Run {
    pub ledger: Ledger,
    pub served: Vec<Served>,
}

pub fn run(drive: &str, model: &str, timing: Timing, requests: &[Request]) -> Run {
    let (mut engine, mut served) = (Engine::new(Time(0)), Vec::new());
    engine.add_disk(Arc::new(Profile::parse(drive).unwrap()), model.parse().unwrap(), timing);
    for request in requests {
        engine.submit(0, request, &mut |done| served.push(*done));
    }
    engine.finish(&mut |done| served.push(*done));
    Run { ledger: engine.reading(0).ledger, served }
}

pub fn governed(drive: &str, policy: &str, limits: Limits, disks: usize) -> Engine {
    let profile = Arc::new(Profile::parse(drive).unwrap());
    let policy = policy.parse::<PolicySpec>().unwrap().build(profile.ladder()).unwrap();
    let governor = Governor { policy, limits, authority: Authority::Commands };
    let mut engine = Engine::governed(Time(0), Some(governor));
    for _ in 0..disks {
        engine.add_disk(profile.clone(), Default::default(), Timing::Recorded);
    }
    engine
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64) {
    assert!((actual - expected).abs() <= 1e-4 * expected.abs(), "{actual} is not {expected}");
}
