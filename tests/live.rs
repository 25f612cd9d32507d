//! The daemon and the recorder on this kernel, watching loop devices.

use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::support::*;

const MIXED_JOB: &str = "--rw=randrw --bsrange=4k-64k --iodepth=16 --number_ios=5000 --fsync=500";

fn watch(scratch: &Scratch, device: &LoopDevice) -> Daemon {
    Daemon::start(scratch, &format!("--disk {} --drive plain.toml", device.path))
}

#[test]
fn with_no_settings_it_serves_despite_silent_clients_and_stops_on_sigterm() {
    let scratch = Scratch::new();
    let mut daemon = Daemon::start(&scratch, "");
    let _silent: Vec<_> = (0..100).map(|_| TcpStream::connect(&daemon.address).unwrap()).collect();
    assert_eq!(daemon.scrape().sum("build_info", ""), 1.0);
    assert_eq!(http_get(&daemon.address, "/other"), None);
    assert!(daemon.child.terminate().success());
}

#[test]
#[ignore = "needs root, fio and promtool"]
fn requests_and_bytes_equal_those_of_fio_and_promtool_accepts_them() {
    let (scratch, device, unwatched) = (Scratch::new(), LoopDevice::new(), LoopDevice::new());
    let daemon = watch(&scratch, &device);
    assert!(daemon.child.log().contains("through eBPF, with profile plain (datasheet)"));
    unwatched.fio(MIXED_JOB);
    let expected = device.fio(MIXED_JOB);
    let metrics = daemon.scrape();
    assert_eq!(metrics.counts(""), expected);
    // The kernel may skip the probe for the odd completion.
    assert_close(
        metrics.sum("request_duration_seconds_count", "op=read"),
        expected[0] as f64,
        0.02,
    );
    assert_eq!(metrics.sum("events_lost_total", ""), 0.0);

    scratch.write("scrape", &metrics.0);
    let scrape = Stdio::from(std::fs::File::open(scratch.path("scrape")).unwrap());
    succeed(scratch.command("promtool", "check metrics").stdin(scrape));
}

#[test]
#[ignore = "needs root and fio"]
fn idle_joules_rise_at_the_idle_watts() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let daemon = watch(&scratch, &device);
    device.fio(MIXED_JOB);
    let timed_scrape = || (Instant::now(), daemon.scrape(), Instant::now());
    let (asked_first, first, answered_first) = timed_scrape();
    std::thread::sleep(Duration::from_secs(2));
    let (asked_last, last, answered_last) = timed_scrape();

    let rise = |selector| {
        last.sum("energy_joules_total", selector) - first.sum("energy_joules_total", selector)
    };
    let possible =
        (asked_last - answered_first).as_secs_f64()..(answered_last - asked_first).as_secs_f64();
    assert!(
        possible.contains(&(rise("state=idle") / 8.0)),
        "{} J in {possible:?} s",
        rise("state=idle")
    );
    assert_close(rise(""), rise("state=idle"), 1e-9);
    assert_eq!((last.sum("power_watts", ""), last.sum("power_state", "state=idle")), (8.0, 1.0));
}

#[test]
#[ignore = "needs root and fio"]
fn an_overflowing_ring_loses_no_totals_and_leaves_the_disk_neither_idle_nor_stuck() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let daemon = watch(&scratch, &device);
    daemon.child.signal(Signal::SIGSTOP);
    // The ring holds about 16,000 requests.
    let expected = device.fio("--rw=randread --bs=512 --iodepth=32 --number_ios=300000");
    daemon.child.signal(Signal::SIGCONT);
    let metrics = daemon.scrape();
    assert_eq!(metrics.counts(""), expected);
    let paired = metrics.sum("request_duration_seconds_count", "op=read");
    assert_close(metrics.sum("events_lost_total", ""), 2.0 * (300_000.0 - paired), 0.005);
    assert!(paired < 100_000.0);
    // The gap holds five times the requests that were seen, and is charged as plain activity.
    let seconds = |state: &str| metrics.sum("state_seconds_total", &format!("state={state}"));
    assert!(seconds("active") > seconds("cache") / 2.0, "{}", metrics.0);
    assert_eq!(metrics.sum("power_state", "state=idle"), 1.0);
}

