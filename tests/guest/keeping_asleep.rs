//! Controlled disks that really stop: a job that waits for one, the flush, and a notice.

use super::rig::Guest;

/// Each disk gets a buffered write a moment before its stop, which the kernel would write back
/// 10 s later. XFS settles its log every 30 s.
const SCRIPT: &str = r#"
modprobe -a ext4 xfs btrfs
modprobe scsi_debug dev_size_mb=305 delay=0 add_host=3 per_host_store=1
await sh -c "[ \$(grep -l ^scsi_debug /sys/block/sd*/device/model | wc -l) = 3 ]"
set -- $(disk_of scsi_debug)
echo 'notify_url = "http://127.0.0.1:8080/topic"' >config
for pair in ext4:$1 xfs:$2 btrfs:$3; do
  kind=${pair%:*} disk=${pair#*:}
  echo 1 >$(echo /sys/block/$disk/device/scsi_disk/*/allow_restart)
  for key in eh_timeout timeout; do echo 120 >/sys/block/$disk/device/$key; done
  [ $kind = ext4 ] && eager='-E lazy_itable_init=0,lazy_journal_init=0' || eager=
  mkfs.$kind -q $eager /dev/$disk >/dev/null
  mkdir -p /m/$kind
  mount -o noatime /dev/$disk /m/$kind
  head -c 8192 /dev/urandom >/m/$kind/file
  printf '[[disk]]\npath = "%s"\nspins = true\ncontrol = true\npolicy = "timeout:4s"\n' $disk >>config
done
echo 'cycles_per_day = 1' >>config
sync
echo 1000 >/proc/sys/vm/dirty_expire_centisecs
printf 'HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n' >answer
(cat answer; sleep 200) | nc -l -p 8080 >notice &
start_daemon --config config --state-dir /state
for file in /m/*/file; do dd if=/dev/urandom of=$file bs=4k count=1 conv=notrunc 2>/dev/null; done
is_asleep() { diskwatt status | grep -q "^$1 .* standby"; }
for disk; do await is_asleep $disk || await is_asleep $disk; done
traffic() { for disk; do awk '{ print $3, $7 }' /sys/block/$disk/stat; done; }
traffic $@ >stopped
diskwatt hold --wait 1h /m/ext4/file -- dd if=/m/ext4/file of=/out/copy bs=4k iflag=direct 2>job.log &
job=$!
sleep 40
traffic $@ >later
diskwatt status --json >asleep.json
test ! -e copy
dd if=/dev/$1 of=/dev/null count=1 iflag=direct 2>/dev/null
wait $job
cmp copy /m/ext4/file
diskwatt status --json >awake.json
await is_asleep $1
diskwatt hold --wait 2s $1 -- true
diskwatt wakes >wakes
stop_daemon
"#;

#[test]
#[ignore = "needs QEMU and the kernels in DISKWATT_GUEST_KERNELS"]
fn a_job_rides_along_and_no_stop_is_undone_by_writeback() {
    let tools = &["mkfs.ext4", "mkfs.xfs", "mkfs.btrfs"];
    let results = Guest {
        kernel: "6.12",
        tools,
        modules: &["ext4", "xfs", "btrfs", "scsi_debug"],
        script: SCRIPT,
    }
    .run();
    println!("{}{}{}", results.file("daemon.log"), results.file("wakes"), results.file("notice"));
    let spin_ups = |name: &str, kind: &str| {
        let disks = results.json(name)["disks"].take();
        let is_it = |disk: &&serde_json::Value| disk["mounts"][0] == format!("/m/{kind}");
        disks.as_array().unwrap().iter().find(is_it).unwrap()["spin_ups"].as_u64().unwrap()
    };
    assert_eq!(results.file("stopped"), results.file("later"));
    assert_eq!(["ext4", "xfs", "btrfs"].map(|kind| spin_ups("asleep.json", kind)), [0; 3]);
    assert_eq!(spin_ups("awake.json", "ext4"), 1);
    assert!(results.file("notice").contains("has spent its spin-downs"));
    assert!(!results.file("wakes").lines().any(|line| line.starts_with("diskwatt")));
}
