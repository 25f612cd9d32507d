//! `diskwatt check --report`: what a bug report needs. It has no serial number, pool name or path.

use std::fmt::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use diskwatt_common::profile::estimate::SelfManagement;
use diskwatt_common::units::Time;
use diskwatt_sim::report::format::idle_watts;

use crate::config::{Config, DiskSettings};
use crate::host::{DriveKnowledge, Permissions};
use crate::inventory::{AtaIdentify, Bus, Disk, IdSource, Rotation, sysfs};
use crate::passthrough::{
    CommandError, Link, PowerStates, RuntimePm, Sequence, SgLink, StatusQuery,
};

use crate::serve::socket;
use crate::serve::status::DiskStatus;

/// How long the disks are watched for a request, which shows that they are awake.
const WATCH: Duration = Duration::from_secs(2);
const TRIES_ON_A_BUSY_DISK: usize = 50;

pub fn text(config: &Config, disks: &[Disk], tracing: &str) -> Result<String> {
    let kernel = sysfs::attribute(Path::new("/proc/sys/kernel"), "osrelease").unwrap_or_default();
    let daemon = socket::locate(config.socket.as_deref()).and_then(|socket| socket::ask(&socket));
    let mut text = format!(
        "diskwatt {} on Linux {kernel}, {}\nTracing: {tracing}\nDaemon:  {}\n",
        env!("CARGO_PKG_VERSION"),
        std::env::consts::ARCH,
        if daemon.is_ok() { "running" } else { "not reached" },
    );
    let known = daemon.map(|status| status.disks).unwrap_or_default();
    let moved = |disk: &Disk| SgLink::to(disk).io_counters().ok().map(|counters| counters.bytes);
    let before: Vec<_> = disks.iter().map(moved).collect();
    if disks.iter().any(|disk| disk.hardware.bus != Bus::Other) {
        std::thread::sleep(WATCH);
    }
    for (disk, before) in disks.iter().zip(before) {
        let settings = config.settings(disk);
        let (permissions, (profile, why)) = (
            Permissions::of(disk, &settings),
            config.profile(disk, &settings, None, PowerStates::of)?,
        );
        let mut lines = facts(disk);
        lines.push((
            "Profile",
            format!("{} ({}), since {why}", profile.name(), profile.trust().name()),
        ));
        let origin = profile.origin().describe();
        lines.push(("Idle W", format!("{}, from {origin}", idle_watts(&profile))));
        if disk.hardware.nvme_transport.is_some() && settings.probe != Some(false) {
            lines.push(("States", power_states(disk)));
        }
        lines.push((
            "Control",
            permissions.refusal.map_or("possible".to_owned(), |why| format!("no: {why}")),
        ));
        if disk.hardware.bus != Bus::Other {
            let seen = known.iter().find(|seen| seen.device == disk.name);
            lines.push(("Kernel", kernel_settings(disk)));
            lines.extend(
                disk.hardware.identify.as_ref().map(|identify| ("Lists", listed(identify))),
            );
            lines.push(("Accepts", accepted(disk, &settings, seen, moved(disk) != before)));
        }
        writeln!(text, "\n{}", disk.name)?;
        for (heading, line) in lines.into_iter().filter(|line| !line.1.is_empty()) {
            writeln!(text, "  {heading:<9} {line}")?;
        }
    }
    Ok(text)
}

