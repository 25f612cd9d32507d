//! Which series there are, and where in a snapshot each comes from.

use diskwatt_common::event::Op;
use diskwatt_common::ledger::State;
use prometheus::proto::MetricFamily;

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

pub fn families(snapshot: &Snapshot) -> Vec<MetricFamily> {
    let mut out = Families::default();
    out.gauge(BUILD_INFO, &[("version", env!("CARGO_PKG_VERSION"))], 1);
    out.counter(EVENTS_LOST, &[], snapshot.lost_events as f64);
    for disk in &snapshot.disks {
        out.scope(&[("device", &disk.disk.name), ("id", &disk.disk.id)]);
        describe(&mut out, disk);
        energy(&mut out, disk);
        requests(&mut out, disk);
    }
    out.finish()
}

fn describe(out: &mut Families, disk: &DiskSnapshot) {
    let labels = [
        ("model", disk.disk.model.as_str()),
        ("profile", disk.profile.name()),
        ("trust", disk.profile.trust().name()),
        ("energy_model", disk.model.name()),
        ("source", if disk.traced { "ebpf" } else { "diskstats" }),
    ];
    out.gauge(DISK_INFO, &labels, 1);
}

fn energy(out: &mut Families, disk: &DiskSnapshot) {
    for (state, entry) in &disk.counters.states {
        out.counter(ENERGY, &[("state", state)], entry.joules.0);
        out.counter(STATE_TIME, &[("state", state)], entry.time.seconds());
    }
    out.gauge(POWER, &[], disk.watts.0);
    let ladder = disk.profile.ladder();
    for state in State::all(ladder.levels().len())
        .filter(|&state| state == State::Active || !state.is_busy())
    {
        out.gauge(POWER_STATE, &[("state", ladder.state_name(state))], state == disk.state);
    }
    out.counter(SPIN_UPS, &[], disk.counters.spin_ups as f64);
}

fn requests(out: &mut Families, disk: &DiskSnapshot) {
    for op in Op::COUNTED {
        let tally = disk.counters.totals[op];
        out.counter(REQUESTS, &[("op", op.name())], tally.requests as f64);
        out.counter(BYTES, &[("op", op.name())], tally.bytes as f64);
    }
    for (op, buckets) in &disk.latency {
        out.histogram(DURATION, &[("op", op.name())], buckets);
    }
}
