//! What was used: by day, by month and by disk.

use diskwatt_common::units::Joules;
use diskwatt_sim::report::format::watts_in_range;
use diskwatt_sim::report::kit::{Column, columns, section, table};
use jiff::ToSpan;
use jiff::civil::Date;
use maud::{Markup, html};

use super::data::Page;
use super::words::energy;
use crate::serve::status::DiskStatus;
use crate::sinks::history::day_number;

const DAYS: i64 = 30;
const MONTHS: i64 = 12;

pub fn over_time(page: &Page) -> Markup {
    let days: Vec<_> = page.energy_days().collect();
    if days.is_empty() {
        return html! {};
    }
    let priced = |joules: f64| {
        format!("{} ({})", energy(joules), page.cost(Joules(joules).kilowatt_hours()))
    };
    let column = |first: Date, last: Date, title: &str, label: &str| {
        let before = |day| days.partition_point(|row| row.0 < day);
        let within = &days[before(day_number(first))..before(day_number(last) + 1)];
        let value = within.iter().map(|row| row.1.joules).sum();
        let tooltip = format!("{}: {}", first.strftime(title), priced(value));
        Column { label: first.strftime(label).to_string(), value, tooltip }
    };
    let today = page.now.date();
    let day = |ago: i64| {
        let date = today.saturating_sub(ago.days());
        column(date, date, "%a %-d %b", if ago % 6 == 2 { "%-d %b" } else { "" })
    };
    let month = |ago: i64| {
        let first = today.first_of_month().saturating_sub(ago.months());
        column(first, first.last_of_month(), "%B %Y", "%b")
    };
    let chart = |title: &str, all: Vec<Column>| {
        let total = all.iter().map(|column| column.value).sum();
        let drawing = columns(&all, |most| format!("The tallest is {}.", priced(most)));
        section(&format!("{title}: {}", priced(total)), drawing)
    };
    let (by_day, by_month) =
        ((0..DAYS).rev().map(day).collect(), (0..MONTHS).rev().map(month).collect());
    html! { .pair { (chart("The last 30 days", by_day)) (chart("The last 12 months", by_month)) } }
}

pub fn by_disk(page: &Page) -> Markup {
    let row = |disk: &DiskStatus| {
        let control = match &disk.policy {
            Some(policy) if disk.controlled => format!("policy {policy}"),
            _ if disk.spins => "not controlled".to_owned(),
            _ => String::new(),
        };
        let idle = watts_in_range(disk.idle_watts, disk.idle_watts_low, disk.idle_watts_high);
        vec![
            disk.device.clone(),
            if disk.model.is_empty() { disk.profile.clone() } else { disk.model.clone() },
            if disk.state == "standby" { "asleep".to_owned() } else { disk.state.clone() },
            control,
            format!("{:.1}", disk.watts),
            format!("{idle}, {}", disk.trust),
            format!("{:.2}", disk.cost_per_year),
        ]
    };
    let header = ["Disk", "Model", "State", "Control", "Watts now", "Idle Watts", "Cost a year"];
    let rows = page.status.disks.iter().map(row);
    html! { @if rows.len() > 0 { (section("The disks", table(&header, 4, rows))) } }
}
