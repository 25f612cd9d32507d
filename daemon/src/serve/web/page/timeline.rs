//! Each disk's conditions over a day or a week, and the wakes of that time.

use std::collections::HashMap;

use diskwatt_common::condition::Condition;
use diskwatt_sim::report::kit::{self, Stretch, Strip, table};
use jiff::ToSpan;
use maud::{Markup, html};

use super::data::{Page, View, millis};
use super::words::{counted, length, listed};
use crate::host::WakeCause;
use crate::host::moment::{MINUTE, Millis};

const LEGEND: [(&str, &str); 5] = [
    ("standby", "asleep"),
    ("spinning", "spinning"),
    ("parked", "spinning, heads parked"),
    ("unwatched", "not watched"),
    ("mark", "woken"),
];
const HOURS_PER_TICK: usize = 3;
const LISTED_WAKES: usize = 8;
const MOST_LISTED_WAKES: usize = 200;

fn place(page: &Page, time: Millis) -> f64 {
    (time - page.shown.start) as f64 / (page.shown.end - page.shown.start).max(1) as f64
}

fn class(condition: Condition) -> &'static str {
    match condition {
        Condition::Active => "spinning",
        Condition::IdleB | Condition::IdleC => "parked",
        Condition::Standby => "standby",
    }
}

fn cause_in_words(cause: &WakeCause) -> String {
    match (&cause.process, cause.op.as_str()) {
        (Some(process), _) => format!("{}, {}", cause.what.who(process), cause.request()),
        (None, "unknown") => "no request that was seen".to_owned(),
        (None, _) => cause.request(),
    }
}

/// A disk's changes, each with its time.
type Changes = Vec<(Millis, Option<Condition>)>;
type Marks = Vec<(f64, String)>;

fn strip(page: &Page, label: String, changes: &Changes, seen: Millis, marks: Marks) -> Strip {
    let (mut stretches, mut asleep, mut spin_ups) = (Vec::new(), 0, 0);
    let ends = changes.iter().skip(1).copied().chain([(seen, None)]);
    for (&(from, condition), (to, next)) in changes.iter().zip(ends) {
        let Some(condition) = condition.filter(|_| to > page.shown.start) else { continue };
        if condition == Condition::Standby {
            asleep += (to.min(page.shown.end) - from.max(page.shown.start)).max(0);
            spin_ups += u64::from(next.is_some_and(|next| next != condition));
        }
        let (from, to) = (place(page, from), place(page, to));
        stretches.push(Stretch { from, to, state: class(condition) });
    }
    let note = match asleep {
        _ if stretches.is_empty() => "not watched".to_owned(),
        0 => "never slept".to_owned(),
        _ => format!("slept {}, {}", length(asleep as f64 / 1e3), counted(spin_ups, "spin-up")),
    };
    Strip { label, note, stretches, marks }
}

/// Those of the disks that are here, and of others that were here then.
fn strips(page: &Page) -> Vec<Strip> {
    let (mut changes, mut marks) = (HashMap::<&str, Changes>::new(), HashMap::<&str, Marks>::new());
    for ((time, id), condition) in &page.rows.changes {
        changes.entry(id).or_default().push((*time, *condition));
    }
    for ((time, id), cause) in page.rows.wakes.iter().filter(|row| row.1.woke) {
        let tooltip =
            format!("{} {}", page.local(*time).strftime("%a %H:%M"), cause_in_words(cause));
        marks.entry(id).or_default().push((place(page, *time), tooltip));
    }
    let mut disks: Vec<_> =
        page.spinning().map(|disk| (disk.id.as_str(), disk.device.clone())).collect();
    for (id, row) in &page.rows.disks {
        if row.seen > page.shown.start
            && changes.contains_key(&**id)
            && page.status.disks.iter().all(|disk| *disk.id != **id)
        {
            disks.push((id, format!("({})", row.device)));
        }
    }
    let of_disk = |(id, label): (&str, String)| {
        let seen = page.rows.disks.get(id).map_or(0, |row| row.seen);
        let changes = changes.remove(id).unwrap_or_default();
        strip(page, label, &changes, seen, marks.remove(id).unwrap_or_default())
    };
    disks.into_iter().map(of_disk).collect()
}

