//! Reads Debian's hdparm.conf, and hdparm's command lines in it or in any other file.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};

use super::command_line;
use super::imported::{Imported, Treatment, unstable_name};

const HEADING: &str = "\
# From hdparm's settings. hdparm sets a timer in the drive, which goes on running until you remove
# the setting and power the drive off and on, or run `hdparm -S 0` on it.
";
/// Those that set how much the drive does by itself to save power.
const POWER_KEYS: [&str; 3] = ["apm", "apm_battery", "-B"];
/// The lines of a unit or an init script that do not say how its disks are to run.
const NO_SETTINGS: [&str; 3] = ["Description=", "ExecStop", "stop)"];

/// The seconds of `-S CODE`, as hdparm(8) gives them.
fn standby_seconds(code: &str, remarks: &mut Vec<String>) -> Result<u64> {
    let Ok(code) = code.parse::<u8>() else {
        let code = code.escape_debug();
        bail!("`{code}` is no spin-down time of hdparm, which takes a code from 0 to 255");
    };
    Ok(match u64::from(code) {
        fives @ ..=240 => fives * 5,
        halves @ ..=251 => (halves - 240) * 30 * 60,
        252 => 21 * 60,
        253 => {
            let remark =
                "253 leaves the time to the drive's maker, from 8 to 12 hours; 8 are taken";
            remarks.push(remark.to_owned());
            8 * 3600
        }
        254 => bail!("254 is a reserved code, and no spin-down time"),
        _ => 21 * 60 + 15,
    })
}

#[derive(Default)]
struct Settings {
    /// By device; `None` is for all.
    seconds: BTreeMap<Option<String>, u64>,
    remarks: Vec<String>,
    is_hdparms: bool,
}

impl Settings {
    fn set(&mut self, device: Option<&str>, key: &str, value: &str) -> Result<()> {
        let setting = match value {
            "" => key.to_owned(),
            _ if key.starts_with('-') => format!("{key} {value}"),
            _ => format!("{key} = {value}"),
        };
        let (setting, whose) =
            (setting.escape_debug(), device.unwrap_or("all disks").escape_debug());
        match key {
            "spindown_time" | "force_spindown_time" | "-S" => {
                let seconds = standby_seconds(value, &mut self.remarks)?;
                let earlier = self.seconds.insert(device.map(str::to_owned), seconds);
                if let Some(earlier) = earlier.filter(|&earlier| earlier != seconds) {
                    self.remarks.push(format!(
                        "`{setting}` for {whose} replaces an earlier time of {earlier} s; if each \
                        is for its own hours, give the disk a `schedule`"
                    ));
                }
            }
            "quiet" | "-q" => {}
            _ if POWER_KEYS.contains(&key) => self.remarks.push(format!(
                "`{setting}` for {whose} is not carried over: diskwatt does not set APM, so keep \
                it in hdparm{}",
                if value.parse::<u8>().is_ok_and(|level| level < 128) {
                    ". Below 128 the drive may also stop by itself, outside diskwatt's budget"
                } else {
                    ""
                }
            )),
            _ => self
                .remarks
                .push(format!("`{setting}` for {whose} is not carried over, so keep it in hdparm")),
        }
        self.is_hdparms = true;
        Ok(())
    }

    fn run_line(&mut self, line: &str) -> Result<()> {
        command_line::runs(line, "hdparm").iter().try_for_each(|run| self.run(run))
    }

