//! Flash that the kernel sums up, against fio and a replay, however its queue is set.

use super::rig::Guest;
use crate::support::*;

on_all_kernels!(sums_give_the_counts_of_fio_and_the_joules_of_a_replay);

/// Three disks side by side: with no scheduler, with one, and with no I/O statistics.
const SCRIPT: &str = r#"
echo none >/sys/block/$nvme/queue/scheduler
echo mq-deadline >/sys/block/$sata/queue/scheduler
echo none >/sys/block/$scsi/queue/scheduler
echo 0 >/sys/block/$scsi/queue/iostats
for disk in $sata $scsi $nvme; do echo 2 >/sys/block/$disk/queue/nomerges; done
echo 'defaults = { drive = "/out/dozing.toml", spins = false }' >/config.toml
start_daemon --config /config.toml --log-level debug
sleep 2
scrape before
load() {
  name=$1
  shift
  diskwatt record --disk $sata --disk $scsi --disk $nvme -o $name.blktrace.0 2>$name.log &
  await grep -q recording $name.log
  fio --direct=1 --ioengine=libaio --output-format=json --output=$name.fio --thread "$@" \
    --name=sata --filename=/dev/$sata --name=scsi --filename=/dev/$scsi --name=nvme --filename=/dev/$nvme
  kill $!
  wait $!
  sleep 2
  await is_at_rest $name
}
# A completion that the kernel has skipped the probe for is waited for, where there are no statistics.
is_at_rest() { scrape $1 && ! grep -q 'power_state.*"active".* 1$' $1.metrics; }
"#;

fn sums_give_the_counts_of_fio_and_the_joules_of_a_replay(kernel: &str) {
    let loads: String =
        FLASH_LOADS.iter().map(|(name, load)| format!("load {name} {load}\n")).collect();
    let script =
        &format!("cat >dozing.toml <<EOF\n{DOZING_FLASH}EOF\n{SCRIPT}{loads}stop_daemon\n");
    let results = Guest { kernel, tools: &["fio"], modules: &[], script }.run();
    results.0.write("dozing.toml", DOZING_FLASH);
    let (disks, log) = (results.file("disks"), results.file("daemon.log"));
    let are_summed =
        disks.split_whitespace().map(|disk| log.contains(&format!("{disk} is summed")));
    assert_eq!(Vec::from_iter(are_summed), [true, false, true], "{log}");
    let mut before = results.scrape("before");
    for (name, _) in FLASH_LOADS {
        let (after, jobs) = (results.scrape(name), results.json(&format!("{name}.fio")));
        for (index, disk) in disks.split_whitespace().enumerate() {
            let number = [("sda", "8,0"), ("sdb", "8,16"), ("nvme0n1", "259,0")]
                .into_iter()
                .find(|one| one.0 == disk)
                .unwrap()
                .1;
            let trace = format!("out/{name} --device {number}");
            assert_equals_replay(
                &results.0,
                &trace,
                [&before, &after],
                &format!("device={disk}"),
                fio_counts(&jobs["jobs"][index]),
            );
        }
        before = after;
    }
}
