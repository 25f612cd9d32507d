//! Orders of events that are rare on a real host.

use diskwatt_common::condition::Condition::Standby;
use diskwatt_common::event::{Action, Device, Op};
use diskwatt_common::units::Span;
use diskwatt_ebpf::Access;

use super::household::visit;
use super::machine::Machine;
use crate::host::{Feed, FeedKind, Input};
use crate::inventory::DeviceKind;
use crate::serve::history::{Question, past};
use crate::serve::names::Reader;

const TIMEOUT: &str = "[defaults]; drive = 'generic-hdd'; control = true; policy = 'timeout:100s'";

#[test]
fn a_read_that_a_scrape_is_the_first_to_see_delays_no_standby() {
    let mut machine = Machine::new(48, &TIMEOUT.replace("100s", "3s"));
    machine.wait_until(100);
    machine.slots[7].drive.access();
    machine.event(7, Action::Issue, Op::Read);
    machine.now = machine.now + Span::secs(12);
    machine.event(7, Action::Complete { failed: false }, Op::Read);
    machine.now = machine.now + Span::millis(1);
    machine.snapshot();
    machine.wait_until(200);
    assert_eq!(machine.moves()[7], [(5, Standby), (115, Standby)]);
}

#[test]
fn a_file_name_that_is_turned_off_stays_hidden_once_its_disk_has_gone() {
    for (rule, is_named) in [
        ("defaults.file_names = false", false),
        ("disk = [{ model = 'spin*', file_names = false }]", false),
        ("", true),
    ] {
        let mut machine = Machine::new(1, "");
        machine.wait_until(1000);
        visit(&mut machine, 0, (0, "cat", "", Access::Read, "/secret"));
        machine.reload(rule);
        for is_plugged_in in [true, false] {
            machine.slots[0].is_plugged_in = is_plugged_in;
            machine.scan();
            let seen = machine.observe();
            let wakes = serde_json::to_string(&past(&seen, &Question::Wakes { since: 0 })).unwrap();
            let status = serde_json::to_string(&Reader::on_socket(&seen).status()).unwrap();
            assert_eq!((wakes.contains("\"cat\""), wakes.contains("secret")), (true, is_named));
            assert_eq!(status.contains("secret"), is_named && is_plugged_in, "{rule}");
        }
    }
}

#[test]
fn a_reload_neither_wakes_a_disk_that_its_timer_has_stopped_nor_restarts_the_timer() {
    let profile = tempfile::NamedTempFile::new().unwrap();
    let timed = "name = 'timed'\nrpm = 7200\ncapacity_gb = 1000\nidle_watts = 8\nactive_watts = 12
        standby_watts = 1\nspin_up_seconds = 10\nspin_up_watts = 22\nstandby_after_seconds = 100";
    std::fs::write(&profile, timed).unwrap();
    let settings = |cycles: u32| {
        let drive = profile.path().display();
        format!("[defaults]; drive = '{drive}'; probe = false; cycles_per_day = {cycles}")
    };
    let mut machine = Machine::new(1, &settings(1));
    for (second, cycles) in [(60, 2), (150, 3), (700, 4)] {
        machine.wait_until(second);
        machine.reload(&settings(cycles));
    }
    machine.wait_until(1000);
    // The disk has had 100 s at 8 W and 900 s at 1 W, and timeout:10m would have had 600 s at 8 W.
    let disk = machine.snapshot().disks.remove(0);
    let joules = [&disk.actual, &disk.what_if[1].1].map(|run| run.account.total().joules.round());
    assert_eq!((disk.watts.0, joules), (1.0, [1700.0, 5200.0]));
    machine.slots[0].drive.condition = Some(Standby);
    machine.read_at(1000, 0);
    assert_eq!(machine.snapshot().disks[0].actual.account.spin_ups, 1);
    assert!(machine.log.iter().all(|line| !line.contains("found")), "{:?}", machine.log);
}

#[test]
fn a_reload_delays_no_stop_of_a_disk_or_of_a_group() {
    for group in ["", "; group = 'pool'"] {
        let mut machine = Machine::new(2, &format!("{TIMEOUT}{group}"));
        machine.wait_until(60);
        machine.reload(&format!("{TIMEOUT}{group}; cycles_per_day = 5"));
        machine.wait_until(500);
        assert_eq!(machine.moves(), [[(100, Standby)]; 2]);
    }
}

