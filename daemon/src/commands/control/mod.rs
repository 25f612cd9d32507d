//! `diskwatt control on` and `off`. They change the config and the service, and command no disk.

mod plan;
mod rules;
mod service;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use diskwatt_common::policy::PolicySpec;
use diskwatt_sim::report::format::table;
use nix::unistd::{AccessFlags, access};
use rules::ManagedRules;
use service::{DROP_IN_PATH, Service};

use super::output::{print, warn};
use super::{container, rivals};
use crate::cli::{Control, ControlArgs, RunArgs};
use crate::config::{Config, File};
use crate::host::Permissions;
use crate::inventory::{Disk, Inventory, whole_disk};
use crate::serve::socket::{ask, locate};
use crate::sinks::StateFolder;
use crate::system::folder_of;

const UNTRIED: &str =
    "Control has been tested on emulated and simulated drives only. Have a backup.";

/// The config and the disks as they are now.
struct Host {
    path: PathBuf,
    config: Config,
    disks: Vec<Disk>,
    /// `None` if there is none, or the config is not its own.
    service: Option<Service>,
}

impl Host {
    fn read(args: &ControlArgs, drives_dir: Option<&Path>) -> Result<Host> {
        let path = args.config.clone().unwrap_or(File::USUAL_PATH.into());
        let file = if path.exists() { path.clone() } else { "/dev/null".into() };
        let mut config =
            Config::load(&RunArgs { config: Some(file), ..RunArgs::default() }, drives_dir)?;
        let known = StateFolder::known_ids(config.state_dir.as_deref());
        let disks = config.disks(&mut Inventory::of_this_host(&[], known)?);
        let service = (path == Path::new(File::USUAL_PATH)).then(Service::find).flatten();
        Ok(Host { path, config, disks, service })
    }

    fn disk(&self, name: &str) -> Result<&Disk> {
        let device = whole_disk(Path::new(name)).ok();
        let is_meant =
            |disk: &&Disk| disk.id.eq_ignore_ascii_case(name) || disk.is_among(device.as_slice());
        let disk = self.disks.iter().find(is_meant);
        disk.with_context(|| format!("{name} is no disk of this host; `diskwatt check` lists them"))
    }

    fn controlled(&self) -> impl Iterator<Item = &Disk> {
        self.disks.iter().filter(|disk| Permissions::of(disk, &self.config.settings(disk)).control)
    }

    fn ensure_writable(&self) -> Result<()> {
        let folder = folder_of(&self.path).ancestors().find(|folder| folder.exists());
        let remedy =
            if container::is_inside() { "give the container a volume there" } else { "use sudo" };
        access(folder.unwrap_or(Path::new(".")), AccessFlags::W_OK)
            .with_context(|| format!("cannot change {} ({remedy})", self.path.display()))
    }

    fn apply(&self, may_control: bool) -> Result<&'static str> {
        let Some(service) = &self.service else {
            return Ok("Restart the daemon for it to take effect.");
        };
        service.restart(may_control).map(|()| "The service has been restarted.")
    }
}

pub fn execute(switch: &Control, drives_dir: Option<&Path>) -> Result<()> {
    match switch {
        Control::On { common, policy, yes } => turn_on(common, policy.as_ref(), *yes, drives_dir),
        Control::Off { common } => turn_off(common, drives_dir),
    }
}

/// No answer is a no.
fn is_confirmed() -> Result<bool> {
    eprint!("Go ahead? [y/N] ");
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer).context("cannot read the answer")?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

