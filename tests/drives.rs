//! The catalogue, `diskwatt drives`, `diskwatt generate` and `replay --requests`.

use diskwatt_common::profile::{Catalogue, Profile};

use crate::replay::THREE_REQUESTS;
use crate::support::*;

#[test]
fn every_figure_of_the_catalogue_names_its_source_and_survives_being_shown() {
    for profile in Catalogue::built_in().unwrap().profiles() {
        assert_eq!(profile.unsourced_keys(), [""; 0], "{}", profile.name());
        let shown = Profile::parse(&profile.to_toml()).unwrap();
        assert_eq!((shown.ladder(), shown.trust()), (profile.ladder(), profile.trust()));
    }
}

#[test]
fn model_strings_find_their_profiles() {
    let catalogue = Catalogue::built_in().unwrap();
    let name = |model| catalogue.matching(model).map(|found| found.0.name());
    assert_eq!(name("ST18000NM000J-2TV103"), Some("exos-x18"));
    assert_eq!(name("st16000nm001g-2kk103"), Some("exos-x16"));
    assert_eq!(name("QEMU HARDDISK"), None);
}

#[test]
fn a_users_folder_overrides_the_catalogue() {
    let scratch = Scratch::new();
    scratch.write("mine/x.toml", "name = 'exos-x18'\nbased_on = 'exos-x18'\nidle_watts = 5.125");
    let shown = scratch.diskwatt("drives show exos-x18 --drives-dir mine");
    assert!(
        shown.contains("idle_watts = 5.125") && shown.contains("active_watts = 9.4"),
        "{shown}"
    );
    scratch.write("mine/y.toml", "name = 'broken'");
    scratch.refuses("drives --drives-dir mine", 1, &["y.toml", "missing"]);
}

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

#[test]
fn requests_are_written_in_order_of_arrival_with_queueing_left_out() {
    let scratch = Scratch::new();
    scratch.write("trace", THREE_REQUESTS);
    scratch.diskwatt("replay trace --drive plain.toml --requests out.csv");
    let column = |name| scratch.column("out.csv", name);
    assert_eq!(column("service_seconds"), [0.02, 0.01, 0.01]);
    assert_eq!(column("joules"), [0.24, 0.12, 0.12]);
    scratch.refuses("replay trace --requests trace", 1, &["overwrite"]);
}

#[test]
fn addresses_beyond_the_drive_wrap_around_with_a_warning() {
    let scratch = Scratch::new();
    scratch.write("trace", THREE_REQUESTS);
    let report = scratch.json("replay trace --drive microdrive --timing simulated");
    let warning = report["warnings"][0].as_str().unwrap();
    assert!(warning.contains("beyond the 1 GB") && warning.contains(": 1;"), "{warning}");
}
