//! Finds hd-idle's options where people keep them: /etc/default/hd-idle, a systemd unit, a command
//! line, or OpenWrt's config.

use anyhow::{Context, Result, bail, ensure};

use super::command_line;

/// OpenWrt's, for a section that sets none.
const UCI_INTERVAL: &str = "10";
const UCI_UNIT: &str = "minutes";
const MAX_COMMAND_BYTES: usize = 1 << 16;

/// How hd-idle is started.
#[derive(Default)]
pub struct Invocation {
    pub options: Vec<String>,
    pub is_disabled: bool,
    pub remarks: Vec<String>,
}

pub fn invocation(text: &str) -> Result<Invocation> {
    let lines: Vec<_> = command_line::lines(text).into_iter().map(|line| line.1).collect();
    let has = |start: &str| {
        lines.iter().any(|line| line.trim_start_matches("export ").starts_with(start))
    };
    if has("ExecStart") {
        unit(&lines)
    } else if has("config ") || has("config\t") || has("hd-idle.") {
        uci(&lines)
    } else if has("START_HD_IDLE=") || has("HD_IDLE_OPTS=") {
        variables(text)
    } else {
        let is_bare = lines.first().is_some_and(|line| line.starts_with('-'));
        let bare = is_bare.then(|| shlex::split(&lines.join(" "))).flatten();
        // Not `apt install hd-idle -y`, nor a run that stops one disk and ends.
        let watches = |run: &Vec<String>| {
            run.iter().any(|word| word.starts_with("-i") || word.starts_with("-a"))
        };
        let mut runs =
            lines.iter().flat_map(|line| command_line::runs(line, "hd-idle")).filter(watches);
        let options = bare.or_else(|| runs.next());
        let options = options.with_context(|| {
            let first = lines.first().map(|line| line.escape_debug().take(60).collect::<String>());
            let start =
                first.map_or("it is empty".to_owned(), |line| format!("it starts with `{line}`"));
            format!(
                "it sets neither START_HD_IDLE nor HD_IDLE_OPTS, and is no unit, command line or \
                OpenWrt config of hd-idle; {start}"
            )
        })?;
        let left_out = |run: Vec<String>| {
            format!(
                "hd-idle is started again with `{}`, which is left out; import that line by itself",
                run.join(" ").escape_debug()
            )
        };
        Ok(Invocation { remarks: runs.map(left_out).collect(), ..literal(options)? })
    }
}

fn literal(options: Vec<String>) -> Result<Invocation> {
    if let Some(word) = options.iter().find(|word| word.contains(['$', '`'])) {
        bail!("`{}` is a shell expansion; write its value out", word.escape_debug());
    }
    Ok(Invocation { options, ..Invocation::default() })
}

fn variables(text: &str) -> Result<Invocation> {
    let words = shlex::split(text).context("a quote is not closed")?;
    let variable =
        |name: &str| words.iter().rev().find_map(|word| word.strip_prefix(name)?.strip_prefix('='));
    let options = variable("HD_IDLE_OPTS").unwrap_or_default().replace("\\\n", " ");
    // Within a value, `#` starts no comment.
    let options = shlex::split(&options.replace('#', "\\#"))
        .context("a quote in HD_IDLE_OPTS is not closed")?;
    let start = variable("START_HD_IDLE");
    let remark = match start {
        Some("true") => None,
        Some("false") => Some("START_HD_IDLE is false, so control is left off"),
        None => Some(
            "START_HD_IDLE is not set: the Go hd-idle and Debian 12's C one would run, as is \
            assumed here, and the C one under its own init script would not",
        ),
        Some(_) => Some(
            "START_HD_IDLE is neither true nor false: the Go hd-idle would run, as is assumed \
            here, and the C one would not",
        ),
    };
    let addition = variable("HD_IDLE_OPTS+").map(|_| {
        "`HD_IDLE_OPTS+=` is left out, since neither sh nor systemd knows it; if it was in effect, \
        put all the options in one line and import that"
    });
    let remarks = remark.into_iter().chain(addition).map(str::to_owned).collect();
    Ok(Invocation { is_disabled: start == Some("false"), remarks, ..literal(options)? })
}

