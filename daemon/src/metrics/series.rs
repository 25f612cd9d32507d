//! Which series there are, and where in a snapshot each comes from.

use diskwatt_common::event::Op;
use diskwatt_common::ledger::State;
use diskwatt_common::policy::Wear;
use prometheus::core::Collector;
use prometheus::{IntCounter, IntGauge, Opts, TextEncoder};

use super::families::{Families, Family};
use crate::live::{DiskSnapshot, Snapshot};

const BUILD_INFO: Family = Family("diskwatt_build_info", "The version of diskwatt.");
const EVENTS_LOST: Family =
    Family("diskwatt_events_lost_total", "Block events for which the ring buffer had no room.");
const DISK_INFO: Family = Family(
    "diskwatt_disk_info",
    "A disk's profile, how far to trust it, and how the disk is observed.",
);
const ENERGY: Family =
    Family("diskwatt_energy_joules_total", "Estimated energy used in each state.");
const STATE_TIME: Family = Family("diskwatt_state_seconds_total", "Time spent in each state.");
const POWER: Family = Family(
    "diskwatt_power_watts",
    "Estimated power now; for a working disk, the mean of the last seconds.",
);
const POWER_STATE: Family = Family("diskwatt_power_state", "1 for the state that the disk is in.");
const SPIN_UPS: Family =
    Family("diskwatt_spin_ups_total", "Starts of the spindle from a standstill.");
const REQUESTS: Family =
    Family("diskwatt_requests_total", "Requests issued; one that is requeued counts once.");
const BYTES: Family = Family("diskwatt_bytes_total", "Bytes of the requests issued.");
const DURATION: Family =
    Family("diskwatt_request_duration_seconds", "Time from a request's issue to its completion.");
const SAVE_FAILURES: Family =
    Family("diskwatt_state_save_failures_total", "Failed attempts to store the state.");
const HISTORY_FAILURES: Family =
    Family("diskwatt_history_write_failures_total", "Failed attempts to store the history.");
const WAITS: Family =
    Family("diskwatt_waits_total", "Spin-ups that held up a read, other than a scheduled job's.");
const SHADOW_WAITS: Family =
    Family("diskwatt_shadow_waits_total", "Such waits that a what-if policy would have cost.");
const CONTROL: Family =
    Family("diskwatt_control_enabled", "1 if the policy's decisions are sent to the disk.");
const QUARANTINED: Family =
    Family("diskwatt_quarantined", "1 if the disk is left alone since an I/O error after a wake.");
const DECISIONS: Family =
    Family("diskwatt_decisions_total", "Changes of level that the policy asked for.");
const COMMANDS: Family = Family("diskwatt_commands_total", "Power commands, by what came of them.");
const WAKE_ERRORS: Family =
    Family("diskwatt_errors_after_wake_total", "Requests that failed soon after a wake.");
const BUDGET_USED: Family = Family("diskwatt_budget_used", "Cycles spent in the last 24 hours.");
const BUDGET_LIMIT: Family = Family("diskwatt_budget_limit", "Cycles allowed in any 24 hours.");
const SHADOW_ENERGY: Family = Family(
    "diskwatt_shadow_energy_joules_total",
    "Energy that the disk would have used under a what-if policy.",
);
const SHADOW_SPIN_UPS: Family =
    Family("diskwatt_shadow_spin_ups_total", "Spin-ups that a what-if policy would have cost.");
const CGROUP_ENERGY: Family = Family(
    "diskwatt_cgroup_energy_joules_total",
    "Energy above idle, and of spin-ups, that a cgroup caused.",
);
const BASE_ENERGY: Family = Family(
    "diskwatt_base_energy_joules_total",
    "Energy that stays with the disk; with the cgroups', its total.",
);
const RESTS: Family = Family(
    "diskwatt_rests_total",
    "Idle periods that outlasted the break-even time, counted as they end.",
);

/// The series that have no disk's labels.
fn of_host(snapshot: &Snapshot) -> prometheus::Result<String> {
    let build = IntGauge::with_opts(
        Opts::new(BUILD_INFO.0, BUILD_INFO.1).const_label("version", env!("CARGO_PKG_VERSION")),
    )?;
    build.set(1);
    let mut families = build.collect();
    for (Family(name, help), count) in [
        (EVENTS_LOST, snapshot.lost_events),
        (SAVE_FAILURES, snapshot.failed_saves),
        (HISTORY_FAILURES, snapshot.failed_history_writes),
    ] {
        let counter = IntCounter::new(name, help)?;
        counter.inc_by(count);
        families.extend(counter.collect());
    }
    TextEncoder::new().encode_to_string(&families)
}

