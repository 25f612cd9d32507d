//! The daemon's counts and Joules against Debian's blktrace, and disks that come and go.

use super::rig::Guest;
use crate::support::*;

on_both_kernels!(
    a_blktrace_capture_replays_to_the_daemons_joules,
    disks_are_followed_and_suspend_is_not_charged
);

const WORKLOAD: &str = r#"
# Its own questions would be passthrough commands from before the capture.
echo 'defaults.probe = false' >/config.toml
start_daemon --drive /plain.toml --config /config.toml
blktrace -d /dev/$sata -d /dev/$scsi -d /dev/$nvme >blktrace.log 2>&1 &
tracer=$!
await test -e /out/$nvme.blktrace.1
sleep 2
for disk in $sata $scsi $nvme; do
  fio --filename=/dev/$disk --direct=1 --ioengine=libaio --eta=never --output=$disk.fio \
    --name=mixed --rw=randrw --bsrange=4k-64k --iodepth=4 --number_ios=150 --fsync=40 \
    --name=stream --startdelay=2 --rw=read --bs=256k --size=8m
  hdparm -C /dev/$disk >/dev/null 2>&1 || true
  blkdiscard -o 0 -l 1048576 /dev/$disk
done
sleep 2
kill -INT $tracer
wait $tracer
scrape after
stop_daemon
"#;

fn a_blktrace_capture_replays_to_the_daemons_joules(kernel: &str) {
    let results =
        Guest { kernel, tools: &["blktrace", "fio", "hdparm"], modules: &[], script: WORKLOAD }
            .run();
    let metrics = results.scrape("after");
    assert_eq!(
        metrics.values("disk_info", "source=ebpf").len(),
        4,
        "{}",
        results.file("daemon.log")
    );
    for name in results.file("disks").split_whitespace() {
        let report = results.0.json(&format!("replay out/{name} --drive plain.toml"));
        assert_eq!(report["warnings"], serde_json::json!([]), "{name}");
        let (result, device) = (&report["results"][0], format!("device={name}"));
        let disk = &result["disks"][0];
        assert!(number(&disk["reads"]) > 50.0 && number(&disk["writes"]) > 50.0);
        assert_eq!(metrics.counts(&device), counts(disk), "{name}");
        for (op, key) in
            [("flush", "flushes"), ("discard", "discards"), ("passthrough", "passthroughs")]
        {
            assert_eq!(
                metrics.sum("requests_total", &format!("{device} op={op}")),
                number(&disk[key]),
                "{name} {op}"
            );
        }

        let (seconds, replayed) = (number(&result["seconds"]), number(&result["joules"]));
        let live = metrics.joules_over(&device, seconds, 8.0);
        let above_idle = |joules: f64| joules - 8.0 * seconds;
        println!(
            "{kernel} {name}: live {live:.4} J, replay {replayed:.4} J; \
            above idle {:.4} J, {:.4} J",
            above_idle(live),
            above_idle(replayed)
        );
        assert_close(live, replayed, 0.01);
        // Idle power alone would nearly pass the check above.
        assert_close(above_idle(live), above_idle(replayed), 0.15);
    }
}

const COMINGS_AND_GOINGS: &str = r#"
start_daemon
dd if=/dev/$scsi of=/dev/null bs=4k count=10 iflag=direct 2>/dev/null
scrape first
host=$(readlink -f /sys/block/$scsi | grep -o 'host[0-9]*')
echo 1 >/sys/block/$scsi/device/delete
await grep -q "$scsi .* is gone" daemon.log
scrape unplugged

# Another disk takes the free name, so the first returns under a new one.
modprobe scsi_debug
await disk_of scsi_debug
echo '- - -' >/sys/class/scsi_host/$host/scan
await disk_of Spinner
renamed=$(disk_of Spinner)
echo $renamed >renamed
await grep -q "watching $renamed " daemon.log
sleep 2
scrape returned
dd if=/dev/$renamed of=/dev/null bs=4k count=5 iflag=direct 2>/dev/null
scrape used

# The emulated machine now and then resumes at once, long before its alarm.
for _ in 1 2 3 4; do
  cut -d' ' -f1 /proc/uptime >uptime
  scrape awake
  echo 0 >/sys/class/rtc/rtc0/wakealarm
  echo +20 >/sys/class/rtc/rtc0/wakealarm
  echo mem >/sys/power/state
  scrape resumed
  cut -d' ' -f1 /proc/uptime >>uptime
  if awk '{ passed = $1 - passed } END { exit passed < 18 }' uptime; then break; fi
done
stop_daemon
"#;

fn disks_are_followed_and_suspend_is_not_charged(kernel: &str) {
    let results =
        Guest { kernel, tools: &[], modules: &["scsi_debug"], script: COMINGS_AND_GOINGS }.run();
    let (sata, scsi) = ("id=naa.5000c50000000001", "id=naa.5000c50000000002");
    let first = results.scrape("first");
    for expected in [
        &format!("{sata} model=ST18000NM000J-2TV103"),
        &format!("{scsi} profile=generic-hdd trust=assumed"),
        "device=nvme0n1 profile=generic-nvme",
        "device=vda profile=generic-virtual",
    ] {
        assert_eq!(first.sum("disk_info", expected), 1.0);
    }
    assert_eq!(first.counts(scsi), [10, 40_960, 0, 0]);
    assert!(results.scrape("unplugged").values("disk_info", scsi).is_empty());

    let renamed = results.file("renamed");
    assert!(!results.file("disks").contains(renamed.trim()));
    let renamed = format!("{scsi} device={renamed}");
    let (returned, used) = (results.scrape("returned"), results.scrape("used"));
    assert!(returned.counts(&renamed)[0] >= 10);
    assert_eq!(used.counts(&renamed)[0], returned.counts(&renamed)[0] + 5);
    assert!(returned.sum("energy_joules_total", &renamed) > first.sum("energy_joules_total", scsi));

    // /proc/uptime goes on in suspend.
    let uptime: Vec<f64> =
        results.file("uptime").lines().map(|line| line.parse().unwrap()).collect();
    let [awake, resumed] =
        ["awake", "resumed"].map(|name| results.scrape(name).sum("state_seconds_total", sata));
    assert!(
        uptime[1] - uptime[0] - (resumed - awake) > 10.0,
        "{uptime:?}, charged {awake} to {resumed}"
    );
    assert!(results.file("daemon.log").contains("in suspend, which is not charged"));
}
