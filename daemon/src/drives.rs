//! Finds profiles: by name, in a file, or for one of this host's disks.

use std::path::Path;

use anyhow::{Context, Result, bail};
use diskwatt_common::profile::{Catalogue, Profile, Spec};
use diskwatt_sim::decode;

use crate::inventory::Disk;

pub struct Drives {
    catalogue: Catalogue,
}

impl Drives {
    pub fn load() -> Result<Drives> {
        Ok(Drives { catalogue: Catalogue::built_in().context("the built-in catalogue")? })
    }

    /// What `--drive` names. A catalogue name wins over a file; `./name` means the file.
    pub fn get(&self, name_or_file: &str) -> Result<Profile> {
        if let Some(profile) = self.catalogue.named(name_or_file) {
            return Ok(profile.clone());
        }
        let path = Path::new(name_or_file);
        if !path.exists() {
            let names: Vec<_> = self.catalogue.profiles().map(Profile::name).collect();
            bail!("--drive {name_or_file}: no such file, and not one of {}", names.join(", "));
        }
        let profile = read_spec(path).and_then(|spec| Ok(self.catalogue.profile(spec)?));
        profile.with_context(|| path.display().to_string())
    }

    /// The profile for a disk, and why it is that one.
    pub fn choose(&self, disk: &Disk) -> Result<(Profile, String)> {
        if let Some((profile, pattern)) = self.catalogue.matching(&disk.model) {
            return Ok((profile.resized(disk.capacity), format!("its model matches `{pattern}`")));
        }
        let generic = self.get(disk.class.generic_profile())?;
        let why = if disk.model.is_empty() {
            "it reports no model"
        } else {
            "no profile matches its model"
        };
        Ok((generic.resized(disk.capacity), why.to_owned()))
    }
}

fn read_spec(path: &Path) -> Result<Spec> {
    Ok(Spec::parse(&decode::read_settings(path)?)?)
}
