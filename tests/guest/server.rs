//! A server with mergerfs, SnapRAID, Samba, Podman, cron and udev, set up as the guide says.

use serde_json::Value;

use super::clients::on_a_server;
use super::files::wakes_since;
use super::guide::as_shown;

/// `phase NAME COMMAND...` runs a command after a rest.
const PHASES: &str = r#"
phase() { name=$1; shift; sync; sleep 4; date +%s >$name.began; "$@" >>phases.log 2>&1; sleep 4; diskwatt wakes --json >$name.json; }
film() { head -c 4096 /dev/urandom | dd of=$1 bs=4k oflag=direct 2>/dev/null; }
"#;

const GUIDE: &str = r#"
add_disks disk1 disk2 parity
for name in disk1 disk2 parity; do mkdir /mnt/$name; mount --bind /m/$name /mnt/$name; umount /m/$name; done
mkdir /mnt/storage /mnt/disk1/films /mnt/disk2/films /mnt/disk2/app /client
for name in Metropolis Nosferatu Sunrise Faust; do film /mnt/disk2/films/$name.mkv; done
echo data >/mnt/disk2/app/library.db
echo '/mnt/disk* /mnt/storage fuse.mergerfs allow_other 0 0' >/etc/fstab
mount /mnt/storage
share /mnt/storage
join 1
on 1 mount -t cifs -o guest,vers=2.1 //10.0.1.1/all /client
mkfifo /fifo
data=/mnt/storage/app
start_container() {
  contain --replace --name library -v $data:/data -v /fifo:/fifo --rootfs /image /bin/sh -c \
    'while read -r word; do dd if=/dev/zero of=/data/library.db count=1 conv=notrunc,fsync; done <>/fifo'
}
start_container
poke() { echo go >/fifo; }
watch
phase unnamed poke
run <<<guide/pools.md containers.conf>>>
grep CapPrm /proc/$(systemctl show -P MainPID diskwatt)/status >rights
phase container poke
phase share cat /client/films/Metropolis.mkv
run <<<guide/pools.md diskwatt wakes>>>
diskwatt wakes >wakes

podman --storage-driver vfs --events-backend none kill library
umount /client
systemctl stop smbd
echo <<<guide/pools.md fuse.mergerfs>>> >/etc/fstab
run <<<guide/pools.md umount>>>
stat /mnt/storage/films/Faust.mkv >/dev/null
for disk in $disks; do mount -o remount,ro /dev/$disk; mount -o remount,rw /dev/$disk; blockdev --flushbufs /dev/$disk; done
phase lookup stat /mnt/storage/films/Faust.mkv

{ echo <<<guide/pools.md content /var>>>; printf 'parity /mnt/parity/snapraid.parity\ndata one /mnt/disk1\ndata two /mnt/disk2\n'; } >/etc/snapraid.conf
run <<<guide/pools.md snapraid sync>>>
phase snapraid snapraid status

mv /mnt/storage/app /var/app
data=/var/app
start_container
phase moved poke

run <<<guide/pools.md diskwatt-warm>>>
sleep 3
for disk in $disks; do dd if=/dev/$disk of=/dev/null bs=4k count=1 iflag=direct 2>/dev/null; done
await sh -c '[ $(journalctl -u diskwatt-warm | grep -c "are in memory") = 2 ]'
systemctl daemon-reload
for _ in 1 2 3; do echo 4G >/sys/fs/cgroup/memory.reclaim || true; done 2>/dev/null
phase warm /usr/bin/ls -lR /mnt/storage
systemctl stop diskwatt-warm
journalctl -u diskwatt-warm -o cat >warm.log
"#;

#[test]
#[ignore = "needs QEMU and `tests/guest/fetch FOLDER server`"]
fn the_guide_to_mergerfs_and_snapraid_holds() {
    let results = on_a_server("6.12", &[PHASES, &as_shown(GUIDE)].concat());
    println!("{}", results.file("wakes"));
    let wake = |phase| wakes_since(&results, phase).pop().unwrap_or_default();
    let limits = |phase| results.json(&format!("{phase}.json"))["naming"]["limits"].to_string();
    assert!(limits("unnamed").contains("containers.conf") && limits("container") == "[]");
    // The process that answers HTTP has only CAP_PERFMON and CAP_BPF.
    assert_eq!(results.file("rights"), "CapPrm:\t000000c000000000\n");
    for (phase, key, name, file) in [
        ("container", "unit", "container library", "app/library.db"),
        ("share", "client", "10.0.1.2", "films/Metropolis.mkv"),
    ] {
        let found = [key, "via", "file", "requested_file"].map(|key| wake(phase)[key].take());
        let paths = ["disk2", "storage"].map(|top| format!("/mnt/{top}/{file}"));
        assert_eq!(found, [name, "mergerfs", &paths[0], &paths[1]], "{}", wake(phase));
    }
    assert!(results.file("share.json").contains("stop it, move /mnt/disk2/app there"));
    for quiet in ["lookup", "snapraid", "moved", "warm"] {
        assert_eq!(wake(quiet), Value::Null, "{quiet}");
    }
}

const JOBS: &str = r#"
add_disks data spare
set -- $disks
for name in cron timer; do film /m/data/$name; done
umount /m/spare
watch
printf '#!/bin/sh\ncat /m/data/cron\ntrue\n' >/root/nightly.sh
chmod +x /root/nightly.sh
echo '* * * * * root /root/nightly.sh >/dev/null; touch /tmp/done' >/etc/cron.d/nightly
cron_once() { systemctl start cron; await test -e /tmp/done; systemctl stop cron; }
phase cron cron_once
phase timer systemd-run --on-active=1s --timer-property=AccuracySec=1ms --unit=tidy sh -c 'cat /m/data/timer'
cp /usr/bin/dash /prober
phase udev /prober -c ": <>/dev/$2"
diskwatt wakes >wakes
diskwatt wakes | grep -o 'ENV{[^`]*nowatch"' >/etc/udev/rules.d/90-nowatch.rules
udevadm control --reload
udevadm trigger /dev/$2
udevadm settle
phase nowatch /prober -c ": <>/dev/$2"
"#;

on_kernels!(a_script_a_timer_and_a_program_that_alerts_udev_are_named:
    linux_5_10 = "5.10", newest = "newest");

fn a_script_a_timer_and_a_program_that_alerts_udev_are_named(kernel: &str) {
    let results = on_a_server(kernel, &[PHASES, JOBS].concat());
    println!("{}", results.file("wakes"));
    for (phase, keys, names) in [
        ("cron", ["script", "unit"], ["/root/nightly.sh", "cron.service"]),
        ("timer", ["file", "unit"], ["/m/data/timer", "tidy.service"]),
        ("udev", ["process", "via"], ["prober", "udev"]),
    ] {
        let wake = wakes_since(&results, phase).pop().unwrap_or_default();
        assert_eq!(keys.map(|key| &wake[key]), names, "{wake}");
    }
    assert_eq!(wakes_since(&results, "nowatch"), [Value::Null; 0]);
}
