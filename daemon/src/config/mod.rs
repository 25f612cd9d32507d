//! The config file and the flags of `run`, checked once and turned into each disk's settings.
//! docs/configuration.md describes each key.

mod rule;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow, ensure};
use diskwatt_common::profile::{Class, Profile, describe_toml_error};
use diskwatt_sim::decode;
pub use rule::DiskSettings;
use rule::{Parsed, Rule};
use serde::Deserialize;

use crate::cli::RunArgs;
use crate::commands::Usage;
use crate::control::Abilities;
use crate::drives::Drives;
use crate::inventory::{Disk, whole_disk};

const DEFAULT_FILE: &str = "/etc/diskwatt/diskwatt.toml";
const DEFAULT_LISTEN: ([u8; 4], u16) = ([127, 0, 0, 1], 9971);
/// Has every level that a real drive may turn out to have, for checking policies in advance.
const FULLEST_DRIVE: &str = "exos-x18";

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    listen: Option<SocketAddr>,
    state_dir: Option<PathBuf>,
    socket: Option<PathBuf>,
    drives_dir: Option<PathBuf>,
    price_per_kwh: Option<f64>,
    #[serde(default)]
    defaults: Rule,
    #[serde(default)]
    disk: Vec<Rule>,
}

pub struct Config {
    pub path: Option<PathBuf>,
    pub listen: SocketAddr,
    pub state_dir: Option<PathBuf>,
    pub socket: Option<PathBuf>,
    pub price_per_kwh: f64,
    drives: Drives,
    /// The profile of each `drive` setting.
    chosen: HashMap<String, Profile>,
    /// From least to most binding: the defaults, the flags, then the rules for disks.
    rules: Vec<Rule>,
}

fn read(path: &Path) -> Result<File> {
    let text = decode::read_settings(path)?;
    let mut file: File = toml::from_str(&text).map_err(|error| {
        let (line, reason) = describe_toml_error(&text, &error);
        anyhow!("line {line}: {reason}")
    })?;
    ensure!(
        !file.defaults.selects(),
        "[defaults] takes no `id`, `path` or `model`; the energy model's key is `energy_model`"
    );
    ensure!(
        file.disk.iter().all(Rule::selects),
        "each [[disk]] needs an `id`, a `path` or a `model`"
    );
    ensure!(
        file.price_per_kwh.is_none_or(|price| (0.0..1e9).contains(&price)),
        "`price_per_kwh` must be a number from 0 up"
    );
    let folder = path.parent().unwrap_or(Path::new(""));
    for place in [&mut file.state_dir, &mut file.socket, &mut file.drives_dir].into_iter().flatten()
    {
        *place = folder.join(&place);
    }
    // A bare name such as `sda` is the kernel's, unless the folder has such a file.
    let paths = file.disk.iter_mut().filter_map(|rule| rule.path.as_mut());
    for path in paths.filter(|path| path.components().count() > 1 || folder.join(path).exists()) {
        *path = folder.join(&path);
    }
    let drives =
        file.disk.iter_mut().chain([&mut file.defaults]).filter_map(|rule| rule.drive.as_mut());
    for drive in drives.filter(|drive| folder.join(drive.as_str()).is_file()) {
        *drive = folder.join(&drive).display().to_string();
    }
    Ok(file)
}

impl Config {
    pub fn load(args: &RunArgs, drives_dir: Option<&Path>) -> Result<Config> {
        let path = args
            .config
            .clone()
            .or_else(|| Some(PathBuf::from(DEFAULT_FILE)).filter(|path| path.exists()));
        let in_file = || path.as_deref().unwrap_or(Path::new("")).display().to_string();
        let file = path.as_deref().map(read).transpose().with_context(in_file)?.unwrap_or_default();
        let flags = Rule {
            drive: args.drive.clone(),
            energy_model: args.model.map(Parsed),
            policy: args.policy.clone().map(Parsed),
            control: args.control.then_some(true),
            cycles_per_day: args.cycles_per_day,
            ..Rule::default()
        };
        let mut config = Config {
            listen: args.listen.or(file.listen).unwrap_or(DEFAULT_LISTEN.into()),
            state_dir: args.state_dir.clone().or(file.state_dir),
            socket: args.socket.clone().or(file.socket),
            price_per_kwh: file.price_per_kwh.unwrap_or(0.30),
            drives: Drives::load(drives_dir.or(file.drives_dir.as_deref()))?,
            chosen: HashMap::new(),
            rules: [file.defaults, flags].into_iter().chain(file.disk).collect(),
            path: path.clone(),
        };
        config.check_rule(1, |reason| Usage(reason).into())?;
        for index in (0..config.rules.len()).filter(|&index| index != 1) {
            let title = config.rules[index].title();
            config.check_rule(index, Error::msg).context(title).with_context(in_file)?;
        }
        Ok(config)
    }

