//! What the kernel's own tracers and libbpf-tools' biosnoop print, against the load that fio says
//! it made.

use super::rig::{Extras, Guest};
use crate::support::*;

on_kernels!(each_output_replays_to_the_counts_of_the_load: linux_5_10 = "5.10", linux_6_12 = "6.12");

const SCRIPT: &str = r#"
mount -t tracefs tracefs /sys/kernel/tracing
echo 2 >/sys/block/$sata/queue/nomerges
tracing() { echo $2 >/sys/kernel/tracing/$1; }
load() {
  tracing trace
  fio --name=load --filename=/dev/$sata --direct=1 --rw=randrw --bsrange=4k-64k --number_ios=100 \
    --fsync=10 --output-format=json --output=load.fio
}
tracing current_tracer blk
# Linux 5.10 traces only a disk that is open.
exec 3</dev/$sata
echo 1 >/sys/block/$sata/trace/enable
load
cat /sys/kernel/tracing/trace >blk
tracing trace_options blk_classic
cat /sys/kernel/tracing/trace >classic
tracing trace_options noblk_classic
echo 0 >/sys/block/$sata/trace/enable
tracing current_tracer nop
tracing events/block/enable 1
load
tracing events/block/enable 0
tracing trace_options latency-format
cat /sys/kernel/tracing/trace >latency
tracing trace_options verbose
cat /sys/kernel/tracing/trace >verbose
"#;

fn each_output_replays_to_the_counts_of_the_load(kernel: &str) {
    let results = Guest { kernel, tools: &["fio"], modules: &[], script: SCRIPT }.run();
    let sent = fio_counts(&results.json("load.fio")["jobs"][0]);
    for file in ["blk", "classic", "latency", "verbose"] {
        let report = results.0.json(&format!("replay out/{file}"));
        let found = (counts(&report["results"][0]["disks"][0]), report["warnings"].to_string());
        assert_eq!(found, (sent, "[]".to_owned()), "{file}");
    }
}

#[test]
#[ignore = "needs QEMU and `fetch FOLDER release`"]
fn the_output_of_biosnoop_replays_to_the_counts_of_the_load() {
    let script = r#"
mkdir /newer
tar -C /newer -xf /biosnoop.tar
libraries=/newer/lib/x86_64-linux-gnu
echo 2 >/sys/block/$sata/queue/nomerges
$libraries/ld-linux-x86-64.so.2 --library-path $libraries /newer/sbin/biosnoop-libbpf -Q -d $sata 15 >biosnoop &
await grep -qr link_id /proc/$!/fdinfo
sleep 3
fio --name=load --filename=/dev/$sata --direct=1 --rw=randrw --bsrange=4k-64k --number_ios=100 \
  --fsync=10 --output-format=json --output=load.fio
wait $!
"#;
    let files = &[("biosnoop.tar", path_from("DISKWATT_GUEST_KERNELS").join("biosnoop.tar"))];
    let results = Guest { kernel: "6.12", tools: &["fio"], modules: &[], script }
        .run_with(&Extras { files, ..Extras::default() });
    let report = results.0.json("replay out/biosnoop");
    assert_eq!(
        (counts(&report["results"][0]["disks"][0]), report["warnings"].to_string()),
        (fio_counts(&results.json("load.fio")["jobs"][0]), "[]".to_owned()),
        "{}",
        results.file("biosnoop")
    );
}