#[test]
fn no_second_is_lost_to_a_stalled_write_at_a_reload_an_unplug_or_a_stop() {
    let flash = "[defaults]; drive = 'generic-ssd'; probe = false";
    let ends: [&dyn Fn(&mut Machine); 3] = [
        &|machine| machine.reload(flash),
        &|machine| {
            for is_plugged_in in [false, true] {
                machine.slots[0].is_plugged_in = is_plugged_in;
                machine.scan();
            }
        },
        &|machine| {
            machine.stop();
            machine.start(&[]);
        },
    ];
    for (index, end) in ends.into_iter().enumerate() {
        let mut machine = Machine::new(1, "[defaults]; drive = 'generic-hdd'; probe = false");
        machine.start(&[]);
        machine.wait_until(1);
        machine.event(0, Action::Issue, Op::Write);
        machine.wait_until(3);
        end(&mut machine);
        machine.wait_until(4);
        let disk = machine.snapshot().disks.remove(0);
        let (total, idle) = (disk.actual.account.total(), disk.profile.idle_watts().0);
        assert_eq!(((total.seconds * 1e6).round(), disk.feed == FeedKind::Sums), (4e6, index == 0));
        // generic-hdd idles at 5.4 W, and the write held it until the change.
        assert!(total.joules >= 3.0 * 5.4 + idle, "{index}: {total:?}");
    }
}

#[test]
fn the_helper_hears_of_one_disk_leaving_quarantine_as_another_enters_it() {
    let mut machine = Machine::new(2, TIMEOUT);
    machine.wait_until(200);
    machine.request(0, Op::Read, true);
    machine.event(1, Action::Issue, Op::Read);
    machine.event(1, Action::Complete { failed: true }, Op::Read);
    machine.reload(&format!("{TIMEOUT}; [[disk]]; id = 'naa.0'; control = false"));
    let lists = machine.actions.iter().filter_map(|action| action.1.strip_prefix("quarantine "));
    assert_eq!(Vec::from_iter(lists), [r#"["sda"]"#, r#"["sdb"]"#]);
}

/// Home Assistant would take a step in that total for energy that was used.
#[test]
fn the_hosts_kwh_keeps_a_local_disk_that_leaves_and_never_has_a_remote_one() {
    let mut machine = Machine::new(2, "[defaults]; drive = 'generic-hdd'; probe = false");
    machine.slots[1].disk.kind = DeviceKind::Remote;
    machine.scan();
    machine.wait_until(3600);
    for is_plugged_in in [true, false] {
        machine.slots.iter_mut().for_each(|slot| slot.is_plugged_in = is_plugged_in);
        machine.scan();
        // One disk has had an hour at 5.4 W.
        assert!((Reader::on_socket(&machine.observe()).status().kwh - 0.0054).abs() < 1e-6);
    }
}

#[test]
fn a_save_waits_for_its_disk_to_be_busy_unless_that_is_summed_and_so_sends_no_events() {
    for (feed, saves) in
        [(FeedKind::Events, vec![0, 700]), (FeedKind::Sums, vec![0, 300, 600, 900])]
    {
        let mut machine = Machine::new(1, "defaults.probe = false");
        machine.start(&[Device(1)]);
        machine.feed(0, Feed::Begins(feed));
        machine.read_at(700, 0);
        machine.wait_until(1000);
        assert_eq!(
            Vec::from_iter(machine.actions.iter().map(|one| one.0.0 / 1_000_000_000)),
            saves
        );
    }
}

#[test]
fn a_line_that_waits_for_its_disk_is_written_at_exit_unless_that_is_asleep() {
    let line = "date: 2026-11-23, time: 00:11:40, disk: sdb, running: 100, stopped: 600\n";
    for (timeout, is_written) in [("1h", true), ("10m", false)] {
        let own = format!("[[disk]]; id = 'naa.0'; policy = 'timeout:{timeout}'");
        let mut machine = Machine::new(2, &format!("{TIMEOUT}; {own}"));
        machine.start(&[Device(1)]);
        machine.read_at(700, 1);
        assert!(!machine.log.iter().any(|one| one == line));
        machine.step(Input::Exit);
        assert_eq!(machine.log.iter().any(|one| one == line), is_written, "{:?}", machine.log);
    }
}
