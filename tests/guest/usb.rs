//! USB disks keep their Joules, budgets and rules, whatever names they get.

use serde_json::Value;

use super::rig::{Extras, Guest};
use crate::support::*;

on_kernels!(disks_that_swap_names_keep_what_is_theirs: linux_5_10 = "5.10", linux_6_12 = "6.12");

/// Under usb-storage, under uas, and behind bridges that have one serial.
const DEVICES: &str = "-device qemu-xhci,p2=8,p3=8 \
    -device usb-storage,port=1,drive=a,serial=BOT1,removable=on -device usb-storage,port=2,drive=b,serial=BOT2 \
    -device usb-uas,port=3,id=uas1 -device scsi-hd,bus=uas1.0,drive=c,serial=UAS1 \
    -device usb-uas,port=4,id=uas2 -device scsi-hd,bus=uas2.0,drive=d,serial=UAS2 \
    -device usb-storage,port=5,drive=e,serial=TWIN -device usb-storage,port=6,drive=f,serial=TWIN";

const SCRIPT: &str = r#"
modprobe xhci_pci
modprobe usb_storage delay_use=0
modprobe uas
name() { basename "$(ls -d /sys/bus/usb/devices/2-$1/*/host*/target*/*/block/*)"; }
unplug() { for port; do await name_exists $port; echo 0 >/sys/bus/usb/devices/2-$port/authorized; done; }
name_exists() { ls /sys/bus/usb/devices/2-$1/*/host*/target*/*/block/*/dev; }
plug() { for port; do echo 1 >/sys/bus/usb/devices/2-$port/authorized; await name_exists $port; done; }
watches() { diskwatt status --json >$1.json && [ "$(grep -c 'QEMU HARDDISK' $1.json)" = $2 ]; }
note() { await watches $1 6; for port in 1 2 3 4 5 6; do name $port; done >$1.names; }
unplug 1 2 3 4 5 6
plug 1 2 3 4 5 6

# As the first release left them: the first disk's state and rule go by its name.
mkdir /state
sed "s/\"loop[0-9]*\"/\"$(name 1)\"/" /state.json >/state/state.json
cat >/config.toml <<EOF
state_dir = "/state"
defaults = { spins = true, drive = "/plain.toml", policy = "timeout:1s", what_if = ["timeout:100ms"] }
disk = [{ id = "$(name 1)", control = true, cycles_per_day = 5 },
  { id = "QEMU_HARDDISK_UAS1", control = true, cycles_per_day = 6 },
  { id = "usb-QEMU_HARDDISK_TWIN-0@2", control = true, cycles_per_day = 7 }]
EOF
start_daemon --config /config.toml
for port in 1 3 6; do await grep -qE "$(name $port): (spun down|now in standby)" daemon.log; done
note before
unplug 1 2 3 4 5 6
await watches gone 0
plug 2 1 4 3 6 5
note replugged
stop_daemon
mv daemon.log first.log
start_daemon --config /config.toml
note restarted
diskwatt check --config /config.toml --report >report
stop_daemon
"#;

fn disks_that_swap_names_keep_what_is_theirs(kernel: &str) {
    let released = in_project("tests/released/ef8547f/state/state.json");
    let stored: Value = serde_json::from_slice(&std::fs::read(&released).unwrap()).unwrap();
    let (images, files) =
        (["a", "b", "c", "d", "e", "f"].map(|id| (id, 64)), [("state.json", released)]);
    let modules = &["xhci_pci", "usb_storage", "uas"];
    let results = Guest { kernel, tools: &[], modules, script: SCRIPT }.run_with(&Extras {
        images: &images,
        files: &files,
        devices: DEVICES,
    });
    println!("{}\n{}", results.file("first.log"), results.file("report"));
    let by_port = |moment: &str| -> Vec<Value> {
        let status = results.json(&format!("{moment}.json"));
        let named = |name| {
            status["disks"]
                .as_array()
                .unwrap()
                .iter()
                .find(|disk| disk["device"] == name)
                .unwrap()
                .clone()
        };
        results.file(&format!("{moment}.names")).lines().map(named).collect()
    };
    let before = by_port("before");
    let figures = |key: &str| before.iter().map(|disk| number(&disk[key])).collect::<Vec<_>>();
    assert_eq!(figures("cycles_per_day"), [5.0, 24.0, 6.0, 24.0, 24.0, 7.0]);
    assert_eq!(figures("spin_downs_last_day"), [1.0, 0.0, 1.0, 0.0, 0.0, 1.0]);

    let stored = stored["disks"].as_object().unwrap().values().next().unwrap();
    let joules = stored["actual"]["account"]["states"]
        .as_object()
        .unwrap()
        .values()
        .map(|state| number(&state["joules"]));
    assert_close(figures("joules")[0] - figures("joules")[1], joules.sum(), 0.1);
    assert!(number(&before[0]["what_if"][0]["spin_ups_per_day"]) > 0.0);

    for moment in ["replugged", "restarted"] {
        for (port, (was, is)) in before.iter().zip(by_port(moment)).enumerate() {
            assert_eq!(is["device"], before[port ^ 1]["device"], "the names were swapped");
            for key in ["id", "cycles_per_day", "controlled"] {
                assert_eq!(is[key], was[key], "{moment}: {key} of {was:#}");
            }
            let spent = number(&is["spin_downs_last_day"]);
            assert!(if was["controlled"] == true { spent >= 1.0 } else { spent == 0.0 }, "{is:#}");
            assert!(number(&is["joules"]) > number(&was["joules"]) && is["lasting_id"] == true);
        }
    }
    let report = results.file("report");
    assert!(["usb-storage", "uas", "46f4:0001"].iter().all(|part| report.contains(part)));
    assert!(["BOT1", "UAS1", "TWIN"].iter().all(|serial| !report.contains(serial)));
}
