//! The program and the file behind each kind of access: on each filesystem, bare and on a stack,
//! through eBPF and on a kernel with no BTF.

use serde_json::Value;

use super::rig::{Extras, Guest, Results};
use super::service::packaged;
use crate::support::*;

on_kernels!(each_kind_of_access_is_named_rightly_or_not_at_all:
    linux_5_10 = "5.10", linux_6_1 = "6.1", linux_6_12 = "6.12", newest = "newest");

/// Each has a program and a file of its name.
const KINDS: [&str; 10] = [
    "read", "mapread", "lookup", "list", "dioread", "diowrite", "write", "mapwrite", "fsync",
    "atime",
];
const TOOLS: [&str; 7] = ["mkfs.ext4", "mkfs.xfs", "mkfs.btrfs", "xfs_io", "dd", "stat", "find"];

/// The disks break even after 1.5 s.
pub const SETUP: &str = r#"
sed 's/spin_up_seconds = 10.0/spin_up_seconds = 0.5/' /plain.toml >/quick.toml
# Each takes its name from the file that it is started from.
as() { mkdir -p /as/$1; ln -f /usr/bin/$2 /as/$1/$1; }
"#;

/// `matrix NAME` tries each kind on each volume under /m. A test may redefine the first four.
const MATRIX: &str = r#"
flush() { sync; }
forget() { echo 3 >/proc/sys/vm/drop_caches; }
keep_atimes() { mount -o remount,strictatime $1; }
look_up() { "$@"; }
long=$(printf %0200d 0)
for kind in read dioread diowrite write fsync atime bystander; do as $kind dd; done
as mapread xfs_io; as mapwrite xfs_io; as lookup stat; as list find

