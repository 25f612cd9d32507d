//! `diskwatt history`.

use anyhow::Result;
use diskwatt_common::units::{Joules, Span};
use diskwatt_sim::report::format::{csv_cell, percent, table};
use jiff::{Timestamp, ToSpan, Zoned};
use serde_json::json;

use super::output::{print, warn};
use crate::cli::HistoryArgs;
use crate::serve::history::{Question, ask_history};
use crate::serve::socket::locate;
use crate::sinks::history::{DiskPeriods, Interval, Period};

pub fn execute(HistoryArgs { status: args, by, since, csv }: &HistoryArgs) -> Result<()> {
    // A table is for a screen, and the other two are for programs.
    let usual = match by {
        Interval::Hour => 23.hours(),
        Interval::Day => 13.days(),
        Interval::Month => 11.months(),
    };
    let lately = Zoned::now().saturating_sub(usual).timestamp();
    let usual = if args.json || *csv { Timestamp::UNIX_EPOCH } else { lately };
    let question = Question::Periods { by: *by, since: since.unwrap_or(usual).as_second() };
    let past = ask_history(&locate(args.daemon.socket.as_deref())?, &question)?;
    past.warning.iter().for_each(warn);
    print(&match (args.json, csv) {
        (true, _) => format!("{:#}\n", json!({ "schema": 1, "by": by, "disks": past.disks })),
        (_, true) => as_csv(&past.disks),
        _ => as_table(&past.disks, *by),
    })
}

fn as_csv(disks: &[DiskPeriods]) -> String {
    let mut text =
        "start,id,device,model,seconds,joules,cost,spin_ups,standby_seconds\n".to_owned();
    for disk in disks {
        let names = [&disk.id, &disk.device, &disk.model].map(|name| csv_cell(name)).join(",");
        for Period { start, seconds, joules, cost, spin_ups, standby_seconds } in &disk.periods {
            text += &format!(
                "{start},{names},{seconds:.3},{joules:.3},{cost:.6},{spin_ups},{standby_seconds:.3}\n"
            );
        }
    }
    text
}

fn as_table(disks: &[DiskPeriods], by: Interval) -> String {
    let (title, length) = match by {
        Interval::Hour => ("Hour", "2026-12-24T14:00".len()),
        Interval::Day => ("Day", "2026-12-24".len()),
        Interval::Month => ("Month", "2026-12".len()),
    };
    let all = disks.iter().flat_map(|disk| disk.periods.iter().map(move |period| (disk, period)));
    let mut all: Vec<_> = all.collect();
    if all.is_empty() {
        return "The history has nothing for that time.\n".to_owned();
    }
    all.sort_by_key(|(_, period)| &period.start);
    let kwh = |joules: f64| format!("{:.4}", Joules(joules).kilowatt_hours());
    let row = |&(disk, period): &(&DiskPeriods, &Period)| {
        vec![
            period.start.chars().take(length).collect::<String>().replace('T', " "),
            disk.device.clone(),
            Span::from_seconds(period.seconds).in_words(),
            percent(period.standby_seconds / period.seconds),
            period.spin_ups.to_string(),
            format!("{:.1}", period.joules / period.seconds.max(1e-9)),
            kwh(period.joules),
            format!("{:.4}", period.cost),
        ]
    };
    let sum = |figure: fn(&Period) -> f64| all.iter().map(|one| figure(one.1)).sum::<f64>();
    let (spin_ups, cost) =
        (sum(|one| one.spin_ups as f64).to_string(), format!("{:.4}", sum(|one| one.cost)));
    let total =
        ["all", "", "", "", &spin_ups, "", &kwh(sum(|one| one.joules)), &cost].map(str::to_owned);
    let header = [title, "Disk", "Watched", "Asleep", "Spin-ups", "Watts", "kWh", "Cost"];
    table(&header, 2, all.iter().map(row).chain([total.to_vec()]))
}
