//! Between a disk's policy and its controller: what is wanted of the drive, and what came of it.

use diskwatt_common::event::{End, Request};
use diskwatt_common::units::Time;
use jiff::civil::DateTime;

use super::LiveDisk;
use crate::control::{DiskView, Effect};
use crate::live::conditions::Reason;
use crate::passthrough::{Reply, Sequence};

/// A sequence, and whether the budget has to be stored before it runs.
pub type Dispatch = (Sequence, bool);

impl LiveDisk {
    /// Says whether it is held, and what the time is for its schedule. A disk that is to be kept up
    /// is started once; a timer of its own may still stop it.
    pub fn arbitrate(&mut self, is_held: bool, local_time: Option<DateTime>, now: Time) {
        let in_force = |time| self.settings.schedule.iter().rfind(|window| window.covers(time));
        (self.arbiter.is_held, self.arbiter.window) =
            (is_held, local_time.and_then(in_force).cloned());
        self.arbiter.was_started &= self.arbiter.keeps_up();
        if self.arbiter.keeps_up() && !self.arbiter.was_started && self.controller.may_be_down() {
            self.arbiter.was_started = true;
            self.spin_up_at(now);
            self.was_woken |= self.controller.controls();
        }
    }

    /// For a hold, for its schedule, or else with its group.
    pub fn spin_up_at(&mut self, at: Time) {
        self.arbiter.note_start();
        self.controller.spin_up_at(at);
    }

    fn view(&self, now: Time) -> DiskView {
        DiskView {
            now,
            idle_since: self.actual.engine.idle_since(0).filter(|_| !self.pairing.holds_any()),
            wanted: self.arbiter.wanted(&self.actual),
        }
    }

    /// When [`LiveDisk::next_sequence`] next has something to do, unless an event comes first.
    pub fn next_due(&self, now: Time) -> Time {
        let view = self.view(now);
        let decides = self.actual.policy.is_some() && !self.pairing.holds_any();
        let decision = if decides { self.actual.engine.next_event() } else { Time::NEVER };
        self.controller.next_due(view).min(decision).min(self.arbiter.next_decision(&self.actual))
    }

    pub fn next_sequence(&mut self, now: Time) -> Option<Dispatch> {
        let effect = self.controller.next_effect(self.view(now))?;
        self.apply(effect, now)
    }

    pub fn reply(&mut self, reply: Reply, now: Time) -> Option<Dispatch> {
        self.arbiter.note_reply(&reply);
        let (done, known) = (self.controller.counts.done, self.conditions.unread.len());
        let effects = self.controller.reply(reply, self.view(now), self.actual.engine.budget(0));
        self.arbiter.note_budget(self.actual.engine.budget(0), now);
        let next = effects.into_iter().fold(None, |next, effect| self.apply(effect, now).or(next));
        if self.controller.counts.done > done
            && let Some(change) = self.conditions.unread.iter_mut().skip(known).last()
        {
            change.reason =
                Reason::Command(self.arbiter.reason(&self.actual, change.to > change.from));
        }
        next
    }

    pub(super) fn apply(&mut self, effect: Effect, now: Time) -> Option<Dispatch> {
        self.arbiter.note_effect(&effect, &self.actual, self.controller.counts.ineffective);
        let (recovery, engine) = (self.recovery(), &mut self.actual.engine);
        match effect {
            Effect::Run(sequence) => return Some((sequence, false)),
            Effect::SaveAndRun(sequence) => return Some((sequence, true)),
            Effect::Entered(is) => {
                engine.observe(0, self.profile.ladder().level_for(is));
                self.look_at_condition(now, Reason::Observed);
            }
            Effect::Declined => engine.decline(0),
            Effect::Identified => {
                (self.identified, self.spin_ups_then) = (true, self.actual.lifetime().spin_ups);
            }
            // As a request, it pays for the spin-up and starts a new idle period.
            Effect::Woke => {
                let end = End::Presumed(now + recovery);
                self.submit(&Request::unseen(self.disk.paths[0], now, end));
            }
        }
        None
    }
}