fill() (
  cd $1
  mkdir list lookup
  for n in $(seq 150); do : >list/$long$n; : >lookup/$long$n; done
  for file in read mapread dioread diowrite write mapwrite fsync atime cached; do head -c 65536 /dev/urandom >$file; done
)
# format NAME DEVICE
format() {
  case $1 in
  ext4*) mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 $2 ;;
  # Else it ends a rest by itself twice a minute.
  xfs*) mkfs.xfs -q $2; echo 720000 >/proc/sys/fs/xfs/xfssyncd_centisecs ;;
  *) mkfs.btrfs -q $2 >/dev/null ;;
  esac
  mkdir -p /m/$1
  mount -t ${1%-*} -o noatime $2 /m/$1
  fill /m/$1
  umount /m/$1
  mount -t ${1%-*} -o noatime $2 /m/$1
}
stand_by() { /as/bystander/bystander if=$1/cached of=/dev/null bs=64k iflag=noatime 2>/dev/null; }
run() {
  program=/as/$1/$1 file=$2/$1
  case $1 in
  read | atime) $program if=$file of=/dev/null bs=4k count=1 ;;
  dioread) $program if=$file of=/dev/null bs=4k count=1 iflag=direct ;;
  diowrite) $program if=/dev/zero of=$file bs=4k count=1 oflag=direct conv=notrunc ;;
  write) $program if=/dev/zero of=$file bs=4k count=1 conv=notrunc ;;
  fsync) $program if=/dev/zero of=$file bs=4k count=1 conv=notrunc,fsync ;;
  mapread) $program -f -r -c 'mmap -r 0 4k' -c 'mread 0 1' $file ;;
  mapwrite) $program -c 'mmap -rw 0 4k' -c 'mwrite 0 1' $file ;;
  lookup) look_up $program $file/${long}50 ;;
  list) $program $file -maxdepth 1 ;;
  esac
}
# The reads find nothing in the cache. The others find all that they need, so that only the flush wakes.
matrix() {
  for kind in lookup list read mapread dioread diowrite write mapwrite fsync atime; do
    case $kind in *read | l*) forget ;; esac
    for volume in /m/*; do
      stand_by $volume
      case $kind in
      atime) keep_atimes $volume; cat $volume/atime ;;
      *write | fsync) cat $volume/$kind ;;
      esac >/dev/null
    done
    flush
    sleep $rest
    date +%s >$1-$kind.began
    for volume in /m/*; do
      stand_by $volume
      run $kind $volume >/dev/null 2>>programs.log
      stand_by $volume
    done
    flush
    sleep 1
    diskwatt wakes --json >$1-$kind.json
  done
  sleep 3
  diskwatt wakes --json >$1-end.json
  diskwatt wakes >$1-wakes
  diskwatt status --json >$1-status.json
}
"#;

pub fn wakes_since(results: &Results, phase: &str) -> Vec<Value> {
    let began: f64 = results.file(&format!("{phase}.began")).trim().parse().unwrap();
    let all = results.json(&format!("{phase}.json"))["wakes"].take();
    all.as_array()
        .unwrap()
        .iter()
        .filter(|wake| wake["time"].as_f64() >= Some(began))
        // Every `sync` sends one, and a drive with a clean cache sleeps through it.
        .filter(|wake| wake["op"] != "flush" || wake["file"].is_string())
        .cloned()
        .collect()
}

/// Nine in ten have the right program and file, no name is wrong without "probably", and the
/// bystander, who reads from the cache, is never named.
fn assert_named(results: &Results, run: &str, volumes: &[&str]) {
    let (status, mut missed, mut wrong) =
        (results.json(&format!("{run}-status.json")), Vec::new(), Vec::new());
    for (kind, volume) in KINDS.iter().flat_map(|kind| volumes.iter().map(move |one| (kind, one))) {
        let (mount, mut disks) =
            (format!("/m/{volume}"), status["disks"].as_array().unwrap().iter());
        let device = &disks.find(|disk| disk["mounts"][0] == mount).unwrap()["device"];
        let wakes = wakes_since(results, &format!("{run}-{kind}"));
        let wake = wakes.into_iter().rfind(|wake| wake["device"] == *device).unwrap_or_default();
        let is_its_file =
            wake["file"].as_str().map(|file| file.starts_with(&format!("{mount}/{kind}")));
        // Failing the program, it names the task that submitted the request, or nobody.
        let is_submitter =
            wake["kernel_thread"] == true || wake["process"] == "sync" || wake["process"].is_null();
        let is_its_program =
            wake["process"] == *kind && wake["others"].as_array().is_none_or(Vec::is_empty);
        let case = format!("{kind} on {volume}: {wake}");
        match is_its_file {
            _ if wake.to_string().contains("bystander") => wrong.push(case),
            Some(true) if is_its_program => {}
            Some(true) | None if is_submitter || is_its_program => missed.push(case),
            _ if wake["probably"] == true => missed.push(case),
            _ => wrong.push(case),
        }
    }
    println!("{run} misses {missed:#?}\n{}", results.file(&format!("{run}-wakes")));
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert!(missed.len() * 10 <= KINDS.len() * volumes.len(), "{missed:#?}");
    let end = results.json(&format!("{run}-end.json"));
    let writer = end["culprits"].as_array().unwrap().iter().find(|one| one["process"] == "write");
    let writer = writer.unwrap();
    assert!(writer["wakes"] == 1 && writer["saving"]["seconds"].as_f64() > Some(30.0), "{writer}");
    assert!(writer["remedy"].as_str().unwrap().starts_with("move that file"), "{writer}");
}

const STACKS: &str = r#"
modprobe -a ext4 xfs btrfs dm_crypt raid1 xts
export DM_DISABLE_UDEV=1
for n in 0 1 2 3 4 5; do await disk_of Volume$n; eval d$n=/dev/$(disk_of Volume$n); done
echo key | cryptsetup luksFormat --type=luks1 --pbkdf-force-iterations=1000 $d3
echo key | cryptsetup open --disable-locks $d3 opened
lvm vgcreate group $d4 >lvm.log 2>&1
lvm lvcreate --yes --size 320m --name data --zero n --noudevsync group >>lvm.log 2>&1
dmsetup mknodes
mdadm --create /dev/md0 --run --level=1 --raid-devices=2 --metadata=1.2 $d5 missing 2>mdadm.log
for one in ext4=$d0 xfs=$d1 btrfs=$d2 ext4-luks=/dev/mapper/opened xfs-lvm=/dev/mapper/group-data btrfs-md=/dev/md0; do
  format ${one%=*} ${one#*=}
done
start_daemon --drive /quick.toml $(for n in 0 1 2 3 4 5; do echo --disk $(disk_of Volume$n); done)
rest=2.5
matrix ebpf
stop_daemon
"#;

fn each_kind_of_access_is_named_rightly_or_not_at_all(kernel: &str) {
    let images = ["v0", "v1", "v2", "v3", "v4", "v5"].map(|id| (id, 340));
    let device = |number| format!("-device scsi-hd,drive=v{number},product=Volume{number} ");
    let results = Guest {
        kernel,
        tools: &[&TOOLS[..], &["cryptsetup", "lvm", "dmsetup", "mdadm"]].concat(),
        modules: &["ext4", "xfs", "btrfs", "dm_crypt", "raid1", "xts"],
        script: &[SETUP, MATRIX, STACKS].concat(),
    }
    .run_with(&Extras {
        images: &images,
        devices: &(0..6).map(device).collect::<String>(),
        files: &[],
    });
    assert_named(&results, "ebpf", &["ext4", "xfs", "btrfs", "ext4-luks", "xfs-lvm", "btrfs-md"]);
    let naming = results.json("ebpf-status.json")["naming"].take();
    assert_eq!(
        naming,
        serde_json::json!({"methods": ["ebpf"], "ebpf_failure": null, "limits": []})
    );
}

/// `add_disks COUNT` sets `$disks`. A lookup has no event, so it is made to wait for its disk, as
/// for a spin-up. The other kinds get their answers at once.
const SLOW_LOOKUPS: &str = r#"
add_disks() {
  modprobe scsi_debug dev_size_mb=305 delay=0 add_host=$1 per_host_store=1
  await sh -c "[ \$(grep -l ^scsi_debug /sys/block/sd*/device/model | wc -l) = $1 ]"
  disks=$(disk_of scsi_debug)
}
delay() { await sh -c "echo $1 >/sys/bus/pseudo/drivers/scsi_debug/delay"; }
look_up() { delay 400; "$@"; delay 0; }
hide_btf() { mount -t tmpfs hidden /sys/kernel/btf; }
rest=3.5
"#;

