//! What could be saved: without each culprit, and under each policy.

use diskwatt_sim::report::page::{Bar, bars, escape, prose, section, table};

use super::data::{Page, Program};
use super::words::listed;
use crate::status::{Advice, DiskStatus, WhatIfSaving};

const LISTED_CULPRITS: usize = 5;
const NAMES_ARE_HIDDEN: &str = "Programs, files and remedies are not named here. Run `sudo \
    diskwatt wakes` to see them, or put `http_names = true` at the top of the config and reload.";

pub fn culprits(page: &Page) -> String {
    if page.spinning().next().is_none() {
        return String::new();
    }
    let mut items = String::new();
    for Program { worst, devices, yearly_kwh } in page.programs().into_iter().take(LISTED_CULPRITS)
    {
        let mut price = worst.price(devices[0], page.status.price_per_kwh).unwrap_or_default();
        if devices.len() > 1 {
            price += &format!(" It also disturbs {}.", listed(&devices[1..]));
            price.extend((yearly_kwh > 0.0).then(|| {
                format!(" In all it costs {yearly_kwh:.1} kWh ({}) a year.", page.cost(yearly_kwh))
            }));
        }
        items += &format!(
            "<li><p><b>{}</b></p><p>{}</p>",
            escape(&worst.in_words(devices[0])),
            escape(&price)
        );
        items.extend(
            worst.remedy.as_ref().map(|remedy| format!("<p>To stop it: {}.</p>", prose(remedy))),
        );
    }
    let list = match items.as_str() {
        "" => "<p>Nothing yet. A program is listed once it has ended a rest that was long enough \
        to sleep in.</p>"
            .to_owned(),
        _ => format!("<ol class=\"culprits\">{items}</ol>"),
    };
    let hint = if page.shows_names {
        String::new()
    } else {
        format!("<small>{}</small>", prose(NAMES_ARE_HIDDEN))
    };
    format!("<section id=\"culprits\"><h2>What wakes them</h2>\n{list}{hint}</section>\n")
}

pub fn policies(page: &Page) -> String {
    const TITLE: &str = "What each policy would have saved";
    let all = || page.status.disks.iter().flat_map(|disk| &disk.what_if);
    let mut names: Vec<&str> = Vec::new();
    for one in all() {
        names.extend(Some(one.policy.as_str()).filter(|name| !names.contains(name)));
    }
    if names.is_empty() {
        return String::new();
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
        Bar {
            label: (*name).to_owned(),
            value: kwh,
            note: format!("{effect}; {spin_ups:.1} spin-ups and {waits:.1} waits a day"),
        }
    };
    let mut html = "<p>Each policy is simulated on the same requests, and set against what the \
        disks really used. A wait is a spin-up that held up a read. Spin-ups and waits are for \
        each disk.</p>"
        .to_owned();
    if Advice::wait(&page.status.disks).is_some() {
        html += "<p><b>These figures are from less than a day, and will change.</b></p>";
    }
    html += &bars(&Vec::from_iter(names.iter().map(bar)));
    if page.spinning().count() > 1 {
        let row = |disk: &DiskStatus| {
            let under = |name: &&str| disk.what_if.iter().find(|one| one.policy == *name);
            let cell = |one: Option<&WhatIfSaving>| {
                one.map_or("-".to_owned(), |one| {
                    format!("{:.0}%", (one.saving * 100.0).round() + 0.0)
                })
            };
            [disk.device.clone()].into_iter().chain(names.iter().map(under).map(cell)).collect()
        };
        let by_disk = table(&[&["Disk"], &names[..]].concat(), 1, page.spinning().map(row));
        html += &format!("<details><summary>The saving for each disk</summary>{by_disk}</details>");
    }
    section(TITLE, &html)
}
