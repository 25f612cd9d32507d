//! `diskwatt check`: validates the config, and says what would work on this host. It sends nothing
//! to any disk.

use std::path::Path;

use anyhow::Result;
use diskwatt_ebpf::Probe;
use diskwatt_sim::report::format::table;
use nix::unistd::{AccessFlags, access};

use super::run::state_folder;
use super::{print, warn};
use crate::cli::RunArgs;
use crate::config::Config;
use crate::control::Standing;
use crate::inventory::{Disk, Inventory, disks_holding, whole_disk};

/// The process names of other tools that spin disks down.
const RIVALS: [&str; 5] =
    ["hd-idle", "hdd-spindown.sh", "spindown_timer.", "spindownd", "noflushd"];

pub fn execute(args: &RunArgs, drives_dir: Option<&Path>) -> Result<()> {
    let config = Config::load(args, drives_dir)?;
    let named: Vec<_> = config.named_paths().filter_map(|path| whole_disk(path).ok()).collect();
    let mut inventory = Inventory::of_this_host(&args.disks)?;
    let disks = inventory.scan(&named);
    config.unmatched(&disks).iter().for_each(|rule| warn(&format!("{rule} matches no disk")));
    for (name, pid) in rivals() {
        warn(&format!(
            "{name} (pid {pid}) also spins disks down, outside the cycle budget; stop one of the two"
        ));
    }
    let settings = config.path.as_ref().map_or("no file, so the defaults".to_owned(), |path| {
        format!("{} is valid", path.display())
    });
    let tracing = match Probe::attach() {
        Ok(_) => "eBPF works".to_owned(),
        Err(error) => format!("/proc/diskstats only, since {:#}", anyhow::Error::new(error)),
    };
    let state = state_folder(&config).map_or("not stored; set `state_dir`".to_owned(), |folder| {
        let existing = folder.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
        match access(existing, AccessFlags::W_OK) {
            Ok(()) => folder.display().to_string(),
            Err(error) => {
                format!("{}: {}; no disk would be put to sleep", folder.display(), error.desc())
            }
        }
    });
    let rows = disks
        .iter()
        .map(|disk| row(&config, disk, inventory.is_chosen()))
        .collect::<Result<Vec<_>>>()?;
    let table = table(&["Disk", "Id", "Profile", "Policy", "Probed", "Control"], 6, rows);
    print(&format!("Config:  {settings}\nTracing: {tracing}\nState:   {state}\n\n{table}"))
}

fn row(config: &Config, disk: &Disk, chosen: bool) -> Result<Vec<String>> {
    let settings = config.settings(disk, chosen);
    let (profile, _) = config.profile(disk, &settings, None)?;
    let holds_root =
        disks_holding(Path::new("/")).map(|root| disk.paths.iter().any(|path| root.contains(path)));
    let unfollowed =
        settings.policy.as_ref().and_then(|policy| policy.build(profile.ladder()).err());
    let readable = access(&Path::new("/dev").join(&disk.name), AccessFlags::R_OK).is_ok();
    let standing = Standing::of(disk, &settings, holds_root);
    let control = match (standing.refusal, unfollowed) {
        (Some(why), _) => format!("no: {why}"),
        (_, Some(why)) => format!("no: {why}"),
        _ if !settings.control => "off, but possible".to_owned(),
        _ if !readable => "no: this user may not open it".to_owned(),
        _ => "on".to_owned(),
    };
    let probed = if standing.probe && readable { "yes" } else { "no" };
    let policy = settings.policy.map_or("-".to_owned(), |policy| policy.to_string());
    Ok(vec![
        disk.name.clone(),
        disk.id.clone(),
        profile.name().to_owned(),
        policy,
        probed.to_owned(),
        control,
    ])
}

fn rivals() -> impl Iterator<Item = (&'static str, String)> {
    Path::new("/proc").read_dir().into_iter().flatten().flatten().filter_map(|process| {
        let name = std::fs::read_to_string(process.path().join("comm")).ok()?;
        let rival = RIVALS.into_iter().find(|rival| *rival == name.trim_end())?;
        Some((rival, process.file_name().into_string().ok()?))
    })
}