const THREE_VOLUMES: &str = r#"
modprobe -a ext4 xfs btrfs
add_disks 3
set -- $disks
format ext4 /dev/$1; format xfs /dev/$2; format btrfs /dev/$3
hide_btf
"#;

fn without_btf(kernel: &str, script: &str, files: &[(&str, std::path::PathBuf)]) -> Results {
    let script = &[SETUP, MATRIX, SLOW_LOOKUPS, THREE_VOLUMES, script].concat();
    let modules = &["ext4", "xfs", "btrfs", "scsi_debug"];
    let extras = Extras { files, images: &[], devices: "-m 3072" };
    let results = Guest { kernel, tools: &TOOLS, modules, script }.run_with(&extras);
    assert_named(&results, "fanotify", &["ext4", "xfs", "btrfs"]);
    assert_eq!(results.json("fanotify-status.json")["naming"]["methods"][0], "fanotify");
    results
}

const AS_A_SERVICE: &str = r#"
trap 'journalctl -u diskwatt --no-pager >daemon.log' EXIT
mount -t tracefs tracing /sys/kernel/tracing || true
/usr/bin/dpkg -i /diskwatt.deb >dpkg.log
cp /quick.toml /etc/diskwatt
for disk; do printf '[[disk]]\npath = "%s"\ndrive = "quick.toml"\n' $disk >>/etc/diskwatt/diskwatt.toml; done
systemctl restart diskwatt
await sh -c 'diskwatt wakes | grep names.conf'
install -Dm644 /usr/share/diskwatt/names.conf -t /etc/systemd/system/diskwatt.service.d
systemctl daemon-reload
systemctl restart diskwatt
grep CapPrm /proc/$(systemctl show -P MainPID diskwatt)/status >rights
matrix fanotify
"#;

#[test]
#[ignore = "needs QEMU and the kernels and Debian root in DISKWATT_GUEST_KERNELS"]
fn with_no_btf_the_service_asks_for_its_rights_and_then_names_each_kind() {
    let scratch = Scratch::new();
    let results = without_btf("6.12", AS_A_SERVICE, &packaged(&scratch));
    // The process that answers HTTP has only CAP_PERFMON and CAP_BPF, which are bits 38 and 39.
    assert_eq!(results.file("rights"), "CapPrm:\t000000c000000000\n");
}

