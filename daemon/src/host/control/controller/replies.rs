//! What a controller does with a drive's reply: the ways out of each step.

use std::io::ErrorKind;

use diskwatt_common::condition::Condition;
use diskwatt_common::policy::{Budget, Wear};
use diskwatt_common::units::{Span, Time};
use tracing::{debug, info, warn};

use super::{Controller, DiskView, Effect, Phase, Step};
use crate::host::control::guards::{self, Veto};
use crate::host::control::poll_schedule::SETTLING_TIME;
use crate::passthrough::{CommandError, DriveStatus, Reply};

const RETRY_AFTER_SELF_TEST: Span = Span::secs(300);
const RETRY_AFTER_PASSING_ERROR: Span = Span::secs(30);
/// More in a row are a failure.
const MAX_PASSING_ERRORS: u32 = 4;
const RELEASE_TRIES_IN_A_ROW: u64 = 100;

impl Controller {
    pub fn reply(&mut self, reply: Reply, disk: DiskView, budget: &mut Budget) -> Vec<Effect> {
        let Phase::Running { step, since } = self.phase else { return Vec::new() };
        (self.phase, self.polls.polled_at) =
            (Phase::Ready { last: (since, disk.now) }, Some(disk.now));
        // A request meanwhile outdates whatever the drive said.
        let disk = DiskView { idle_since: disk.idle_since.filter(|&idle| idle <= since), ..disk };
        let mut effects = Vec::new();
        if let (Step::Command { spent: Some(wear), .. }, Err(error)) = (step, &reply)
            && !error.may_have_acted()
        {
            budget.refund(wear);
        }
        if let Ok(status) = &reply {
            self.drive.learn(status);
            let has_ended =
                status.self_testing == Some(false) || matches!(step, Step::Command { .. });
            self.drive.self_test_at.take_if(|started| has_ended && *started < since);
        }
        self.note_errors(step, &reply);
        match (step, reply) {
            // Another tool has sent SLEEP meanwhile, which outdates the reply.
            _ if self.drive.in_sleep => {}
            (Step::Release, Err(error)) if error.is_worth_retrying() => {
                // A disk at work is free for a moment now and then, and the daemon may be stopping.
                (self.deferred.release, self.deferred.release_tries) =
                    (true, self.deferred.release_tries + 1);
                if self.deferred.release_tries.is_multiple_of(RELEASE_TRIES_IN_A_ROW) {
                    self.deferred.silent_until = Some(disk.now + RETRY_AFTER_PASSING_ERROR);
                }
            }
            (Step::Release, _) | (Step::Poll, Err(CommandError::Withheld)) => {}
            (Step::Poll, Ok(status)) => drop(self.observe(&status, disk, &mut effects)),
            (Step::Poll, Err(error)) => self.polls.failed(&self.name, &error),
            (Step::Check { wanted }, Ok(status)) => {
                // Otherwise a request, a hold or another tool has made a new situation to decide
                // on.
                let is_unchanged = self.observe(&status, disk, &mut effects);
                if is_unchanged && disk.wanted.is_some() && self.silent_until() <= since {
                    effects.extend(self.command(wanted, &status, disk, budget));
                } else if self.silent_until() > since {
                    self.deferred.retry_at = Some(disk.now + SETTLING_TIME);
                }
            }
            (Step::Command { to, .. }, Ok(after)) => effects.extend(self.sent(to, &after, disk)),
            (Step::SpinUp, Ok(after)) => effects.extend(self.sent(Condition::Active, &after, disk)),
            (Step::SpinUp, Err(error))
                if error.is_passing() && self.deferred.passing_errors <= MAX_PASSING_ERRORS =>
            {
                self.spin_up_at(disk.now + SETTLING_TIME)
            }
            // The request that held it back may be one whose events have yet to come.
            (_, Err(CommandError::Withheld)) => self.retry(disk.now + SETTLING_TIME),
            (_, Err(error))
                if error.is_passing() && self.deferred.passing_errors <= MAX_PASSING_ERRORS =>
            {
                self.retry(disk.now + RETRY_AFTER_PASSING_ERROR)
            }
            (_, Err(error)) => effects.extend(self.failed(step, &error, disk)),
        }
        effects
    }

    fn note_errors(&mut self, step: Step, reply: &Reply) {
        match (step, reply) {
            (_, Err(error)) if error.is_io(ErrorKind::TimedOut) => {
                warn!(
                    "{}: a command timed out, for which the kernel resets a drive; it is sent no \
                    more",
                    self.name
                );
                self.drive.has_timed_out = true;
            }
            (Step::Poll, _) => {}
            (_, Err(error)) if error.is_passing() => self.deferred.passing_errors += 1,
            (Step::Command { .. }, _) => self.deferred.passing_errors = 0,
            _ => {}
        }
    }

