//! What `status`, `wakes`, `history`, `top` and the page are told. Keys are only ever added to
//! schema 1.

mod advice;
mod wear;

use std::collections::BTreeMap;

pub use advice::Advice;
use diskwatt_common::advice::Energy;
use diskwatt_common::profile::estimate::DriveFacts;
use diskwatt_common::units::{Joules, Span, Watts};
use serde::{Deserialize, Serialize};

use self::wear::WearStatus;
use super::observer::Savings;
use crate::host::{
    Counters, Culprit, DiskSnapshot, Naming, Problem, QUARANTINED, Snapshot, Usage, WakeCause,
    remedy,
};
use crate::inventory::{DeviceKind, IdSource, Mount};
use crate::warm::{BYTES_A_FILE, Bytes};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Status {
    pub schema: u32,
    pub price_per_kwh: f64,
    pub disks: Vec<DiskStatus>,
    pub advice: Advice,
    /// These two are of the disks in this host. Release 0.1 has neither.
    #[serde(default)]
    pub watts: f64,
    /// Disks that have gone are included, so that it does not fall.
    #[serde(default)]
    pub kwh: f64,
    #[serde(default)]
    pub naming: Naming,
    #[serde(default)]
    pub problems: Vec<Problem>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct DiskStatus {
    pub device: String,
    pub id: String,
    pub model: String,
    pub profile: String,
    pub trust: String,
    pub state: String,
    pub watts: f64,
    pub seconds: f64,
    pub joules: f64,
    pub kwh: f64,
    /// The cost of a year at its mean power so far.
    pub cost_per_year: f64,
    pub policy: Option<String>,
    pub controlled: bool,
    /// Why turning control on for all disks would not reach it.
    pub refusal: Option<String>,
    pub spin_ups: u64,
    pub spin_downs_last_day: u32,
    pub cycles_per_day: Option<u32>,
    pub what_if: Vec<WhatIfSaving>,
    pub joules_by_cgroup: BTreeMap<String, f64>,
    pub wakes: Vec<WakeCause>,
    pub culprits: Vec<Culprit>,
    /// What the device is taken for. The keys from here on are missing in a reply of release 0.1.
    #[serde(default)]
    pub kind: String,
    #[serde(default)]
    pub lasting_id: bool,
    #[serde(default)]
    pub pools: Vec<String>,
    #[serde(default)]
    pub mounts: Vec<String>,
    /// The commands that the drive has been seen to take.
    #[serde(default)]
    pub accepts: Vec<String>,
    /// Whether another tool has put it to SLEEP.
    #[serde(default)]
    pub in_sleep: bool,
    #[serde(default)]
    pub idle_watts: f64,
    #[serde(default)]
    pub idle_watts_low: f64,
    #[serde(default)]
    pub idle_watts_high: f64,
    /// Where those come from, in a few words.
    #[serde(default)]
    pub origin: String,
    /// `None` until the drive has given its counts.
    pub wear: Option<WearStatus>,
    /// The spin-ups that held up a read, other than a scheduled job's.
    #[serde(default)]
    pub waits_per_day: f64,
    /// What its policy is waiting for, and why.
    pub plan: Option<String>,
    /// Whether its profile has platters.
    #[serde(default)]
    pub spins: bool,
    /// Whether its settings let files be named.
    #[serde(default)]
    pub file_names: bool,
}

/// A what-if policy against what the disk really used.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct WhatIfSaving {
    pub policy: String,
    pub seconds: f64,
    pub saving: f64,
    pub kwh_per_year: f64,
    pub spin_ups_per_day: f64,
    /// The saving if the drive's idle Watts are at the low end of their range, and at the high end.
    #[serde(default)]
    pub saving_range: [f64; 2],
    /// Until the drive reaches its rated cycles.
    pub years_left: Option<f64>,
    #[serde(default)]
    pub waits_per_day: f64,
}

/// What a run uses in a mean second of its life.
fn energy(run: &Counters) -> Energy {
    let joules = |state: &str| run.account.states.get(state).map_or(0.0, |usage| usage.joules);
    let fixed = (joules("standby") + joules("spin_up")) / run.account.total().joules.max(1e-9);
    let total = mean_watts(run.lifetime().usage) * Span::secs(1);
    Energy { total, fixed: total * fixed }
}

fn spin_ups_per_day(run: &Counters) -> f64 {
    run.lifetime().spin_ups as f64 * Span::DAY.seconds() / run.lifetime().usage.seconds.max(1.0)
}

fn waits_per_day(run: &Counters) -> f64 {
    run.waits.count as f64 * Span::DAY.seconds() / run.waits.seconds.max(1.0)
}

/// What `diskwatt warm` would take for any folder of a filesystem, in words.
fn memory_to_warm(mount: Option<&Mount>) -> String {
    match mount.and_then(Mount::file_count) {
        Some(files) => {
            format!("at most {} for this disk", Bytes((files * BYTES_A_FILE).max(1 << 20)))
        }
        None => format!("about {} for 100,000 files", Bytes(100_000 * BYTES_A_FILE)),
    }
}

fn mean_watts(usage: Usage) -> Watts {
    Joules(usage.joules) / Span::from_seconds(usage.seconds)
}

