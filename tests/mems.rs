//! Replay on the MEMS device.

use crate::support::*;

#[test]
fn a_mems_shutdown_can_be_interrupted_and_the_ideal_device_gives_the_minima() {
    let scratch = Scratch::new();
    // Two rows in a corner of the field, at 312.5 µs each. The first seek, of 50 µm, takes 1.65 ms.
    scratch.write("trace", "0,0,4096,R,0.0\n0,8,4096,R,0.0021\n");
    let run = |drive: &str| {
        scratch.json(&format!("replay trace --drive {drive} --policy timeout:0ms"))["results"][0]
            .clone()
    };
    let (ideal, real) = (run("mems-ideal"), run("mems"));
    let seconds = |result: &serde_json::Value, state: &str| {
        number(&result["disks"][0]["seconds_by_state"][state])
    };
    let (seek, rest) = (seconds(&ideal, "seek"), seconds(&ideal, "inactive"));
    assert_close(number(&ideal["joules"]), 0.12 * seek + 1.12 * 625e-6 + 0.005 * rest, 1e-6);
    assert_close(seconds(&real, "spin_down"), rest, 1e-6);
    assert!((seek..1.5 * seek).contains(&seconds(&real, "seek")) && real["requests_delayed"] == 0);
}