fn facts(disk: &Disk) -> Vec<(&'static str, String)> {
    let hardware = &disk.hardware;
    let firmware = ["device/rev", "device/firmware_rev"].into_iter();
    let firmware =
        firmware.filter_map(|file| sysfs::attribute(&sysfs::folder_of(*disk.nodes.first()?), file));
    let mask = if disk.identity.source == IdSource::Name { "" } else { " (masked)" };
    let rotation = match hardware.rotation {
        Rotation::NotReported => "not reported".to_owned(),
        Rotation::SolidState => "solid state".to_owned(),
        Rotation::Rpm(rpm) => format!("{rpm} rpm"),
    };
    // Only the kinds: a pool's name is its owner's.
    let pools: Vec<_> = disk.usage.pools.iter().filter_map(|pool| pool.split(':').next()).collect();
    vec![
        ("Taken for", format!("{}, since {}", disk.kind.describe(), disk.kind_reason)),
        ("Model", format!("{} {}", hardware.vendor, hardware.model).trim().to_owned()),
        ("Firmware", firmware.collect()),
        ("Size", format!("{:.1} GB", disk.capacity.bytes() as f64 / 1e9)),
        ("Id", format!("{}{mask}", disk.identity.source.describe())),
        ("Driver", hardware.driver.clone()),
        ("Bridge", hardware.usb.as_ref().map(|usb| usb.ids.clone()).unwrap_or_default()),
        (
            "Rotation",
            format!(
                "{rotation}; rotational={}, removable={}",
                u8::from(hardware.rotational),
                u8::from(hardware.removable)
            ),
        ),
        ("Paths", disk.paths.len().to_string()),
        ("Member of", pools.join(", ")),
    ]
}

fn power_states(disk: &Disk) -> String {
    let apst = if disk.hardware.apst_tolerance().is_some() { "on" } else { "off" };
    match PowerStates::read(disk) {
        Ok(states) => {
            let watts: Vec<_> = states.0.iter().map(|state| state.watts.to_string()).collect();
            format!("{} W; APST {apst}", watts.join(", "))
        }
        Err(error) => format!("not read: {error}; APST {apst}"),
    }
}

fn kernel_settings(disk: &Disk) -> String {
    let link = SgLink::to(disk);
    let restart = link
        .restart_timeout()
        .map_or("does not restart it".to_owned(), |wait| format!("restarts it within {wait}"));
    let runtime_pm = match link.runtime_pm() {
        RuntimePm::Off => "off",
        RuntimePm::Armed => "on",
        RuntimePm::Suspended { stopped: true } => "has suspended and stopped it",
        RuntimePm::Suspended { stopped: false } => "has suspended it without a stop",
    };
    format!("{restart} after a stop; runtime PM {runtime_pm}")
}

/// From the kernel's copy of its IDENTIFY data.
fn listed(identify: &AtaIdentify) -> String {
    let features = [
        (identify.has_power_management(), "standby"),
        (identify.has_epc(), "EPC"),
        (identify.has_smart(), "SMART"),
        (matches!(identify.self_management(), SelfManagement::Apm(_)), "APM"),
    ];
    features
        .iter()
        .filter(|feature| feature.0)
        .map(|feature| feature.1)
        .collect::<Vec<_>>()
        .join(", ")
}

/// An ATA drive may be in SLEEP and a bridge may wake its drive, so those are asked only at work.
fn accepted(
    disk: &Disk,
    settings: &DiskSettings,
    seen: Option<&DiskStatus>,
    is_awake: bool,
) -> String {
    match seen {
        Some(seen) if !seen.accepts.is_empty() => return seen.accepts.join(", "),
        Some(seen) if seen.in_sleep => return "not asked, since it is in SLEEP".to_owned(),
        _ if settings.probe == Some(false) => return "not asked, since `probe` is off".to_owned(),
        _ if !settings.spins.unwrap_or(disk.spins()) => {
            return "not asked, since it takes no power commands".to_owned();
        }
        _ if !is_awake && disk.hardware.bus != Bus::Scsi => {
            return "not asked, since it may be asleep; read from it while this runs".to_owned();
        }
        _ => {}
    }
    let mut drive = DriveKnowledge::new(disk.hardware.bus);
    let query =
        drive.query(Permissions { query: true, ..Permissions::of(disk, settings) }, Time(0));
    let query = Sequence::Query(StatusQuery { known_awake: is_awake, ..query });
    for _ in 0..TRIES_ON_A_BUSY_DISK {
        match query.run(&mut SgLink::to(disk)) {
            Err(CommandError::Withheld) => std::thread::sleep(Duration::from_millis(20)),
            Err(error) => return format!("not known: {error}"),
            Ok(status) if status.suspended => return "not asked, since it is suspended".to_owned(),
            Ok(status) => {
                drive.learn(&status);
                return Some(drive.accepted().join(", "))
                    .filter(|all| !all.is_empty())
                    .unwrap_or("nothing".to_owned());
            }
        }
    }
    "not asked, since it was never free for a moment".to_owned()
}
