//! A history that lies on a controlled disk, and a disk whose daemon dies.

use super::rig::Guest;
use crate::support::number;

const SCRIPT: &str = r#"
modprobe scsi_debug dev_size_mb=32 delay=0
modprobe -a ext4
await disk_of scsi_debug
disk=$(disk_of scsi_debug)
echo 1 >$(echo /sys/block/$disk/device/scsi_disk/*/allow_restart)
mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 /dev/$disk
mount -o noatime /dev/$disk /mnt
cat >/config.toml <<EOF
state_dir = "/mnt/state"
spin_log = "/mnt/hd-idle.log"
defaults = { spins = true, control = true, policy = "timeout:8s", drive = "/quick.toml" }
EOF
stops() { [ "$(grep -c 'spun down' daemon.log)" = $1 ]; }
requests() { awk '{ print $1, $5 }' /sys/block/$disk/stat >>requests; }
wake() { dd if=/dev/$disk of=/dev/null bs=4k count=1 iflag=direct 2>/dev/null; }

start_daemon --config /config.toml --disk $disk
await stops 1
wake
await stops 2
requests
echo 3 >/proc/sys/vm/drop_caches
for _ in $(seq ROUNDS); do
  wget -q -O page.html http://127.0.0.1:9971/
  diskwatt history --by hour --json >asleep.json
  diskwatt wakes --since 1h >wakes
  scrape asleep
  sleep 3
done
requests
stops 2
wake
await grep -q . /mnt/hd-idle.log
stop_daemon
mv daemon.log first.log
start_daemon --config /config.toml --disk $disk
diskwatt history --json >restarted.json
stop_daemon

tracing=/sys/kernel/debug/tracing
echo 1 >$tracing/events/scsi/scsi_dispatch_cmd_start/enable
start_daemon --policy timeout:1s --control --disk $scsi
await grep -q "$scsi: it accepted" daemon.log
kill -9 $daemon
await grep -q 'its own timers are back in charge' daemon.log
grep -o 'raw=1b[0-9a-f ]*' $tracing/trace >commands
"#;

fn a_history_on_a_controlled_disk(rounds: u32) {
    let (script, modules) =
        (&SCRIPT.replace("ROUNDS", &rounds.to_string()), &["scsi_debug", "ext4"]);
    let results = Guest { kernel: "6.12", tools: &["mkfs.ext4"], modules, script }.run();
    println!("{}{}", results.file("first.log"), results.file("wakes"));
    let requests = results.file("requests");
    assert_eq!(requests.lines().next(), requests.lines().last());
    assert!(
        results.file("page.html").contains("1 spin-up") && results.file("wakes").contains("dd (")
    );
    let sum = |file: &str, key: &str| {
        results.json(file)["disks"][0]["periods"]
            .as_array()
            .unwrap()
            .iter()
            .map(|period| number(&period[key]))
            .sum::<f64>()
    };
    assert_eq!((sum("asleep.json", "spin_ups"), sum("restarted.json", "spin_ups")), (1.0, 2.0));
    assert!(sum("restarted.json", "standby_seconds") >= f64::from(3 * rounds));
    // START STOP UNIT with the power conditions STANDBY and LU_CONTROL.
    let conditions: Vec<_> =
        results.file("commands").lines().map(|line| line[16..18].to_owned()).collect();
    assert_eq!(conditions, ["30", "70"]);
}

#[test]
#[ignore = "needs QEMU and the kernels in DISKWATT_GUEST_KERNELS"]
fn the_disk_that_holds_the_history_sleeps_and_a_dead_daemon_hands_control_back() {
    a_history_on_a_controlled_disk(10);
}

/// Outlasts the five minutes between saves.
#[test]
#[ignore = "needs QEMU, the kernels in DISKWATT_GUEST_KERNELS, and seven minutes"]
fn the_disk_stays_asleep_when_a_save_is_due() {
    a_history_on_a_controlled_disk(105);
}
