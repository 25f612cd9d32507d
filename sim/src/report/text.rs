//! The tables that `replay` prints.

use diskwatt_common::event::{Op, Totals};
use diskwatt_common::ledger::State;
use diskwatt_common::profile::Ladder;
use diskwatt_common::units::{Joules, Span};

use super::format::{bytes, figure, percent, table};
use crate::replay::{Outcome, PolicyResult};

pub fn text(outcome: &Outcome) -> String {
    let profile = &outcome.setup.profile;
    let Some(result) = outcome.results.first() else { return String::new() };
    let heading = format!(
        "{} on {} ({}), model {}, policy {}\n",
        result.span,
        profile.name(),
        profile.trust().name(),
        outcome.setup.model,
        result.policy
    );
    [heading, disks(result), states(result, profile.ladder())].join("\n")
}

fn disks(result: &PolicyResult) -> String {
    let row = |name: String, totals: Totals, busy_share: f64, joules: Joules| {
        let watts = joules / result.span;
        vec![
            name,
            totals[Op::Read].requests.to_string(),
            bytes(totals[Op::Read].bytes),
            totals[Op::Write].requests.to_string(),
            bytes(totals[Op::Write].bytes),
            percent(busy_share),
            figure(joules.0),
            figure(watts.0),
            figure((watts * Span::YEAR).kilowatt_hours()),
        ]
    };
    let (mut rows, mut all, mut all_busy) = (Vec::new(), Totals::default(), 0.0);
    for disk in &result.disks {
        let busy = disk.ledger.busy_time() / result.span;
        rows.push(row(disk.device.clone(), disk.totals, busy, disk.ledger.joules()));
        all += disk.totals;
        all_busy += busy;
    }
    if rows.len() > 1 {
        rows.push(row("all".to_owned(), all, all_busy / rows.len() as f64, result.joules()));
    }
    let header =
        ["Disk", "Reads", "Read", "Writes", "Written", "Busy", "Joules", "Mean W", "kWh/year"];
    table(&header, 1, rows)
}

fn states(result: &PolicyResult, ladder: &Ladder) -> String {
    let rows = State::all(ladder.levels().len()).filter_map(|state| {
        let entries = || result.disks.iter().map(|disk| disk.ledger.get(state));
        let joules: Joules = entries().map(|entry| entry.joules).sum();
        let time: Span = entries().map(|entry| entry.time).sum();
        let cells = [time.to_string(), figure(joules.0), percent(joules / result.joules())];
        let name = ladder.state_name(state).to_owned();
        (joules > Joules::ZERO || time > Span::ZERO)
            .then(|| [name].into_iter().chain(cells).collect())
    });
    table(&["State", "Time", "Joules", "Share"], 1, rows)
}