fn unit(lines: &[String]) -> Result<Invocation> {
    let values = |key: &'static str| {
        lines.iter().filter_map(move |line| {
            Some(line.split_once('=').filter(|parts| parts.0.trim() == key)?.1.trim())
        })
    };
    let mut command = values("ExecStart").next_back().unwrap_or_default().to_owned();
    let mut settings: Vec<_> =
        values("Environment").flat_map(|list| shlex::split(list).unwrap_or_default()).collect();
    // The last one wins, and `$A` must not take the start of `$AB`.
    settings.sort_by_key(|setting| setting.find('='));
    for (name, value) in settings.iter().rev().filter_map(|setting| setting.split_once('=')) {
        let longest = command.len() + command.matches('$').count() * value.len();
        ensure!(longest <= MAX_COMMAND_BYTES, "its `ExecStart` is too long");
        command =
            command.replace(&format!("${{{name}}}"), value).replace(&format!("${name}"), value);
    }
    if let Some(file) = values("EnvironmentFile").next_back().filter(|_| command.contains('$')) {
        let file = file.trim_start_matches('-').escape_debug();
        bail!("the unit takes its options from a file; import {file} instead");
    }
    let program = command.trim_start_matches(['-', '+', '!', ':']);
    let run = command_line::runs(program, "hd-idle").pop();
    literal(run.context("its `ExecStart` does not run hd-idle")?)
}

/// The file, or what `uci show` prints of it.
fn uci(lines: &[String]) -> Result<Invocation> {
    let mut sections = Vec::<Vec<(String, String)>>::new();
    for line in lines {
        let words = shlex::split(line)
            .with_context(|| format!("a quote is not closed in `{}`", line.escape_debug()))?;
        let setting = match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["config", ..] => None,
            ["option" | "list", key, value] => Some((*key, *value)),
            [shown] if shown.ends_with("=hd-idle") => None,
            [shown] if shown.contains('=') => shown
                .split_once('=')
                .and_then(|(path, value)| Some((path.rsplit('.').next()?, value))),
            ["package", _] | [] => continue,
            _ => bail!("`{}` is no line of an OpenWrt config", line.escape_debug()),
        };
        match (setting, sections.last_mut()) {
            (Some((key, value)), Some(section)) => section.push((key.to_owned(), value.to_owned())),
            (Some(_), None) => bail!("`{}` comes before any `config hd-idle`", line.escape_debug()),
            (None, _) => sections.push(Vec::new()),
        }
    }
    // Its init script leaves alone the disks that no section names.
    let mut read =
        Invocation { options: vec!["-i".to_owned(), "0".to_owned()], ..Invocation::default() };
    for section in &sections {
        let values = |key: &'static str| {
            section.iter().filter(move |one| one.0 == key).map(|one| one.1.as_str())
        };
        let disks: Vec<_> = values("disk").flat_map(str::split_whitespace).collect();
        if !matches!(values("enabled").next_back(), Some("1" | "on" | "true" | "yes" | "enabled")) {
            let disks = disks.join(" ").escape_debug().to_string();
            read.remarks
                .push(format!("the section for `{disks}` is not enabled, so it is left out"));
            continue;
        }
        let unit: u64 = match values("idle_time_unit").next_back().unwrap_or(UCI_UNIT) {
            "seconds" => 1,
            "minutes" => 60,
            "hours" => 3600,
            "days" => 86_400,
            other => bail!(
                "`idle_time_unit` is `{}`, and not seconds, minutes, hours or days",
                other.escape_debug()
            ),
        };
        let interval = values("idle_time_interval").next_back().unwrap_or(UCI_INTERVAL);
        let count: u32 = interval.parse().ok().with_context(|| {
            format!("`idle_time_interval` is `{}`, and no whole number", interval.escape_debug())
        })?;
        ensure!(!disks.is_empty(), "a section that is enabled names no `disk`");
        let seconds = (u64::from(count) * unit).to_string();
        let options = disks.into_iter().flat_map(|disk| ["-a", disk, "-i", &seconds]);
        read.options.extend(options.map(str::to_owned));
    }
    Ok(read)
}
