//! One disk's events on their way through pairing and its engines: the real one, and a what-if one
//! for each policy.
//!
//! Each disk has its own of all these, so a request that hangs holds up no other disk's Joules.

mod control;
mod reading;

use std::sync::Arc;

pub use control::Dispatch;
use diskwatt_common::condition::Condition;
use diskwatt_common::engine::Served;
use diskwatt_common::event::{Action, End, Event, Op, Request, Totals};
use diskwatt_common::pairing::Pairing;
use diskwatt_common::profile::Profile;
use diskwatt_common::sums::Sums;
use diskwatt_common::units::{Joules, Span, Time};
use diskwatt_ebpf::Submission;
use serde_json::value::RawValue;

use super::arbiter::Arbiter;
use super::conditions::{ConditionLog, Reason};
use super::latency::Latency;
use super::policy_run::PolicyRun;
use super::what_if::WhatIf;
use crate::attribution::Attribution;
use crate::config::DiskSettings;
use crate::control::{Controller, Effect};
use crate::inventory::{Bus, DeviceKind, Disk};
use crate::passthrough::{ForeignCommand, Link, SgLink};
use crate::state::DiskRecord;

/// The power of a working disk is a mean over at least this long.
const POWER_WINDOW: Span = Span::secs(1);
/// How long before the present an untraced disk's work is taken to have ended.
const JUST_NOW: Span = Span(1);

/// What a disk takes along when it is unplugged or its settings change.
#[derive(Default)]
pub struct Carryover {
    pub record: DiskRecord,
    /// When `record` was taken.
    pub as_of: Time,
    pub totals: Totals,
    pub latency: Latency,
    /// When what it had spent of its budget was lost, and so taken to be all.
    pub budget_lost_at: Option<Time>,
}

pub struct LiveDisk {
    pub disk: Disk,
    pub settings: DiskSettings,
    pub profile: Arc<Profile>,
    /// Whether it is seen through eBPF rather than /proc/diskstats.
    pub traced: bool,
    /// Whether the probe sums up its requests, in place of its events.
    pub is_summed: bool,
    pub controller: Controller,
    pub arbiter: Arbiter,
    pub attribution: Attribution,
    pub conditions: ConditionLog,
    pub totals: Totals,
    /// Set when a request finds it asleep, for its group to see.
    pub was_woken: bool,
    /// Set when the drive has said what it is, so that its profile may be refined.
    pub identified: bool,
    pub pairing: Pairing,
    pub actual: PolicyRun,
    what_if: WhatIf,
    latency: Latency,
    /// The ledger's time and energy at two moments, at least [`POWER_WINDOW`] apart.
    marks: [(Span, Joules); 2],
    marked_at: Time,
    budget_lost_at: Option<Time>,
    /// Its count of spin-ups when the drive was identified.
    spin_ups_then: u64,
}

/// The same for as long as the disk stays attached and has no request.
fn sleep_mark(disk: &Disk) -> Option<String> {
    let counters = SgLink::to(disk).io_counters().ok()?;
    Some(format!("{} {}", disk.identity.attachment, counters.bytes))
}

fn observer(attribution: &mut Attribution, what_if: &mut WhatIf) -> impl FnMut(&Served) {
    |served| {
        attribution.served(served);
        what_if.served(served);
    }
}

impl LiveDisk {
    pub fn new(
        disk: Disk,
        settings: DiskSettings,
        profile: Profile,
        traced: bool,
        carryover: Carryover,
        now: Time,
    ) -> LiveDisk {
        let Carryover { record, as_of, totals, latency, budget_lost_at } = carryover;
        let (mut controller, profile) = (Controller::new(&disk), Arc::new(profile));
        controller.quarantine.in_force = record.quarantined && settings.control;
        if record.sleep_mark.is_some() && record.sleep_mark == sleep_mark(&disk) {
            controller.foreign_command(ForeignCommand::Sleep, now);
        }
        let dated = |(key, (age, learnt)): (&String, &(f64, Box<RawValue>))| {
            (key.clone(), (as_of - Span::from_seconds(*age), learnt.clone()))
        };
        let mut live = LiveDisk {
            attribution: Attribution::new(Joules(record.attributed), now),
            actual: PolicyRun::new(&profile, &settings, None, now),
            conditions: ConditionLog::new(now),
            what_if: WhatIf::default(),
            arbiter: Arbiter {
                stored: record.groups.iter().map(dated).collect(),
                ..Arbiter::default()
            },
            disk,
            settings,
            profile,
            traced,
            is_summed: false,
            controller,
            totals,
            was_woken: false,
            identified: false,
            pairing: Pairing::default(),
            latency,
            marks: Default::default(),
            marked_at: now,
            spin_ups_then: 0,
            budget_lost_at,
        };
        live.start_engines(&record, as_of, now);
        live
    }

    fn start_engines(&mut self, record: &DiskRecord, as_of: Time, start: Time) {
        self.what_if = WhatIf::start(&self.profile, &self.settings, &record.what_if, as_of, start);
        self.actual = PolicyRun::new(&self.profile, &self.settings, None, start);
        self.actual.resume(&record.actual, as_of);
        self.budget_lost_at.inspect(|&at| self.actual.engine.budget(0).exhaust(at));
        self.attribution.adopt(&self.profile);
        let ladder = self.profile.ladder();
        self.controller.drive.spin_up = ladder.transition(ladder.bottom(), 0).time;
    }

