//! The profiles that ship with diskwatt, those a user adds, and which one a disk gets.

use regex_lite::{Regex, RegexBuilder};

use super::check::invalid;
use super::spec::IDENTITY_KEYS;
use super::{Profile, ProfileError, Source, Spec, Trust};

const BUILT_IN: [&str; 4] = [
    include_str!("../../drives/generic.toml"),
    include_str!("../../drives/papers.toml"),
    include_str!("../../drives/seagate.toml"),
    include_str!("../../drives/current.toml"),
];

/// Keys that describe one thing in several ways. A profile that gives any inherits none.
const ALTERNATIVES: [&[&str]; 5] = [
    &["levels", "speed_steps"],
    &["read_watts", "read_joules_per_gb"],
    &["write_watts", "write_joules_per_gb"],
    &["track_to_track_ms", "average_seek_ms", "full_stroke_ms", "seek_curve"],
    &["transfer_mb_per_s", "bandwidth", "zones"],
];

/// What can be told of a disk whose model is not in the catalogue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Class {
    #[default]
    Hdd,
    Ssd,
    Nvme,
    Virtual,
}

impl Class {
    pub fn generic_profile(self) -> &'static str {
        match self {
            Class::Hdd => "generic-hdd",
            Class::Ssd => "generic-ssd",
            Class::Nvme => "generic-nvme",
            Class::Virtual => "generic-virtual",
        }
    }
}

struct Entry {
    profile: Profile,
    patterns: Vec<Regex>,
}

/// Later entries win, both by name and by model string.
pub struct Catalogue {
    entries: Vec<Entry>,
}

impl Catalogue {
    pub fn built_in() -> Result<Catalogue, ProfileError> {
        let mut catalogue = Catalogue { entries: Vec::new() };
        for text in BUILT_IN {
            for spec in Spec::parse_all(text)? {
                catalogue.insert(spec, false)?;
            }
        }
        Ok(catalogue)
    }

    /// Adds a profile. It replaces any of that name, and takes over its `models` if it has none.
    pub fn add(&mut self, spec: Spec) -> Result<(), ProfileError> {
        self.insert(spec, true)
    }

    fn insert(&mut self, mut spec: Spec, is_users: bool) -> Result<(), ProfileError> {
        spec.models = spec.models.or_else(|| self.named(&spec.name)?.spec().models.clone());
        let profile = Profile { is_users, ..self.profile(spec)? };
        let patterns = compile(profile.spec())?;
        self.entries.retain(|entry| !entry.profile.name().eq_ignore_ascii_case(profile.name()));
        self.entries.push(Entry { profile, patterns });
        Ok(())
    }

    /// Fills in what `spec` leaves to the profile it is based on, and checks the result.
    pub fn profile(&self, spec: Spec) -> Result<Profile, ProfileError> {
        compile(&spec)?;
        let Some(base_name) = &spec.based_on else { return Profile::new(spec) };
        let base = self.find(base_name)?.ok_or_else(|| {
            invalid("based_on", format!("names `{base_name}`, which is not in the catalogue"))
        })?;
        Profile::new(inherit(spec, &base)?)
    }

    pub fn profiles(&self) -> impl Iterator<Item = &Profile> {
        self.entries.iter().map(|entry| &entry.profile)
    }

    pub fn named(&self, name: &str) -> Option<&Profile> {
        self.profiles().find(|profile| profile.name().eq_ignore_ascii_case(name))
    }

    /// The profile for a disk's model string, and the pattern that chose it.
    pub fn matching(&self, model: &str) -> Option<(&Profile, &str)> {
        self.entries.iter().rev().find_map(|entry| {
            let pattern = entry.patterns.iter().find(|pattern| pattern.is_match(model))?;
            Some((&entry.profile, pattern.as_str()))
        })
    }
}

fn compile(spec: &Spec) -> Result<Vec<Regex>, ProfileError> {
    let compile_one = |pattern: &String| {
        let bad = |error| invalid("models", format!("has the bad pattern `{pattern}`: {error}"));
        RegexBuilder::new(pattern).case_insensitive(true).build().map_err(bad)
    };
    spec.models.iter().flatten().map(compile_one).collect()
}

fn inherit(spec: Spec, base: &Profile) -> Result<Spec, ProfileError> {
    let mut merged = spec.to_table();
    let is_given = |keys: &&[&str]| keys.iter().any(|&key| merged.contains_key(key));
    let given = ALTERNATIVES.into_iter().filter(is_given);
    let overridden: Vec<&str> = given.flatten().copied().chain(IDENTITY_KEYS).collect();
    let mut sources = spec.sources.clone().unwrap_or_default();
    for (key, value) in base.spec().to_table() {
        if merged.contains_key(&key) || overridden.contains(&key.as_str()) {
            continue;
        }
        let from = match base.spec().source_of(&key) {
            Some(source) if base.trust() != Trust::Assumed => source.to_owned(),
            _ => format!("assumed, from {}", base.name()),
        };
        sources.push(Source { of: vec![key.clone()], from });
        merged.insert(key, value);
    }
    let merged: Spec = merged.try_into().map_err(|e| invalid("based_on", e.to_string()))?;
    // Idle power is most of a disk's energy, so whoever supplies it decides the trust.
    let trust = spec.trust.or(spec.idle_watts.is_none().then(|| base.trust()));
    Ok(Spec { trust, sources: Some(sources), based_on: None, ..merged })
}
