//! That the owner hears of each problem once, and of nothing else, over simulated months.

use diskwatt_common::event::Op;
use diskwatt_common::units::{Span, Time};
use diskwatt_ebpf::Access;
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::household::visit;
use super::machine::Machine;
use crate::serve::names::Reader;

const DAY: u64 = 1440;

fn machine(top: &str, rules: &str) -> Machine {
    let settings = format!(
        "notify_url = 'http://127.0.0.1:9/'; {top}; [defaults]; drive = 'generic-hdd'; \
        probe = false; control = true; what_if = []; {rules}"
    );
    let mut machine = Machine::new(1, &settings);
    machine.start(&[]);
    machine
}

/// The minutes of a day in which its people read. One kind has films, a whole weekend of them and
/// days away; one has an office's week; one has films beside an hourly job.
fn habits(kind: u8, day: u64, random: &mut TestRng) -> Vec<u64> {
    let mut below = |most: u64| random.next_u64() % most;
    let is_weekend = day % 7 >= 5;
    let (from, length, gap) = match kind {
        1 if is_weekend => (0, 0, 1),
        1 => (480 + below(60), 500 + below(90), 2 + below(9)),
        _ if is_weekend => (600 + below(180), below(900), 3),
        _ => (1140 + below(90), below(4) * 100, 3),
    };
    let hourly = (0..DAY).step_by(60).filter(|_| kind == 2);
    (from..from + length).step_by(gap as usize).chain(hourly).collect()
}

/// A month in which a writer comes at this interval during these minutes.
fn month(
    machine: &mut Machine,
    (kind, seed): (u8, u8),
    every: usize,
    writes: std::ops::Range<u64>,
) {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
    let reads = (0..28)
        .flat_map(|day| habits(kind, day, &mut random).into_iter().map(move |at| day * DAY + at));
    let reads = reads.map(|at| (at, "smbd", "smbd.service", Access::Read, "/film"));
    let writes =
        writes.step_by(every).map(|at| (at, "Sonarr", "tv.service", Access::Sync, "/logs.db"));
    let mut all = Vec::from_iter(reads.chain(writes));
    all.sort();
    let mut restart_at = 3 * DAY;
    for one in all {
        machine.wait_until(60 * one.0);
        if one.0 > restart_at {
            restart_at += 5 * DAY;
            machine.stop();
            machine.start(&[]);
        }
        visit(machine, 0, one);
    }
}

#[test]
fn months_with_film_nights_weekends_and_restarts_raise_no_notice() {
    for (household, policy) in [((0, 1), "auto"), ((1, 2), "timeout:20m"), ((2, 2), "timeout:20m")]
    {
        // The hourly job alone takes 24 spin-downs.
        let mut machine = machine("", &format!("policy = '{policy}'; cycles_per_day = 40"));
        month(&mut machine, household, 1, 0..0);
        assert_eq!(machine.notices, [], "{household:?} under {policy}");
    }
}

#[test]
fn a_new_writer_is_reported_by_name_within_a_day_and_once_more_when_it_has_gone() {
    for (kind, every, began) in
        [(0, 5, 9 * DAY + 700), (1, 15, 12 * DAY), (2, 5, 10 * DAY + 100), (0, 60, 16 * DAY + 1300)]
    {
        let mut machine =
            machine("http_names = true", "policy = 'timeout:20m'; cycles_per_day = 40");
        let ended = began + 6 * DAY;
        month(&mut machine, (kind, 3), every, began..ended);
        let [(first_at, first), (last_at, last)] = &machine.notices[..] else {
            panic!("{kind} {every}: {:#?}", machine.notices)
        };
        assert!(
            first.starts_with("sda no longer sleeps") && first.contains("Sonarr in tv.service"),
            "{first}"
        );
        assert!(last.starts_with("sda sleeps again"), "{last}");
        for (at, minute) in [(first_at, began), (last_at, ended)] {
            let since = Time(0) + Span::secs(60 * minute);
            assert!(*at > since && *at - since <= Span::DAY, "{kind} {every}: {}", *at - since);
        }
        assert_eq!(machine.log.iter().filter(|line| *line == first).count(), 1);
    }
}

#[test]
fn a_disk_that_is_touched_every_five_minutes_never_sleeps_and_its_culprit_stays_private() {
    let mut machine = machine("", "policy = 'timeout:20m'");
    for minute in (0..25 * 60).step_by(5) {
        machine.wait_until(60 * minute);
        visit(&mut machine, 0, (0, "jellyfin", "media.service", Access::Sync, "/library.db"));
    }
    let seen = machine.observe();
    let [on_socket, over_http] =
        [Reader::on_socket(&seen), Reader::over_http(&seen)].map(|one| one.status().problems);
    assert_eq!(on_socket[0].culprit.as_deref(), Some("jellyfin in media.service"));
    assert_eq!(
        (over_http[0].title(), &over_http[0].culprit),
        ("sda never sleeps".to_owned(), &None)
    );
    assert_eq!(machine.notices[0].1, over_http[0].in_words());
    let metrics = crate::serve::metrics::exposition(&seen).unwrap();
    assert!(
        metrics.contains(r#"diskwatt_problem{device="sda",id="naa.0",problem="never_sleeps"} 1"#)
    );
}

#[test]
fn a_spent_budget_a_quarantine_and_a_drive_that_runs_on_are_each_told_once() {
    let titles = |machine: &Machine| {
        Vec::from_iter(
            machine.notices.iter().map(|one| one.1.split([':', ',']).next().unwrap().to_owned()),
        )
    };
    let mut spender = machine("", "policy = 'timeout:1m'; cycles_per_day = 4");
    (1..20).for_each(|step| spender.read_at(600 * step, 0));
    spender.wait(Span::DAY * 2.0);
    assert_eq!(titles(&spender), ["sda has spent its spin-downs", "sda has spin-downs left again"]);

    let mut failing = machine("", "policy = 'timeout:1m'");
    failing.wait_until(600);
    failing.request(0, Op::Read, true);
    failing.stop();
    failing.start(&[]);
    failing.reload("notify_url = 'http://127.0.0.1:9/'");
    assert_eq!(titles(&failing), ["sda had an I/O error after a wake", "sda is out of quarantine"]);

    let mut deaf = machine("", "policy = 'timeout:1m'");
    deaf.reload(
        "notify_url = 'http://127.0.0.1:9/'; [defaults]; control = true; policy = 'timeout:1m'",
    );
    deaf.slots[0].drive.ignores_commands = true;
    (1..4).for_each(|step| deaf.read_at(600 * step, 0));
    deaf.slots[0].drive.ignores_commands = false;
    deaf.wait_until(3000);
    assert_eq!(titles(&deaf), ["sda ignores the command to stop", "sda has obeyed a stop"]);
}

#[test]
fn a_known_program_that_starts_to_come_hourly_is_blamed_before_a_nightly_film() {
    let mut machine = machine("http_names = true", "policy = 'timeout:20m'");
    for minute in 0..7 * DAY {
        machine.wait_until(60 * minute);
        if minute % if minute < 5 * DAY { DAY } else { 60 } == 7 {
            visit(&mut machine, 0, (0, "Sonarr", "tv.service", Access::Sync, "/logs.db"));
        } else if (1200..1320).contains(&(minute % DAY)) {
            visit(&mut machine, 0, (0, "player", "films.service", Access::Read, "/film"));
        }
    }
    assert!(machine.notices[0].1.contains("Sonarr"), "{:?}", machine.notices);
}
