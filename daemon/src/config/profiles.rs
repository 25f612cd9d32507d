//! Finds profiles: by name, in a file, or for one of this host's disks.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use diskwatt_common::profile::estimate::{Choice, DriveFacts};
use diskwatt_common::profile::{Catalogue, Class, Profile, Spec};
use tracing::warn;

use super::text::read_settings;
use crate::inventory::{AtaIdentify, Bus, DeviceKind, Disk};
use crate::passthrough::{Capabilities, PowerStates};

const DEFAULT_FOLDER: &str = "/etc/diskwatt/drives";

pub struct Profiles {
    catalogue: Catalogue,
}

impl Profiles {
    /// The built-in profiles, then the user's in order of file name. Only the default folder may
    /// be absent.
    pub fn load(folder: Option<&Path>) -> Result<Profiles> {
        let mut catalogue = Catalogue::built_in().context("the built-in catalogue")?;
        let default = Some(Path::new(DEFAULT_FOLDER)).filter(|folder| folder.exists());
        if let Some(folder) = folder.or(default) {
            let unreadable = || format!("cannot read the folder of drives {}", folder.display());
            let mut files_by_name = HashMap::new();
            for path in profile_files(folder).with_context(unreadable)? {
                let in_file = || path.display().to_string();
                for spec in read_specs(&path).with_context(in_file)? {
                    if let Some(earlier) =
                        files_by_name.insert(spec.name.to_ascii_lowercase(), in_file())
                    {
                        warn!(
                            "{earlier} and {} both have a profile named `{}`; the second is used",
                            in_file(),
                            spec.name.escape_debug()
                        );
                    }
                    catalogue.add(spec).with_context(in_file)?;
                }
            }
        }
        Ok(Profiles { catalogue })
    }

    pub fn all(&self) -> impl Iterator<Item = &Profile> {
        self.catalogue.profiles()
    }

    /// What `--drive` names.
    pub fn get(&self, name_or_file: &str) -> Result<Profile> {
        self.get_for("--drive", name_or_file)
    }

    /// A catalogue name wins over a file; `./name` means the file. A part number comes last. An
    /// error names `setting`.
    pub fn get_for(&self, setting: &str, name_or_file: &str) -> Result<Profile> {
        if let Some(profile) = self.catalogue.named(name_or_file) {
            return Ok(profile.clone());
        }
        let path = Path::new(name_or_file);
        if !path.exists() {
            if let Some(profile) = self.catalogue.find(name_or_file)? {
                return Ok(profile);
            }
            bail!(
                "{setting} {name_or_file}: no such file or profile; `diskwatt drives` lists the \
                profiles"
            );
        }
        let profile = read_spec(path).and_then(|spec| Ok(self.catalogue.profile(spec)?));
        profile.with_context(|| path.display().to_string())
    }

    pub fn estimate(&self, facts: &DriveFacts) -> Result<(Profile, String)> {
        let Choice { profile, reason, .. } = self.catalogue.choose(facts)?;
        Ok((profile, reason))
    }

    /// The profile for a disk, and why it is that one.
    pub fn choose(&self, disk: &Disk, answers: &Answers) -> Result<(Profile, String)> {
        let (model, generic) = (&disk.hardware.model, disk.kind.generic_profile(&disk.hardware));
        let matched = self.catalogue.matching(model).filter(|_| disk.kind != DeviceKind::Remote);
        let (profile, why) = match (facts(disk, answers), matched) {
            (Some(facts), _) if !model.is_empty() => self.estimate(&facts)?,
            (_, Some((profile, pattern))) => {
                (profile.clone(), format!("its model matches `{pattern}`"))
            }
            _ if disk.kind == DeviceKind::Remote => {
                (self.get(generic)?, "its drives are in another host".to_owned())
            }
            _ if model.is_empty() => (self.get(generic)?, "it reports no model".to_owned()),
            _ => (self.get(generic)?, "no profile matches its model".to_owned()),
        };
        Ok((profile.resized(disk.capacity), why))
    }
}

/// What a drive has said when it was asked, beyond what sysfs has.
#[derive(Default)]
pub struct Answers {
    pub capabilities: Capabilities,
    pub power_states: Option<PowerStates>,
}

/// `None` for a device that is no single drive.
pub fn facts(disk: &Disk, answers: &Answers) -> Option<DriveFacts> {
    let (hardware, Answers { capabilities, power_states }) = (&disk.hardware, answers);
    let class = match disk.kind {
        DeviceKind::HardDisk => Class::Hdd,
        DeviceKind::Ssd => Class::Ssd,
        DeviceKind::Nvme => Class::Nvme,
        _ => return None,
    };
    let mut facts = DriveFacts::new(class, &hardware.model);
    if hardware.bus == Bus::Usb {
        facts.vendor.clone_from(&hardware.vendor);
    }
    facts.rpm = capabilities.rotation.rpm().or(hardware.rotation.rpm()).map(f64::from);
    facts.capacity_gb = Some(disk.capacity.bytes() as f64 / 1e9);
    (facts.is_small, facts.is_sas) = (hardware.is_small, hardware.bus == Bus::Scsi);
    facts.has_helium = capabilities.wear.has_helium.then_some(true);
    facts.self_management =
        hardware.identify.as_ref().map(AtaIdentify::self_management).unwrap_or_default();
    if class != Class::Hdd {
        facts.saves_power = hardware.saves_power();
    }
    if let Some(states) = power_states {
        facts.resting_watts = hardware.apst_tolerance().and_then(|us| states.resting_watts(us));
        facts.peak_watts = Some(states.peak_watts());
    }
    Some(facts)
}

fn read_specs(path: &Path) -> Result<Vec<Spec>> {
    Ok(Spec::parse_all(&read_settings(path)?)?)
}

fn read_spec(path: &Path) -> Result<Spec> {
    let specs = <[Spec; 1]>::try_from(read_specs(path)?);
    let [spec] = specs.map_err(|_| {
        anyhow!("it has several profiles; give its folder to --drives-dir, and name one")
    })?;
    Ok(spec)
}

fn profile_files(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files =
        folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.retain(|path| {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
    });
    files.sort();
    Ok(files)
}
