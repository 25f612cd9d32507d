//! Pools as people build them, under the shipped unit. The members are `scsi_debug` disks, which
//! really stop.

use super::rig::{Extras, Guest, Results};
use super::service::packaged;
use crate::support::*;

/// A test defines `build`, which mounts its pool at /home/data, and `scrub`.
const SCRIPT: &str = r#"
logged() { journalctl -u diskwatt -o cat | grep -q "$1"; }
trap 'journalctl -u diskwatt --no-pager >daemon.log' EXIT
both_are() { scrape now && [ "$(grep -c "power_state.*naa.3.*state=.$1.. 1" now.metrics)" = 2 ]; }
# The service starts before the kernel knows of any SCSI disk, as it may at boot.
busybox rmmod sd_mod
install -Dm644 /control.conf -t /etc/systemd/system/diskwatt.service.d
/usr/bin/dpkg -i /diskwatt.deb >dpkg.log
modprobe scsi_debug dev_size_mb=160 delay=0 add_host=2 per_host_store=1
await sh -c '[ $(grep -l ^scsi_debug /sys/block/sd*/device/model | wc -l) = 2 ]'
udevadm settle
set -- $(disk_of scsi_debug)
mkdir -p /home/data
build /dev/$1 /dev/$2 >build.log 2>&1
dd if=/dev/urandom of=/home/data/file bs=1M count=8 2>/dev/null
sum=$(md5sum </home/data/file)
sync
cp /quick.toml /etc/diskwatt
for disk; do
  echo 1 >$(echo /sys/block/$disk/device/scsi_disk/*/allow_restart)
  printf '[[disk]]\npath = "%s"\nspins = true\ncontrol = true
    drive = "quick.toml"\npolicy = "timeout:6s"\n' $disk >>/etc/diskwatt/diskwatt.toml
done
systemctl reload diskwatt
await both_are standby
diskwatt status --json >status.json
diskwatt status >status

dd if=/dev/$1 of=/dev/null bs=4k count=1 iflag=direct 2>/dev/null
await logged "$2: spun up .* with its group"
await both_are standby
echo 1 >/proc/sys/vm/drop_caches
# A stopped disk fails read-ahead, which the kernel does not retry.
[ "$(dd if=/home/data/file bs=1M iflag=direct 2>/dev/null | md5sum)" = "$sum" ]
await both_are standby
scrub >scrub 2>&1
scrape scrubbed
"#;

fn sleeps_and_wakes(
    guest: Guest,
    extra: Option<(&str, std::path::PathBuf)>,
    pool: &str,
) -> Results {
    let scratch = Scratch::new();
    let mut files = packaged(&scratch);
    files.extend(extra.into_iter().chain([("control.conf", in_project("deploy/control.conf"))]));
    let (script, modules) =
        ([guest.script, SCRIPT].concat(), [guest.modules, &["scsi_debug"]].concat());
    // Linux 5.10 charges the probe's maps to locked memory for each CPU that the machine could
    // have.
    let extras = Extras { files: &files, devices: "-smp 2,maxcpus=64", images: &[] };
    let results = Guest { script: &script, modules: &modules, ..guest }.run_with(&extras);
    println!("{}\n{}", results.file("status"), results.file("scrub"));
    let status = results.json("status.json");
    let members =
        status["disks"].as_array().unwrap().iter().filter(|disk| disk["controlled"] == true);
    let found: Vec<_> =
        members.map(|disk| format!("{} {}", disk["pools"], disk["mounts"])).collect();
    assert_eq!(found, vec![format!(r#"["{pool}"] ["/home/data"]"#); 2]);
    let metrics = results.scrape("scrubbed");
    assert_eq!(metrics.values("disk_info", "source=diskstats"), [0.0; 0]);
    assert!(
        metrics.values("spin_ups_total", "").iter().filter(|&&count| count >= 3.0).count() == 2
    );
    assert_eq!(metrics.sum("errors_after_wake_total", ""), 0.0);
    results
}

const BTRFS: &str = r#"
modprobe -a btrfs
build() { mkfs.btrfs -L data -m raid1 -d raid1 "$@"; btrfs device scan; mount -t btrfs -o noatime $1 /home/data; }
scrub() { btrfs scrub start -B /home/data; }
"#;

#[test]
#[ignore = "needs QEMU and the kernels and Debian root in DISKWATT_GUEST_KERNELS"]
fn a_btrfs_raid_1_is_a_group_that_sleeps_wakes_and_passes_a_scrub() {
    let (tools, modules) = (&["mkfs.btrfs", "btrfs"], &["btrfs"]);
    let guest = Guest { kernel: "5.10", tools, modules, script: BTRFS };
    assert!(sleeps_and_wakes(guest, None, "btrfs:data").file("scrub").contains("no errors found"));
}

const STACK: &str = r#"
modprobe -a ext4 raid1 dm_crypt xts
export DM_DISABLE_UDEV=1
build() {
  mdadm --create /dev/md0 --run --assume-clean --level=1 --raid-devices=2 --metadata=1.2 "$@"
  echo key | cryptsetup luksFormat --type=luks1 --pbkdf-force-iterations=1000 /dev/md0
  echo key | cryptsetup open /dev/md0 opened
  lvm vgcreate group /dev/mapper/opened
  lvm lvcreate --yes --size 100m --name data group
  mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 /dev/mapper/group-data
  mount -t ext4 -o noatime /dev/mapper/group-data /home/data
}
scrub() {
  echo check >/sys/block/md0/md/sync_action
  mdadm --wait /dev/md0 || true
  cat /sys/block/md0/md/mismatch_cnt
}
"#;

#[test]
#[ignore = "needs QEMU and the kernels and Debian root in DISKWATT_GUEST_KERNELS"]
fn lvm_on_luks_on_md_is_a_group_that_sleeps_wakes_and_passes_a_check() {
    let tools = &["mdadm", "cryptsetup", "lvm", "mkfs.ext4"];
    let modules = &["ext4", "raid1", "dm_crypt", "xts"];
    let guest = Guest { kernel: "6.12", tools, modules, script: STACK };
    assert_eq!(sleeps_and_wakes(guest, None, "md0").file("scrub"), "0\n");
}

pub const LOAD_ZFS: &str = r#"
mkdir /zfs
tar -C /zfs -xf /zfs.tar
export PATH=$PATH:/zfs/sbin LD_LIBRARY_PATH=/zfs/lib/x86_64-linux-gnu:/zfs/usr/lib/x86_64-linux-gnu
modprobe zfs
"#;

const ZFS: &str = r#"
# Else the ARC answers the read that is to wake the pool.
build() { mkdir -p /etc/zfs; zpool create -O atime=off -O primarycache=metadata -m /home/data tank mirror "$@"; }
scrub() {
  zpool scrub -w tank
  zpool status tank
  rm -r /run/udev/data
  diskwatt check --report | grep -c 'Member of *zfs$' >without-udev
}
"#;

#[test]
#[ignore = "needs QEMU, and `tests/guest/fetch FOLDER zfs`"]
fn an_openzfs_mirror_is_a_group_that_sleeps_wakes_and_passes_a_scrub() {
    let programs = ("zfs.tar", path_from("DISKWATT_GUEST_KERNELS").join("zfs.tar"));
    let guest =
        Guest { kernel: "6.1", tools: &[], modules: &["zfs"], script: &[LOAD_ZFS, ZFS].concat() };
    let results = sleeps_and_wakes(guest, Some(programs), "zfs:tank");
    let scrub = results.file("scrub");
    assert!(scrub.contains("scrub repaired 0B") && scrub.contains("with 0 errors"));
    assert_eq!(results.file("without-udev"), "2\n");
}
