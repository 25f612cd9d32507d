//! The models and the simulated drive on cases that are worked out here from their equations.

#![allow(clippy::unwrap_used, reason = "a failed step should fail its test")]

mod support;

use diskwatt_common::engine::Timing;
use diskwatt_common::event::{Op, Request};
use diskwatt_common::ledger::State;
use diskwatt_common::units::Span;
use support::*;

/// 10,000 cylinders of 100,000 sectors at 51.2 MB/s, so 10 µs a sector; 10 ms a revolution.
const DRIVE: &str = "name = 'round'\nrpm = 6000\ncapacity_gb = 512\ncylinders = 10000
    bandwidth = [[0, 51.2], [512, 51.2]]\ntrack_to_track_ms = 2\nfull_stroke_ms = 11.9
    idle_watts = 5\nactive_watts = 8\nseek_watts = 11\nrotation_watts = 6\nread_watts = 7
    write_watts = 9\nstandby_watts = 1\nspin_up_seconds = 4\nspin_up_watts = 20\n";
const CYLINDER: u64 = 100_000;

/// Joules above idle under `trade`, for requests a second apart: of seeks, and of transfers.
fn trade(drive: &str, requests: &[(Op, u64, u32)]) -> (f64, f64) {
    let timed = |(n, &(op, sector, sectors)): (usize, &(Op, u64, u32))| {
        lasting(0.02, request(n as f64, op, sector, sectors))
    };
    let requests: Vec<_> = requests.iter().enumerate().map(timed).collect();
    let ledger = run(drive, "trade", Timing::Recorded, &requests).ledger;
    let seeks = ledger.get(State::Seek).joules.0;
    (seeks, ledger.joules().0 - 5.0 * ledger.time().seconds() - seeks)
}

#[test]
fn trade_charges_a_square_root_seek_one_way() {
    // a * 1 + s = 2 ms and a * 100 + s = 11.9 ms give a = 0.1 ms and s = 1.9 ms.
    let out_and_back = [(Op::Write, 2500 * CYLINDER, 1000), (Op::Write, 0, 1000)];
    let (seeks, transfers) = trade(DRIVE, &out_and_back);
    assert_near(seeks, (11.0 - 5.0) * (0.1e-3 * 50.0 + 1.9e-3));
    assert_near(transfers, 2.0 * (8.0 - 5.0) * 0.512 / 51.2);
}

#[test]
fn trade_reads_the_bandwidth_off_a_cubic() {
    // Points on 100 - 64 x³, which at x = 5/8 is 84.375; straight lines would give 82.5.
    let cubic = "[[0, 100], [128, 99], [256, 92], [384, 73], [512, 36]]";
    let drive = DRIVE.replace("[[0, 51.2], [512, 51.2]]", cubic);
    let (_, transfers) = trade(&drive, &[(Op::Write, 625_000_000, 1000)]);
    assert_near(transfers, 3.0 * 0.512 / 84.375);
}

#[test]
fn trade_charges_only_what_the_read_ahead_segment_lacks() {
    // The first read leaves sectors 0 to 1124 in the segment: 100 read and 512 KiB ahead.
    let reads = [(Op::Read, 0, 100), (Op::Read, 500, 100), (Op::Read, 1104, 100)];
    assert_near(trade(DRIVE, &reads[..2]).1, 3.0 * 100.0 * 10e-6);
    assert_near(trade(DRIVE, &reads).1, 3.0 * (100.0 + 80.0) * 10e-6);
}

#[test]
fn trade_reorders_a_queue_by_distance() {
    let queued = [0, 900, 100].map(|cylinder| request(0.0, Op::Write, cylinder * CYLINDER, 8));
    let ledger = run(DRIVE, "trade", Timing::Simulated, &queued).ledger;
    let seek = |cylinders: f64| 6.0 * (0.1e-3 * cylinders.sqrt() + 1.9e-3);
    assert_near(ledger.get(State::Seek).joules.0, seek(100.0) + seek(800.0));
}

/// Any seek takes 6 ms.
fn flat_seeks(more: &str) -> String {
    DRIVE
        .replace("track_to_track_ms = 2\nfull_stroke_ms = 11.9", "seek_curve = [[1, 6], [9999, 6]]")
        + more
}

fn far(op: Op, seconds: f64) -> [Request; 1] {
    [lasting(seconds, request(0.0, op, 5000 * CYLINDER + 50, 100))]
}

#[test]
fn dempsey_divides_a_recorded_time_among_its_stages() {
    let ledger = run(&flat_seeks(""), "dempsey", Timing::Recorded, &far(Op::Read, 0.010)).ledger;
    for (state, seconds, watts) in
        [(State::Seek, 0.006, 11.0), (State::Rotation, 0.003, 6.0), (State::Read, 0.001, 7.0)]
    {
        assert_near(ledger.get(state).time.seconds(), seconds);
        assert_near(ledger.get(state).joules.0, seconds * watts);
    }
}

#[test]
fn dempsey_interpolates_seek_energy_by_distance() {
    let drive = flat_seeks("seek_joules = [[1000, 0.05], [9000, 0.09]]");
    let ledger = run(&drive, "dempsey", Timing::Recorded, &far(Op::Read, 0.010)).ledger;
    assert_near(ledger.get(State::Seek).joules.0, 0.07);
}