impl Status {
    pub(super) fn of(disks: Vec<DiskStatus>, snapshot: &Snapshot) -> Status {
        let price_per_kwh = snapshot.config.price_per_kwh;
        let advice = Advice::on(&disks, price_per_kwh);
        let status = Status { schema: 1, price_per_kwh, advice, disks, ..Status::default() };
        let kwh = status.sum(|disk| disk.kwh) + snapshot.absent_joules.kilowatt_hours();
        Status {
            watts: status.sum(|disk| disk.watts),
            kwh,
            naming: snapshot.naming.clone(),
            problems: snapshot.disks.iter().flat_map(|disk| disk.problems.clone()).collect(),
            ..status
        }
    }

    /// The sum of a figure over the disks that are in this host.
    pub fn sum(&self, figure: fn(&DiskStatus) -> f64) -> f64 {
        // A sum of nothing is minus zero, which would be printed so.
        self.disks.iter().filter(|disk| !disk.is_remote()).map(figure).sum::<f64>() + 0.0
    }
}

impl DiskStatus {
    pub fn is_remote(&self) -> bool {
        self.kind == DeviceKind::Remote.name()
    }

    /// The spin-downs of the last day out of those allowed, if it spins.
    pub fn budget(&self) -> Option<String> {
        Some(format!("{}/{}", self.spin_downs_last_day, self.cycles_per_day?))
    }

    /// It has every name, and so leaves the daemon only through a [`Reader`](super::names::Reader).
    pub(super) fn of(disk: &DiskSnapshot, mut savings: Savings, price_per_kwh: f64) -> DiskStatus {
        let (usage, profile) = (disk.actual.lifetime().usage, &disk.profile);
        let watts = mean_watts(usage);
        let ((low, high), (counts, since)) = (profile.idle_range(), disk.wear);
        let rated_loads =
            || DriveFacts::hard_disk(&disk.disk.hardware.model).rated_load_cycles().ok();
        let wear = profile.mechanics().and_then(|_| {
            let rated = (profile.rated_cycles(), rated_loads()?);
            WearStatus::of(counts, since, rated, spin_ups_per_day(&disk.actual))
        });
        let saving = |(policy, run): &(String, Counters)| {
            let what_if = run.lifetime();
            let [saving, at_low, at_high] = energy(run).savings(energy(&disk.actual), profile);
            let saved = watts - mean_watts(what_if.usage);
            WhatIfSaving {
                policy: policy.clone(),
                seconds: what_if.usage.seconds,
                saving,
                kwh_per_year: (saved * Span::YEAR).kilowatt_hours(),
                spin_ups_per_day: spin_ups_per_day(run),
                waits_per_day: waits_per_day(run),
                saving_range: [at_low, at_high],
                years_left: wear.and_then(|wear| wear.years_at(spin_ups_per_day(run))),
            }
        };
        let mounts = disk.disk.usage.mount_points();
        let complete = |one: &Culprit| {
            let priced = Culprit { saving: savings.remove(&one.key()), ..one.clone() };
            Culprit { remedy: remedy(&priced, &disk.disk, memory_to_warm), ..priced }
        };
        let culprits = disk.attribution.culprits.iter().map(complete).collect();
        let by_cgroup = disk.attribution.by_cgroup.iter();
        DiskStatus {
            device: disk.disk.name.clone(),
            id: disk.disk.id.clone(),
            model: disk.disk.hardware.model.clone(),
            profile: profile.name().to_owned(),
            trust: profile.trust().name().to_owned(),
            state: profile.ladder().state_name(disk.state).to_owned(),
            watts: disk.watts.0,
            seconds: usage.seconds,
            joules: usage.joules,
            kwh: Joules(usage.joules).kilowatt_hours(),
            cost_per_year: (watts * Span::YEAR).kilowatt_hours() * price_per_kwh,
            policy: disk.policy.as_ref().map(ToString::to_string),
            controlled: disk.controlled,
            refusal: disk.refusal.or(disk.quarantined.then_some(QUARANTINED)).map(str::to_owned),
            spin_ups: disk.actual.lifetime().spin_ups,
            spin_downs_last_day: disk.budget_used[0],
            cycles_per_day: disk
                .settings
                .limits
                .spin_downs
                .filter(|_| profile.mechanics().is_some()),
            what_if: disk.what_if.iter().map(saving).collect(),
            joules_by_cgroup: by_cgroup
                .map(|(name, joules)| (name.to_string(), joules.0))
                .collect(),
            wakes: disk.attribution.causes.clone(),
            culprits,
            kind: disk.disk.kind.name().to_owned(),
            lasting_id: disk.disk.identity.source != IdSource::Name,
            pools: disk.disk.usage.pools.clone(),
            mounts,
            accepts: disk.accepted.iter().map(ToString::to_string).collect(),
            in_sleep: disk.in_sleep,
            idle_watts: profile.idle_watts().0,
            idle_watts_low: low.0,
            idle_watts_high: high.0,
            origin: profile.origin().describe().to_owned(),
            wear,
            waits_per_day: waits_per_day(&disk.actual),
            plan: disk.plan.clone(),
            spins: profile.mechanics().is_some(),
            file_names: disk.settings.file_names,
        }
    }
}