pub fn exposition(snapshot: &Snapshot) -> prometheus::Result<String> {
    let mut out = Families::new();
    for disk in &snapshot.disks {
        out.scope(("device", &disk.disk.name), &[("id", &disk.disk.id)]);
        describe(&mut out, disk);
        energy(&mut out, disk);
        requests(&mut out, disk);
        if disk.profile.mechanics().is_some() {
            control(&mut out, disk);
        }
    }
    Ok(out.finish(of_host(snapshot)?))
}

fn describe(out: &mut Families, disk: &DiskSnapshot) {
    let labels = [
        ("model", disk.disk.hardware.model.as_str()),
        ("kind", disk.disk.kind.name()),
        ("profile", disk.profile.name()),
        ("trust", disk.profile.trust().name()),
        ("energy_model", disk.settings.model.name()),
        ("source", if disk.traced { "ebpf" } else { "diskstats" }),
    ];
    out.gauge(DISK_INFO, &labels, 1);
}

fn energy(out: &mut Families, disk: &DiskSnapshot) {
    for (state, entry) in &disk.actual.account.states {
        out.counter(ENERGY, &[("state", state)], entry.joules);
        out.counter(STATE_TIME, &[("state", state)], entry.seconds);
    }
    for (cgroup, joules) in &disk.attribution.by_cgroup {
        out.counter(CGROUP_ENERGY, &[("cgroup", cgroup)], joules.0);
    }
    out.counter(BASE_ENERGY, &[], disk.attribution.base.0);
    out.gauge(POWER, &[], disk.watts.0);
    let ladder = disk.profile.ladder();
    for state in State::all(ladder.levels().len())
        .filter(|&state| state == State::Active || !state.is_busy())
    {
        out.gauge(POWER_STATE, &[("state", ladder.state_name(state))], state == disk.state);
    }
    out.counter(SPIN_UPS, &[], disk.actual.account.spin_ups as f64);
}

fn requests(out: &mut Families, disk: &DiskSnapshot) {
    for op in Op::COUNTED {
        let counts = disk.totals[op];
        out.counter(REQUESTS, &[("op", op.name())], counts.requests as f64);
        out.counter(BYTES, &[("op", op.name())], counts.bytes as f64);
    }
    for (op, buckets) in &disk.latency {
        out.histogram(DURATION, &[("op", op.name())], buckets);
    }
}

fn control(out: &mut Families, disk: &DiskSnapshot) {
    let (policy, counts) =
        (disk.policy.as_ref().map_or("none".to_owned(), ToString::to_string), disk.counts);
    out.gauge(CONTROL, &[("policy", &policy)], disk.controlled);
    out.counter(RESTS, &[], disk.attribution.rests as f64);
    out.counter(WAITS, &[], disk.actual.waits.count as f64);
    out.gauge(QUARANTINED, &[], disk.quarantined);
    out.counter(DECISIONS, &[], counts.decisions as f64);
    for (result, count) in
        [("done", counts.done), ("ineffective", counts.ineffective), ("failed", counts.failed)]
    {
        out.counter(COMMANDS, &[("result", result)], count as f64);
    }
    out.counter(WAKE_ERRORS, &[], counts.errors_after_wake as f64);
    for (wear, kind) in Wear::ALL.into_iter().zip(["spin_down", "head_unload"]) {
        out.gauge(BUDGET_USED, &[("kind", kind)], disk.budget_used[wear as usize]);
        out.gauge(
            BUDGET_LIMIT,
            &[("kind", kind)],
            disk.settings.limits.of(wear).unwrap_or(u32::MAX),
        );
    }
    for (policy, what_if) in &disk.what_if {
        out.counter(SHADOW_ENERGY, &[("policy", policy)], what_if.account.total().joules);
        out.counter(SHADOW_SPIN_UPS, &[("policy", policy)], what_if.account.spin_ups as f64);
        out.counter(SHADOW_WAITS, &[("policy", policy)], what_if.waits.count as f64);
    }
}