    fn retry(&mut self, at: Time) {
        (self.deferred.retry_at, self.deferred.tried_in) = (Some(at), Default::default());
    }

    /// Takes in what the drive said. Returns whether the disk is as the policy last saw it.
    fn observe(&mut self, status: &DriveStatus, disk: DiskView, effects: &mut Vec<Effect>) -> bool {
        self.polls.answered();
        effects.extend(status.capabilities.map(|_| Effect::Identified));
        if let Some(fault) = status.capabilities.and_then(|capabilities| capabilities.fault) {
            warn!("{}: {fault}, so it is ignored", self.name);
        }
        let is_news = |is: &Condition| *is != self.drive.condition || !self.drive.is_confirmed;
        let (Some(is), Some(_)) = (status.condition.filter(is_news), disk.idle_since) else {
            return disk.idle_since.is_some();
        };
        let was_confirmed = std::mem::replace(&mut self.drive.is_confirmed, true);
        debug!("{} is in {}", self.name, is.name());
        if is < std::mem::replace(&mut self.drive.condition, is) && was_confirmed {
            self.accessed(disk.now);
            effects.push(Effect::Woke);
        } else {
            effects.push(Effect::Entered(is));
        }
        false
    }

    fn command(
        &mut self,
        wanted: Condition,
        status: &DriveStatus,
        DiskView { now, idle_since, .. }: DiskView,
        budget: &mut Budget,
    ) -> Option<Effect> {
        let pause = match guards::check(self.controls(), &self.drive, wanted, status, budget, now) {
            Ok((to, quiescence)) => {
                self.deferred.tried_in[to as usize] = idle_since;
                let spent = Wear::between(self.drive.condition, to)
                    .inspect(|&wear| budget.spend(wear, now));
                let sequence = self.start(Step::Command { to, quiescence, spent }, now);
                return Some(if spent.is_some() { Effect::SaveAndRun } else { Effect::Run }(
                    sequence,
                ));
            }
            Err(Veto::Declined) => return Some(Effect::Declined),
            Err(Veto::RequestInFlight) => SETTLING_TIME,
            Err(Veto::SelfTest) => {
                info!(
                    "{}: a self-test or another long operation is running, so it stays awake",
                    self.name
                );
                RETRY_AFTER_SELF_TEST
            }
        };
        self.deferred.retry_at = Some(now + pause);
        None
    }

    fn sent(&mut self, to: Condition, after: &DriveStatus, disk: DiskView) -> Option<Effect> {
        // Even a command that seems to have done nothing may have.
        self.quarantine.put_down = to != Condition::Active;
        self.deferred.release |= after.holds_timers;
        if disk.idle_since.is_none() {
            self.counts.done += 1;
            self.accessed(disk.now);
            return None;
        }
        let is = after.condition.unwrap_or(to);
        let was = std::mem::replace(&mut self.drive.condition, is);
        if to == Condition::Standby && after.condition.is_some() {
            self.drive.ignores_standby = Some(is != to);
        }
        if is == was {
            warn!("{}: it accepted {} but stayed {}", self.name, to.name(), is.name());
            self.counts.ineffective += 1;
            return Some(Effect::Declined);
        }
        self.counts.done += 1;
        let drive = &mut self.drive;
        drive.is_confirmed = after.condition.is_some()
            || is == Condition::Active
            || !drive.may_ignore_condition
            || drive.obeys_standby;
        self.deferred.was_unconfirmed = !drive.is_confirmed;
        if !drive.is_confirmed {
            info!(
                "{}: now in {}, if its bridge obeys; no saving is counted until a slow wake shows \
                that",
                self.name,
                is.name()
            );
            return Some(Effect::Declined);
        }
        // The spin log has the others, with their causes.
        if is != Condition::Standby && was != Condition::Standby {
            info!("{}: now in {}", self.name, is.name());
        }
        Some(if is == Condition::Active { Effect::Woke } else { Effect::Entered(is) })
    }

    fn failed(&mut self, step: Step, error: &CommandError, disk: DiskView) -> Option<Effect> {
        let hint = error
            .is_io(ErrorKind::PermissionDenied)
            .then_some("; it needs root, or `sudo diskwatt control on` for the service");
        warn!("{}: a power command failed: {error}{}", self.name, hint.unwrap_or_default());
        (self.counts.failed, self.deferred.passing_errors) = (self.counts.failed + 1, 0);
        self.drive.may_ignore_condition |= matches!(error, CommandError::TakenForStop);
        if let Step::Check { wanted } = step {
            self.deferred.tried_in[wanted as usize] = disk.idle_since;
        }
        disk.idle_since.map(|_| Effect::Declined)
    }
}
