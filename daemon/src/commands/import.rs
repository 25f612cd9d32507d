//! `diskwatt import hd-idle`. There are two hd-idles, in Go and in C; this follows the Go one, which
//! Debian 13 ships, and says where the other would differ.

use std::fmt::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use diskwatt_sim::decode;

use super::{print, warn};

const BUILT_IN_SECONDS: u64 = 600;

#[derive(Clone, Default)]
struct Section {
    name: String,
    seconds: Option<u64>,
    ata: Option<bool>,
}

pub fn execute(path: &Path) -> Result<()> {
    let convert = || convert(&decode::read_settings(path)?);
    let (config, remarks) = convert().with_context(|| path.display().to_string())?;
    remarks.iter().for_each(|remark| warn(remark));
    let comments: String = remarks.iter().map(|remark| format!("# - {remark}\n")).collect();
    print(&format!(
        "# From hd-idle's settings. Stop hd-idle before you use this. Unlike it, diskwatt leaves SSDs\n\
        # alone, keeps to 24 spin-downs a day, and needs the root disk and SAS disks named one by one.\n{comments}{config}"
    ))
}

/// The sections, the first being the defaults.
fn parse(options: Vec<String>, remarks: &mut Vec<String>) -> Result<Vec<Section>> {
    let (mut sections, mut words) = (vec![Section::default()], options.into_iter());
    while let Some(word) = words.next() {
        let (flag, glued) = word
            .split_at_checked(2)
            .filter(|parts| ["-a", "-i", "-l", "-t"].contains(&parts.0))
            .unwrap_or((&word, ""));
        let shown = word.escape_debug();
        if !glued.is_empty() {
            remarks.push(format!("`{shown}` has no space: the C hd-idle reads it, as is done here, and the Go one skips it"));
        }
        if ["-c", "-p", "-s", "-I"].contains(&flag) {
            remarks.push(format!(
                "`{flag}` is known only to the Go hd-idle; the C one would not start"
            ));
        }
        let mut value = || {
            Some(glued.to_owned())
                .filter(|glued| !glued.is_empty())
                .or_else(|| words.next())
                .with_context(|| format!("`{flag}` has no value"))
        };
        let current = sections.len() - 1;
        match flag {
            "-a" => sections.push(Section { name: value()?, ..Section::default() }),
            "-i" => {
                let text = value()?;
                let why = || format!("`-i {}` is no number of seconds: the Go hd-idle would not start, and the C one would guess", text.escape_debug());
                sections[current].seconds = Some(text.parse::<u32>().ok().with_context(why)?.into());
            }
            "-c" => match value()?.as_str() {
                kind @ ("ata" | "scsi") => sections[current].ata = Some(kind == "ata"),
                other => bail!("`-c {}` is neither ata nor scsi", other.escape_debug()),
            },
            "-p" | "-s" | "-l" | "-t" => {
                let instead = match flag {
                    "-p" => "diskwatt sends SCSI disks to standby, and stops one only if the kernel would restart it",
                    "-s" => "diskwatt always resolves links anew",
                    "-l" => "see the journal and `diskwatt wakes`",
                    _ => "it stops one disk once",
                };
                remarks.push(format!("`{flag} {}` is left out: {instead}", value()?.escape_debug()));
            }
            "-I" | "-d" | "-h" => {}
            _ => remarks.push(format!("`{shown}` is no option: the Go hd-idle skips it, as is done here, and the C one may not start")),
        }
    }
    Ok(sections)
}