fn turn_on(
    args: &ControlArgs,
    policy: Option<&PolicySpec>,
    is_agreed: bool,
    drives_dir: Option<&Path>,
) -> Result<()> {
    let host = Host::read(args, drives_dir)?;
    let in_file = || host.path.display().to_string();
    let mut rules = ManagedRules::read(&host.path).with_context(in_file)?;
    let status = locate(args.daemon.socket.as_deref()).and_then(|socket| ask(&socket)).ok();
    let named = args.disks.iter().map(|name| host.disk(name)).collect::<Result<Vec<_>>>()?;
    let is_named = !named.is_empty();
    let disks = if is_named { named } else { host.disks.iter().collect() };
    let step = |disk| plan::step(disk, is_named, policy, &host.config, status.as_ref());
    let mut steps = disks.into_iter().map(step).collect::<Result<Vec<_>>>()?;
    // The service gets its right for every disk that the config controls, so those are shown too.
    for disk in host.controlled() {
        if steps.iter().all(|step| step.disk.id != disk.id) {
            steps.push(plan::step(disk, false, None, &host.config, status.as_ref())?);
        }
    }
    let shown =
        table(&plan::HEADINGS, plan::HEADINGS.len(), steps.iter().map(|step| step.row.clone()));
    print(&format!("{shown}\n"))?;
    let controls_any = steps.iter().any(|step| step.is_controlled);
    ensure!(controls_any, "no disk would be controlled; name one, as in `diskwatt control on sdb`");

    let new: Vec<_> =
        steps.iter().filter_map(|step| Some((&step.disk.id, step.policy.as_ref()?))).collect();
    new.iter().for_each(|(id, policy)| rules.set(id, policy));
    rules.to_text().with_context(in_file)?;
    let mut changes = String::new();
    if !new.is_empty() {
        let ruled = steps.iter().filter(|step| step.policy.is_some());
        let names = Vec::from_iter(ruled.map(|step| &*step.disk.name)).join(" and one for ");
        changes += &format!("- a rule for {names}, at the end of {}\n", in_file());
    }
    if host.service.as_ref().is_some_and(|service| !service.may_control()) {
        changes += &format!("- {DROP_IN_PATH}, which lets the service command disks\n");
    }
    if changes.is_empty() {
        // The config may be newer than the daemon, as after an import.
        return print(&format!("Control is on in the config already. {}\n", host.apply(true)?));
    }
    print(&format!("This writes:\n{changes}{UNTRIED}\n"))?;
    rivals::warnings().iter().for_each(warn);
    host.ensure_writable()?;
    ensure!(is_agreed || is_confirmed()?, "nothing was changed; answer `y`, or give --yes");
    if !new.is_empty() {
        rules.write().with_context(in_file)?;
    }
    print(&format!("Control is on. {} `diskwatt control off` undoes it.\n", host.apply(true)?))
}

fn turn_off(args: &ControlArgs, drives_dir: Option<&Path>) -> Result<()> {
    let host = Host::read(args, drives_dir)?;
    let in_file = || host.path.display().to_string();
    let mut rules = ManagedRules::read(&host.path).with_context(in_file)?;
    // A disk that is unplugged can be named by its id.
    let ids = args.disks.iter().map(|name| host.disk(name).map_or(name, |disk| &disk.id));
    let ids: Vec<_> = ids.map(String::as_str).collect();
    let (removed, named) = (rules.remove(&ids), args.disks.join(" or "));
    if removed == 0 && !ids.is_empty() {
        bail!("`control on` wrote no rule for {named} in {}", in_file());
    }
    if removed > 0 {
        host.ensure_writable()?;
        rules.write().with_context(in_file)?;
    }
    let after = Host::read(args, drives_dir)?;
    let left: Vec<_> = after.controlled().map(|disk| disk.name.as_str()).collect();
    let has_rights = host.service.as_ref().is_some_and(Service::may_control);
    let effect = if removed > 0 || has_rights {
        host.apply(has_rights && !ids.is_empty() && !left.is_empty())?
    } else {
        "Nothing had to be changed."
    };
    let barred =
        host.service.as_ref().map_or("", |_| ", but the service may no longer command any disk");
    let (file, names) = (in_file(), left.join(", "));
    print(&match (&left[..], ids.is_empty()) {
        ([], _) => format!("Control is off. {effect}\n"),
        (_, false) => format!("Control stays on for {names}. {effect}\n"),
        (_, true) => format!(
            "Your own rules in {file} still say `control = true` for {names}{barred}. {effect}\n"
        ),
    })
}