    pub fn record(&mut self, now: Time) -> DiskRecord {
        let aged = |(key, (then, learnt)): (_, (Time, _))| (key, ((now - then).seconds(), learnt));
        DiskRecord {
            age: 0.0,
            actual: self.actual.record(now),
            what_if: self.what_if.record(now),
            quarantined: self.controller.quarantine.in_force,
            attributed: self.attribution.attributed().0,
            remote: self.disk.kind == DeviceKind::Remote,
            identity: Some(self.disk.identity.clone()),
            sleep_mark: self.controller.drive.in_sleep.then(|| sleep_mark(&self.disk)).flatten(),
            groups: self.arbiter.learnt(now).into_iter().map(aged).collect(),
        }
    }

    /// Starts its engines afresh, from its settings and its believed condition, and keeps the sums.
    pub fn restart(&mut self, now: Time) {
        let record = self.record(now);
        self.start_engines(&record, now, self.pairing.settled_until().min(now));
        self.marks = Default::default();
        self.conditions.restart();
        if self.controller.drive.condition != Condition::Active
            && self.controller.drive.is_confirmed
        {
            self.apply(Effect::Entered(self.controller.drive.condition), now);
        }
    }

    pub fn retire(mut self, now: Time) -> Carryover {
        let (record, LiveDisk { totals, latency, budget_lost_at, .. }) = (self.record(now), self);
        Carryover { record, as_of: now, totals, latency, budget_lost_at }
    }

    pub fn push(&mut self, event: &Event) {
        match (event.action, event.op) {
            (Action::Complete { .. }, Op::Passthrough) => self.controller.command_ended(event.at),
            (Action::Requeue, _) => self.attribution.requeued(event),
            (Action::Complete { .. }, Op::Flush) => self.controller.disturbed(event.at),
            (Action::Issue | Action::Lost(_), op) if op != Op::Passthrough && op != Op::Flush => {
                self.was_woken |= self.controller.drive.condition > Condition::IdleB;
                self.controller.accessed(event.at);
            }
            _ => {}
        }
        self.pairing.push(event);
        self.submit_settled();
    }

    /// For a flash disk that the probe sums up: all that it has done since it was last advanced.
    pub fn push_sums(&mut self, sums: &Sums) {
        self.totals += sums.issued;
        self.latency.add(sums);
        let joules =
            self.actual.engine.submit_sums(0, sums, &mut |served| self.attribution.served(served));
        self.attribution.summed(&sums.shares, joules);
    }

    pub fn submitted(&mut self, task: &Submission) {
        // In a container our process has another number than the probe sees.
        let is_ours = task.command.is_some()
            && (task.name.starts_with(b"diskwatt") || task.pid == std::process::id());
        if let Some(block) =
            task.command.filter(|_| !is_ours && self.disk.hardware.bus != Bus::Other)
        {
            self.controller.foreign_command(ForeignCommand::of(&block), task.at);
        }
        if self.profile.mechanics().is_some() && !is_ours {
            self.attribution.submitted(task, &self.disk);
        }
    }

    /// For a disk that only /proc/diskstats shows: it was busy for this long, taken to be just
    /// before `now`.
    pub fn push_busy_time(&mut self, busy: Span, now: Time) {
        // The engine charges only what has ended before the present.
        self.push(&Event::lost(self.disk.paths[0], now - busy - JUST_NOW, busy));
    }

    /// Its arrays and pools, and the group that the config gives it.
    pub fn groups(&self) -> Vec<String> {
        self.disk.usage.pools.iter().chain(&self.settings.group).cloned().collect()
    }

    /// Says that every event before `now` has been pushed.
    pub fn advance(&mut self, now: Time) {
        self.pairing.advance(now);
        self.submit_settled();
        let settled = self.pairing.settled_until();
        self.arbiter.advance(settled, self.pairing.holds_any());
        self.actual
            .engine
            .advance(settled, &mut observer(&mut self.attribution, &mut self.what_if));
        self.what_if.advance(settled);
        self.look_at_condition(settled, Reason::Timer);
        if now - self.marked_at >= POWER_WINDOW {
            let ledger = self.actual.engine.reading(0).ledger;
            (self.marks, self.marked_at) = ([self.marks[1], (ledger.time(), ledger.joules())], now);
        }
    }

    fn look_at_condition(&mut self, now: Time, reason: Reason) {
        if self.profile.mechanics().is_some() {
            self.conditions.look(&self.actual.engine, self.profile.ladder(), now, reason);
        }
    }

    fn submit_settled(&mut self) {
        while let Some(request) = self.pairing.pop() {
            self.latency.record(&request);
            if request.op == Op::Flush && self.controller.drive.condition != Condition::Active {
                // With a clean cache, most drives answer a flush without waking.
                if request.latency().is_some_and(|latency| latency < self.recovery() * 0.5) {
                    continue;
                }
                self.controller.accessed(request.issued);
            }
            if let End::At(end) | End::Presumed(end) = request.end
                && (request.op.carries_data() || request.op == Op::Unknown && end > request.issued)
            {
                self.controller.worked(&request, end);
            }
            if request.failed && request.op != Op::Passthrough {
                self.controller.request_failed(request.issued);
            }
            self.submit(&request);
        }
    }

    fn submit(&mut self, request: &Request) {
        self.arbiter.submit(request);
        if self.profile.mechanics().is_some() && request.op != Op::Passthrough {
            self.actual
                .engine
                .advance(request.issued, &mut observer(&mut self.attribution, &mut self.what_if));
            self.conditions.before_request(
                &self.actual.engine,
                self.profile.ladder(),
                request.issued,
            );
        }
        self.actual.engine.submit(
            0,
            request,
            &mut observer(&mut self.attribution, &mut self.what_if),
        );
        self.what_if.submit(request);
    }

    /// How long the drive takes to be ready, from the level that it is held to be at.
    fn recovery(&self) -> Span {
        self.profile.ladder().transition(self.actual.engine.level(0), 0).time
    }
}
