//! Disks that sleep and wake together, and schedules, holds and orders to sleep.

use diskwatt_common::condition::Condition::{Active, Standby};

use super::machine::Machine;
use crate::host::{Input, OrderKind};

fn group(count: u8, settings: &str) -> Machine {
    let shared = "[defaults]; control = true; group = 'g'; drive = 'generic-hdd'";
    Machine::new(count, &format!("{shared}; {settings}"))
}

impl Machine {
    fn plan(&mut self, disk: usize) -> String {
        self.snapshot().disks.remove(disk).plan.unwrap()
    }
}

#[test]
fn a_group_stops_when_its_last_disk_has_rested_and_starts_in_steps() {
    let mut host = group(3, "policy = 'timeout:100s'; wake_stagger = '5s'");
    host.read_at(80, 1);
    host.read_at(160, 2);
    host.wait_until(200);
    assert_eq!(host.plan(0), "sleeps in 1 min with its group: its timeout is 100 s");
    host.read_at(300, 1);
    host.wait_until(350);
    let stop = (260, Standby);
    assert_eq!(host.moves(), [vec![stop, (305, Active)], vec![stop], vec![stop, (310, Active)]]);
}

#[test]
fn a_disk_that_opts_out_of_its_group_goes_by_itself() {
    let mut host = group(2, "policy = 'timeout:100s'; wake_together = false");
    host.read_at(80, 1);
    host.read_at(300, 1);
    host.wait_until(350);
    assert_eq!(host.moves(), [[(100, Standby)], [(180, Standby)]]);
}

#[test]
fn a_group_stays_up_when_one_disk_has_no_cycle_left() {
    let mut host = group(2, "policy = 'timeout:100s'; cycles_per_day = 1");
    host.order(0, OrderKind::Sleep, "naa.1");
    host.read_at(50, 1);
    host.wait_until(7200);
    assert_eq!(host.moves(), [vec![], vec![(0, Standby)]]);
    assert!(host.plan(0).starts_with("sleeps in 22 h with its group: the spin-downs"));
}

#[test]
fn a_group_waits_for_the_last_cycle_to_come_free_and_keeps_the_strictest_floor() {
    let mut host = group(2, "policy = 'timeout:100s'; cycles_per_day = 1");
    for (second, disk) in [(10, "naa.1"), (50, "naa.0")] {
        host.wait_until(second);
        host.order(second, OrderKind::Sleep, disk);
    }
    host.read_at(1000, 0);
    host.wait_until(90_000);
    assert!(host.moves().iter().all(|moves| moves.last() == Some(&(86_450, Standby))));

    let mut host = group(2, "policy = 'auto'; [[disk]]; id = 'naa.1'; drive = 'wd-blue-1tb'");
    (1..20).for_each(|turn| host.read_at(turn * 3000, 0));
    assert!(host.moves()[1].iter().all(|&(at, to)| to == Active || at % 3000 >= 600));
}

#[test]
fn a_disk_that_is_found_asleep_within_a_window_is_started() {
    let mut host = group(1, "schedule = [{ from = '0:00', to = '1:00' }]");
    host.slots[0].drive.condition = Some(Standby);
    host.wait_until(200);
    assert!(matches!(host.moves()[0][..], [(_, Active)]), "{:?}", host.moves());
}

#[test]
fn markov_on_a_group_foresees_one_disks_request_from_anothers() {
    // The second disk is read one period after the first, at intervals that have no pattern.
    let early_starts = |settings| {
        let policy = "policy = 'markov:period=30s,warm-up=5'; cycles_per_day = 1000";
        let mut host = group(2, &format!("{policy}; {settings}"));
        for round in 1..40u64 {
            let period = 20 * round + round * round % 7;
            host.read_at(30 * period + 5, 0);
            host.read_at(30 * period + 45, 1);
        }
        host.moves()[1].iter().filter(|one| one.1 == Active).count()
    };
    // With so long a stagger, no start comes from waking together.
    let (joint, alone) =
        (early_starts("wake_stagger = '100s'"), early_starts("wake_together = false"));
    assert!(joint >= 30 && alone == 0, "{joint} and {alone}");
}

#[test]
fn what_a_group_has_learnt_is_stored_with_its_first_disk() {
    let mut host = group(2, "policy = 'auto'");
    assert!(host.plan(1).starts_with("sleeps in 10 min"));
    host.start(&[]);
    // Each disk rests for 50 minutes, and the two together for 25.
    (1..20).for_each(|turn| host.read_at(turn * 1500, turn as usize % 2));
    host.wait_until(19 * 1500 + 30);
    assert!(host.plan(0).contains("with its group: 2 min has been"), "{}", host.plan(0));
    host.stop();
    let state = std::fs::read_to_string(host.folder.path().join("state.json")).unwrap();
    assert_eq!(state.matches("\"auto naa.0 naa.1\"").count(), 1);

    // The second disk is late.
    host.slots[1].is_plugged_in = false;
    host.start(&[]);
    host.slots[1].is_plugged_in = true;
    host.scan();
    assert!(host.plan(1).starts_with("sleeps in 2 min"), "{}", host.plan(1));
}

#[test]
fn a_schedule_starts_a_disk_keeps_it_up_and_changes_its_policy() {
    let schedule = "schedule = [{ from = '0:10', to = '0:20' }, \
        { from = '0:30', to = '0:40', policy = 'timeout:20s' }]";
    let mut host = group(1, &format!("policy = 'timeout:100s'; {schedule}"));
    host.wait_until(900);
    assert_eq!(host.plan(0), "stays up: its schedule keeps it up until 00:20");
    host.read_at(1900, 0);
    host.read_at(2500, 0);
    host.wait_until(2700);
    // Each read first waits 10 s for the spin-up.
    let stops = [100, 1200, 1930, 2610].map(|at| (at, Standby));
    assert_eq!(host.moves()[0], [stops[0], (600, Active), stops[1], stops[2], stops[3]]);
}

#[test]
fn a_hold_on_one_disk_starts_its_group_and_keeps_it_up_until_it_ends() {
    let mut host = group(2, "policy = 'timeout:100s'");
    host.wait_until(200);
    host.order(5, OrderKind::Hold, "naa.1");
    host.wait_until(1000);
    assert_eq!(host.plan(0), "stays up: another disk of its group is kept up");
    host.step(Input::HoldEnded(5));
    host.wait_until(1100);
    assert_eq!(host.moves(), [[(100, Standby), (200, Active), (1000, Standby)]; 2]);
}

#[test]
fn an_order_to_sleep_is_carried_out_once_and_not_during_a_self_test() {
    let mut host = group(2, "policy = 'never'");
    host.slots[1].drive.self_testing = true;
    host.order(0, OrderKind::Sleep, "g");
    host.read_at(50, 0);
    host.wait_until(1000);
    assert_eq!(host.moves(), [vec![(0, Standby)], vec![]]);
    let answer = r#"Ok([("sda", Ok("is asleep")), ("sdb", Err("it is busy"#;
    assert!(host.log.iter().any(|line| line.starts_with(answer)), "{:?}", host.log);
}
