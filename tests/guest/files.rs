//! The program and the file behind each kind of access, on each filesystem, bare and on a stack;
//! and real culprits, before and after their remedies.

use serde_json::Value;

use super::rig::{Extras, Guest, Results};

on_all_kernels!(each_kind_of_access_is_named_rightly_or_not_at_all);

/// Each is mounted at /m/NAME, and has one disk beneath it.
const VOLUMES: [&str; 6] = ["ext4", "xfs", "btrfs", "ext4-luks", "xfs-lvm", "btrfs-md"];
/// Each has a program and a file of its name.
const KINDS: [&str; 10] = [
    "read", "mapread", "lookup", "list", "dioread", "diowrite", "write", "mapwrite", "fsync",
    "atime",
];

/// The disks break even after 1.5 s.
const SETUP: &str = r#"
sed 's/spin_up_seconds = 10.0/spin_up_seconds = 0.5/' /plain.toml >/quick.toml
# Each takes its name from the file that it is started from.
as() { mkdir -p /as/$1; ln -f /usr/bin/$2 /as/$1/$1; }
"#;

const MATRIX: &str = r#"
modprobe -a crc32c_generic ext4 xfs btrfs dm_crypt raid1 xts
# Newer kernels have these built in.
modprobe -qa aes_generic ecb || true
export DM_DISABLE_UDEV=1
long=$(printf %0200d 0)
# Else XFS ends a rest by itself twice a minute.
echo 720000 >/proc/sys/fs/xfs/xfssyncd_centisecs
for n in 0 1 2 3 4 5; do await disk_of Volume$n; eval d$n=/dev/$(disk_of Volume$n); done
echo key | cryptsetup luksFormat --type=luks1 --pbkdf-force-iterations=1000 $d3
echo key | cryptsetup open --disable-locks $d3 opened
lvm vgcreate group $d4 >lvm.log 2>&1
lvm lvcreate --yes --size 320m --name data --zero n --noudevsync group >>lvm.log 2>&1
dmsetup mknodes
mdadm --create /dev/md0 --run --level=1 --raid-devices=2 --metadata=1.2 $d5 missing 2>mdadm.log
for one in ext4=$d0 xfs=$d1 btrfs=$d2 ext4-luks=/dev/mapper/opened xfs-lvm=/dev/mapper/group-data btrfs-md=/dev/md0; do
  name=${one%=*} device=${one#*=}
  case $name in
  ext4*) mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 $device ;;
  *) mkfs.${name%-*} -q $device >/dev/null ;;
  esac
  mkdir -p /m/$name
  mount -t ${name%-*} -o noatime $device /m/$name
  cd /m/$name
  mkdir list lookup
  for n in $(seq 150); do : >list/$long$n; : >lookup/$long$n; done
  for file in read mapread dioread diowrite write mapwrite fsync atime; do head -c 65536 /dev/urandom >$file; done
  cd /out
  umount /m/$name
  mount -t ${name%-*} -o noatime $device /m/$name
done
for kind in read dioread diowrite write fsync atime; do as $kind dd; done
as mapread xfs_io; as mapwrite xfs_io; as lookup stat; as list find
start_daemon --drive /quick.toml $(for n in 0 1 2 3 4 5; do echo --disk $(disk_of Volume$n); done)

