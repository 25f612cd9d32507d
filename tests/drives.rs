//! The catalogue, and `diskwatt drives`.

use diskwatt_common::profile::{Catalogue, Profile};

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
