//! One policy that decides for several disks, or for one during a part of its schedule.
//!
//! Markov and DRPM see each member, as they do in replay. Any other policy sees the members'
//! requests as one disk's, so that they stop together. It only advises: each disk's own engine
//! counts the Joules.

use std::sync::Arc;

use diskwatt_common::condition::Condition;
use diskwatt_common::engine::{Authority, Engine, Governor, Timing};
use diskwatt_common::event::{Op, Request};
use diskwatt_common::model::ModelKind;
use diskwatt_common::policy::{Budget, Intent, Limits, PolicySpec, Wear};
use diskwatt_common::profile::Profile;
use diskwatt_common::units::Time;

/// What a group has to know of each member.
#[derive(Clone, Copy, Default)]
pub struct MemberState {
    /// All its requests before this have been submitted.
    pub settled_until: Time,
    pub is_busy: bool,
    pub is_kept_up: bool,
}

pub struct GroupPolicy {
    pub policy: PolicySpec,
    /// What it has learnt is stored under this, which names the policy and the members.
    pub key: String,
    pub engine: Engine,
    profile: Arc<Profile>,
    members: Vec<MemberState>,
    budgets: Vec<Budget>,
    /// The decision that each member has yet to answer.
    wanted: Vec<Option<Condition>>,
}

impl GroupPolicy {
    /// `None` if a drive with this profile cannot follow the policy.
    pub fn new(
        policy: &PolicySpec,
        ids: &[&str],
        profile: &Arc<Profile>,
        now: Time,
    ) -> Option<GroupPolicy> {
        let built = policy.build(profile.ladder()).ok()?;
        let governor =
            Governor { policy: built, limits: Limits::NONE, authority: Authority::Advises };
        let mut engine = Engine::governed(now, Some(governor));
        for _ in 0..if policy.is_joint() { ids.len() } else { 1 } {
            engine.add_disk(profile.clone(), ModelKind::default(), Timing::Recorded);
        }
        Some(GroupPolicy {
            policy: policy.clone(),
            key: format!("{policy} {}", ids.join(" ")),
            engine,
            profile: profile.clone(),
            members: vec![MemberState { settled_until: now, ..MemberState::default() }; ids.len()],
            budgets: vec![Budget::new(Limits::NONE); ids.len()],
            wanted: vec![None; ids.len()],
        })
    }

    pub fn size(&self) -> usize {
        self.members.len()
    }

    /// The engine's disk that stands for a member, and all the members that it stands for.
    fn disk_of(&self, member: usize) -> (usize, std::ops::Range<usize>) {
        if self.policy.is_joint() { (member, member..member + 1) } else { (0, 0..self.size()) }
    }

    pub fn submit(&mut self, member: usize, request: &Request) {
        if request.op != Op::Passthrough {
            let (disk, members) = self.disk_of(member);
            self.engine.submit(disk, request, &mut |_| {});
            self.wanted[members].fill(None);
        }
    }

    /// Says since when each member has rested, so that forming a group anew delays no stop.
    pub fn continue_rests(&mut self, since: &[Time]) {
        for member in 0..self.size() {
            let (disk, members) = self.disk_of(member);
            since[members]
                .iter()
                .max()
                .inspect(|&&last| self.engine.continue_rest(disk, last, None));
        }
    }

    /// Runs the policy up to where every member is settled.
    pub fn advance(&mut self, member: usize, state: MemberState) {
        self.members[member] = state;
        let until = self.members.iter().map(|one| one.settled_until).min();
        self.engine.advance(until.unwrap_or_default(), &mut |_| {});
        for member in 0..self.size() {
            let (disk, members) = self.disk_of(member);
            if let Some(level) = self.engine.advice(disk) {
                let condition = self.profile.ladder().levels()[level].condition();
                self.wanted[members].fill(Some(condition));
                // The members answer one by one, and the policy goes on as if all had obeyed.
                self.engine.decline(disk);
            }
        }
    }

    pub fn is_kept_up(&self) -> bool {
        self.members.iter().any(|one| one.is_kept_up)
    }

    pub fn wanted(&self, member: usize) -> Option<Condition> {
        let is_busy = self.members[self.disk_of(member).1].iter().any(|one| one.is_busy);
        self.wanted[member].filter(|_| !is_busy && !self.is_kept_up())
    }

    pub fn answered(&mut self, member: usize) {
        self.wanted[member] = None;
    }

    /// Disks that stop together go by the budget that holds them back longest, or has least left.
    pub fn note_budget(&mut self, member: usize, budget: &Budget, now: Time) {
        self.budgets[member].clone_from(budget);
        let tightness = |budget: &&Budget| {
            let limit = budget.limits.spin_downs.map_or(i64::MAX, i64::from);
            (
                budget.free_from(Wear::SpinDown).max(now),
                i64::from(budget.used(Wear::SpinDown, now)) - limit,
            )
        };
        let (disk, members) = self.disk_of(member);
        self.engine
            .budget(disk)
            .clone_from(self.budgets[members].iter().max_by_key(tightness).unwrap_or(budget));
        self.engine.replan(disk);
    }

    /// When it next decides, unless a request comes first.
    pub fn next_decision(&self) -> Time {
        let is_held_back = self.members.iter().any(|one| one.is_busy);
        if is_held_back { Time::NEVER } else { self.engine.next_event() }
    }

    pub fn intent(&self, member: usize) -> Option<Intent> {
        self.engine.intent(self.disk_of(member).0)
    }
}
