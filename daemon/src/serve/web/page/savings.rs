//! What could be saved: without each culprit, and under each policy.

use diskwatt_sim::report::kit::{Bar, bars, prose, section, table};
use maud::{Markup, html};

use super::data::{Page, Program};
use super::words::listed;
use crate::serve::status::{Advice, DiskStatus, WhatIfSaving};

const LISTED_CULPRITS: usize = 5;
const NAMES_ARE_HIDDEN: &str = "Programs, files and remedies are not named here. Run `sudo \
    diskwatt wakes` to see them, or put `http_names = true` at the top of the config and reload.";

pub fn culprits(page: &Page) -> Markup {
    if page.spinning().next().is_none() {
        return html! {};
    }
    let item = |Program { worst, devices, yearly_kwh }: &Program| {
        html! { li {
            p { b { (worst.in_words(devices[0])) } }
            p {
                (worst.price(devices[0], page.status.price_per_kwh).unwrap_or_default())
                @if devices.len() > 1 {
                    " It also disturbs " (listed(&devices[1..])) "."
                    @if *yearly_kwh > 0.0 {
                        (format!(" In all it costs {yearly_kwh:.1} kWh ({}) a year.", page.cost(*yearly_kwh)))
                    }
                }
            }
            @if let Some(remedy) = &worst.remedy { p { "To stop it: " (prose(remedy)) "." } }
        } }
    };
    let programs = page.programs();
    html! {
        section #culprits {
            h2 { "What wakes them" }
            @if programs.is_empty() {
                p {
                    "Nothing yet. A program is listed once it has woken a disk, or kept one "
                    "awake."
                }
            } @else {
                ol.culprits { @for program in programs.iter().take(LISTED_CULPRITS) { (item(program)) } }
            }
            @for shortfall in page.status.naming.shortfalls() { p { small { (shortfall) } } }
            @if !page.shows_names { small { (prose(NAMES_ARE_HIDDEN)) } }
        }
    }
}

pub fn policies(page: &Page) -> Markup {
    const TITLE: &str = "What each policy would have saved";
    let all = || page.status.disks.iter().flat_map(|disk| &disk.what_if);
    let mut names: Vec<&str> = Vec::new();
    for one in all() {
        names.extend(Some(one.policy.as_str()).filter(|name| !names.contains(name)));
    }
    if names.is_empty() {
        return html! {};
    }
    let bar = |name: &&str| {
        let runs: Vec<_> = all().filter(|one| one.policy == *name).collect();
        let sum = |figure: fn(&WhatIfSaving) -> f64| runs.iter().copied().map(figure).sum::<f64>();
        let (kwh, count) = (sum(|one| one.kwh_per_year), runs.len() as f64);
        let amount = format!("{:.0} kWh ({})", kwh.abs(), page.cost(kwh.abs()));
        let effect = match kwh {
            0.5.. => format!("saves {amount} a year"),
            ..-0.5 => format!("uses {amount} more a year"),
            _ => "uses the same".to_owned(),
        };
        let (spin_ups, waits) =
            (sum(|one| one.spin_ups_per_day) / count, sum(|one| one.waits_per_day) / count);
        let note = format!("{effect}; {spin_ups:.1} spin-ups and {waits:.1} waits a day");
        Bar { label: (*name).to_owned(), value: kwh, note }
    };
    let row = |disk: &DiskStatus| {
        let cell = |name: &&str| match disk.what_if.iter().find(|one| one.policy == *name) {
            Some(one) => format!("{:.0}%", (one.saving * 100.0).round() + 0.0),
            None => "-".to_owned(),
        };
        [disk.device.clone()].into_iter().chain(names.iter().map(cell)).collect()
    };
    let content = html! {
        p {
            "Each policy is simulated on the same requests, and set against what the disks really "
            "used. A wait is a spin-up that held up a read. Spin-ups and waits are for each disk."
        }
        @if Advice::wait(&page.status.disks).is_some() {
            p { b { "These figures are from less than a day, and will change." } }
        }
        (bars(&Vec::from_iter(names.iter().map(bar))))
        @if page.spinning().count() > 1 {
            details {
                summary { "The saving for each disk" }
                (table(&[&["Disk"], &names[..]].concat(), 1, page.spinning().map(row)))
            }
        }
    };
    section(TITLE, content)
}
