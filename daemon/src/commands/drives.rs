//! `diskwatt drives`.

use anyhow::Result;
use diskwatt_common::profile::estimate::DriveFacts;
use diskwatt_common::profile::{Class, Profile};
use diskwatt_sim::report::format::{idle_watts, table};
use serde_json::json;

use super::output::print;
use crate::cli::{DrivesAction, EstimateArgs};
use crate::config::{Answers, Profiles};
use crate::inventory::{Disk, Inventory};
use crate::passthrough::PowerStates;

pub fn execute(action: Option<DrivesAction>, profiles: &Profiles) -> Result<()> {
    match action {
        Some(DrivesAction::Show { drive }) => print(&profiles.get_for("drive", &drive)?.to_toml()),
        Some(DrivesAction::Estimate(args)) => print(&estimate(&args, profiles)?),
        None => print(&format!(
            "{}\nAny hard disk's part number is a profile too.\n\n{}",
            catalogue(profiles),
            this_host(profiles)?
        )),
    }
}

fn estimate(args: &EstimateArgs, profiles: &Profiles) -> Result<String> {
    let mut facts = DriveFacts::hard_disk(args.model.trim());
    (facts.rpm, facts.capacity_gb) = (args.rpm.map(f64::from), args.capacity_gb);
    facts.is_small = args.form_factor.as_ref().map(|inches| inches == "2.5");
    facts.class = match args.kind.as_deref() {
        Some("ssd") => Class::Ssd,
        Some("nvme") => Class::Nvme,
        Some(_) => Class::Hdd,
        None => facts.likely_class(),
    };
    let (profile, mut why) = profiles.estimate(&facts)?;
    if args.kind.is_none() && args.rpm.is_none() && profile.name() == Class::Hdd.generic_profile() {
        why += "; if it is no hard disk, say so with --kind";
    }
    let (spec, (low, high), origin) = (profile.spec(), profile.idle_range(), profile.origin());
    if args.json {
        let json = json!({
            "schema": 1,
            "profile": profile.name(),
            "trust": profile.trust().name(),
            "origin": origin.describe(),
            "reason": why,
            "idle_watts": profile.idle_watts().0,
            "idle_watts_low": low.0,
            "idle_watts_high": high.0,
            "active_watts": spec.active_watts,
            "standby_watts": spec.standby_watts,
            "spin_up_watts": spec.spin_up_watts,
            "spin_up_seconds": spec.spin_up_seconds,
        });
        return Ok(format!("{json:#}\n"));
    }
    let mut text = format!(
        "Profile  {} ({}), since {why}\nIdle     {} W, from {}\nActive   {:.2} W\n",
        profile.name(),
        profile.trust().name(),
        idle_watts(&profile),
        origin.describe(),
        profile.active_watts().0,
    );
    if let (Some(standby), Some(watts), Some(seconds)) =
        (spec.standby_watts, spec.spin_up_watts, spec.spin_up_seconds)
    {
        text += &format!("Standby  {standby:.2} W\nSpin-up  {watts:.1} W for {seconds} s\n");
    }
    Ok(text)
}

fn catalogue(profiles: &Profiles) -> String {
    let row = |profile: &Profile| {
        let spec = profile.spec();
        let description = spec.description.as_deref().unwrap_or_default();
        let text = [profile.name(), profile.trust().name(), description];
        let watts = [spec.idle_watts, spec.active_watts, spec.standby_watts];
        let watts = watts.map(|watts| watts.map_or("-".to_owned(), |watts| format!("{watts:.2}")));
        text.map(|cell| cell.replace(char::is_control, " ")).into_iter().chain(watts).collect()
    };
    let header = ["Profile", "Trust", "Drive", "Idle W", "Active W", "Standby W"];
    table(&header, 3, profiles.all().map(row))
}

fn this_host(profiles: &Profiles) -> Result<String> {
    let row = |disk: Disk| {
        let answers = Answers { power_states: PowerStates::of(&disk), ..Answers::default() };
        let (profile, why) = profiles.choose(&disk, &answers)?;
        let (name, trust) = (profile.name().to_owned(), profile.trust().name().to_owned());
        Ok(vec![disk.name, disk.hardware.model, name, trust, idle_watts(&profile), why])
    };
    let disks = Inventory::of_this_host(&[], Default::default())?.scan(&[]);
    let rows = disks.into_iter().map(row).collect::<Result<Vec<_>>>()?;
    if rows.is_empty() {
        return Ok("This host has no disk.\n".to_owned());
    }
    Ok(table(&["Disk of this host", "Model", "Profile", "Trust", "Idle W", "Because"], 6, rows))
}
