//! Replays any bytes. The seeds decide which reader they reach; see docs/architecture.md.

#![no_main]

use std::io::Cursor;
use std::sync::LazyLock;

use diskwatt_common::profile::Catalogue;
use diskwatt_sim::replay::{Setup, replay};
use diskwatt_sim::trace::Trace;

static SETUP: LazyLock<Option<Setup>> = LazyLock::new(|| {
    let policies =
        ["markov", "auto"].iter().map(|text| text.parse().ok()).collect::<Option<_>>()?;
    Some(Setup { policies, ..Setup::new(Catalogue::built_in().ok()?.named("exos-x18")?.clone()) })
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let setup = SETUP.as_ref().expect("the drive and the policies exist");
    if let Ok(trace) = Trace::from_reader("input", Cursor::new(bytes.to_vec()))
        && let Ok(outcome) = replay(trace, setup, &mut ())
    {
        assert!(outcome.results.iter().all(|result| result.joules().0.is_finite()));
    }
});