#[test]
#[ignore = "needs root and fio"]
fn without_privileges_it_says_why_and_goes_on_from_diskstats() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    std::fs::set_permissions(scratch.path(""), PermissionsExt::from_mode(0o777)).unwrap();
    std::fs::copy(BINARY, scratch.path("diskwatt")).unwrap();
    let as_nobody =
        scratch.command("setpriv", "--reuid=65534 --regid=65534 --clear-groups ./diskwatt");
    let daemon = Daemon::start_as(
        &scratch,
        as_nobody,
        &format!("--disk {} --drive plain.toml", device.path),
    );
    assert!(daemon.child.log().contains("CAP_BPF"), "{}", daemon.child.log());
    let expected = device.fio("--rw=randrw --bs=4k --iodepth=16 --number_ios=20000");
    let metrics = daemon.scrape();
    assert_eq!(metrics.sum("disk_info", "source=diskstats"), 1.0);
    assert_eq!(metrics.counts(""), expected);
    let busy = metrics.sum("state_seconds_total", "state=active");
    assert!(busy > 0.0);
    assert_close(metrics.sum("energy_joules_total", "state=active"), 12.0 * busy, 1e-6);
}

#[test]
#[ignore = "needs root, fio and blkparse"]
fn a_recording_is_read_by_blkparse_and_replays_to_the_daemons_joules() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let daemon = watch(&scratch, &device);
    let record = format!("record --disk {} -o disk.blktrace.0", device.name());
    scratch.write("disk.blktrace.1", "");
    let mut recorder = Child::spawn(&scratch, scratch.command(BINARY, &record));
    recorder.await_log("disk.blktrace.1 would be replayed");
    std::fs::remove_file(scratch.path("disk.blktrace.1")).unwrap();
    recorder.await_log("recording");
    let expected = device.fio(MIXED_JOB);
    assert!(recorder.terminate().success());

    let printed = scratch.run("blkparse", "-i disk");
    let issued_reads = printed.lines().filter(|line| line.contains(" D   R ")).count();
    assert_eq!(issued_reads as u64, expected[0]);
    assert!(printed.contains("Skips: 0 forward"), "{printed}");
    scratch.write("disk.txt", printed);
    let [binary, text] = ["disk", "disk.txt"]
        .map(|trace| scratch.json(&format!("replay {trace} --drive plain.toml")));
    assert_eq!(binary, text);
    let result = &binary["results"][0];
    assert_eq!(counts(&result["disks"][0]), expected);
    assert_close(
        daemon.scrape().joules_over("", number(&result["seconds"]), 8.0),
        number(&result["joules"]),
        0.01,
    );
    scratch.refuses(&format!("record --disk {0} -o {0}", device.path), 1, &["is a block device"]);
}

#[test]
#[ignore = "needs root and fio"]
fn a_flash_disk_is_summed_without_events_to_the_joules_of_a_replay() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    scratch.write("dozing.toml", DOZING_FLASH);
    let daemon = Daemon::start(&scratch, &format!("--disk {} --drive dozing.toml", device.path));
    let rested = || {
        std::thread::sleep(Duration::from_secs(2));
        daemon.scrape()
    };
    let mut before = rested();
    let mut run = |name: &str, load: &str| {
        let record = format!("record --disk {} -o {name}.blktrace.0", device.path);
        let mut recorder = Child::spawn(&scratch, scratch.command(BINARY, &record));
        recorder.await_log("recording");
        let sent = std::thread::scope(|scope| {
            let fio = scope.spawn(|| device.fio(load));
            // Wherever a scrape cuts the sums, no counter falls.
            let mut last = before.values("state_seconds_total", "");
            while !fio.is_finished() {
                let now = daemon.scrape().values("state_seconds_total", "");
                assert!(now.iter().zip(&last).all(|(now, last)| now >= last), "{last:?}, {now:?}");
                last = now;
                std::thread::sleep(Duration::from_millis(170));
            }
            fio.join().unwrap()
        });
        assert!(recorder.terminate().success());
        let after = rested();
        assert_equals_replay(&scratch, name, [&before, &after], "", sent);
        before = after;
    };
    FLASH_LOADS.into_iter().for_each(|(name, load)| run(name, load));

    // Ten times what a ring would hold.
    daemon.child.signal(Signal::SIGSTOP);
    let sent = device.fio("--rw=randread --bs=512 --iodepth=32 --number_ios=50000");
    daemon.child.signal(Signal::SIGCONT);
    let after = daemon.scrape();
    assert_eq!(
        (after.counts("")[0] - before.counts("")[0], after.sum("events_lost_total", "")),
        (sent[0], 0.0)
    );
}
