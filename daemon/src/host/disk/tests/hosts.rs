//! The ways in which real kernels, bridges and other tools differ from a plain SATA disk.

use diskwatt_common::condition::Condition::*;
use diskwatt_common::units::Span;

use super::drive::{Drive, Registers};
use super::rig::Rig;
use super::{TIMEOUT, after, sata};
use crate::inventory::Bus;
use crate::passthrough::{ForeignCommand, RuntimePm};

const UNIT_ATTENTION: (u8, u8, u8) = (6, 0x29, 0);
const BECOMING_READY: (u8, u8, u8) = (2, 4, 1);

#[test]
fn a_kernel_that_counts_our_commands_as_reads_costs_one_standby_and_one_cycle() {
    let mut rig = after(5000, Bus::Ata, Drive { counts_passthrough: true, ..sata() }, TIMEOUT);
    assert_eq!((rig.moves(), rig.snapshot().budget_used), (vec![(100, Standby)], [1, 0]));
}

#[test]
fn a_command_that_is_withheld_or_refused_costs_no_cycle() {
    let mut rig = after(99, Bus::Ata, sata(), TIMEOUT);
    rig.drive.now = rig.drive.now + Span::secs(2);
    let now = rig.drive.now;
    rig.live.advance(now);
    let checked = rig.live.next_sequence(now).unwrap().sequence.run(&mut rig.drive);
    let command = rig.live.reply(checked, now).unwrap().sequence;
    assert_eq!(rig.snapshot().budget_used, [1, 0]);
    rig.drive.access();
    rig.live.reply(command.run(&mut rig.drive), now);
    assert_eq!((rig.moves(), rig.snapshot().budget_used), (vec![], [0, 0]));

    let mut rig = after(500, Bus::Scsi, Drive::default(), TIMEOUT);
    assert_eq!((rig.snapshot().counts.failed, rig.snapshot().budget_used), (1, [0, 0]));
}

#[test]
fn a_drive_in_sleep_gets_nothing_until_a_request_has_woken_it() {
    let mut rig = after(50, Bus::Ata, sata(), TIMEOUT);
    rig.foreign(0, 0xe6);
    (rig.drive.in_sleep, rig.drive.condition) = (true, Some(Standby));
    rig.wait(2000);
    rig.live.controller.spin_up_at(rig.drive.now);
    rig.wait(1000);
    assert_eq!((rig.drive.was_disturbed, rig.seconds_in("standby")), (false, 3000.0));
    rig.read();
    rig.wait(200);
    assert_eq!(rig.moves(), [(3161, Standby)]);
}

#[test]
fn a_sleep_that_another_command_has_ended_is_no_longer_a_saving() {
    let mut rig = after(50, Bus::Ata, sata(), "");
    rig.foreign(0, 0xe6);
    rig.wait(100);
    rig.foreign(0xd0, 0xb0);
    rig.wait(1000);
    assert_eq!(rig.seconds_in("standby"), 100.0);
}

#[test]
fn without_the_probe_an_unknown_command_ends_the_polls_of_a_disk_that_is_only_watched() {
    let mut rig = after(50, Bus::Ata, sata(), "");
    rig.live.controller.foreign_command(ForeignCommand::Unknown, rig.drive.now);
    let sent = rig.drive.received.len();
    rig.wait(2000);
    assert_eq!(rig.drive.received.len(), sent);
    rig.read();
    rig.wait(200);
    assert!(rig.drive.received.len() > sent);
}

#[test]
fn a_drive_is_stopped_only_if_the_kernel_would_wait_for_its_start() {
    // generic-hdd takes 11 s to spin up.
    for (seconds, stopped) in [(10, false), (22, true)] {
        let eh_timeout = Some(Span::secs(seconds));
        let drive = Drive { allow_restart: true, eh_timeout, ..Drive::default() };
        assert_eq!(after(200, Bus::Scsi, drive, TIMEOUT).drive.stopped, stopped);
    }
}

#[test]
fn a_drive_without_idle_b_is_not_sent_there_or_credited_with_it() {
    let settings = "control = true; drive = 'exos-x18'; policy = 'timeout:idle_b=10s'";
    let mut rig = after(100, Bus::Ata, sata(), settings);
    assert_eq!((rig.moves(), rig.seconds_in("idle_b")), (vec![], 0.0));
    assert!(rig.drive.received.iter().all(|command| command[14] != 0xe1));
}

#[test]
fn polls_give_way_to_the_kernels_runtime_power_management() {
    let mut rig = after(10, Bus::Ata, Drive { runtime_pm: RuntimePm::Armed, ..sata() }, "");
    let sent = rig.drive.received.len();
    rig.wait(1000);
    assert_eq!(rig.drive.received.len(), sent);
}

#[test]
fn a_suspended_disk_is_in_standby_only_if_the_kernel_stopped_it() {
    for (stopped, seconds) in [(true, 500.0), (false, 0.0)] {
        let drive = Drive { runtime_pm: RuntimePm::Suspended { stopped }, ..sata() };
        let mut rig = after(500, Bus::Ata, drive, TIMEOUT);
        assert_eq!((rig.drive.received.len(), rig.seconds_in("standby")), (0, seconds));
    }
}