/// Then a file is read from the cache, which is emptied before the watcher hears of that.
const NO_TRACEFS: &str = r#"
umount /sys/kernel/debug
mount -t tmpfs hidden /sys/kernel/tracing
arguments="--drive /quick.toml --disk $1 --disk $2 --disk $3"
diskwatt check $arguments >check
start_daemon $arguments
# This is too quick for a scan to see.
umount /m/ext4; mount -t ext4 -o noatime /dev/$1 /m/ext4
matrix fanotify
helper=$(grep -l "^PPid:.$daemon$" /proc/*/status | cut -d/ -f3)
kill -STOP $helper
for volume in /m/*; do stand_by $volume; done
forget; flush; sleep 1
grep -F "$(printf ' %s \n' $disks)" /proc/diskstats >before
sleep 1
kill -CONT $helper
sleep 3
grep -F "$(printf ' %s \n' $disks)" /proc/diskstats >after
umount /m/*
stop_daemon
"#;

#[test]
#[ignore = "needs QEMU and the kernels in DISKWATT_GUEST_KERNELS"]
fn with_no_btf_and_no_tracefs_each_kind_is_named_and_no_name_costs_a_request() {
    let results = without_btf("5.10", NO_TRACEFS, &[]);
    assert_eq!(results.file("before").lines().count(), 3);
    assert_eq!(results.file("before"), results.file("after"));
    let check = results.file("check");
    assert!(check.contains("through fanotify") && !check.contains("eBPF works"), "{check}");
}

/// Nothing short of an export empties the ARC. At the end a volume is written, which has no file.
const ZFS: &str = r#"
add_disks 1
mkdir -p /etc/zfs
# For a whole disk, zpool would wait for udev.
printf 'n\np\n1\n2048\n\nw\n' | fdisk -u /dev/$disks >fdisk.log 2>&1
await test -b /dev/${disks}1
zpool create -O atime=off -m /m/zfs tank /dev/${disks}1
fill /m/zfs
zfs create -V 8m tank/guest
flush() { sync; zpool sync; zpool sync; zpool sync; }
forget() { zpool export tank; zpool import -d /dev/${disks}1 tank; sleep 1; }
keep_atimes() { zfs set atime=on tank; }
start_daemon --drive /quick.toml --disk $disks
matrix ebpf
await test -b /dev/zd0
date +%s >volume.began
dd if=/dev/urandom of=/dev/zd0 bs=16k count=1 oflag=direct 2>/dev/null
flush; sleep 3
diskwatt wakes --json >volume.json
stop_daemon
zfs set atime=off tank
hide_btf
start_daemon --drive /quick.toml --disk $disks
matrix fanotify
stop_daemon
"#;

#[test]
#[ignore = "needs QEMU, and `tests/guest/fetch FOLDER zfs`"]
fn on_openzfs_each_kind_is_named_with_btf_and_without() {
    let script = &[super::pools::LOAD_ZFS, SETUP, MATRIX, SLOW_LOOKUPS, ZFS].concat();
    let tools = &TOOLS;
    let guest = Guest { kernel: "6.1", tools, modules: &["zfs", "scsi_debug"], script };
    let libraries = ["/lib/x86_64-linux-gnu/libz.so.1", "/lib/x86_64-linux-gnu/libresolv.so.2"];
    let mut files = Vec::from(libraries.map(|library| (library, library.into())));
    files.push(("zfs.tar", path_from("DISKWATT_GUEST_KERNELS").join("zfs.tar")));
    let results = guest.run_with(&Extras { files: &files, ..Extras::default() });
    assert_eq!(results.json("ebpf-status.json")["naming"]["limits"], serde_json::json!([]));
    assert_named(&results, "ebpf", &["zfs"]);
    assert_named(&results, "fanotify", &["zfs"]);
    let volume = wakes_since(&results, "volume");
    assert_eq!(volume.last().unwrap()["dataset"], "tank/guest", "{volume:#?}");
}
