//! `diskwatt status`.

use anyhow::Result;
use diskwatt_sim::report::format::{percent, table, watts_in_range};

use super::output::print;
use crate::cli::StatusArgs;
use crate::serve::socket::{ask, locate};
use crate::serve::status::{DiskStatus, Status, WhatIfSaving};

pub fn execute(args: &StatusArgs) -> Result<()> {
    let status = ask(&locate(args.daemon.socket.as_deref())?)?;
    print(&if args.json { serde_json::to_string_pretty(&status)? + "\n" } else { text(&status) })
}

/// Its pools, and the first of its mounts.
fn holds(disk: &DiskStatus) -> String {
    let more = (disk.mounts.len() > 1).then(|| format!("+{}", disk.mounts.len() - 1));
    let words: Vec<_> = disk.pools.iter().chain(disk.mounts.first()).cloned().chain(more).collect();
    if words.is_empty() { "-".to_owned() } else { words.join(" ") }
}

fn ranges_and_wear(status: &Status, policies: &[&str]) -> String {
    let any_wear = status.disks.iter().any(|disk| disk.wear.is_some());
    let years = |years: Option<f64>| match years {
        Some(years) if years < 100.0 => format!("{years:.1}"),
        _ => "100+".to_owned(),
    };
    let row = |disk: &DiskStatus| {
        let idle = watts_in_range(disk.idle_watts, disk.idle_watts_low, disk.idle_watts_high);
        let mut row = vec![disk.device.clone(), idle, disk.origin.clone()];
        if let Some(wear) = disk.wear {
            let under = |policy: &&str| disk.what_if.iter().find(|one| one.policy == *policy);
            let cell = |one: Option<&WhatIfSaving>| {
                one.map_or("-".to_owned(), |one| years(one.years_left))
            };
            row.extend([percent(wear.share_used), years(wear.years_left)]);
            row.extend(policies.iter().map(under).map(cell));
        }
        row
    };
    // A daemon of release 0.1 sends no range.
    let rows = status.disks.iter().filter(|disk| !disk.origin.is_empty()).map(row);
    let header = [&["Disk", "Idle Watts", "From", "Worn", "Years left"], policies].concat();
    if any_wear {
        table(&header, 3, rows)
            + "\nWorn: the share of its rated cycles used. Under a policy: the years left."
    } else {
        table(&header[..3], 3, rows)
    }
}

fn text(status: &Status) -> String {
    let mut policies: Vec<&str> = Vec::new();
    for one in status.disks.iter().flat_map(|disk| &disk.what_if) {
        policies.extend((!policies.contains(&one.policy.as_str())).then_some(one.policy.as_str()));
    }
    let sums = |watts: f64, kwh: f64, cost: f64| {
        [format!("{watts:.1}"), format!("{kwh:.3}"), format!("{cost:.2}")]
    };
    let row = |disk: &DiskStatus| {
        let profile = format!("{} ({})", disk.profile, disk.trust);
        let mut row =
            vec![disk.device.clone(), disk.model.clone(), holds(disk), profile, disk.state.clone()];
        row.extend(sums(disk.watts, disk.kwh, disk.cost_per_year));
        row.push(
            disk.budget().map_or("-".to_owned(), |used| format!("{} ({used})", disk.spin_ups)),
        );
        row.push(disk.budget().map_or("-".to_owned(), |_| format!("{:.1}", disk.waits_per_day)));
        let cell = |policy: &&str| match disk.what_if.iter().find(|one| one.policy == *policy) {
            Some(one) => format!("{} ({:.1})", percent(one.saving), one.waits_per_day),
            None => "-".to_owned(),
        };
        row.extend(policies.iter().map(cell));
        row
    };
    let mut rows: Vec<_> = status.disks.iter().map(row).collect();
    if rows.len() > 1 {
        let sum = |figure| status.sum(figure);
        let all =
            sums(sum(|disk| disk.watts), sum(|disk| disk.kwh), sum(|disk| disk.cost_per_year));
        rows.push(["all", "", "", "", ""].map(str::to_owned).into_iter().chain(all).collect());
    }
    let header = [
        &[
            "Disk",
            "Model",
            "Holds",
            "Profile",
            "State",
            "Watts",
            "kWh",
            "Cost/yr",
            "Spin-ups",
            "Waits/day",
        ],
        &policies[..],
    ]
    .concat();
    let mut text =
        table(&header, 5, rows) + &format!("\nCost at {:.2} a kWh.", status.price_per_kwh);
    if !policies.is_empty() {
        text += " Spin-ups in brackets: the budget used in 24 h. Under a policy: its saving, and \
            its waits a day.";
    }
    let plan = |disk: &DiskStatus| Some(format!("\n{} {}.", disk.device, disk.plan.as_ref()?));
    let plans: String = status.disks.iter().filter_map(plan).collect();
    if !plans.is_empty() {
        text += &format!("\n{plans}");
    }
    text += &format!("\n\n{}", ranges_and_wear(status, &policies));
    text.extend(status.naming.shortfalls().iter().map(|line| format!("\n{line}")));
    text.extend(status.problems.iter().map(|problem| format!("\nProblem: {}", problem.in_words())));
    let gap = if status.advice.config.is_empty() { "" } else { "\n" };
    format!("{text}\n{}\n{gap}{}", status.advice.sentence, status.advice.config)
}