fn ticks(page: &Page) -> Vec<(f64, String)> {
    let days =
        page.local(page.shown.start).date().series(1.day()).take(page.view.days() as usize + 1);
    let hours = (0..24).step_by(if page.view.is_week { 24 } else { HOURS_PER_TICK });
    let times = days.flat_map(|day| hours.clone().map(move |hour| page.time_on(day, hour)));
    let format = if page.view.is_week { "%a %-d" } else { "%H:%M" };
    let tick = |time| (place(page, time), page.local(time).strftime(format).to_string());
    // A label at the very end would have no room.
    times.map(tick).filter(|tick| (0.0..0.93).contains(&tick.0)).collect()
}

fn navigation(page: &Page) -> Markup {
    let link = |view: View, text: &str, is_current: bool| {
        let date = view.date.map(|date| format!("&date={date}")).unwrap_or_default();
        let target = format!("?view={}{date}#timeline", if view.is_week { "week" } else { "day" });
        html! { a href=(target) aria-current=[is_current.then_some("page")] { (text) } }
    };
    let (view, today) = (page.view, page.now.date());
    let moved = |days: i64| {
        let date = view.date.unwrap_or(today).saturating_add(days.days());
        View { date: (date < today).then_some(date), ..view }
    };
    html! {
        nav {
            (link(View { is_week: false, ..view }, "Day", !view.is_week))
            (link(View { is_week: true, ..view }, "Week", view.is_week))
            (link(moved(-view.days()), "← Earlier", false))
            @if view.date.is_some() { (link(moved(view.days()), "Later →", false)) }
        }
    }
}

/// The latest first. Disks that one cause woke within a minute share a row.
fn wakes(page: &Page) -> Markup {
    let mut shared: Vec<(Millis, String, Vec<&str>, f64)> = Vec::new();
    for ((time, id), cause) in page.rows.wakes.iter().rev().filter(|row| row.1.woke) {
        let (by, device) =
            (cause_in_words(cause), page.rows.disks.get(id).map_or("", |disk| &disk.device));
        let recent = shared.last_mut().filter(|last| last.0 - time < MINUTE);
        match recent.filter(|last| last.1 == by && !last.2.contains(&device)) {
            Some((_, _, devices, rested)) => {
                devices.push(device);
                *rested = rested.min(cause.rested_seconds);
            }
            None => shared.push((*time, by, vec![device], cause.rested_seconds)),
        }
    }
    let row = |(time, by, mut devices, rested): (Millis, String, Vec<&str>, f64)| {
        devices.sort_by_key(|device| (device.len(), *device));
        let rested =
            format!("{}{}", length(rested), if devices.len() > 1 { " or more" } else { "" });
        vec![page.local(time).strftime("%a %H:%M").to_string(), listed(&devices), by, rested]
    };
    let mut rows = shared.into_iter().take(MOST_LISTED_WAKES).map(row).peekable();
    let header = ["Woken", "Disk", "By", "Had rested"];
    html! {
        @if rows.peek().is_some() { br; (table(&header, 3, rows.by_ref().take(LISTED_WAKES))) }
        @if rows.peek().is_some() { details { summary { "Earlier wakes" } (table(&header, 3, rows)) } }
    }
}

pub fn timeline(page: &Page) -> Markup {
    let strips = strips(page);
    if strips.is_empty() {
        return html! {};
    }
    let (first, last) = (page.local(page.shown.start), page.local(page.shown.end - 1));
    let title = match page.view {
        View { is_week: true, .. } => {
            format!("{} to {}", first.strftime("%-d %B"), last.strftime("%-d %B %Y"))
        }
        _ if page.shown.end == millis(&page.now) => "The last 24 hours".to_owned(),
        _ => first.strftime("%A, %-d %B %Y").to_string(),
    };
    let drawing = kit::timeline(&strips, &ticks(page), &LEGEND);
    html! { section #timeline { h2 { (title) } (navigation(page)) (drawing) (wakes(page)) } }
}
