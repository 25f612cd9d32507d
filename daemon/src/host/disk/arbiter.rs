//! Chooses who decides a disk's condition. A hold comes first, then `diskwatt sleep`, then the
//! disk's schedule, and then the policy of its group or its own.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use diskwatt_common::condition::Condition;
use diskwatt_common::event::Request;
use diskwatt_common::policy::{Budget, Intent, PolicySpec};
use diskwatt_common::units::Time;
use serde_json::value::{RawValue, to_raw_value};

use super::group_policy::{GroupPolicy, MemberState};
use super::policy_run::PolicyRun;
use crate::config::TimeWindow;
use crate::host::control::Effect;
use crate::passthrough::{CommandError, Reply};

const MAX_FORMER_GROUPS: usize = 4;

/// A disk's place in a [`GroupPolicy`].
pub struct Membership {
    pub group: Rc<RefCell<GroupPolicy>>,
    pub member: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SleepOrder {
    Pending,
    /// It carries the count of commands that the drive had ignored before.
    Sent {
        ineffective: u64,
    },
    Declined,
}

#[derive(Default)]
pub struct Arbiter {
    pub is_held: bool,
    pub sleep: Option<SleepOrder>,
    /// The entry of its schedule that is in force.
    pub window: Option<TimeWindow>,
    /// It has at most one for each of its policies.
    pub memberships: Vec<Membership>,
    /// What groups that it has led had learnt, and when. A disk that is late leaves its group
    /// waiting here.
    pub stored: BTreeMap<String, (Time, Box<RawValue>)>,
    /// Whether it has been started since it was last to be kept up.
    pub was_started: bool,
    /// Why it was last told to start. A short hold is over before the drive has answered.
    pub start_reason: &'static str,
}

impl Arbiter {
    pub fn keeps_up(&self) -> bool {
        self.is_held || self.window.as_ref().is_some_and(|window| window.policy().is_none())
    }

    /// The policy that is in force.
    pub fn policy<'a>(&'a self, own: &'a PolicyRun) -> Option<&'a PolicySpec> {
        self.window.as_ref().and_then(TimeWindow::policy).or(own.policy.as_ref())
    }

    fn membership(&self, own: &PolicyRun) -> Option<&Membership> {
        self.memberships.iter().find(|one| Some(&one.group.borrow().policy) == self.policy(own))
    }

    pub fn wanted(&self, own: &PolicyRun) -> Option<Condition> {
        match self.membership(own) {
            _ if self.keeps_up() => None,
            _ if self.sleep == Some(SleepOrder::Pending) => Some(Condition::Standby),
            Some(Membership { group, member }) => group.borrow().wanted(*member),
            None => own.advice().filter(|_| self.policy(own) == own.policy.as_ref()),
        }
    }

    /// Whether the disk's group has taken back a decision, since another member has been used.
    pub fn is_group_in_use(&self, own: &PolicyRun) -> bool {
        self.membership(own).is_some() && self.wanted(own).is_none()
    }

    pub fn note_start(&mut self) {
        self.start_reason = match self.keeps_up() {
            true if self.is_held => "for `diskwatt hold`",
            true => "by its schedule",
            false => "with its group",
        };
    }

    /// Why the daemon has just stopped the disk, or else started it.
    pub fn reason(&self, own: &PolicyRun, has_stopped: bool) -> String {
        match self.policy(own) {
            _ if has_stopped && self.sleep.is_some() => "for `diskwatt sleep`".to_owned(),
            Some(policy) if has_stopped => format!("by policy {policy}"),
            _ => self.start_reason.to_owned(),
        }
    }

    /// When a group that it follows next decides.
    pub fn next_decision(&self, own: &PolicyRun) -> Time {
        self.membership(own).map_or(Time::NEVER, |one| one.group.borrow().next_decision())
    }

    pub fn submit(&self, request: &Request) {
        self.memberships.iter().for_each(|one| one.group.borrow_mut().submit(one.member, request));
    }

