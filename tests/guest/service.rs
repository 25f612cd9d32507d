//! The Debian package under a real systemd.

use std::path::PathBuf;

use super::rig::{Extras, Guest};
use crate::support::*;

const SCRIPT: &str = r#"
logged() { journalctl -u diskwatt -o cat | grep -q "$1"; }
trap 'journalctl -u diskwatt --no-pager >daemon.log' EXIT
/usr/bin/dpkg -i /diskwatt.deb >dpkg.log
systemctl is-enabled diskwatt
systemctl is-active diskwatt
dd if=/dev/$sata of=/dev/null bs=4k count=10 iflag=direct 2>/dev/null
scrape installed
diskwatt status >status.txt
diskwatt replay /sda.blktrace.0 >replay.txt 2>/dev/null
test -f /usr/share/man/man1/diskwatt-replay.1.gz
test -f /usr/share/bash-completion/completions/diskwatt

cat >>/etc/diskwatt/diskwatt.toml <<EOF
[[disk]]
path = "/dev/$sata"
control = true
policy = "timeout:1s"
EOF
systemctl reload diskwatt
await logged 'power command failed'
scrape sandboxed
# Naming one disk also shows the other that the service would then command.
diskwatt control on $scsi </dev/null 2>&1 | grep "^$sata .* as its rule says already"
diskwatt control on --yes >control.txt
await logged 'it accepted standby'
scrape controlling
main() { systemctl show --value -p MainPID diskwatt; }
helper() { grep -l '^diskwatt-helper' /proc/[0-9]*/comm | cut -d/ -f3; }
grep -hE '^(CapPrm|Seccomp_filters)' /proc/$(main)/status /proc/$(helper)/status >rights.txt
restarted() { [ "$(systemctl show --value -p NRestarts diskwatt)" = $1 ] && systemctl is-active diskwatt; }
kill -9 $(helper)
await restarted 1
kill -9 $(main)
await restarted 2
diskwatt history >history.txt
diskwatt control off >>control.txt
test ! -e /etc/systemd/system/diskwatt.service.d/control.conf
diskwatt control on --yes >>control.txt

echo nonsense >>/etc/diskwatt/diskwatt.toml
if systemctl reload diskwatt 2>/dev/null; then exit 1; fi
sed -i '$d' /etc/diskwatt/diskwatt.toml
sed -i '1i socket = "/run/diskwatt/moved.sock"' /etc/diskwatt/diskwatt.toml
# The socket moves only with a restart.
diskwatt status >/dev/null
/usr/bin/dpkg -i /diskwatt.deb >>dpkg.log
scrape upgraded
test -S /run/diskwatt/moved.sock
diskwatt status >/dev/null
echo nonsense >>/etc/diskwatt/diskwatt.toml
diskwatt status 2>&1 | grep -q 'diskwatt.toml: line'
systemctl show -p WatchdogTimestampMonotonic -p NRestarts diskwatt >unit.txt
journalctl -u diskwatt -p warning -o cat >warnings.txt
/usr/bin/dpkg --remove diskwatt >>dpkg.log
if systemctl is-active diskwatt; then exit 1; fi
test -f /var/lib/diskwatt/state.json
/usr/bin/dpkg --purge diskwatt >>dpkg.log
test ! -e /var/lib/diskwatt
"#;

/// What a guest needs to boot Debian and install the package, which is built in `scratch`.
pub fn packaged(scratch: &Scratch) -> Vec<(&'static str, PathBuf)> {
    let package = scratch
        .run(in_project("deploy/package").to_str().unwrap(), &format!("deb x86_64 {BINARY} ."));
    vec![
        ("debian.tar", path_from("DISKWATT_GUEST_KERNELS").join("debian.tar")),
        ("diskwatt.deb", scratch.path(package.trim())),
        ("sda.blktrace.0", in_project("samples/sda.blktrace.0")),
    ]
}

#[test]
#[ignore = "needs QEMU and the kernels and Debian root in DISKWATT_GUEST_KERNELS"]
fn the_package_installs_meters_controls_reloads_upgrades_and_goes() {
    let scratch = Scratch::new();
    let files = packaged(&scratch);
    let results = Guest { kernel: "6.1", tools: &[], modules: &[], script: SCRIPT }
        .run_with(&Extras { files: &files, ..Extras::default() });
    println!("{}", results.file("daemon.log"));
    let sata = "id=naa.5000c50000000001";
    let [installed, sandboxed, controlling, upgraded] =
        ["installed", "sandboxed", "controlling", "upgraded"].map(|name| results.scrape(name));
    assert_eq!(
        (installed.sum("disk_info", &format!("{sata} source=ebpf")), installed.counts(sata)[0]),
        (1.0, 10)
    );
    assert_eq!(sandboxed.sum("commands_total", &format!("{sata} result=failed")), 1.0);
    assert!(
        results.0.read("trace").contains("cmd 0xe0")
            && controlling.sum("commands_total", &format!("{sata} result=ineffective")) == 1.0
    );
    assert_eq!(upgraded.sum("control_enabled", sata), 1.0);
    assert!(
        upgraded.sum("energy_joules_total", sata) > controlling.sum("energy_joules_total", sata)
    );
    // Both keep CAP_PERFMON and CAP_BPF, only the helper CAP_SYS_RAWIO, and the other has one
    // filter more.
    let rights = results.file("rights.txt");
    let rights: Vec<_> = rights.lines().map(|line| line.split_once('\t').unwrap().1).collect();
    assert_eq!([rights[0], rights[2]], ["000000c000000000", "000000c000020000"]);
    assert_eq!(rights[1].parse::<u32>().unwrap(), rights[3].parse::<u32>().unwrap() + 1);
    assert!(
        !results.file("warnings.txt").contains("main process")
            && results.file("history.txt").contains("Asleep")
    );
    let unit = results.file("unit.txt");
    assert!(unit.contains("NRestarts=0") && !unit.contains("Monotonic=0"), "{unit}");
    assert!(
        results
            .file("warnings.txt")
            .lines()
            .any(|line| line.starts_with("sd") && line.contains("it accepted standby"))
    );
    assert!(
        results.file("status.txt").contains("exos-x18")
            && results.file("replay.txt").contains("Joules")
    );
}