run() {
  program=/as/$1/$1 file=$2/$1
  case $1 in
  read | atime) $program if=$file of=/dev/null bs=4k count=1 ;;
  dioread) $program if=$file of=/dev/null bs=4k count=1 iflag=direct ;;
  diowrite) $program if=/dev/zero of=$file bs=4k count=1 oflag=direct conv=notrunc ;;
  write) $program if=/dev/zero of=$file bs=4k count=1 conv=notrunc ;;
  fsync) $program if=/dev/zero of=$file bs=4k count=1 conv=notrunc,fsync ;;
  mapread) $program -r -c 'mmap -r 0 4k' -c 'mread 0 1' $file ;;
  mapwrite) $program -c 'mmap -rw 0 4k' -c 'mwrite 0 1' $file ;;
  lookup) $program $file/${long}50 ;;
  list) $program $file -maxdepth 1 ;;
  esac
}
# The reads find nothing in the cache. The others find all that they need, so that only the flush wakes.
for kind in lookup list read mapread dioread diowrite write mapwrite fsync atime; do
  for volume in /m/*; do
    case $kind in
    atime) mount -o remount,strictatime $volume; cat $volume/atime ;;
    *write | fsync) cat $volume/$kind ;;
    esac >/dev/null
  done
  sync
  case $kind in *read | l*) echo 3 >/proc/sys/vm/drop_caches ;; esac
  sleep 2.5
  date +%s >$kind.began
  for volume in /m/*; do run $kind $volume >/dev/null 2>>programs.log; done
  sync
  sleep 0.5
  diskwatt wakes --json >$kind.json
done
diskwatt wakes >wakes
diskwatt status --json >status.json
stop_daemon
"#;

fn wakes_since(results: &Results, phase: &str) -> Vec<Value> {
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

fn each_kind_of_access_is_named_rightly_or_not_at_all(kernel: &str) {
    let images = ["v0", "v1", "v2", "v3", "v4", "v5"].map(|id| (id, 340));
    let device = |number| format!("-device scsi-hd,drive=v{number},product=Volume{number} ");
    let results = Guest {
        kernel,
        tools: &[
            "mkfs.ext4",
            "mkfs.xfs",
            "mkfs.btrfs",
            "xfs_io",
            "cryptsetup",
            "lvm",
            "dmsetup",
            "mdadm",
            "dd",
            "stat",
            "find",
        ],
        modules: &[
            "crc32c_generic",
            "ext4",
            "xfs",
            "btrfs",
            "dm_crypt",
            "raid1",
            "aes_generic",
            "xts",
            "ecb",
        ],
        script: &[SETUP, MATRIX].concat(),
    }
    .run_with(&Extras {
        images: &images,
        devices: &(0..6).map(device).collect::<String>(),
        files: &[],
    });
    let (status, mut missed, mut wrong) = (results.json("status.json"), Vec::new(), Vec::new());
    for (kind, volume) in KINDS.iter().flat_map(|kind| VOLUMES.map(|volume| (kind, volume))) {
        let (mount, mut disks) =
            (format!("/m/{volume}"), status["disks"].as_array().unwrap().iter());
        let device = &disks.find(|disk| disk["mounts"][0] == mount).unwrap()["device"];
        let wake = wakes_since(&results, kind).into_iter().rfind(|wake| wake["device"] == *device);
        let wake = wake.unwrap_or_default();
        let is_its_file =
            wake["file"].as_str().map(|file| file.starts_with(&format!("{mount}/{kind}")));
        // Failing the program, it names the task that submitted the request.
        let is_submitter =
            wake["kernel_thread"] == true || wake["process"] == "sync" || wake.is_null();
        let is_alone = wake["others"].as_array().is_none_or(Vec::is_empty);
        match is_its_file {
            Some(true) if wake["process"] == *kind && is_alone => {}
            Some(true) | None if is_submitter || wake["process"] == *kind && is_alone => {
                missed.push(format!("{kind} on {volume}"))
            }
            _ => wrong.push(format!("{kind} on {volume}: {wake}")),
        }
    }
    println!("{kernel} misses {missed:?}\n{}", results.file("wakes"));
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert!(missed.len() * 10 <= KINDS.len() * VOLUMES.len(), "{missed:?}");
}

const REMEDIES: &str = r#"
modprobe -a crc32c_generic ext4
mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 /dev/$sata
mkdir -p /m/data /etc /var/lib
mount -o strictatime,no_prefetch_block_bitmaps /dev/$sata /m/data
mkdir /m/data/films
echo text >/m/data/notes
echo "/dev/$sata -d sat -H" >/etc/smartd.conf
: >/etc/updatedb.conf
as reader cat
start_daemon --drive /quick.toml --disk $sata
# The first poll of smartd comes with its start, which asks the drive what it is whatever its settings.
poll() { kill -USR1 $smartd; sleep 1; }
start_smartd() { smartd -n -i 3600 -q never -w /bin/true >>smartd.log 2>&1 & smartd=$!; sleep 4; }
index() { updatedb.plocate -U /m -o /var/lib/index -l no --prunefs ''; }
forget() { sync; echo 3 >/proc/sys/vm/drop_caches; }
phase() { name=$1; shift; sync; sleep 2.5; date +%s >$name.began; "$@" >/dev/null; sync; sleep 0.5; diskwatt wakes --json >$name.json; }

start_smartd
phase smartd poll
kill $smartd
sed -i 's/$/ -n standby/' /etc/smartd.conf
start_smartd
phase smartd-quiet poll
kill $smartd

forget
phase updatedb index
echo 'PRUNEPATHS="/m/data"' >/etc/updatedb.conf
rm /var/lib/index
forget
phase updatedb-quiet index

cat /m/data/notes >/dev/null
phase atime /as/reader/reader /m/data/notes
mount -o remount,noatime /m/data
phase atime-quiet /as/reader/reader /m/data/notes
diskwatt wakes >wakes
stop_daemon
"#;

#[test]
#[ignore = "needs QEMU and the kernels in DISKWATT_GUEST_KERNELS"]
fn smartd_updatedb_and_atime_are_named_and_their_remedies_end_their_wakes() {
    let tools = &["mkfs.ext4", "smartd", "updatedb.plocate", "cat"];
    let (modules, script) = (&["crc32c_generic", "ext4"], &[SETUP, REMEDIES].concat());
    let results = Guest { kernel: "6.12", tools, modules, script }.run();
    println!("{}", results.file("wakes"));
    for (phase, process, remedy) in [
        ("smartd", "smartd", "add `-n standby` to this disk's line in smartd.conf"),
        ("updatedb", "updatedb.plocat", "add /m/data to PRUNEPATHS in /etc/updatedb.conf"),
        ("atime", "reader", "mount /m/data with `noatime`"),
    ] {
        let named: Vec<_> =
            wakes_since(&results, phase).iter().map(|wake| wake["process"].clone()).collect();
        assert_eq!(named, [process], "{phase}");
        let report = results.json(&format!("{phase}.json"));
        let culprit =
            report["culprits"].as_array().unwrap().iter().find(|one| one["process"] == process);
        assert!(culprit.unwrap()["remedy"].as_str().unwrap().starts_with(remedy), "{culprit:?}");
        assert_eq!(wakes_since(&results, &format!("{phase}-quiet")), [Value::Null; 0], "{phase}");
    }
}
