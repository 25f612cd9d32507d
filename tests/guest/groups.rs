//! An array that sleeps and wakes as one, and what schedules, `sleep` and `hold` send to a disk.

use super::control::standbys_by_phase;
use super::rig::Guest;

/// The disks are `scsi_debug`'s, which really stop. The ninth is in no array.
const ARRAY: &str = r#"
modprobe raid0
modprobe scsi_debug dev_size_mb=16 delay=0 add_host=9 per_host_store=1
await sh -c '[ $(grep -l ^scsi_debug /sys/block/sd*/device/model | wc -l) = 9 ]'
set -- $(disk_of scsi_debug)
echo "$@" >members
for disk; do echo 1 >$(echo /sys/block/$disk/device/scsi_disk/*/allow_restart); done
mdadm --create /dev/md0 --run --level=0 --raid-devices=8 $(printf '/dev/%s ' $1 $2 $3 $4 $5 $6 $7 $8) 2>mdadm.log
echo 'defaults = { spins = true, policy = "timeout:8s", drive = "/quick.toml" }' >/config.toml
read_array() { dd if=/dev/md0 of=/dev/null bs=4k count=1 iflag=direct 2>/dev/null; }
logged() { [ "$(grep -c "$2" daemon.log)" = $1 ]; }

while [ ! -e stop ]; do read_array; sleep 1; done &
start_daemon --config /config.toml --control $(printf -- '--disk %s ' "$@")
await grep -q "$9: spun down after" daemon.log
sleep 3
diskwatt status --json >in-use.json
diskwatt status >status
touch stop
await logged 9 'spun down after'
read_array
await logged 7 'spun up.*\(with its group\|hold\)'
# The log has a spin-up as it starts, and the counters once it has ended.
counted() { scrape woken && [ "$(grep -c '^diskwatt_spin_ups_total.* 1$' woken.metrics)" -ge 8 ]; }
await counted
await logged 17 'spun down after'
diskwatt hold md0 -- diskwatt sleep $1 2>held.error || echo $? >held.status
await logged 15 'spun up.*\(with its group\|hold\)'
diskwatt sleep /dev/md0 >asleep
stop_daemon
"#;

#[test]
#[ignore = "needs QEMU and the kernels in DISKWATT_GUEST_KERNELS"]
fn an_array_of_eight_sleeps_together_and_one_read_starts_them_all() {
    let modules = &["scsi_debug", "raid0"];
    let results = Guest { kernel: "6.12", tools: &["mdadm"], modules, script: ARRAY }.run();
    let (members, in_use) = (results.file("members"), results.json("in-use.json"));
    println!("{}", results.file("status"));
    let state = |name: &str| {
        let mut disks = in_use["disks"].as_array().unwrap().iter();
        disks.find(|disk| disk["device"] == name).unwrap()["state"] == "standby"
    };
    let asleep: Vec<_> = members.split_whitespace().map(state).collect();
    assert_eq!(asleep, [[false; 8].as_slice(), &[true]].concat(), "while one member is read");

    let metrics = results.scrape("woken");
    let of = |disk: &str| {
        let device = format!("device={disk}");
        (metrics.counts(&device)[0] > 0, metrics.sum("spin_ups_total", &device))
    };
    let found: Vec<_> = members.split_whitespace().map(of).collect();
    assert_eq!(found, [&[(true, 1.0)], [(false, 1.0); 7].as_slice(), &[(false, 0.0)]].concat());

    assert!(results.file("held.error").contains("a hold or its schedule keeps it up"));
    assert_eq!(results.file("held.status"), "1\n");
    assert_eq!(results.file("asleep").matches("is asleep").count(), 8);
}

const ORDERS: &str = r#"
touch_disk() { dd if=/dev/$sata of=/dev/null bs=4k count=1 iflag=direct 2>/dev/null; }
logged() { [ "$(grep -c "$2" daemon.log)" = $1 ]; }
# Each phase in which the disk is kept up lasts three times its timeout.
kept_up() { touch_disk; sleep 6; diskwatt status >>statuses; mark; }
stopped() { await logged $1 'it accepted standby'; mark; }
reload() { echo "$2" >/config.toml; kill -HUP $daemon; await logged $1 reloaded; }
nobody() { /usr/bin/setpriv --reuid 65534 --regid 0 --clear-groups diskwatt "$@" 2>>refusals || echo $? >>refusals; }

echo 'defaults.policy = "never"' >/config.toml
start_daemon --config /config.toml --control --disk $sata --drive /plain.toml
nobody status >/dev/null
nobody sleep $sata
chmod 666 /run/diskwatt/diskwatt.sock.admin
nobody sleep $sata
nobody hold $sata --for 1s
kept_up
diskwatt sleep $sata >slept
mark

diskwatt hold $sata --for 1h 2>/dev/null &
holder=$!
await logged 1 'a hold begins'
reload 1 'defaults.policy = "timeout:2s"'
kept_up
kill -9 $holder
stopped 2

date -s 01:30 >/dev/null
reload 2 'defaults = { policy = "timeout:2s", schedule = [{ from = "01:00", to = "02:00" }] }'
kept_up
date -s 02:00 >/dev/null
stopped 3
stop_daemon
"#;

#[test]
#[ignore = "needs QEMU and the kernels in DISKWATT_GUEST_KERNELS"]
fn sleep_a_hold_and_a_schedule_decide_when_standby_is_sent_and_only_root_may_ask() {
    let tools = &["hdparm", "setpriv"];
    let results = Guest { kernel: "6.12", tools, modules: &[], script: ORDERS }.run();
    assert_eq!(standbys_by_phase(&results), [0, 1, 0, 1, 0, 1], "{}", results.file("daemon.log"));
    let refusal = "error: only root may ask for this; use sudo\n1\n";
    assert_eq!(results.file("refusals"), refusal.repeat(3));
    assert!(results.file("daemon.log").contains("timeout:2s stops it sooner than the 2 min"));
    assert!(results.file("slept").contains("took the command"));
    for plan in ["never stops it", "`diskwatt hold` keeps it up", "keeps it up until 02:00"] {
        assert!(results.file("statuses").contains(plan), "{plan}");
    }
}
