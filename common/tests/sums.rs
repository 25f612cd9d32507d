//! Slices of a flash disk's requests cost what the requests do.

#![allow(clippy::unwrap_used, reason = "a failed step should fail its test")]

mod support;

use std::sync::Arc;

use diskwatt_common::engine::{Engine, Timing};
use diskwatt_common::event::{End, Op, Request, Tally};
use diskwatt_common::profile::Profile;
use diskwatt_common::sums::{LONGEST_SLICE, SLICE_PAUSE, Slice, Sums};
use diskwatt_common::units::{Span, Time};
use proptest::prelude::*;
use support::*;

/// It drops to a tenth of its idle Watts after 50 ms, and reaches its peak at 20 MB/s.
const DOZING: &str = "name = 'dozing'\nkind = 'ssd'\ncapacity_gb = 1000\nidle_watts = 1.0
    active_watts = 5.0\ntransfer_mb_per_s = 20\nread_joules_per_request = 0.0001
    idle_periods = [{ seconds = 0.05, joules = 0.05 },
        { seconds = 0.051, joules = 0.0501, wake_seconds = 0.005, wake_joules = 0.025 }]";

/// The pause before a burst in milliseconds, its count of requests, the microseconds between
/// those, their sectors, and a seed.
type Burst = (u64, u64, u64, u32, u64);

fn burst() -> impl Strategy<Value = Burst> {
    (
        prop_oneof![0..100u64, 0..1000u64, 0..20_000u64],
        1..400u64,
        20..5000u64,
        8..512u32,
        any::<u64>(),
    )
}

fn end(request: &Request) -> Time {
    request.issued + request.latency().unwrap()
}

fn requests(bursts: &[Burst]) -> Vec<Request> {
    let (mut at, mut all) = (Time(0), Vec::new());
    for &(pause, count, interval, sectors, mut seed) in bursts {
        at = at + Span::millis(pause);
        for _ in 0..count {
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            at = at + Span::micros(interval);
            let (op, latency) =
                ([Op::Read, Op::Write][(seed >> 63) as usize], 50 + (seed >> 40) % 2000);
            let end = End::At(at + Span::micros(latency));
            all.push(Request { issued: at, end, ..request(0.0, op, seed >> 35, sectors) });
        }
    }
    all
}

/// Counts as ebpf/probe/sums.h does, and hands the sums to an engine at every `period`.
fn summed(requests: &[Request], cpus: usize, period: Span, until: Time) -> Engine {
    let mut engine = Engine::new(Time(0));
    engine.add_disk(
        Arc::new(Profile::parse(DOZING).unwrap()),
        Default::default(),
        Timing::Recorded,
    );
    let mut by_end = requests.to_vec();
    by_end.sort_by_key(end);
    let (mut by_end, mut now) = (by_end.iter().peekable(), Time(0));
    let mut open = vec![(Time(0), Slice::default()); cpus];
    while now < until {
        now = (now + period).min(until);
        let mut slices = Vec::new();
        while let Some(request) = by_end.next_if(|request| end(request) <= now) {
            let (opened, slice) = &mut open[request.sector.0 as usize % cpus];
            let last_end = slice.end;
            if request.issued > last_end + SLICE_PAUSE || end(request) > *opened + LONGEST_SLICE {
                slices.push(std::mem::take(slice));
                (slice.start, *opened) = (request.issued, end(request));
            }
            (slice.start, slice.end) = (slice.start.min(request.issued), end(request));
            slice.busy[request.op as usize] += end(request) - request.issued.max(last_end);
            slice.completed[request.op as usize] +=
                Tally { requests: 1, bytes: request.bytes.into() };
        }
        for (_, slice) in &mut open {
            slices.push(*slice);
            (slice.busy, slice.completed) = Default::default();
        }
        slices.retain(|slice| slice.completed != [Tally::default(); 2]);
        let mut sums = Sums::default();
        sums.slices = Some(slices);
        engine.submit_sums(0, &sums, &mut |_| {});
        engine.advance(now, &mut |_| {});
    }
    engine
}

proptest! {
    #![proptest_config(seeded(300, 26))]

    #[test]
    fn on_any_number_of_cpus_and_however_often_they_are_read(
        bursts in prop::collection::vec(burst(), 1..12),
        cpus in 1..9usize,
        period in prop::sample::select(vec![170, 1000, 60_000]),
    ) {
        let requests = requests(&bursts);
        let exact = run(DOZING, "dempsey", Timing::Recorded, &requests).ledger;
        let until = requests.iter().map(end).max().unwrap();
        let ledger = summed(&requests, cpus, Span::millis(period), until).reading(0).ledger;
        prop_assert_eq!((ledger.time(), ledger.spin_ups), (exact.time(), exact.spin_ups));
        let (joules, exact) = (ledger.joules(), exact.joules());
        prop_assert!((joules / exact - 1.0).abs() < 0.005, "{joules:?} for {exact:?}");
    }
}
