//! The policies that are only simulated on a disk's live requests.
//!
//! A request costs the same under each that serves it at full speed, so the real engine prices it
//! for all of those, and they get a whole burst as two requests.

use std::collections::BTreeMap;
use std::sync::Arc;

use diskwatt_common::engine::{BurstMerger, Served};
use diskwatt_common::event::{Device, End, Op, Request};
use diskwatt_common::policy::PolicySpec;
use diskwatt_common::profile::Profile;
use diskwatt_common::units::{Joules, Sector, Span, Time, Watts};

use super::policy_run::{Handover, PolicyRun};
use crate::config::DiskSettings;
use crate::host::state::{Counters, StoredPolicy};

struct Run {
    name: String,
    run: PolicyRun,
    shares_work: bool,
}

#[derive(Default)]
pub struct WhatIf {
    runs: Vec<Run>,
    has_unshared: bool,
    bursts: BurstMerger,
    ready: Watts,
    /// What the requests that have been served cost beyond their time at `ready`.
    work: Joules,
    /// The time up to which the engines have been advanced.
    settled: Time,
    /// The entry of the schedule that comes into force at the next advance, and whether it keeps
    /// the disk up.
    entry: (Option<usize>, bool),
}

fn empty_request(op: Op, at: Time) -> Request {
    Request::new(Device(0), op, Sector(0), 0, at, End::At(at + Span(1)))
}

impl WhatIf {
    /// Each policy goes on from its handover, and one that has none begins at `start`.
    pub fn start(
        profile: &Arc<Profile>,
        settings: &DiskSettings,
        mut earlier: BTreeMap<String, Handover>,
        start: Time,
    ) -> WhatIf {
        let has_one_speed = !profile.ladder().levels()[1..].iter().any(|level| level.can_serve());
        let mut what_if = WhatIf { settled: start, ..WhatIf::default() };
        for policy in settings.what_if.iter().filter(|_| profile.mechanics().is_some()) {
            let name = policy.to_string();
            let handover =
                earlier.remove(&name).unwrap_or(Handover { start, ..Handover::default() });
            let mut run = PolicyRun::resume(profile, settings, Some(policy), handover);
            let Some(resolution) = run.engine.policy().map(|policy| policy.resolution()) else {
                continue;
            };
            let shares_work = has_one_speed && resolution >= BurstMerger::LONGEST;
            if shares_work {
                run.engine.leave_work_unpriced(0);
            }
            what_if.has_unshared |= !shares_work;
            what_if.ready = run.engine.when_ready(0).1;
            what_if.runs.push(Run { name, run, shares_work });
        }
        what_if
    }

    fn submit_to(&mut self, shares_work: bool, request: &Request) {
        for Run { run, .. } in self.runs.iter_mut().filter(|one| one.shares_work == shares_work) {
            run.engine.submit(0, request, &mut |_| {});
        }
    }

    fn end_burst(&mut self) {
        if let Some(merged) = self.bursts.take() {
            self.submit_to(true, &merged);
        }
    }

    pub fn submit(&mut self, request: &Request) {
        if self.has_unshared {
            self.submit_to(false, request);
        }
        if self.runs.is_empty() || request.op == Op::Passthrough || self.bursts.join(request) {
            return;
        }
        self.end_burst();
        let first = self.bursts.lead(request);
        self.submit_to(true, &first);
        let reviews = self
            .runs
            .iter_mut()
            .filter(|one| one.shares_work)
            .filter_map(|one| Some(one.run.engine.policy()?.next_review()));
        self.bursts.keep_open(reviews.fold(request.issued + BurstMerger::LONGEST, Time::min));
    }

    /// A request as the real engine has priced it.
    pub fn served(&mut self, served: &Served) {
        self.work += served.joules - self.ready * served.service;
    }

    pub fn advance(&mut self, settled: Time) {
        self.end_burst();
        // A counter must not fall, so work at less than the ready Watts waits for work at more.
        let work = self.work.max(Joules::ZERO);
        self.work -= work;
        for Run { run, shares_work, .. } in &mut self.runs {
            run.engine.advance(settled, &mut |_| {});
            run.engine.add_work(0, work * f64::from(*shares_work));
            let (entry, keeps_up) = self.entry;
            if run.entry_in_force.replace(entry) != entry {
                run.engine.replan(0);
                if keeps_up && run.engine.level(0) > 0 {
                    run.engine.submit(0, &empty_request(Op::Write, settled), &mut |_| {});
                }
            }
        }
        self.settled = self.settled.max(settled);
    }

