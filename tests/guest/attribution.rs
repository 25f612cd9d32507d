//! Energy by cgroup, and the causes of wakes, through a real filesystem, dm and md.

use serde_json::Value;

use super::rig::Guest;
use crate::support::*;

on_both_kernels!(energy_and_wakes_go_to_those_who_caused_them);

const SCRIPT: &str = r#"
modprobe -a ext4 dm_mod raid1
echo '+io +memory' >/sys/fs/cgroup/cgroup.subtree_control
mkdir /sys/fs/cgroup/one /sys/fs/cgroup/three /sys/fs/cgroup/one/inner
within() { sh -c 'echo $$ >/sys/fs/cgroup/$0/cgroup.procs; exec "$@"' "$@"; }
mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 /dev/$nvme
mount /dev/$nvme /mnt
echo "0 204800 linear /dev/$sata 0" | dmsetup create upper
dmsetup mknodes
mdadm --create /dev/md0 --run --level=1 --raid-devices=2 --metadata=1.2 \
  /dev/$scsi missing 2>mdadm.log
# It breaks even after 3 s.
sed 's/spin_up_seconds = 10.0/spin_up_seconds = 1.0/' /plain.toml >/quick.toml
echo "disk = [{ path = '$sata', drive = '/quick.toml' },
  { path = '$scsi', drive = '/quick.toml' }]" >/config.toml
start_daemon --config /config.toml

within one/inner dd if=/dev/$nvme of=/dev/null bs=64k count=300 iflag=direct 2>/dev/null &
within three dd if=/dev/$nvme of=/dev/null bs=64k count=900 iflag=direct 2>/dev/null
wait $!
sleep 1
scrape read
within one dd if=/dev/zero of=/mnt/one bs=1M count=16 2>/dev/null
within three dd if=/dev/zero of=/mnt/three bs=1M count=48 2>/dev/null
sync
sleep 4
scrape written

within three dd if=/dev/mapper/upper of=/dev/null bs=4k count=1 skip=100 iflag=direct 2>/dev/null
within one dd if=/dev/zero of=/dev/md0 bs=4k count=1 oflag=direct 2>/dev/null
sleep 4
smartctl -A /dev/$sata >smartctl.log || true
sleep 1
diskwatt wakes --json >wakes.json
diskwatt wakes >wakes.txt
diskwatt status >status.txt
stop_daemon
umount /mnt
"#;

fn energy_and_wakes_go_to_those_who_caused_them(kernel: &str) {
    let (tools, modules) =
        (&["mkfs.ext4", "dmsetup", "mdadm", "smartctl"], &["ext4", "dm_mod", "raid1"]);
    let results = Guest { kernel, tools, modules, script: SCRIPT }.run();
    let (read, written) = (results.scrape("read"), results.scrape("written"));
    let of = |metrics: &Metrics, cgroup: &str| {
        metrics.sum("cgroup_energy_joules_total", &format!("device=nvme0n1 cgroup=/{cgroup}"))
    };
    let ratios = [
        of(&read, "three") / of(&read, "one/inner"),
        (of(&written, "three") - of(&read, "three")) / of(&written, "one"),
    ];
    println!("{kernel}: {ratios:?}\n{}\n{}", results.file("wakes.txt"), results.file("status.txt"));
    ratios.into_iter().for_each(|ratio| assert_close(ratio, 3.0, 0.05));
    let parts =
        written.sum("cgroup_energy_joules_total", "") + written.sum("base_energy_joules_total", "");
    assert_close(parts, written.sum("energy_joules_total", ""), 1e-6);

    let report: Value = serde_json::from_str(&results.file("wakes.json")).unwrap();
    let find = |key: &str, value: &str| {
        let found = report["wakes"].as_array().unwrap().iter().find(|wake| wake[key] == value);
        found.unwrap_or_else(|| panic!("no wake with {key} {value} in {report:#}"))
    };
    let (mapped, mirrored) = (find("via", "dm-0"), find("via", "md0"));
    assert_eq!([&mapped["process"], &mapped["cgroup"], &mapped["op"]], ["dd", "/three", "read"]);
    assert_eq!(mapped["sector"], 800);
    assert_eq!([&mirrored["process"], &mirrored["cgroup"]], ["dd", "/one"]);
    assert!(find("process", "smartctl")["command"].as_str().unwrap().contains("SMART read"));
}