fn convert(text: &str) -> Result<(String, Vec<String>)> {
    let words = shlex::split(text).context("a quote is not closed")?;
    let variable =
        |name: &str| words.iter().rev().find_map(|word| word.strip_prefix(name)?.strip_prefix('='));
    let (start, options) = (variable("START_HD_IDLE"), variable("HD_IDLE_OPTS"));
    ensure!(start.or(options).is_some(), "it sets neither START_HD_IDLE nor HD_IDLE_OPTS");
    ensure!(
        !options.unwrap_or_default().contains(['$', '`']),
        "HD_IDLE_OPTS has a shell expansion; write its value out"
    );
    let mut remarks = Vec::from_iter(match start {
        Some("true") => None,
        Some("false") => Some("START_HD_IDLE is false, so control is left off".to_owned()),
        _ => Some("START_HD_IDLE is neither true nor false: the Go hd-idle would run, as is assumed here, and the C one would not".to_owned()),
    });
    let options = shlex::split(&options.unwrap_or_default().replace("\\\n", " "))
        .context("a quote in HD_IDLE_OPTS is not closed")?;
    // Debian ships the file so, to keep hd-idle from doing anything.
    let only_helps = options.iter().any(|word| word == "-h");
    remarks.extend(
        only_helps
            .then(|| "with `-h` hd-idle only prints its usage, so control is left off".to_owned()),
    );
    let enabled = start != Some("false") && !only_helps;
    let sections = parse(options, &mut remarks)?;
    let (mut config, usual) = (String::new(), sections[0].seconds.unwrap_or(BUILT_IN_SECONDS));
    for (index, Section { name, seconds, ata }) in sections.iter().enumerate() {
        let shown = name.escape_debug();
        if index == 0 {
            config += "\n[defaults]\n";
        } else if sections[1..index].iter().any(|earlier| earlier.name == *name) {
            remarks.push(format!("`-a {shown}` comes twice: the Go hd-idle takes the first, as is done here, and the C one the last"));
            continue;
        } else {
            if seconds.is_none() && usual != BUILT_IN_SECONDS {
                remarks.push(format!("`-a {shown}` has no -i: the Go hd-idle gives it the default's {usual}, as is done here, and the C one 600"));
            }
            if !name.contains("by-") {
                remarks.push(format!(
                    "`{shown}` may be another disk after a reboot; `diskwatt check` shows its `id`"
                ));
            }
            writeln!(
                config,
                "\n[[disk]]\npath = {}",
                toml::Value::from(Path::new("/dev").join(name).display().to_string())
            )?;
        }
        let seconds = seconds.unwrap_or(usual);
        let timeout =
            humantime::format_duration(Duration::from_secs(seconds)).to_string().replace(' ', "");
        let policy = if seconds == 0 { "never".to_owned() } else { format!("timeout:{timeout}") };
        writeln!(config, "policy = \"{policy}\"\ncontrol = {}", seconds > 0 && enabled)?;
        // libata takes no SCSI standby, so `-c scsi` is best left to the choice by bus.
        if index > 0 && ata.or(sections[0].ata) == Some(true) {
            config += "transport = \"ata\"\n";
        }
    }
    remarks.dedup();
    Ok((config, remarks))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sections_follow_the_go_reading_and_each_difference_is_named() {
        let file = "# it's a comment\nSTART_HD_IDLE=true\nHD_IDLE_OPTS='-i 5'\n\
            HD_IDLE_OPTS=\"-i 0 -a sda \\\n -a /dev/disk/by-id/x -i5400 -c ata -a sda -i 9\"\n";
        let (config, remarks) = convert(file).unwrap();
        let expected = "defaults = { policy = 'never', control = false }
            disk = [{ path = '/dev/sda', policy = 'never', control = false },
                { path = '/dev/disk/by-id/x', policy = 'timeout:1h30m', control = true, transport = 'ata' }]";
        assert_eq!(config.parse::<toml::Table>(), expected.parse());
        for part in ["has no space", "only to the Go", "has no -i", "comes twice"] {
            assert!(remarks.iter().any(|remark| remark.contains(part)), "{part}: {remarks:?}");
        }
    }

    #[test]
    fn a_disabled_hd_idle_turns_nothing_on_and_nonsense_is_refused() {
        for file in ["START_HD_IDLE=false", "HD_IDLE_OPTS=\"-h\""] {
            assert!(convert(file).unwrap().0.contains("\"timeout:10m\"\ncontrol = false"));
        }
        for (file, cause) in [
            ("HD_IDLE_OPTS='-i 10m'", "no number"),
            ("HD_IDLE_OPTS=\"-a", "quote"),
            ("HD_IDLE_OPTS=-a", "no value"),
            ("HD_IDLE_OPTS=\"$MORE -a sdb\"", "expansion"),
            ("", "neither"),
        ] {
            assert!(convert(file).unwrap_err().to_string().contains(cause), "{file}");
        }
    }
}
