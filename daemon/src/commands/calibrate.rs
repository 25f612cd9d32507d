//! `diskwatt calibrate`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use diskwatt_common::profile::{Class, Profile};
use diskwatt_sim::trace::Trace;
use nix::unistd::{AccessFlags, access};
use tracing::info;

use super::output::{ensure_is_no_input, is_standard_output, print, warn, write_file};
use crate::calibrate::{
    Draft, Meter, Plan, Polled, RealDisk, Telemetry, against_meter, calibrate, fit_trace,
};
use crate::cli::CalibrateArgs;
use crate::drives::Drives;
use crate::inventory::{Bus, Disk, Inventory};

pub fn execute(args: &CalibrateArgs, drives: &Drives) -> Result<()> {
    let given = args.drive.as_deref().map(|drive| drives.get(drive)).transpose()?;
    let mut plan = plan(args, given.as_ref(), drives)?;
    let trace =
        args.trace.as_ref().map(|path| Trace::open(std::slice::from_ref(path))).transpose()?;
    let Some(output) = &args.output else {
        let (trace, log) = trace.zip(args.watts.as_ref()).context("--watts needs --trace")?;
        return print(&against_meter(trace, log, given.as_ref().unwrap_or(&plan.base), warn)?);
    };
    if !is_standard_output(output) {
        ensure_writable(output)?;
    }
    let mut draft = if let Some(trace) = trace {
        ensure_is_no_input(output, trace.files())?;
        fit_trace(trace, &plan, warn)?
    } else {
        let path = args.disk.clone().context("name a --disk or a --trace")?;
        let disk = Inventory::of_this_host(std::slice::from_ref(&path))?.scan(&[]).pop();
        let disk = disk.context("the disk has gone")?;
        measure(args, disk, &mut plan, drives)
            .with_context(|| format!("--disk {}", path.display()))?
    };
    if let Some(base) = given.filter(|base| base.spec().rpm.is_some() != draft.spec.rpm.is_some()) {
        warn(format!(
            "`{}` is another kind of drive than the one measured, so generic Watts are used",
            base.name()
        ));
    }
    if draft.spec.models.is_none() {
        draft.note("It has no `models`, so only a disk whose `drive` names it gets it.".to_owned());
    }
    if is_standard_output(output) {
        draft.note("Give it a `name` of its own; of two with one name, the later wins.".to_owned());
        return print(&draft.to_toml()?);
    }
    draft.spec.name = output.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    write_file(output, &draft.to_toml()?)?;
    print(&format!("{}\nWrote {}.\n", draft.notes().join("\n"), output.display()))
}

fn plan(args: &CalibrateArgs, given: Option<&Profile>, drives: &Drives) -> Result<Plan> {
    let spins = |base: &Profile| base.mechanics().is_some();
    let base_for = |class: Class| match given.filter(|base| spins(base) == (class == Class::Hdd)) {
        Some(base) => Ok(base.clone()),
        None => drives.get(class.generic_profile()),
    };
    Ok(Plan {
        base: base_for(Class::Hdd)?,
        solid_state_base: base_for(Class::Ssd)?,
        spins: given.is_none_or(spins),
        whole_host: args.whole_host,
        write: args.write,
        control: args.control,
        longest_rest: args.longest_rest.into(),
    })
}

/// So that it is known now, and not after minutes of measuring.
fn ensure_writable(output: &Path) -> Result<()> {
    let folder = output.parent().filter(|folder| !folder.as_os_str().is_empty());
    let existing = if output.exists() { output } else { folder.unwrap_or(Path::new(".")) };
    access(existing, AccessFlags::W_OK)
        .with_context(|| format!("cannot create {}", output.display()))?;
    ensure!(output.is_file() || !output.exists(), "{} is not a plain file", output.display());
    Ok(())
}

fn measure(args: &CalibrateArgs, disk: Disk, plan: &mut Plan, drives: &Drives) -> Result<Draft> {
    ensure!(
        !args.control || disk.bus != Bus::Other && disk.rotational,
        "--control needs a spinning disk with an ATA or SCSI transport"
    );
    if args.drive.is_none() {
        let (own, _) = drives.choose(&disk)?;
        let base =
            if own.mechanics().is_some() { &mut plan.base } else { &mut plan.solid_state_base };
        *base = own;
    }
    let mut meter: Option<Box<dyn Meter>> = match (&args.meter_file, &args.meter_command) {
        (Some(file), _) => Some(Box::new(Polled::hwmon(file.clone())?)),
        (_, Some(line)) => Some(Box::new(Polled::command(line.clone())?)),
        _ if args.meter_seagate => Some(Box::new(Telemetry::of(disk.clone())?)),
        _ => None,
    };
    let (duration, model) = (plan.duration(meter.is_some()), disk.model.clone());
    info!("this takes about {duration} on a hard disk, and less on an SSD; Ctrl-C stops it safely");
    let mut draft =
        calibrate(&mut RealDisk::open(disk, args.write, duration)?, meter.as_deref_mut(), plan)?;
    draft.spec.models =
        (!model.is_empty()).then(|| vec![format!("^{}$", regex_lite::escape(&model))]);
    Ok(draft)
}