    pub fn advance(&self, settled_until: Time, is_busy: bool) {
        let state = MemberState { settled_until, is_busy, is_kept_up: self.keeps_up() };
        self.memberships.iter().for_each(|one| one.group.borrow_mut().advance(one.member, state));
    }

    /// A `sleep` whose command may work a little later is tried again.
    pub fn note_reply(&mut self, reply: &Reply) {
        if let Some(order @ SleepOrder::Sent { .. }) = &mut self.sleep
            && reply.as_ref().is_err_and(CommandError::is_worth_retrying)
        {
            *order = SleepOrder::Pending;
        }
    }

    /// Takes what was wanted as done, or as given up. `ineffective` is the count of commands that
    /// the drive has ignored so far.
    pub fn note_effect(&mut self, effect: &Effect, own: &PolicyRun, ineffective: u64) {
        if let Some(order @ SleepOrder::Pending) = &mut self.sleep {
            match effect {
                Effect::SaveAndRun(_) => *order = SleepOrder::Sent { ineffective },
                Effect::Declined => *order = SleepOrder::Declined,
                _ => {}
            }
        }
        let is_answered = match *effect {
            Effect::Entered(is) => self.wanted(own).is_some_and(|wanted| is >= wanted),
            _ => *effect == Effect::Declined,
        };
        if let Some(Membership { group, member }) = self.membership(own).filter(|_| is_answered) {
            group.borrow_mut().answered(*member);
        }
    }

    pub fn note_budget(&self, budget: &Budget, now: Time) {
        for Membership { group, member } in &self.memberships {
            group.borrow_mut().note_budget(*member, budget, now);
        }
    }

    /// What the groups that it leads, or has lately led, have learnt.
    pub fn learnt(&self, now: Time) -> BTreeMap<String, (Time, Box<RawValue>)> {
        let learnt = |one: &Membership| {
            let GroupPolicy { key, engine, .. } = &mut *one.group.borrow_mut();
            let learnt = Some(engine.policy()?.learnt(now)).filter(|learnt| !learnt.is_null())?;
            Some((key.clone(), (now, to_raw_value(&learnt).ok()?)))
        };
        let mut earlier = Vec::from_iter(self.stored.clone());
        earlier.sort_by_key(|(_, (then, _))| now - *then);
        earlier.truncate(MAX_FORMER_GROUPS);
        let led = self.memberships.iter().filter(|one| one.member == 0);
        earlier.into_iter().chain(led.filter_map(learnt)).collect()
    }

    /// What a disk that is running waits for, and why. `None` if it has no policy.
    pub fn plan(&self, own: &PolicyRun, is_controlled: bool, now: Time) -> Option<String> {
        let (membership, policy) = (self.membership(own), self.policy(own));
        let group = membership.map(|one| (one.group.borrow(), one.member));
        let intent = match (&self.window, &group) {
            _ if self.is_held => Some(Intent::stay("`diskwatt hold` keeps it up")),
            (Some(window), _) if self.keeps_up() => {
                Some(Intent::stay(format!("its schedule keeps it up until {}", window.to.0)))
            }
            (_, Some((group, _))) if group.is_kept_up() => {
                Some(Intent::stay("another disk of its group is kept up"))
            }
            (_, Some((group, member))) => group.intent(*member),
            _ if policy == own.policy.as_ref() => own.engine.intent(0),
            _ => Some(Intent::stay("its drive cannot follow its schedule's policy")),
        };
        let Some(Intent { stop_at, reason, .. }) = intent else {
            return Some(format!("follows {}, which decides afresh each period", policy?));
        };
        let Some(at) = stop_at else { return Some(format!("stays up: {reason}")) };
        let verb = if is_controlled { "sleeps" } else { "is not controlled, or it would sleep" };
        let when = if at > now { format!("in {}", (at - now).in_words()) } else { "now".into() };
        let with = group.filter(|(group, _)| group.size() > 1).map_or("", |_| " with its group");
        let until = self.window.as_ref().map(|window| format!(" until {}", window.to.0));
        Some(format!("{verb} {when}{with}: {reason}{}", until.unwrap_or_default()))
    }
}
