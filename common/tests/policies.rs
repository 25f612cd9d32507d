//! What holds for the policies on any idle periods, and how `auto` behaves.

#![allow(clippy::unwrap_used, reason = "a failed step should fail its test")]

mod support;

use diskwatt_common::engine::{Engine, Served};
use diskwatt_common::event::{Op, Request};
use diskwatt_common::ledger::{Ledger, State};
use diskwatt_common::policy::{Limits, Oracle, OracleKind};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Span, Time};
use proptest::prelude::*;
use proptest::sample::select;
use support::*;

const LADDER: &str = "spin_down_seconds = 2\nspin_down_watts = 5\nlevels = [
    { name = 'idle_b', watts = 6, recovery_seconds = 0.5 },
    { name = 'idle_c', watts = 4, recovery_seconds = 3 }]";
const POLICIES: [&str; 7] = [
    "never",
    "timeout:0s",
    "timeout:45s",
    "break-even",
    "markov",
    "markov:last-state,warm-up=1",
    "auto",
];

/// Rests for each of `gaps` seconds in turn, from the end of one instant request to the next.
fn rest_through(mut engine: Engine, gaps: &[f64]) -> (Ledger, Vec<Served>) {
    let (mut now, mut served) = (Time(0), Vec::new());
    for &gap in gaps {
        let flush =
            Request { issued: now + Span::from_seconds(gap), ..request(0.0, Op::Flush, 0, 0) };
        engine.submit(0, &lasting(0.0, flush), &mut |done| served.push(*done));
        now = engine.finish(&mut |done| served.push(*done));
    }
    let ledger = engine.reading(0).ledger;
    assert_eq!(ledger.time(), now - Time(0));
    (ledger, served)
}

fn joules(drive: &str, policy: &str, limits: Limits, gaps: &[f64]) -> f64 {
    rest_through(governed(drive, policy, limits, 1), gaps).0.joules().0
}

fn oracle(drive: &str, budget: Option<u32>, gaps: &[f64]) -> f64 {
    let engine = governed(drive, "never", Limits::NONE, 1);
    let ladder = Profile::parse(drive).unwrap().ladder().clone();
    let mut oracle = Oracle::new(OracleKind::Combined, &ladder, engine.when_ready(0), budget);
    let (ledger, served) = rest_through(engine, gaps);
    served.iter().for_each(|done| oracle.rested(done.request.issued, done.rested));
    let end = Time(0) + ledger.time();
    oracle.improve(ledger, end, Span::ZERO).joules().0
}

fn drives() -> impl Strategy<Value = String> {
    select(vec![PLAIN.to_owned(), format!("{PLAIN}{LADDER}")])
}

fn gaps() -> impl Strategy<Value = Vec<f64>> {
    prop::collection::vec((-2.0..9.0f64).prop_map(f64::exp), 1..150)
}

/// When the disk stops, with a read after each of `gaps`; and its spin-ups.
fn stops(policy: &str, per_day: u32, gaps: &[f64]) -> (Vec<Time>, u64) {
    let mut engine = governed(PLAIN, policy, Limits::per_day(per_day), 1);
    let (mut now, mut stops, mut stopped) = (Time(0), Vec::new(), false);
    for gap in gaps {
        now = now + Span::from_seconds(gap * 3.0);
        while engine.next_event() < now {
            let at = engine.next_event();
            engine.step(&mut |_| {});
            let stands = engine.reading(0).state == State::Level(1);
            stops.extend((stands && !stopped).then_some(at));
            stopped = stands;
        }
        engine.submit(0, &Request { issued: now, ..request(0.0, Op::Read, 0, 8) }, &mut |_| {});
    }
    (stops, engine.reading(0).ledger.spin_ups)
}

proptest! {
    #![proptest_config(seeded(200, 4))]

    #[test]
    fn no_policy_spends_less_than_the_oracle(
        drive in drives(),
        policy in select(&POLICIES[..]),
        gaps in gaps(),
    ) {
        let spent = joules(&drive, policy, Limits::NONE, &gaps);
        prop_assert!(spent >= oracle(&drive, None, &gaps) - 1e-6);
    }

    #[test]
    fn break_even_spends_at_most_twice_the_oracle(drive in drives(), gaps in gaps()) {
        for gaps in [&gaps[..1], &gaps] {
            let spent = joules(&drive, "break-even", Limits::NONE, gaps);
            prop_assert!(spent <= 2.0 * oracle(&drive, None, gaps));
        }
    }

    #[test]
    fn no_24_hours_exceed_the_budget(
        policy in select(&POLICIES[..]),
        per_day in 0..6u32,
        gaps in gaps(),
    ) {
        let (stops, spin_ups) = stops(policy, per_day, &gaps);
        let mut one_too_many = stops.windows(per_day as usize + 1);
        prop_assert!(one_too_many.all(|run| run[run.len() - 1] - run[0] > Span::DAY));
        prop_assert!(stops.len() as u64 >= spin_ups);
    }
}

#[test]
fn timeouts_cost_what_they_do_on_paper() {
    let spend = |drive: &str, policy| joules(drive, policy, Limits::NONE, &[20.0, 100.0]);
    assert_near(spend(PLAIN, "timeout:1m"), 80.0 * 8.0 + 40.0 + 220.0);
    assert_near(spend(PLAIN, "break-even"), 50.0 * 8.0 + 70.0 + 220.0);
    assert_near(oracle(PLAIN, None, &[20.0, 100.0]), 20.0 * 8.0 + 90.0 + 220.0);
    // Each period reaches idle_b, from which it takes 0.5 s at the active Watts to return.
    let (first, second) =
        (10.0 * 8.0 + 10.0 * 6.0 + 6.0, 10.0 * 8.0 + 50.0 * 6.0 + 2.0 * 5.0 + 38.0 + 220.0);
    assert_near(
        spend(&format!("{PLAIN}{LADDER}"), "timeout:idle_b=10s,standby=1m"),
        first + second,
    );
}

