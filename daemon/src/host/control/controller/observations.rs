//! What a controller is told of its disk. None of it starts a step.

use diskwatt_common::condition::Condition;
use diskwatt_common::event::{Op, Request};
use diskwatt_common::units::{Span, Time};
use tracing::{error, info, warn};

use super::{Controller, Effect, MAX_QUICK_WAKES};
use crate::passthrough::ForeignCommand;

/// Longer than the pauses between the commands of one firmware update.
const SILENCE_AFTER_MAINTENANCE: Span = Span::secs(120);
/// No drive that spins takes this long over a read, and none starts sooner.
const SHORTEST_SPIN_UP: Span = Span::secs(1);

impl Controller {
    /// Something may have changed its condition: another tool's command, or a flush.
    pub fn disturbed(&mut self, at: Time) {
        self.polls.disturbed_at = Some(at);
    }

    pub fn command_ended(&mut self, at: Time) {
        if !std::mem::take(&mut self.polls.in_media_poll) && !self.is_own_command(at) {
            self.disturbed(at);
        }
    }

    pub fn foreign_command(&mut self, command: ForeignCommand, at: Time) {
        self.polls.in_media_poll = command == ForeignCommand::MediaPoll;
        let (controls, drive) = (self.controls(), &mut self.drive);
        match command {
            ForeignCommand::MediaPoll => return,
            ForeignCommand::Sleep => {
                if !std::mem::replace(&mut drive.in_sleep, true) {
                    info!(
                        "{}: another tool has put it to SLEEP; it is left alone until its next \
                        request",
                        self.name
                    );
                }
                (drive.condition, drive.is_confirmed) = (Condition::Standby, true);
                self.deferred.news = Some(Effect::Entered(Condition::Standby));
            }
            ForeignCommand::Scsi => {}
            // It may have been SLEEP. Only control is worth the risk of asking.
            ForeignCommand::Unknown => self.polls.is_paused = !controls,
            _ if drive.in_sleep && drive.condition == Condition::Standby => {
                (drive.condition, self.deferred.news) = (Condition::Active, Some(Effect::Woke));
            }
            _ => {}
        }
        match command {
            ForeignCommand::SelfTest => drive.self_test_at = Some(at),
            ForeignCommand::Sleep => drive.self_test_at = None,
            _ => {}
        }
        // Even the shortest silence outdates a check that is under way.
        let silence = if command == ForeignCommand::Maintenance {
            SILENCE_AFTER_MAINTENANCE
        } else {
            Span(1)
        };
        self.deferred.silent_until = self.deferred.silent_until.max(Some(at + silence));
    }

    /// The system was suspended, so the drive has been powered anew.
    pub fn resumed(&mut self, at: Time) {
        self.quarantine.put_down = false;
        self.accessed(at);
        self.disturbed(at);
    }

    /// A request for the platters was issued.
    pub fn accessed(&mut self, at: Time) {
        let drive = &mut self.drive;
        (drive.condition, drive.is_confirmed, drive.in_sleep) = (Condition::Active, true, false);
        (self.deferred.news, self.polls.is_paused) = (None, false);
        self.deferred.spin_up_at = None;
        self.quarantine.accessed(at);
    }

    /// A request for the platters has ended. Until when the disk worked is known only now.
    pub fn worked(&mut self, request: &Request, until: Time) {
        self.drive.worked_at = self.drive.worked_at.max(until);
        if let Some(latency) =
            request.latency().filter(|_| self.quarantine.is_the_wake(request.issued))
        {
            // A write may have gone to the cache, which says nothing.
            let waited = latency >= SHORTEST_SPIN_UP;
            let (drive, was_quick) = (&mut self.drive, !waited && request.op == Op::Read);
            drive.obeys_standby = waited || drive.obeys_standby && !was_quick;
            let counts = was_quick && std::mem::take(&mut self.deferred.was_unconfirmed);
            drive.quick_wakes = if waited { 0 } else { drive.quick_wakes + u32::from(counts) };
            drive.ignores_standby = if waited { Some(false) } else { drive.ignores_standby };
            if counts && drive.quick_wakes == MAX_QUICK_WAKES {
                drive.ignores_standby = Some(true);
                warn!("{}: its bridge ignores standby, so it is no longer controlled", self.name);
            }
        }
    }

    pub fn request_failed(&mut self, issued: Time) {
        if !self.quarantine.follows_a_wake(issued) {
            return;
        }
        self.counts.errors_after_wake += 1;
        if !std::mem::replace(&mut self.quarantine.in_force, true) {
            error!(
                "{}: I/O ERROR AFTER A WAKE. It gets no more power commands. Check the kernel's \
                log and the disk; to try again, turn its control off and on",
                self.name
            );
        }
    }

    /// It is to be started then, unless it is running by itself.
    pub fn spin_up_at(&mut self, at: Time) {
        self.deferred.spin_up_at = Some(self.deferred.spin_up_at.map_or(at, |other| other.min(at)));
    }
}
