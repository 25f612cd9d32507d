//! Real culprits, before and after their remedies.

use serde_json::Value;

use super::files::{SETUP, wakes_since};
use super::rig::Guest;

const REMEDIES: &str = r#"
modprobe -a ext4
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
    let (modules, script) = (&["ext4"], &[SETUP, REMEDIES].concat());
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
