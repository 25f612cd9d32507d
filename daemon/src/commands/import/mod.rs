//! `diskwatt import hd-idle`: the config that does what hd-idle's settings did.

mod hd_idle;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use diskwatt_sim::decode;
use hd_idle::{HdIdle, Section};

use super::output::{print, warn};

const HEADING: &str = "\
# From hd-idle's settings. Stop hd-idle before you use this. Unlike it, diskwatt leaves SSDs
# alone, keeps to 24 spin-downs a day, and needs the root disk and SAS disks named one by one.
";

pub fn execute(path: &Path) -> Result<()> {
    let read = || HdIdle::parse(&decode::read_settings(path)?);
    let theirs = read().with_context(|| path.display().to_string())?;
    theirs.remarks.iter().for_each(warn);
    print(&config(&theirs))
}

fn config(theirs: &HdIdle) -> String {
    let comments: String = theirs.remarks.iter().map(|remark| format!("# - {remark}\n")).collect();
    let log = theirs.log.as_deref().map(|path| format!("spin_log = {}\n", toml::Value::from(path)));
    let log = log.unwrap_or_default();
    let mut config =
        format!("{HEADING}{comments}{log}\n[defaults]\n{}", settings(theirs, &theirs.defaults));
    for disk in &theirs.disks {
        let path = toml::Value::from(disk.path().display().to_string());
        config += &format!("\n[[disk]]\npath = {path}\n{}", settings(theirs, disk));
    }
    config
}

fn settings(theirs: &HdIdle, section: &Section) -> String {
    let seconds = theirs.seconds(section);
    let timeout = humantime::format_duration(Duration::from_secs(seconds)).to_string();
    let policy = match seconds {
        0 => "never".to_owned(),
        _ => format!("timeout:{}", timeout.replace(' ', "")),
    };
    // libata takes no SCSI standby, so `-c scsi` is left to the choice by bus where it can be.
    let transport = match (section.ata, theirs.defaults.ata) {
        (Some(true), _) => "transport = \"ata\"\n",
        (Some(false), Some(true)) => "transport = \"scsi\"\n",
        _ => "",
    };
    format!("policy = \"{policy}\"\ncontrol = {}\n{transport}", seconds > 0 && theirs.enabled)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn convert(file: &str) -> Result<(String, Vec<String>)> {
        HdIdle::parse(file).map(|theirs| (config(&theirs), theirs.remarks))
    }

    #[test]
    fn sections_follow_the_go_reading_and_each_difference_is_named() {
        let file = "# it's a comment\nSTART_HD_IDLE=true\nHD_IDLE_OPTS='-i 5'\n\
            HD_IDLE_OPTS=\"-i 0 -a sda \\\n -a /dev/disk/by-id/x -i5400 -c ata -a sda -i 9\"\n";
        let (config, remarks) = convert(file).unwrap();
        let expected = "defaults = { policy = 'never', control = false }
            disk = [{ path = '/dev/sda', policy = 'never', control = false },
                { path = '/dev/disk/by-id/x', policy = 'timeout:1h30m', control = true, \
                  transport = 'ata' }]";
        assert_eq!(config.parse::<toml::Table>(), expected.parse());
        for part in ["has no space", "only to the Go", "has no -i", "comes twice"] {
            assert!(remarks.iter().any(|remark| remark.contains(part)), "{part}: {remarks:?}");
        }
    }

    #[test]
    fn the_default_command_set_carries_over_and_no_disk_is_stopped_that_hd_idle_left_running() {
        let options = "-c ata -l /x.log -i 0 -a sdx -c scsi -a /dev/sdx -i 600 -a /dev/sdy1 -i 600";
        let (config, _) = convert(&format!("HD_IDLE_OPTS='{options}'")).unwrap();
        let expected = "spin_log = '/x.log'
            defaults = { policy = 'never', control = false, transport = 'ata' }
            disk = [{ path = '/dev/sdx', policy = 'never', control = false, transport = 'scsi' }]";
        assert_eq!(config.parse::<toml::Table>(), expected.parse());
        let (config, _) = convert("HD_IDLE_OPTS='-i 600 -a /dev/sdy1 -i 0'").unwrap();
        let expected = "defaults = { policy = 'timeout:10m', control = true }
            disk = [{ path = '/dev/sdy1', policy = 'never', control = false }]";
        assert_eq!(config.parse::<toml::Table>(), expected.parse());
    }

    #[test]
    fn a_disabled_hd_idle_turns_nothing_on_and_nonsense_is_refused() {
        for file in ["START_HD_IDLE=false", "HD_IDLE_OPTS=\"-h\"", "HD_IDLE_OPTS='-t /dev/sdx'"] {
            assert!(convert(file).unwrap().0.contains("\"timeout:10m\"\ncontrol = false"));
        }
        for (file, cause) in [
            ("HD_IDLE_OPTS='-i 10m'", "no number"),
            ("HD_IDLE_OPTS=\"-a", "quote"),
            ("HD_IDLE_OPTS=-a", "no value"),
            ("HD_IDLE_OPTS='-a -i 600'", "`-a` has no value"),
            ("HD_IDLE_OPTS=\"$MORE -a sdb\"", "expansion"),
            ("", "neither"),
        ] {
            assert!(convert(file).unwrap_err().to_string().contains(cause), "{file}");
        }
    }
}
