//! Pairing, on each kind of event sequence that kernels are known to give.

use super::*;

const DONE: Action = Action::Complete { failed: false };
use Action::{Issue, Requeue};
use Op::{Flush, Passthrough, Read, Write};

fn ms(milliseconds: i64) -> Time {
    Time(milliseconds * 1_000_000)
}

fn event(at: i64, action: Action, op: Op, sector: u64, sectors: u32) -> Event {
    Event::new(ms(at), Device(1), action, op, Sector(sector), sectors * 512)
}

/// Operation, sectors, time of issue and end.
type Outcome = (Op, u32, Time, End);

fn pair(events: &[Event]) -> (Vec<Outcome>, Anomalies) {
    let mut pairing = Pairing::default();
    let mut requests = Vec::new();
    for event in events {
        pairing.push(event);
        requests.extend(std::iter::from_fn(|| pairing.pop()));
    }
    pairing.advance(Time::NEVER);
    requests.extend(std::iter::from_fn(|| pairing.pop()));
    assert!(pairing.newest_by_key.is_empty(), "the index outlived its requests");
    let outcomes = requests.iter().map(|r| (r.op, r.bytes / 512, r.issued, r.end)).collect();
    (outcomes, pairing.anomalies())
}

#[track_caller]
fn assert_pairs_cleanly(events: &[Event], expected: &[Outcome]) {
    assert_eq!(pair(events), (expected.to_vec(), Anomalies::default()));
}

#[test]
fn requests_come_out_in_order_of_issue() {
    assert_pairs_cleanly(
        &[
            event(0, Issue, Read, 0, 8),
            event(1, Issue, Write, 80, 8),
            event(2, DONE, Write, 80, 8),
            event(9, DONE, Read, 0, 8),
        ],
        &[(Read, 8, ms(0), End::At(ms(9))), (Write, 8, ms(1), End::At(ms(2)))],
    );
}

#[test]
fn a_requeued_request_counts_once_and_is_not_busy_while_it_waits() {
    assert_pairs_cleanly(
        &[
            event(0, Issue, Read, 0, 8),
            event(1, Requeue, Read, 0, 8),
            event(50, Issue, Read, 0, 8),
            event(55, DONE, Read, 0, 8),
        ],
        &[(Op::Unknown, 8, ms(0), End::Presumed(ms(1))), (Read, 8, ms(50), End::At(ms(55)))],
    );
}

#[test]
fn a_retry_without_its_requeue_counts_once() {
    let (outcomes, anomalies) = pair(&[
        event(0, Issue, Read, 0, 8),
        event(3, Issue, Read, 0, 8),
        event(5, DONE, Read, 0, 8),
    ]);
    assert_eq!(outcomes.iter().filter(|outcome| outcome.0 == Read).count(), 1);
    assert_eq!(anomalies, Anomalies { retried: 1, ..Anomalies::default() });
}

#[test]
fn partial_completions_end_with_the_last_portion_even_across_a_requeue() {
    assert_pairs_cleanly(
        &[
            event(0, Issue, Read, 100, 24),
            event(1, DONE, Read, 100, 8),
            event(2, DONE, Read, 108, 8),
            event(3, Requeue, Read, 116, 8),
            event(4, Issue, Read, 116, 8),
            event(5, DONE, Read, 116, 8),
        ],
        &[(Read, 24, ms(0), End::At(ms(5)))],
    );
}

#[test]
fn an_fsync_is_one_write_and_one_flush() {
    assert_pairs_cleanly(
        &[
            event(0, Issue, Write, 64, 8),
            event(1, DONE, Write, 64, 8),
            event(2, Issue, Flush, 0, 0),
            event(7, DONE, Flush, u64::MAX, 0),
            event(7, DONE, Write, 64, 0),
        ],
        &[(Write, 8, ms(0), End::At(ms(1))), (Flush, 0, ms(2), End::At(ms(7)))],
    );
}

#[test]
fn a_second_completion_is_dropped_and_counted() {
    let (outcomes, anomalies) = pair(&[
        event(0, Issue, Read, 0, 8),
        event(1, DONE, Read, 0, 8),
        event(2, DONE, Read, 0, 8),
    ]);
    assert_eq!(outcomes, [(Read, 8, ms(0), End::At(ms(1)))]);
    assert_eq!(anomalies.never_issued, 1);
}

