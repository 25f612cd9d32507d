//! Power commands on emulated disks: which arrive, when, and what survives.

use super::rig::{Guest, Results};

on_both_kernels!(
    standby_arrives_once_at_rest_and_as_the_peers_send_it,
    data_survives_stops_and_a_disk_that_would_not_restart_gets_none
);

/// How many standby commands QEMU's SATA disk was given before each `mark`, since the one before.
pub fn standbys_by_phase(results: &Results) -> Vec<usize> {
    let trace = results.0.read("trace");
    let mut phases: Vec<_> =
        trace.split("cmd 0xe1").map(|p| p.matches("cmd 0xe0").count()).collect();
    // The kernel sends one of its own at power-off.
    phases.pop();
    phases
}

const STANDBY: &str = r#"
tracing=/sys/kernel/debug/tracing
echo 1 >$tracing/events/scsi/scsi_dispatch_cmd_start/enable
commands() { grep -o 'raw=[0-9a-f ]*' $tracing/trace | sort -u >$1; echo >$tracing/trace; }

start_daemon --policy timeout:1s
await grep -q "$sata: the policy would" daemon.log
stop_daemon
mark
while [ ! -e stop ]; do dd if=/dev/$sata of=/dev/null bs=4k count=8 iflag=direct 2>/dev/null; done &
start_daemon --policy timeout:4s --control --disk $sata --disk $scsi --disk $nvme
await grep -q "$scsi: it accepted" daemon.log
sleep 6
mark
touch stop
await grep -q "$sata: it accepted" daemon.log
sleep 10
scrape rested
stop_daemon
mark
commands ours
hdparm -C -y --idle-unload /dev/$sata >/dev/null
sg_start --readonly --pc=3 /dev/$scsi
sg_start --readonly --pc=7 /dev/$scsi
commands theirs
"#;

fn standby_arrives_once_at_rest_and_as_the_peers_send_it(kernel: &str) {
    let results =
        Guest { kernel, tools: &["hdparm", "sg_start"], modules: &[], script: STANDBY }.run();
    assert_eq!(standbys_by_phase(&results)[..3], [0, 0, 1], "without control, under I/O, at rest");

    let (ours, theirs) = (results.file("ours"), results.file("theirs"));
    let is_power = |line: &&str| line.starts_with("raw=1b") || line.starts_with("raw=85 06");
    let theirs: Vec<_> = theirs.lines().filter(is_power).collect();
    assert_eq!(ours.lines().filter(is_power).collect::<Vec<_>>(), theirs);
    assert_eq!(theirs.len(), 5);

    // QEMU's disks accept the command and spin on.
    let metrics = results.scrape("rested");
    assert_eq!(metrics.values("commands_total", "result=ineffective"), [1.0, 1.0]);
    assert_eq!(metrics.sum("state_seconds_total", "state=standby"), 0.0);
    assert!(results.file("daemon.log").contains("nvme0n1 is not controlled"));
}

const STOPS: &str = r#"
modprobe scsi_debug dev_size_mb=16 delay=0
await disk_of scsi_debug
disk=$(disk_of scsi_debug)
cat >/config.toml <<EOF
[[disk]]
path = "/dev/$disk"
spins = true
control = true
policy = "timeout:300ms"
drive = "/quick.toml"
cycles_per_day = 1000
EOF
restart=$(echo /sys/block/$disk/device/scsi_disk/*/allow_restart)
echo 0 >$restart
start_daemon --config /config.toml
await grep -q 'allow_restart is 0' daemon.log
sg_turs /dev/$disk
scrape refused

echo 1 >$restart
fio --name=cycles --filename=/dev/$disk --direct=1 --rw=randwrite --bs=64k --size=8m \
  --verify=crc32c --verify_backlog=4 --thinktime=1500ms --thinktime_blocks=4 --output=fio.log
scrape cycled
stop_daemon
"#;

fn data_survives_stops_and_a_disk_that_would_not_restart_gets_none(kernel: &str) {
    let results =
        Guest { kernel, tools: &["fio", "sg_turs"], modules: &["scsi_debug"], script: STOPS }.run();
    let (refused, cycled) = (results.scrape("refused"), results.scrape("cycled"));
    assert_eq!(
        ["done", "failed"].map(|result| refused.sum("commands_total", &format!("result={result}"))),
        [0.0, 1.0]
    );
    let cycles = cycled.sum("spin_ups_total", "");
    println!("{kernel}: {cycles} stops and starts");
    assert!(cycles >= 20.0 && cycled.sum("errors_after_wake_total", "") == 0.0, "{cycles}");
    assert!(results.file("fio.log").contains("err= 0"));
}

const CRASHES: &str = r#"
# Loading the probe takes seconds under emulation, and has no part in this.
mount --bind /dev/null /sys/kernel/btf/vmlinux
decided_or_spent() {
  scrape life && grep -qE '^diskwatt_(decisions_total.* [1-9]|budget_used.* 30$)' life.metrics
}
RANDOM=5
for life in $(seq 100); do
  diskwatt run --disk $sata --policy timeout:50ms --control --cycles-per-day 30 2>>daemon.log &
  # Half die around their start, and half around their command, however slow the machine.
  [ $((life % 2)) = 1 ] || await decided_or_spent
  usleep $((RANDOM * 20))
  kill -9 $!
  wait $! 2>/dev/null || true
done
mv daemon.log crashes.log
start_daemon --disk $sata --policy timeout:50ms --control --cycles-per-day 30
scrape after
stop_daemon
mark

mkdir /full /locked
mount -t tmpfs -o size=4k none /full
dd if=/dev/zero of=/full/filler bs=4k count=1 2>/dev/null
mount -t tmpfs -o ro none /locked
for folder in full locked; do
  start_daemon --disk $sata --policy timeout:50ms --control --state-dir /$folder
  await grep -q 'power command failed' daemon.log
  scrape $folder
  stop_daemon
done
mark
"#;

#[test]
#[ignore = "needs QEMU and the kernels in DISKWATT_GUEST_KERNELS"]
fn a_hundred_crashes_and_a_folder_that_takes_nothing_never_exceed_the_budget() {
    let results = Guest { kernel: "6.12", tools: &["hdparm"], modules: &[], script: CRASHES }.run();
    let standbys = standbys_by_phase(&results);
    println!("{standbys:?} standby commands");
    // A crash between storing a cycle and sending its command wastes that cycle.
    assert!(matches!(standbys[..], [20..=30, 0]), "{standbys:?}");
    assert_eq!(results.scrape("after").sum("budget_used", "kind=spin_down"), 30.0);
    let log = results.file("crashes.log");
    assert!(!log.contains("damaged") && !log.contains("starts as spent"), "{log}");
    for metrics in ["full", "locked"].map(|name| results.scrape(name)) {
        assert!(
            metrics.sum("energy_joules_total", "") > 0.0
                && metrics.sum("state_save_failures_total", "") > 0.0
        );
    }
}
