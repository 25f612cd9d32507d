//! The flush before a stop, jobs that wait for a disk, and what-if policies in groups and schedules.

use diskwatt_common::condition::Condition::{Active, Standby};
use diskwatt_common::event::Op;
use diskwatt_common::units::Span;

use super::machine::Machine;
use crate::host::OrderKind;
use crate::host::tests::rig::mount;

const RULES: &str =
    "[defaults]; drive = 'generic-hdd'; policy = 'timeout:10m'; what_if = ['timeout:10m']";

/// All its disks hold one filesystem of that kind.
fn controlled(count: u8, kind: &str, more: &str) -> Machine {
    let mut machine = Machine::new(count, &format!("{RULES}; control = true; {more}"));
    machine
        .slots
        .iter_mut()
        .for_each(|slot| slot.disk.usage.mounts = vec![mount(99, "/srv", kind)]);
    machine.start(&[]);
    machine
}

fn flushes(machine: &Machine) -> usize {
    machine.actions.iter().filter(|action| action.1.starts_with("flush")).count()
}

#[test]
fn the_writes_of_a_flush_delay_no_stop_of_the_disk_or_of_its_group() {
    for count in [1, 3] {
        let mut machine = controlled(count, "ext4", "group = 'all'");
        machine.dirty = (0..count.into()).collect();
        machine.wait_until(3000);
        assert_eq!(machine.moves(), vec![[(600, Standby)]; count.into()]);
        assert_eq!((flushes(&machine), machine.dirty.len()), (1, 0));
    }
}

#[test]
fn on_xfs_the_stop_waits_for_the_log_to_settle_and_a_read_calls_it_off() {
    for (op, stop) in [(Op::Write, 695), (Op::Read, 1260)] {
        let mut machine = controlled(1, "xfs", "");
        machine.dirty = vec![0];
        for (second, op) in [(630, Op::Write), (660, op)] {
            machine.wait_until(second);
            machine.request(0, op, false);
        }
        machine.wait_until(3000);
        assert_eq!(machine.moves(), [[(stop, Standby)]]);
    }
}

#[test]
fn a_job_that_waits_starts_no_disk_and_holds_it_once_another_has() {
    let mut machine = controlled(1, "ext4", "");
    machine.wait_until(1000);
    machine.order(1, OrderKind::HoldOnceUp, "naa.0");
    machine.wait_until(5000);
    let is_answered = |machine: &Machine| machine.log.iter().any(|line| line.contains("is held"));
    assert!(!is_answered(&machine) && machine.slots[0].drive.is() == Standby);
    machine.request(0, Op::Read, false);
    assert!(is_answered(&machine));
    machine.wait(Span::DAY);
    assert!(machine.slots[0].drive.is() == Active && machine.moves() == [[(600, Standby)]]);
}

/// The real policy is the reference: its what-if twin has to promise what it delivers.
#[test]
fn a_what_if_policy_saves_what_the_same_policy_does_in_a_group_and_under_a_schedule() {
    let schedule = "schedule = [{ from = '01:00', to = '05:00' }, { from = '12:00', to = '20:00', policy = 'timeout:50m' }]";
    for more in ["group = 'all'", schedule] {
        let mut machine = controlled(2, "ext4", more);
        (1..24).for_each(|hour| machine.read_at(3600 * hour + 100, 0));
        machine.wait_until(86_400);
        for disk in machine.snapshot().disks {
            let [real, what_if] =
                [&disk.actual, &disk.what_if[0].1].map(|run| run.account.standby_seconds());
            assert!(
                (what_if / real - 1.0).abs() < 0.01 && real < 0.9 * 86_400.0,
                "{more}: {real} {what_if}"
            );
        }
    }
}
