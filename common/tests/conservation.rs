//! What must hold for any events in any order, under every model.

#![allow(clippy::unwrap_used, reason = "a failed step should fail its test")]

mod support;

use std::sync::Arc;

use diskwatt_common::engine::{Engine, Served, Timing};
use diskwatt_common::event::{Action, Device, End, Event, Op, Request};
use diskwatt_common::ledger::Ledger;
use diskwatt_common::model::ModelKind;
use diskwatt_common::pairing::Pairing;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Joules, Sector, Span, Time};
use proptest::prelude::*;
use proptest::sample::select;
use support::{PLAIN, seeded};

const WITH_TIMERS: &str = "write_cache = true\nstandby_after_seconds = 30\nspin_down_seconds = 3
    levels = [{ name = 'idle_b', watts = 6, recovery_seconds = 0.5, after_seconds = 2 }]";
const FLASH: &str =
    "name = 'flash'\nkind = 'ssd'\ncapacity_gb = 1000\nidle_watts = 2\nactive_watts = 5";

#[derive(Clone, Debug)]
struct Setup {
    profile: Arc<Profile>,
    model: ModelKind,
    timing: Timing,
}

fn setups() -> impl Strategy<Value = Setup> {
    let texts = [PLAIN.to_owned(), format!("{PLAIN}{WITH_TIMERS}"), FLASH.to_owned()];
    let profiles = texts.map(|text| Arc::new(Profile::parse(&text).unwrap())).to_vec();
    let timings = select(vec![Timing::Recorded, Timing::Simulated]);
    (select(profiles), select(ModelKind::all().collect::<Vec<_>>()), timings)
        .prop_map(|(profile, model, timing)| Setup { profile, model, timing })
}

/// Few sectors and sizes, so that events meet by chance. Time may step backwards.
fn events() -> impl Strategy<Value = Vec<Event>> {
    let step = prop_oneof![8 => 0..5_000_000i64, 1 => -9_000_000..0i64, 1 => 0..90_000_000_000i64];
    let action = prop_oneof![
        6 => Just(Action::Issue),
        6 => any::<bool>().prop_map(|failed| Action::Complete { failed }),
        1 => Just(Action::Requeue),
        1 => (0..50_000_000u64).prop_map(|nanos| Action::Lost(Span(nanos))),
    ];
    let op = prop_oneof![3 => select(vec![Op::Read, Op::Write]), 1 => select(Op::COUNTED.to_vec())];
    let extent =
        (select(vec![0, 8, 1 << 30, u64::MAX]), select(vec![0, 4096, 4096, 8192, 1 << 20]));
    prop::collection::vec((step, action, op, extent), 1..120).prop_map(|steps| {
        let mut at = Time(0);
        let event = |(step, action, op, (sector, bytes)): (i64, Action, Op, (u64, u32))| {
            at = Time((at.0 + step).max(0));
            match action {
                Action::Lost(span) => Event::lost(Device(1), at, span),
                _ => Event::new(at, Device(1), action, op, Sector(sector), bytes),
            }
        };
        steps.into_iter().map(event).collect()
    })
}

struct Played {
    end: Time,
    /// As read at each stop, and at the end.
    ledgers: Vec<Ledger>,
    served: Vec<Served>,
}

/// Plays the events, and stops to read the ledger at these shares of the way to each next event.
fn play(setup: &Setup, events: &[Event], stops: &[f64]) -> Played {
    let (mut pairing, mut engine) = (Pairing::default(), Engine::new(Time(0)));
    engine.add_disk(setup.profile.clone(), setup.model, setup.timing);
    let (mut ledgers, mut served, mut now) = (Vec::new(), Vec::new(), Time(0));
    let mut observe = |request: &Served| served.push(*request);
    for event in events {
        for &share in stops {
            now = now + (event.at - now) * share;
            pairing.advance(now);
            while let Some(request) = pairing.pop() {
                engine.submit(0, &request, &mut observe);
            }
            engine.advance(pairing.settled_until(), &mut observe);
            ledgers.push(engine.reading(0).ledger);
        }
        pairing.push(event);
        now = now.max(event.at);
        while let Some(request) = pairing.pop() {
            engine.submit(0, &request, &mut observe);
        }
    }
    pairing.advance(Time::NEVER);
    while let Some(request) = pairing.pop() {
        engine.submit(0, &request, &mut observe);
    }
    engine.advance(now, &mut observe);
    let end = engine.finish(&mut observe);
    ledgers.push(engine.reading(0).ledger);
    Played { end, ledgers, served }
}

fn stops() -> impl Strategy<Value = Vec<f64>> {
    prop::collection::vec(prop_oneof![0.0..1.0, Just(1.0)], 1..4)
}

/// The busy and the elapsed time of reads with these starts and lengths, in nanoseconds.
fn busy_and_elapsed(reads: &[(i64, i64)]) -> (Span, Span) {
    let (mut engine, profile) = (Engine::new(Time(0)), Arc::new(Profile::parse(PLAIN).unwrap()));
    engine.add_disk(profile, ModelKind::default(), Timing::Recorded);
    let mut within_latency =
        |served: &Served| assert!(Some(served.service) <= served.request.latency());
    for &(start, length) in reads {
        let end = End::At(Time(start + length));
        let read = Request::new(Device(1), Op::Read, Sector(0), 512, Time(start), end);
        engine.submit(0, &read, &mut within_latency);
    }
    let elapsed = engine.finish(&mut within_latency) - Time(0);
    (engine.reading(0).ledger.busy_time(), elapsed)
}

proptest! {
    #![proptest_config(seeded(1000, 2))]

    #[test]
    fn the_states_add_up_to_the_elapsed_time_and_to_the_requests(
        setup in setups(),
        events in events(),
    ) {
        let Played { end, ledgers, served } = play(&setup, &events, &[]);
        let ledger = &ledgers[0];
        prop_assert_eq!(ledger.time(), end - Time(0));
        prop_assert_eq!(ledger.busy_time(), served.iter().map(|request| request.service).sum());
        let billed: Joules = served.iter().map(|request| request.joules).sum();
        let busy_states = ledger.entries().filter(|entry| entry.0.is_busy());
        let busy: Joules = busy_states.map(|entry| entry.1.joules).sum();
        prop_assert!((billed - busy).0.abs() <= 1e-9 * busy.0);
    }

    #[test]
    fn counters_never_fall(setup in setups(), events in events(), stops in stops()) {
        for pair in play(&setup, &events, &stops).ledgers.windows(2) {
            prop_assert!(pair[1].spin_ups >= pair[0].spin_ups);
            for ((_, before), (_, after)) in pair[0].entries().zip(pair[1].entries()) {
                prop_assert!(after.time >= before.time && after.joules >= before.joules);
            }
        }
    }

    #[test]
    fn splitting_the_timeline_changes_nothing(
        setup in setups(),
        events in events(),
        stops in stops(),
    ) {
        let (whole, split) = (play(&setup, &events, &[]), play(&setup, &events, &stops));
        prop_assert_eq!(whole.ledgers.last(), split.ledgers.last());
    }

    #[test]
    fn busy_time_is_the_union_of_the_requests_and_so_within_the_elapsed_time(
        mut reads in prop::collection::vec((0..300i64, 0..40i64), 1..40),
    ) {
        reads.sort_unstable();
        let (busy, elapsed) = busy_and_elapsed(&reads);
        let covered =
            |at: &i64| reads.iter().any(|&(start, length)| (start..start + length).contains(at));
        prop_assert_eq!(busy, Span((0..400).filter(covered).count() as u64));
        prop_assert!(busy <= elapsed);
    }
}