#[test]
fn a_request_waits_for_the_way_down_and_the_way_up() {
    let engine = governed(&format!("{PLAIN}{LADDER}"), "timeout:10s", Limits::NONE, 1);
    assert_eq!(rest_through(engine, &[10.5]).1[0].waited, Span::millis(11_500));
}

#[test]
fn the_budgeted_oracle_keeps_its_cycle_for_the_longest_period() {
    assert_near(oracle(PLAIN, Some(1), &[100.0, 500.0, 200.0]), 300.0 * 8.0 + 490.0 + 220.0);
}

#[test]
fn auto_costs_at_most_a_hundredth_more_than_never_against_an_adversary() {
    // Long rests teach it to sleep; once it does, each rest ends just after the spin-down.
    let costly = PLAIN.replace("spin_up_watts = 22", "spin_up_watts = 90");
    let mut engine = governed(&costly, "auto", Limits::NONE, 1);
    let mut now = Time(0);
    while now < Time(0) + Span::DAY {
        let latest = now + Span::secs(900);
        while engine.next_event() < latest && engine.reading(0).state == State::IDLE {
            now = engine.next_event();
            engine.step(&mut |_| {});
        }
        let issued = if engine.reading(0).state == State::IDLE { latest } else { now + Span(1) };
        engine.submit(
            0,
            &lasting(0.0, Request { issued, ..request(0.0, Op::Flush, 0, 0) }),
            &mut |_| {},
        );
        now = engine.finish(&mut |_| {});
    }
    let ledger = engine.reading(0).ledger;
    assert!(ledger.spin_ups > 0 && (ledger.joules() / ledger.time()).0 <= 8.08, "{ledger:?}");
}

#[test]
fn auto_leaves_a_disk_alone_that_is_never_idle_for_long() {
    let gaps: Vec<_> = (0..9000).map(|n| f64::from(n * 7 % 40)).collect();
    assert_eq!(rest_through(governed(PLAIN, "auto", Limits::DEFAULT, 1), &gaps).0.spin_ups, 0);
}

#[test]
fn auto_foresees_a_recurring_job_and_follows_a_change() {
    // Four pauses of two minutes lure any timeout that is short enough for the long rest.
    let job = [120.0, 120.0, 120.0, 120.0, 3120.0].repeat(24 * 3);
    let gaps = [&job[..], &[20.0; 5000]].concat();
    let (_, served) = rest_through(governed(PLAIN, "auto", Limits::per_day(25), 1), &gaps);
    let wakes = |requests: &[Served], rest: u64| {
        requests.iter().filter(|s| s.rested == Span::secs(rest) && s.waited > Span::ZERO).count()
    };
    let (long, short) = (wakes(&served[240..360], 3120), wakes(&served[240..360], 120));
    assert!(long >= 22 && short <= 3, "{long} and {short} on the third day");
    assert!(wakes(&served[360..], 20) <= 2);
}

#[test]
fn what_a_policy_has_learnt_carries_over() {
    for policy in ["auto", "markov"] {
        let mut taught = governed(PLAIN, policy, Limits::NONE, 1);
        for n in 1..40 {
            taught.submit(0, &request(f64::from(n) * 1000.0, Op::Read, 0, 8), &mut |_| {});
        }
        let now = taught.finish(&mut |_| {});
        let mut heir = governed(PLAIN, policy, Limits::NONE, 1);
        heir.policy().unwrap().recall(&taught.policy().unwrap().learnt(now), Time(0));
        let spin_ups = |engine| rest_through(engine, &[100.0]).0.spin_ups;
        assert_eq!(
            (spin_ups(heir), spin_ups(governed(PLAIN, policy, Limits::NONE, 1))),
            (1, 0),
            "{policy}"
        );
    }
}

#[test]
fn markov_takes_a_bounded_number_of_steps_through_ten_silent_years_on_100_disks() {
    let mut engine = governed(PLAIN, "markov", Limits::NONE, 100);
    let mut steps = 0;
    while engine.next_event() < Time(0) + Span::YEAR * 10.0 {
        engine.step(&mut |_| {});
        steps += 1;
    }
    assert!(steps < 1000 && engine.reading(99).state == State::Level(1), "{steps}");
}

#[test]
fn drpm_slows_to_its_watermark_and_returns_when_responses_suffer() {
    let steps = "lowest_rpm = 3600, step_rpm = 1200, watts = [0.8, 0.001], ms_per_rpm = 0";
    let drive = format!("{PLAIN}speed_steps = {{ {steps} }}");
    let mut engine = governed(&drive, "drpm:window=1", Limits::NONE, 1);
    let mut services = Vec::new();
    for (at, seconds) in [(1.0, 0.001), (2.0, 0.002), (3.0, 0.002)] {
        let read = lasting(seconds, request(at, Op::Read, 0, 8));
        engine.submit(0, &read, &mut |done| services.push(done.service));
    }
    engine.finish(&mut |done| services.push(done.service));
    // At half speed a time that is all rotation doubles. The second response is 100% slower.
    assert_eq!(services, [2, 4, 2].map(Span::millis));
}
