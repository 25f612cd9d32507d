//! What a binary offers to programs that are written against it, as lines that can be compared.

use std::collections::BTreeSet;
use std::io::Read;
use std::os::unix::net::UnixStream;

use regex_lite::Regex;
use serde_json::Value;

use crate::support::*;

pub type Interface = BTreeSet<String>;

const POLICIES: &str = "never timeout:10m timeout:idle_b=2m,standby=30m break-even markov \
    markov:summing markov:oring markov:most-probable markov:last-state drpm auto oracle \
    oracle:tpm oracle:drpm oracle:combined";
/// The labels whose values are words of the product, and not of the host.
const FIXED_LABELS: [&str; 6] = ["state", "op", "result", "kind", "le", "source"];

fn matches(pattern: &str, text: &str) -> Vec<String> {
    let pattern = Regex::new(pattern).unwrap();
    pattern.captures_iter(text).map(|found| found[1].to_owned()).collect()
}

/// Commands, flags, profiles, and the output of `replay`.
pub fn offline(binary: &str) -> Interface {
    let (scratch, mut lines) = (Scratch::new(), Interface::new());
    let run = |arguments: &str| scratch.run(binary, arguments);
    let mut commands = vec![String::new(), " manual".to_owned()];
    while let Some(command) = commands.pop() {
        let help = run(&format!("{command} --help"));
        let listed = matches(r"(?s)Commands:\n(.*?)\n\n", &help).concat();
        let children = matches(r"(?m)^  (\S+)", &listed).into_iter().filter(|name| name != "help");
        commands.extend(children.map(|name| format!("{command} {name}")));
        lines.insert(format!("command diskwatt{command}"));
        let flags = [r"(?m)^  (-\w),", r"(?m)^  (?:-\w, |    )(--[\w-]+(?: <)?)"];
        for flag in flags.iter().flat_map(|pattern| matches(pattern, &help)) {
            lines.insert(format!("flag diskwatt{command} {}", flag.replace('<', "VALUE")));
        }
        let choices = matches(r"(?s)\[possible\s+values:(.*?)\]", &help).join(",");
        for choice in matches(r"([\w-]+)", &choices) {
            lines.insert(format!("choice diskwatt{command} {choice}"));
        }
    }

    let listing = run("drives");
    for row in listing.lines().skip(1).take_while(|row| !row.is_empty()) {
        let name = row.split(' ').next().unwrap();
        let profile: toml::Table = run(&format!("drives show {name}")).parse().unwrap();
        lines.insert(format!("profile {name}"));
        lines.extend(profile.keys().map(|key| format!("profile-key {key}")));
    }

    scratch.write("trace", THREE_REQUESTS);
    let policies: String = POLICIES.split(' ').map(|name| format!(" --policy {name}")).collect();
    let replay = format!("replay trace --drive exos-x18{policies} --sweep timeout=1s,2s");
    add_json(&mut lines, "json replay ", &parse(&run(&format!("{replay} --json"))));
    for flag in ["--csv", "--requests -"] {
        let rows = run(&format!("{replay} {flag}"));
        let columns = rows.lines().next().unwrap().split(',');
        lines.extend(columns.map(|column| format!("column replay {flag} {column}")));
    }
    lines
}

/// Starts a daemon on a loop device, and wakes that a few times.
pub fn woken_daemon(binary: &str, scratch: &Scratch, device: &LoopDevice) -> Daemon {
    scratch.write("quick.toml", QUICK_DRIVE);
    scratch.write("run.toml", "defaults.what_if = ['never', 'timeout:100ms', 'markov', 'auto']");
    let arguments = format!("--disk {} --drive quick.toml --config run.toml", device.path);
    let daemon = Daemon::start_as(scratch, scratch.command(binary, ""), &arguments);
    for _ in 0..3 {
        std::thread::sleep(std::time::Duration::from_millis(700));
        device.fio("--rw=randrw --number_ios=20");
    }
    daemon
}

/// Metrics, the socket's reply, and the JSON of the commands that ask it.
pub fn live(binary: &str) -> Interface {
    let (scratch, device, mut lines) = (Scratch::new(), LoopDevice::new(), Interface::new());
    let daemon = woken_daemon(binary, &scratch, &device);
    let scrape = daemon.scrape().0;
    lines.extend(matches(r"(?m)^# TYPE (.*)", &scrape).iter().map(|kind| format!("metric {kind}")));
    for series in matches(r"(?m)^(\w+\{.*)\}", &scrape) {
        let (name, labels) = series.split_once('{').unwrap();
        for pair in matches(r#"(\w+="(?:[^"\\]|\\.)*")"#, labels) {
            let label = pair.split('=').next().unwrap();
            let shown = if FIXED_LABELS.contains(&label) { &pair } else { label };
            lines.insert(format!("label {name} {shown}"));
        }
    }
    // A released client sends nothing, and reads to the end.
    let mut reply = String::new();
    UnixStream::connect(scratch.path("socket")).unwrap().read_to_string(&mut reply).unwrap();
    add_json(&mut lines, "socket ", &parse(&reply));
    for command in ["status", "wakes"] {
        let json = scratch.run(binary, &format!("{command} --socket socket --json"));
        add_json(&mut lines, &format!("json {command} "), &parse(&json));
    }
    lines
}

pub fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap()
}

/// A line for each key, and one for its type unless that can be null.
fn add_json(lines: &mut Interface, path: &str, value: &Value) {
    // What these hold depends on the host and on timing.
    const MAY_BE_NULL: [&str; 7] =
        ["cgroup", "every_seconds", "process", "pid", "sector", "via", "command"];
    let kind = match value {
        Value::Object(_) if path.ends_with("joules_by_cgroup") => "map",
        Value::Object(entries) => {
            return entries.iter().for_each(|(key, value)| {
                lines.insert(format!("{path}.{key}"));
                if !MAY_BE_NULL.contains(&key.as_str()) {
                    add_json(lines, &format!("{path}.{key}"), value);
                }
            });
        }
        Value::Array(items) => {
            return items.iter().for_each(|item| add_json(lines, &format!("{path}[]"), item));
        }
        Value::Null => return,
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    lines.insert(format!("{path}: {kind}"));
}
