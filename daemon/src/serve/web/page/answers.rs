//! The first screen: what the disks cost, whether they slept, and what to change.

use std::ops::Range;

use diskwatt_common::units::{Joules, Span};
use diskwatt_sim::report::kit::{prose, section};
use maud::{Markup, html};

use super::data::{NIGHT_ENDS, NIGHT_STARTS, Page, Program, millis};
use super::words::{counted, energy, length, listed};
use crate::host::moment::{DAY, Millis};
use crate::serve::status::{Advice, DiskStatus};
use crate::sinks::history::{PeriodSums, day_number};

/// A disk that was watched for less of a night says nothing of that night.
const ENOUGH_OF_A_NIGHT: f64 = 4.0 * 3600.0;
/// A year is not told from less.
const ENOUGH_FOR_A_YEAR: f64 = 3600.0;

fn card(question: &str, answer: &str, details: Markup) -> Markup {
    section(question, html! { strong { (answer) } (details) })
}

fn paragraph(text: &str) -> Markup {
    html! { p { (prose(text)) } }
}

fn cost(page: &Page) -> Markup {
    const QUESTION: &str = "What do my disks cost?";
    let status = &page.status;
    if status.disks.is_empty() {
        let details =
            "diskwatt is waiting for a disk. `diskwatt check` lists those that it can see.";
        return card(QUESTION, "No disk yet", paragraph(details));
    }
    let first = day_number(page.now.date().first_of_month());
    let month: PeriodSums =
        page.energy_days().filter(|(day, _)| *day >= first).map(|row| row.1).sum();
    let (used, cost) = (energy(month.joules), page.cost(Joules(month.joules).kilowatt_hours()));
    let so_far = format!("{} so far: {used}, which cost {cost}.", page.now.strftime("%B"));
    let price = format!("at {:.2} a kWh", status.price_per_kwh);
    if status.disks.iter().all(|disk| disk.seconds < ENOUGH_FOR_A_YEAR) {
        let wait = format!("{so_far} The cost of a year, {price}, comes after the first hour.");
        return card(QUESTION, &format!("{:.1} W now", status.watts), paragraph(&wait));
    }
    let yearly = status.sum(|disk| disk.cost_per_year);
    let kwh = status.sum(|disk| disk.kwh * Span::YEAR.seconds() / disk.seconds.max(1.0));
    let (watts, disks) = (status.watts, counted(status.disks.len(), "disk"));
    let details = format!("That is {kwh:.0} kWh, {price}. {so_far} Now: {watts:.1} W for {disks}.");
    card(QUESTION, &format!("{yearly:.2} a year"), paragraph(&details))
}

fn sums_in(page: &Page, disk: &DiskStatus, time: &Range<Millis>) -> PeriodSums {
    let own =
        page.rows.hours.iter().filter(|((hour, id), _)| time.contains(hour) && **id == *disk.id);
    own.map(|row| *row.1).sum()
}

fn sleep(page: &Page) -> Markup {
    const QUESTION: &str = "Did they sleep?";
    let spinning = page.spinning().count();
    if spinning == 0 {
        let details = "Flash has no spindle to stop, and rests by itself.";
        return card(QUESTION, "No disk spins", paragraph(details));
    }
    let asleep = page.spinning().filter(|disk| disk.state == "standby").count();
    let at_present = match (spinning, asleep) {
        (1, 0) => "It is spinning now.".to_owned(),
        (1, _) => "It is asleep now.".to_owned(),
        _ => format!("Asleep now: {asleep} of {spinning}."),
    };
    let (night, present) = (page.night(), millis(&page.now));
    let mut nights: Vec<_> =
        page.spinning().map(|disk| (disk.device.as_str(), sums_in(page, disk, &night))).collect();
    nights.retain(|one| one.1.seconds >= ENOUGH_OF_A_NIGHT);
    let hours = format!("{NIGHT_STARTS}:00 to {NIGHT_ENDS:02}:00");
    if nights.is_empty() {
        let lately: PeriodSums =
            page.spinning().map(|disk| sums_in(page, disk, &(present - DAY..present + 1))).sum();
        let share = 100.0 * lately.standby_seconds / lately.seconds.max(1.0);
        let details =
            format!("A night is {hours}. So far: asleep {share:.0}% of the time. {at_present}");
        return card(QUESTION, "Waiting for a first night", paragraph(&details));
    }
    let all: PeriodSums = nights.iter().map(|one| one.1).sum();
    let wakeful = nights.iter().filter(|(_, sums)| sums.standby_seconds < sums.seconds / 2.0);
    let wakeful: Vec<_> = wakeful.map(|one| one.0).collect();
    let mean = length(all.standby_seconds / nights.len() as f64);
    if all.standby_seconds < 1.0 {
        let details = format!("No disk stopped from {hours}. {at_present}");
        return card(QUESTION, "Not last night", paragraph(&details));
    }
    let (count, spin_ups) = (nights.len(), counted(all.spin_ups, "spin-up"));
    if count == 1 {
        let details = format!("From {hours}, with {spin_ups}. {at_present}");
        return card(QUESTION, &format!("{mean} last night"), paragraph(&details));
    }
    let answer = format!("{} of {count} slept last night", count - wakeful.len());
    let mut details =
        format!("From {hours} a disk slept {mean} on average, with {spin_ups} in all. ");
    if !wakeful.is_empty() {
        details += &format!("{} spun for most of it. ", listed(&wakeful));
    }
    card(QUESTION, &answer, paragraph(&(details + &at_present)))
}

fn change(page: &Page) -> Markup {
    const QUESTION: &str = "What should I change?";
    let advice = &page.status.advice;
    if let Some(wait) = Advice::wait(&page.status.disks).map(Span::in_words) {
        let details =
            format!("Advice needs a whole day, since jobs run at night. That is {wait} from now.");
        return card(QUESTION, "Waiting for a first day", paragraph(&details));
    }
    let saves =
        |kwh: f64| format!("That would save about {kwh:.0} kWh, or {}, a year.", page.cost(kwh));
    // One without a remedy is most often a person who wants their files.
    let is_best = |program: &Program| {
        program.worst.remedy.is_some() && program.yearly_kwh >= advice.kwh_per_year.max(1.0)
    };
    match page.programs().into_iter().find(is_best) {
        Some(Program { worst, devices, yearly_kwh }) => {
            let details =
                html! { p { (saves(yearly_kwh)) " " a href="#culprits" { "See how" } "." } };
            card(
                QUESTION,
                &format!("Keep {} off {}", worst.key().in_words(), listed(&devices)),
                details,
            )
        }
        None if !advice.config.is_empty() => {
            let details = html! {
                p { (saves(advice.kwh_per_year)) }
                details { summary { "See how" } (paragraph(&advice.sentence)) pre { (advice.config) } }
            };
            let devices = Vec::from_iter(advice.devices.iter().map(String::as_str));
            card(QUESTION, &format!("Let diskwatt stop {}", listed(&devices)), details)
        }
        None => card(QUESTION, "Nothing", paragraph(&advice.sentence)),
    }
}

pub fn answers(page: &Page) -> Markup {
    html! { .pair.answers { (cost(page)) (sleep(page)) (change(page)) } }
}