#[test]
fn a_quick_read_is_a_cache_hit_and_a_quick_write_still_pays_for_the_platters() {
    let joules =
        |op| run(&flat_seeks(""), "dempsey", Timing::Recorded, &far(op, 0.0002)).ledger.joules().0;
    assert_near(joules(Op::Read), 6.0 * 0.0002);
    // A seek, half a revolution and the transfer, each at its Watts above idle.
    assert_near(joules(Op::Write), 6.0 * 0.0002 + 6.0 * 0.006 + 1.0 * 0.005 + 4.0 * 0.001);
}

#[test]
fn an_idle_period_is_interpolated_and_its_wake_delays_the_next_request() {
    let drive = flat_seeks(
        "idle_periods = [{ seconds = 2, joules = 10 },
            { seconds = 12, joules = 30, wake_seconds = 2, wake_joules = 40 }]",
    );
    let requests =
        [lasting(0.0, request(0.0, Op::Flush, 0, 0)), request(7.1e-3 + 6.993, Op::Flush, 0, 0)];
    let Run { ledger, served } = run(&drive, "dempsey", Timing::Simulated, &requests);
    // The first flush takes the default 0.1 ms, so the rest lasts 7 s: halfway between the points.
    assert_near(ledger.get(State::IDLE).joules.0, 20.0);
    assert_near(ledger.get(State::SpinUp).joules.0, 20.0);
    assert_eq!(served[1].waited, Span::secs(1));
}

#[test]
fn the_simpler_models_treat_standby_as_published() {
    let drive = format!("{DRIVE}standby_after_seconds = 10");
    let requests = [0.0, 101.0].map(|at| lasting(1.0, request(at, Op::Read, 0, 8)));
    let joules = |model| run(&drive, model, Timing::Recorded, &requests).ledger.joules().0;
    assert_near(joules("two-parameter"), 2.0 * 8.0 + 100.0);
    assert_near(joules("three-parameter"), 2.0 * 8.0 + 10.0 * 5.0 + 90.0);
    // A recorded second cannot hold the spin-up, which so adds its 15 W above idle for 4 s.
    assert_near(joules("coarse-dempsey"), 2.0 * 8.0 + 10.0 * 5.0 + 90.0 + 60.0);
}

#[test]
fn an_ssd_pays_by_the_request_and_the_byte() {
    let drive = "name = 'ssd'\nkind = 'ssd'\ncapacity_gb = 1000\nidle_watts = 2\nactive_watts = 6
        read_joules_per_request = 0.001\nread_joules_per_gb = 2";
    let ledger = run(drive, "dempsey", Timing::Recorded, &far(Op::Read, 0.5)).ledger;
    assert_near(ledger.joules().0, 2.0 * 0.5 + 0.001 + 2.0 * 51_200.0 / 1e9);
    assert_eq!(ledger.get(State::Seek).time, Span::ZERO);
}

#[test]
fn each_queue_order_visits_the_cylinders_its_own_way() {
    // The first is on the drive by the time that the others arrive.
    let requests: Vec<_> = [(0.0, 50), (1e-6, 90), (1e-6, 45), (1e-6, 60), (1e-6, 10)]
        .map(|(at, cylinder)| request(at, Op::Write, cylinder * CYLINDER, 8))
        .into();
    for (order, expected) in [
        ("first-come", [50, 90, 45, 60, 10]),
        ("elevator", [50, 60, 90, 45, 10]),
        ("shortest-seek", [50, 45, 60, 90, 10]),
    ] {
        let drive = format!("{DRIVE}queue = '{order}'");
        let served = run(&drive, "dempsey", Timing::Simulated, &requests).served;
        let visited: Vec<_> = served.iter().map(|s| s.request.sector.0 / CYLINDER).collect();
        assert_eq!(visited, expected, "{order}");
    }
}

#[test]
fn random_reads_take_the_datasheets_average_seek_and_half_a_revolution() {
    let drive = format!("{DRIVE}average_seek_ms = 7");
    let mut place = 1u64;
    let scattered = |n| {
        place = place.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        request(f64::from(n) * 0.1, Op::Read, (place >> 20) % (10_000 * CYLINDER), 8)
    };
    let requests: Vec<_> = (0..20_000).map(scattered).collect();
    let ledger = run(&drive, "dempsey", Timing::Simulated, &requests).ledger;
    for (state, ms) in [(State::Seek, 7.0), (State::Rotation, 5.0)] {
        let mean = ledger.get(state).time.seconds() / 20.0;
        assert!((mean / ms - 1.0).abs() < 0.02, "{state:?} takes {mean} ms");
    }
}

#[test]
fn read_ahead_and_the_write_cache_answer_without_the_platters() {
    let drive = format!("{DRIVE}write_cache = true");
    let requests = [(0.0, Op::Read, 0), (1.0, Op::Read, 8), (2.0, Op::Write, 9000 * CYLINDER)]
        .map(|(at, op, sector)| request(at, op, sector, 8));
    for served in &run(&drive, "dempsey", Timing::Simulated, &requests).served[1..] {
        // 0.1 ms of overhead, and 4 KiB at 600 MB/s.
        assert_near(served.service.seconds(), 1e-4 + 4096.0 / 600e6);
    }
}
