//! What each device is taken for, and that its requests are counted once: behind NVMe's multipath
//! and a RAID controller, and on arm64.

use super::rig::{ARM64, Extras, Guest};

on_kernels!(a_multipath_nvme_drive_and_a_raid_volume_count_once:
    linux_5_10 = "5.10", linux_6_1 = "6.1", linux_6_12 = "6.12");

const DEVICES: &str = "-device nvme-subsys,id=shared,nqn=shared \
    -device nvme,id=left,serial=MULTI1,subsys=shared -device nvme,serial=MULTI1,subsys=shared \
    -device nvme-ns,bus=left,drive=multi,shared=on \
    -device megasas-gen2,id=raid -device scsi-hd,bus=raid.0,drive=volume,product=Volume,serial=V1";

const MULTIPATH: &str = r#"
modprobe megaraid_sas
await disk_of Volume
await sh -c '[ $(ls -d /sys/block/nvme*c*n1 | wc -l) = 2 ]'
head=$(basename $(ls -d /sys/block/nvme*c*n1 | head -n 1) | sed 's/c[0-9]*//')
echo round-robin >/sys/block/$head/device/iopolicy
echo "disk = [{ model = 'Volume', drive = '/plain.toml', drive_count = 6 }]" >/config.toml
start_daemon --config /config.toml
dd if=/dev/$head of=/dev/null bs=4k count=200 iflag=direct 2>/dev/null
dd if=/dev/zero of=/dev/$head bs=8k count=100 oflag=direct 2>/dev/null
scrape after
cat /sys/block/nvme*c*n1/stat >paths
diskwatt check >check
diskwatt status >status
stop_daemon
"#;

fn a_multipath_nvme_drive_and_a_raid_volume_count_once(kernel: &str) {
    let extras = Extras { images: &[("multi", 64), ("volume", 64)], devices: DEVICES, files: &[] };
    let results = Guest { kernel, tools: &[], modules: &["megaraid_sas"], script: MULTIPATH }
        .run_with(&extras);
    println!("{}\n{}", results.file("check"), results.file("status"));
    let (metrics, drive) = (results.scrape("after"), "id=QEMU_NVMe_Ctrl_MULTI1");
    assert_eq!(metrics.values("disk_info", "kind=nvme").len(), 2);
    assert_eq!(metrics.counts(drive), [200, 200 * 4096, 100, 100 * 8192]);
    // Linux 5.10 does not tell the numbers under which the paths pass the tracepoints.
    let source = if kernel == "5.10" { "diskstats" } else { "ebpf" };
    assert_eq!(metrics.sum("disk_info", &format!("{drive} source={source}")), 1.0);
    for path in results.file("paths").lines() {
        assert_eq!(path.split_whitespace().nth(4), Some("50"), "each path has half of the writes");
    }
    assert_eq!(metrics.sum("disk_info", "kind=raid-volume model=Volume"), 1.0);
    assert_eq!(metrics.sum("power_watts", "id=Volume_V1"), 6.0 * 8.0);
}

const TWO_CPUS: &str = r#"
uname -m >machine
start_daemon
loads=
for cpu in 0 1; do
  taskset -c $cpu dd if=/dev/$scsi of=/dev/null bs=4k count=3000 iflag=direct 2>/dev/null &
  loads="$loads $!"
  taskset -c $cpu dd if=/dev/zero of=/dev/$nvme bs=8k count=2000 oflag=direct 2>/dev/null &
  loads="$loads $!"
done
# Each scrape reads the batches that the other CPU is filling.
while pidof dd >/dev/null; do scrape during; done
wait $loads
scrape after
stop_daemon
"#;

#[test]
#[ignore = "needs QEMU, the kernels in DISKWATT_GUEST_KERNELS and DISKWATT_ARM64_BINARY"]
fn on_arm64_with_two_cpus_the_counts_are_those_of_the_load() {
    let results = Guest { kernel: ARM64, tools: &[], modules: &[], script: TWO_CPUS }.run();
    let metrics = results.scrape("after");
    assert_eq!(
        (results.file("machine").trim(), metrics.sum("disk_info", "source=ebpf")),
        ("aarch64", 4.0)
    );
    assert_eq!(metrics.counts("id=naa.5000c50000000002"), [6000, 6000 * 4096, 0, 0]);
    assert_eq!(metrics.counts("device=nvme0n1"), [0, 0, 4000, 4000 * 8192]);
    // These come from the events. The kernel may skip the probe for the odd completion.
    let paired = metrics.sum("request_duration_seconds_count", "");
    println!("{paired} of 10000 requests were paired");
    crate::support::assert_close(paired, 10_000.0, 0.01);
    assert_eq!(metrics.sum("events_lost_total", ""), 0.0);
}