#[test]
fn a_drive_of_unknown_condition_is_identified_only_just_after_it_has_worked() {
    for (registers, probe) in [(Registers::Missing, true), (Registers::Fixed, false)] {
        let drive = Drive { registers, condition: Some(Standby), ..sata() };
        let mut rig = after(500, Bus::Usb, drive, &format!("{TIMEOUT}; probe = {probe}"));
        let reads_data = |command: &Vec<u8>| command[2] == 0x0e;
        assert!(!rig.drive.received.iter().any(reads_data));
        rig.read();
        rig.wait(5);
        assert!(rig.live.controller.drive.capabilities.is_some());
    }
}

#[test]
fn a_self_test_that_was_seen_to_start_is_waited_for_on_a_drive_that_is_not_queried() {
    let mut rig = after(50, Bus::Ata, sata(), &format!("{TIMEOUT}; probe = false"));
    rig.foreign(0xd4, 0xb0);
    rig.drive.self_testing = true;
    rig.wait(600);
    rig.drive.self_testing = false;
    rig.wait(600);
    assert_eq!(rig.moves(), [(700, Standby)]);
}

#[test]
fn nothing_is_queued_behind_another_tools_long_command_or_between_the_parts_of_an_update() {
    let mut rig = after(50, Bus::Ata, sata(), TIMEOUT);
    rig.drive.long_command = true;
    rig.wait(500);
    rig.drive.long_command = false;
    assert!(!rig.drive.was_disturbed);
    rig.foreign(0x03, 0x92);
    rig.wait(500);
    assert_eq!(rig.moves(), [(670, Standby)]);
}

#[test]
fn a_passing_error_is_no_refusal() {
    for objections in [vec![UNIT_ATTENTION; 2], vec![BECOMING_READY; 2]] {
        let drive = Drive { epc: true, objections: objections.clone(), ..sata() };
        let mut rig = after(500, Bus::Usb, drive, TIMEOUT);
        assert!(rig.drive.received.iter().all(|command| command[0] == 0x85));
        assert!(rig.live.controller.drive.capabilities.unwrap().lists(IdleC));

        rig.read();
        rig.wait(99);
        rig.drive.objections = objections;
        rig.wait(200);
        assert_eq!((rig.moves().len(), rig.drive.is()), (2, Standby));
        assert_eq!((rig.snapshot().counts.failed, rig.snapshot().budget_used[0]), (0, 2));
    }
}

#[test]
fn polls_that_keep_failing_slow_down_and_do_not_end() {
    let mut rig =
        after(7200, Bus::Ata, Drive { objections: vec![BECOMING_READY; 5], ..sata() }, "");
    rig.drive.condition = Some(Standby);
    rig.wait(200);
    assert_eq!(rig.live.controller.drive.condition, Standby);
}

#[test]
fn a_drive_that_ignores_the_power_condition_is_never_left_stopped_with_no_one_to_start_it() {
    for (bus, stops) in [(Bus::Usb, 0), (Bus::Scsi, 1)] {
        let mut rig =
            after(200, bus, Drive { ignores_condition: true, ..Drive::default() }, TIMEOUT);
        rig.read();
        rig.wait(200);
        assert!(rig.live.controller.end_control(rig.drive.now).is_none() && !rig.drive.stopped);
        assert_eq!(rig.moves().iter().filter(|made| made.1 == Standby).count(), stops);
        assert_eq!(rig.seconds_in("standby"), 0.0);
    }
}

#[test]
fn a_standby_that_cannot_be_verified_is_credited_once_a_slow_wake_has_shown_that_it_works() {
    for (ignores_commands, seconds) in [(false, 100.0), (true, 0.0)] {
        let drive = Drive { ignores_commands, ..sata() };
        let mut rig =
            Rig::new(Bus::Usb, drive, &format!("{TIMEOUT}; probe = false; drive = 'generic-hdd'"));
        rig.wait(200);
        assert_eq!(rig.seconds_in("standby"), 0.0);
        rig.read();
        rig.wait(200);
        assert_eq!(rig.seconds_in("standby"), seconds);
    }
}

#[test]
fn a_raid_volume_is_charged_for_each_of_its_drives() {
    // generic-hdd idles at 5.4 W.
    let mut rig =
        after(1000, Bus::Other, Drive::default(), "drive = 'generic-hdd'; drive_count = 8");
    assert_eq!(rig.snapshot().actual.lifetime().usage.joules.round(), 43_200.0);
}

#[test]
fn a_drive_whose_command_timed_out_is_not_reset_a_second_time() {
    let mut rig = after(90, Bus::Usb, sata(), TIMEOUT);
    rig.drive.times_out = true;
    let sent = rig.drive.received.len();
    for _ in 0..5 {
        rig.wait(500);
        rig.read();
    }
    assert_eq!((rig.drive.received.len() - sent, rig.snapshot().controlled), (1, false));
}

#[test]
fn an_error_that_does_not_pass_becomes_a_failure() {
    let mut rig = after(90, Bus::Ata, sata(), TIMEOUT);
    rig.drive.objections = vec![BECOMING_READY; 1000];
    rig.wait(5000);
    assert!(rig.snapshot().counts.failed == 1 && rig.drive.objections.len() > 980);
}

#[test]
fn a_bridge_that_never_makes_a_read_wait_is_no_longer_commanded() {
    let mut rig =
        Rig::new(Bus::Usb, Drive { ignores_condition: true, ..Drive::default() }, TIMEOUT);
    for _ in 0..20 {
        rig.wait(200);
        rig.read();
    }
    assert_eq!((rig.moves().len(), rig.snapshot().controlled), (8, false));
}
