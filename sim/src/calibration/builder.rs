//! A profile in the making, which keeps apart what was measured and what was not.

use anyhow::{Context, Result};
use diskwatt_common::profile::{Profile, Source, Spec};

pub struct ProfileBuilder {
    pub spec: Spec,
    pub notes: Vec<String>,
}

impl ProfileBuilder {
    /// Starts with the Watts of `base` and none of its timing.
    pub(super) fn on(base: &Profile, capacity_gb: f64) -> ProfileBuilder {
        let mut borrowed = base.spec().sources.clone().unwrap_or_default();
        borrowed.push(Source { of: base.unsourced_keys(), from: base.name().to_owned() });
        borrowed.iter_mut().for_each(|source| source.from.insert_str(0, "Not measured: "));
        let spec = Spec {
            name: "calibrated".to_owned(),
            description: None,
            models: None,
            trust: Some(base.trust()),
            capacity_gb: Some(capacity_gb),
            sources: Some(borrowed),
            seek_joules: None,
            track_to_track_ms: None,
            average_seek_ms: None,
            full_stroke_ms: None,
            seek_curve: None,
            cylinders: None,
            zones: None,
            transfer_mb_per_s: None,
            bandwidth: None,
            corrections: None,
            ..base.spec().clone()
        };
        ProfileBuilder { spec, notes: Vec::new() }
    }

    /// Says how the figures under `keys` were found.
    pub(super) fn measured(&mut self, keys: &[&str], how: impl AsRef<str>) {
        let of = keys.iter().map(|&key| key.to_owned()).collect();
        let from = format!("Measured: {}", how.as_ref());
        self.spec.sources.get_or_insert_default().insert(0, Source { of, from });
    }

    /// A finding that has no key.
    pub fn note(&mut self, finding: String) {
        self.notes.push(finding);
    }

    pub(super) fn unresolved(&mut self, what: &str, why: &str) {
        self.note(format!("Not resolved: {what}, since {why}."));
    }

    pub fn profile(&self) -> Result<Profile> {
        Profile::new(self.spec.clone())
            .context("the measurements contradict each other or the base profile")
    }

    pub fn to_toml(&self) -> Result<String> {
        let notes: String = self.notes.iter().map(|note| format!("# {note}\n")).collect();
        let heading = "# Written by `diskwatt calibrate`. ± is one standard error.";
        Ok(format!("{heading}\n{notes}\n{}", self.profile()?.to_toml()))
    }
}