#[test]
fn two_requests_at_one_sector_are_told_apart_by_size() {
    assert_pairs_cleanly(
        &[
            event(0, Issue, Read, 0, 32),
            event(1, Issue, Read, 0, 2560),
            event(2, DONE, Read, 0, 32),
            event(3, DONE, Read, 0, 2560),
        ],
        &[(Read, 32, ms(0), End::At(ms(2))), (Read, 2560, ms(1), End::At(ms(3)))],
    );
}

#[test]
fn two_identical_requests_that_both_complete_count_twice() {
    let [issue, done] = [Issue, DONE].map(|action| move |at| event(at, action, Read, 0, 8));
    assert_pairs_cleanly(
        &[issue(0), issue(1), done(2), done(3)],
        &[(Read, 8, ms(0), End::At(ms(3))), (Read, 8, ms(1), End::At(ms(2)))],
    );
}

#[test]
fn a_lost_completion_does_not_shift_later_pairings() {
    let (outcomes, anomalies) = pair(&[
        event(0, Issue, Write, 8, 8),
        event(5000, Issue, Write, 8, 8),
        event(5001, DONE, Write, 8, 8),
    ]);
    assert_eq!(
        outcomes,
        [(Write, 8, ms(0), End::Unknown), (Write, 8, ms(5000), End::At(ms(5001)))]
    );
    assert_eq!(anomalies.never_completed, 1);
}

#[test]
fn passthrough_pairs_whatever_its_sector_and_size() {
    assert_pairs_cleanly(
        &[event(0, Issue, Passthrough, 0, 1), event(4, DONE, Passthrough, u64::MAX, 0)],
        &[(Passthrough, 1, ms(0), End::At(ms(4)))],
    );
}

#[test]
fn a_request_holds_back_the_clock_only_until_patience_runs_out() {
    let mut pairing = Pairing::default();
    pairing.push(&event(0, Issue, Read, 0, 8));
    pairing.advance(ms(0) + PATIENCE);
    assert_eq!((pairing.pop(), pairing.settled_until()), (None, ms(0)));
    pairing.advance(ms(1) + PATIENCE);
    assert_eq!(pairing.pop().map(|request| request.end), Some(End::Unknown));
    assert_eq!(pairing.settled_until(), ms(1) + PATIENCE);
}

#[test]
fn memory_is_bounded_when_nothing_completes() {
    let mut pairing = Pairing::default();
    for sector in 0..3 * MAX_WAITING as u64 {
        pairing.push(&event(0, Issue, Read, sector, 8));
        while pairing.pop().is_some() {}
    }
    assert_eq!((pairing.slots.len(), pairing.newest_by_key.len()), (MAX_WAITING, MAX_WAITING));
}

#[test]
fn a_gap_ends_what_was_in_flight_and_counts_as_busy() {
    let (outcomes, _) =
        pair(&[event(0, Issue, Read, 0, 8), Event::lost(Device(1), ms(2), Span::millis(500))]);
    assert_eq!(
        outcomes,
        [(Read, 8, ms(0), End::Presumed(ms(2))), (Op::Unknown, 0, ms(2), End::Presumed(ms(502)))]
    );
}

#[test]
fn a_read_that_is_known_to_be_over_is_not_waited_for() {
    let mut pairing = Pairing::default();
    pairing.push(&event(0, Issue, Read, 0, 8));
    pairing.push(&event(2, Issue, Read, 8, 8));
    pairing.assume_finished(ms(1));
    assert_eq!(pairing.pop().map(|request| request.end), Some(End::Unknown));
    assert_eq!((pairing.pop(), pairing.settled_until()), (None, ms(2)));
}

#[test]
fn an_empty_completion_is_ordinary_and_on_an_old_kernel_ends_the_flush() {
    let (outcomes, anomalies) = pair(&[
        event(0, Issue, Write, 8, 8),
        event(1, DONE, Write, 8, 8),
        event(2, DONE, Write, 8, 0),
        event(3, Issue, Flush, 0, 0),
        event(9, DONE, Write, 0, 0),
    ]);
    assert_eq!(outcomes, [(Write, 8, ms(0), End::At(ms(1))), (Flush, 0, ms(3), End::At(ms(9)))]);
    assert_eq!(anomalies, Anomalies::default());
}