    pub fn follow_schedule(&mut self, entry: Option<usize>, keeps_up: bool) {
        self.entry = (entry, keeps_up);
    }

    /// Another disk of the group has had a request. That starts this one, and under a policy that
    /// sees the group as one disk, it also ends this one's rest.
    pub fn work_with_group(&mut self, op: Op) {
        self.end_burst();
        for Run { run, .. } in &mut self.runs {
            let is_joint = run.policy.as_ref().is_some_and(PolicySpec::is_joint);
            if !run.engine.is_busy() && (!is_joint || run.engine.level(0) > 0) {
                run.engine.submit(0, &empty_request(op, self.settled), &mut |_| {});
            }
        }
    }

    /// Ends every run, once the real engine has charged up to `end`.
    pub fn hand_over(&mut self, end: Time, now: Time) -> BTreeMap<String, Handover> {
        self.advance(end);
        self.runs.iter_mut().map(|one| (one.name.clone(), one.run.hand_over(now))).collect()
    }

    pub fn stored(&mut self, now: Time) -> BTreeMap<String, StoredPolicy> {
        self.runs.iter_mut().map(|one| (one.name.clone(), one.run.stored(now))).collect()
    }

    pub fn counters(&self) -> Vec<(String, Counters)> {
        self.runs.iter().map(|one| (one.name.clone(), one.run.counters())).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::Rng;
    use proptest::test_runner::{RngAlgorithm, TestRng};

    use super::*;
    use crate::host::tests::rig::{config, disk};
    use crate::inventory::Bus;

    /// Overlapping requests in bursts, with pauses of up to half an hour.
    fn requests() -> Vec<Request> {
        let (mut random, mut at) = (TestRng::from_seed(RngAlgorithm::ChaCha, &[20; 32]), Time(0));
        let mut below = |most: u64| random.next_u64() % most;
        let next = |_| {
            let longest_pause = [1_800_000_000, 20_000_000, 900_000]
                .get(below(300) as usize)
                .copied()
                .unwrap_or(30_000);
            at = at + Span::micros(below(longest_pause));
            let (op, end) = (
                [Op::Read, Op::Write, Op::Write][below(3) as usize],
                End::At(at + Span::micros(100 + below(30_000))),
            );
            Request::new(Device(1), op, Sector(below(1 << 32)), 4096 << below(6), at, end)
        };
        (0..60_000).map(next).collect()
    }

    #[test]
    fn merged_bursts_give_what_engines_that_get_every_request_do() {
        let policies = "['never', 'timeout:1m', 'timeout:100ms', 'break-even', 'markov', 'auto']";
        let config = config(&format!(
            "[defaults]\ndrive = 'exos-x18'\ncycles_per_day = 200\nwhat_if = {policies}"
        ));
        let settings = config.settings(&disk(Bus::Ata));
        let profile =
            Arc::new(config.profile(&disk(Bus::Ata), &settings, None, |_| None).unwrap().0);
        let mut what_if = WhatIf::start(&profile, &settings, BTreeMap::new(), Time(0));
        assert_eq!(
            Vec::from_iter(what_if.runs.iter().map(|one| one.shares_work)),
            [true, true, false, true, true, true]
        );
        let run = |policy| PolicyRun::new(&profile, &settings, policy, Time(0));
        let (mut exact, requests): (Vec<_>, _) =
            (settings.what_if.iter().map(Some).map(run).collect(), requests());
        // A drive that its own timers never hold up, as the recorded times have it.
        let mut real = run(settings.what_if.first());
        for (index, request) in requests.iter().enumerate() {
            if index % 97 == 0 {
                what_if.advance(request.issued);
            }
            real.engine.submit(0, request, &mut |served| what_if.served(served));
            what_if.submit(request);
            exact.iter_mut().for_each(|run| run.engine.submit(0, request, &mut |_| {}));
        }
        let end = requests.last().unwrap().issued + Span::secs(100);
        real.engine.advance(end, &mut |served| what_if.served(served));
        what_if.advance(end);
        for ((name, merged), mut exact) in what_if.counters().into_iter().zip(exact) {
            exact.engine.advance(end, &mut |_| {});
            let [merged, exact] = [merged, exact.counters()].map(|usage| {
                (usage.account.total().joules, usage.account.spin_ups, usage.waits.count)
            });
            assert!(
                (merged.0 / exact.0 - 1.0).abs() < 1e-4
                    && (merged.1, merged.2) == (exact.1, exact.2),
                "{name}: {merged:?}, {exact:?}"
            );
            assert_eq!(exact.1 > 20, name != "never", "{name}");
        }
    }
}