    fn run(&mut self, arguments: &[String]) -> Result<()> {
        let (mut options, mut devices) = (Vec::<(String, String)>::new(), Vec::new());
        for word in arguments.iter().map(|word| word.trim_end_matches(',')) {
            match (word.strip_prefix('-'), options.last_mut()) {
                (Some(long), _) if long.starts_with('-') => {
                    options.push((word.to_owned(), String::new()))
                }
                (Some(letters), _) => {
                    for letter in letters.chars() {
                        match options.last_mut().filter(|_| letter.is_ascii_digit()) {
                            Some(last) => last.1.push(letter),
                            None => options.push((format!("-{letter}"), String::new())),
                        }
                    }
                }
                (None, Some((_, value))) if value.is_empty() && !word.starts_with(['/', '$']) => {
                    *value = word.to_owned()
                }
                (None, _) => devices.push(word),
            }
        }
        ensure!(devices.len() * options.len() < 1 << 12, "the command is too long");
        for device in devices {
            if !device.starts_with('/') || device.contains(['$', '%', '*', '?', '[', '{']) {
                self.is_hdparms = true;
                self.remarks.push(format!(
                    "`hdparm {}` is not carried over, since `{}` is no one disk; put each disk's \
                    path in its place, and import that",
                    arguments.join(" ").escape_debug(),
                    device.escape_debug()
                ));
                continue;
            }
            options.iter().try_for_each(|(key, value)| self.set(Some(device), key, value))?;
        }
        Ok(())
    }
}

fn is_key(word: &str) -> bool {
    !word.is_empty()
        && word.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_')
}

pub fn import(text: &str) -> Result<Imported> {
    let (mut settings, lines) = (Settings::default(), command_line::lines(text));
    let runs_hdparm = |line: &(usize, String)| !command_line::runs(&line.1, "hdparm").is_empty();
    // In a script, the other lines are not hdparm's.
    let is_of_the_config = |line: &(usize, String)| {
        line.1.starts_with("command_line") || line.1.contains("spindown_time")
    };
    let is_script = !lines.iter().any(is_of_the_config) && lines.iter().any(runs_hdparm);
    let (mut block, mut named) = (None::<String>, None::<String>);
    for (number, line) in &lines {
        let at_line = || format!("line {number}");
        if is_script {
            if !NO_SETTINGS.iter().any(|start| line.starts_with(start)) {
                settings.run_line(line).with_context(at_line)?;
            }
            continue;
        }
        let line =
            line.split('#').next().unwrap_or_default().replace('{', "\n{\n").replace('}', "\n}\n");
        for part in line.lines().map(str::trim).filter(|part| !part.is_empty()) {
            let (key, value) = part.split_once('=').unwrap_or((part, ""));
            let (key, value) =
                (key.trim().to_ascii_lowercase(), value.trim().trim_matches(['"', '\'']));
            match part {
                "{" => {
                    block =
                        Some(named.take().context("`{` follows no device").with_context(at_line)?)
                }
                "}" => block = None,
                _ if block.as_deref() == Some("command_line") => {
                    settings.run_line(part).with_context(at_line)?;
                }
                _ if part.starts_with('/') || part == "command_line" => {
                    named = Some(part.to_owned())
                }
                _ if is_key(&key) && !key.contains("hd_idle") => {
                    settings.set(block.as_deref(), &key, value).with_context(at_line)?
                }
                _ => bail!(
                    "line {number}: `{}` is no setting of hdparm",
                    part.escape_debug().take(60).collect::<String>()
                ),
            }
        }
    }
    if let Some(device) = block {
        bail!("the block for {} is not closed", device.escape_debug());
    }
    let Settings { mut seconds, mut remarks, is_hdparms } = settings;
    ensure!(is_hdparms || text.contains(['#', '{']), "it holds no setting of hdparm");
    if seconds.is_empty() {
        remarks.push("no disk gets a spin-down time from it, so control is left off".to_owned());
    }
    let treatment = |seconds| Treatment { seconds, control: true, transport: None };
    let defaults = treatment(seconds.remove(&None).unwrap_or(0));
    remarks.extend(seconds.keys().flatten().filter_map(|device| unstable_name(device)));
    let of_disk =
        |(device, seconds): (Option<String>, _)| Some((device?.into(), treatment(seconds)));
    let disks = seconds.into_iter().filter_map(of_disk).collect();
    Ok(Imported { heading: HEADING, spin_log: None, defaults, disks, remarks })
}
