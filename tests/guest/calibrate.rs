//! `diskwatt calibrate` on an emulated SATA disk.

use super::rig::Guest;

const CALIBRATION: &str = r#"
dd if=/dev/urandom of=/dev/$sata bs=1M count=8 seek=500 2>/dev/null
cksum /dev/$sata >sums
diskwatt calibrate --disk $sata --longest-rest 2s -o sata.toml >calibrate.log 2>&1
echo 3 >/proc/sys/vm/drop_caches
cksum /dev/$sata >>sums
"#;

#[test]
#[ignore = "needs QEMU and the kernels in DISKWATT_GUEST_KERNELS"]
fn calibration_runs_to_the_end_and_changes_nothing() {
    let results =
        Guest { kernel: "6.12", tools: &["cksum"], modules: &[], script: CALIBRATION }.run();
    let sums = results.file("sums");
    assert_eq!(sums.lines().next(), sums.lines().nth(1));
    assert!(results.0.diskwatt("drives show out/sata.toml").contains("ST18000NM000J"));
}