    fn check_rule(&mut self, index: usize, refuse: fn(String) -> Error) -> Result<()> {
        let rule = &self.rules[index];
        let drive = [rule, &self.rules[1], &self.rules[0]]
            .into_iter()
            .find_map(|rule| rule.drive.as_deref());
        let profile = self.drives.get(drive.unwrap_or(FULLEST_DRIVE))?;
        for Parsed(policy) in rule.policy.iter().chain(rule.what_if.iter().flatten()) {
            if policy.name() == "oracle" {
                let choices = "never, timeout:10m, break-even, markov, drpm, auto";
                return Err(refuse(format!(
                    "an oracle needs the future, so it runs only in replay; choose from {choices}"
                )));
            }
            policy.build(profile.ladder()).map_err(refuse)?;
        }
        self.chosen.extend(drive.map(|name| (name.to_owned(), profile)));
        Ok(())
    }

    pub fn wants_control(&self) -> bool {
        self.rules.iter().any(|rule| rule.control == Some(true))
    }

    /// The paths that rules name, which are watched even if they are no real disks.
    pub fn named_paths(&self) -> impl Iterator<Item = &Path> {
        self.rules.iter().filter_map(|rule| rule.path.as_deref())
    }

    /// `on_command_line` says that `--disk` names it.
    pub fn settings(&self, disk: &Disk, on_command_line: bool) -> DiskSettings {
        let rules: Vec<_> = self.rules.iter().filter(|rule| matches(rule, disk)).collect();
        let settings = DiskSettings::from_rules(&rules);
        DiskSettings { named: settings.named || on_command_line, ..settings }
    }

    /// The titles of the rules that apply to none of these disks.
    pub fn unmatched(&self, disks: &[Disk]) -> Vec<String> {
        let idle = |rule: &&Rule| rule.selects() && !disks.iter().any(|disk| matches(rule, disk));
        self.rules.iter().filter(idle).map(Rule::title).collect()
    }

    /// A disk's profile, and why it is that one.
    pub fn profile(
        &self,
        disk: &Disk,
        settings: &DiskSettings,
        abilities: Option<Abilities>,
    ) -> Result<(Profile, String)> {
        if let Some(profile) = settings.drive.as_ref().and_then(|name| self.chosen.get(name)) {
            return Ok((profile.clone(), "the settings say so".to_owned()));
        }
        let abilities = abilities.unwrap_or_default();
        let class = match settings.spins.or(abilities.rpm().map(|_| true)) {
            Some(true) => Class::Hdd,
            Some(false) => Class::Ssd,
            None if abilities.is_solid_state() => Class::Ssd,
            None => disk.class,
        };
        let (profile, why) = self.drives.choose(&Disk { class, ..disk.clone() })?;
        Ok((abilities.refine(&profile), why))
    }
}

/// A rule applies if all that it gives fits. A path is resolved anew each time.
fn matches(rule: &Rule, disk: &Disk) -> bool {
    let on_disk =
        |path: &PathBuf| whole_disk(path).is_ok_and(|device| disk.paths.contains(&device));
    let fits =
        |pattern: &String| wildmatch::WildMatch::new_case_insensitive(pattern).matches(&disk.model);
    rule.id.as_ref().is_none_or(|id| id.eq_ignore_ascii_case(&disk.id))
        && rule.model.as_ref().is_none_or(fits)
        && rule.path.as_ref().is_none_or(on_disk)
}
