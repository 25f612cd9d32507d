//! `diskwatt generate`.

use crate::support::*;

#[test]
fn a_generated_trace_follows_its_seed_and_replays() {
    let scratch = Scratch::new();
    let generate = |seed| scratch.diskwatt(&format!("generate dempsey-viii --seed {seed} -o -"));
    assert_eq!(generate(1), generate(1));
    assert_ne!(generate(1), generate(2));
    scratch.write("viii", generate(1));
    let report = scratch.json("replay viii --drive microdrive");
    assert_eq!(counts(&report["results"][0]["disks"][0]), [0, 0, 128, 128 << 16]);
    scratch.refuses("generate pareto --shortest 1s -o out", 2, &["between zero and the mean"]);
}
