//! One disk's control: what is believed of it, what to send it next, and when to leave it alone.

use diskwatt_common::units::{Span, Time};
use tracing::{debug, error, info, warn};

use super::condition::{Abilities, Condition};
use super::errand::{Errand, Look, Report, Sighting, Transport};
use super::link::{Activity, Failure};
use super::permit::Standing;
use super::quarantine::Quarantine;
use super::vigil::{LOOK_AFTER_DISTURBANCE, Vigil};
use crate::inventory::Disk;

const RETRY_AFTER_SELF_TEST: Span = Span::secs(300);

/// The disk as the meter sees it.
#[derive(Clone, Copy)]
pub struct View {
    pub now: Time,
    /// `None` while it works.
    pub idle_since: Option<Time>,
    /// The policy's standing decision.
    pub wanted: Option<Condition>,
}

/// What the meter has to do or know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    Run(Errand),
    /// Spend the budget for this move and store it; only then may the errand run.
    RunOnBudget(Errand, Condition, Condition),
    Is(Condition),
    /// It woke with no request of its own.
    Woke,
    /// The policy's decision will not be carried out.
    Declined,
    Identified,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub decisions: u64,
    pub done: u64,
    pub ineffective: u64,
    pub failed: u64,
    pub errors_after_wake: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    Watching,
    /// Looking before a command.
    Preparing(Condition),
    Commanding(Condition),
    Releasing,
}

pub struct Controller {
    name: String,
    candidates: Vec<Transport>,
    pub standing: Standing,
    pub abilities: Option<Abilities>,
    pub believed: Condition,
    pub quarantine: Quarantine,
    pub tally: Tally,
    under_way: Option<Purpose>,
    /// Commands between these times are our own.
    own_window: (Time, Time),
    vigil: Vigil,
    /// When a decision that was held back may be taken up again.
    not_before: Time,
    /// For each condition, whether it has been sent in the idle period that began at `tried_since`.
    tried: [bool; 4],
    tried_since: Time,
    wake_wanted: bool,
    owes_release: bool,
}

impl Controller {
    pub fn new(disk: &Disk) -> Controller {
        Controller {
            name: disk.name.clone(),
            candidates: Transport::candidates(disk.bus),
            standing: Standing::default(),
            abilities: None,
            believed: Condition::Active,
            quarantine: Quarantine::default(),
            tally: Tally::default(),
            under_way: None,
            own_window: (Time::DAWN, Time::DAWN),
            vigil: Vigil::default(),
            not_before: Time::DAWN,
            tried: [false; 4],
            tried_since: Time::DAWN,
            wake_wanted: false,
            owes_release: false,
        }
    }

    pub fn controls(&self) -> bool {
        let solid =
            self.abilities.is_some_and(|drive| drive.is_solid_state()) && !self.standing.spins;
        self.standing.control && !self.quarantine.in_force() && !solid
    }

    pub fn is_waiting_for_drive(&self) -> bool {
        self.under_way.is_some()
    }

    pub fn is_own_command(&self, at: Time) -> bool {
        (self.own_window.0..=self.own_window.1).contains(&at)
    }

    /// Something may have changed its condition: another tool's command, or a flush.
    pub fn disturbed(&mut self, at: Time) {
        self.vigil.disturbed_at = Some(at);
    }

    /// The system was suspended, so the drive has been powered anew.
    pub fn resumed(&mut self, at: Time) {
        self.believed = Condition::Active;
        self.quarantine.set_put_down(false);
        self.disturbed(at);
    }

    /// The errand that was last asked for will not run.
    pub fn call_off(&mut self) {
        (self.under_way, self.own_window.1) = (None, self.own_window.0);
    }

    /// A request for the platters was issued.
    pub fn accessed(&mut self, at: Time) {
        self.believed = Condition::Active;
        self.quarantine.accessed(at);
    }

    pub fn request_failed(&mut self, issued: Time) {
        if !self.quarantine.follows_a_wake(issued) {
            return;
        }
        self.tally.errors_after_wake += 1;
        if self.quarantine.impose() {
            error!(
                "{}: I/O ERROR AFTER A WAKE. It gets no more power commands. Check the kernel's \
                log and the disk; to try again, turn its control off and on",
                self.name
            );
        }
    }

    /// Another disk of its group has been woken.
    pub fn wake_too(&mut self) {
        self.wake_wanted = self.controls() && self.believed != Condition::Active;
    }

    fn next_look(&self, idle_since: Option<Time>) -> Time {
        if !self.standing.probe || self.quarantine.in_force() {
            return Time::NEVER;
        }
        self.vigil.next_look(self.believed, idle_since)
    }

    /// When [`Controller::poll`] next has something to do, a new decision aside.
    pub fn next_due(&self, view: View) -> Time {
        let retry = view.wanted.and(view.idle_since).map_or(Time::NEVER, |_| self.not_before);
        if self.under_way.is_some() {
            Time::NEVER
        } else if self.wake_wanted {
            view.now
        } else {
            self.next_look(view.idle_since).min(retry)
        }
    }

    pub fn poll(&mut self, view: View) -> Option<Effect> {
        if self.under_way.is_some() {
            return None;
        }
        if !self.standing.control && self.owes_release {
            return self.release(view.now).map(Effect::Run);
        }
        if std::mem::take(&mut self.wake_wanted) && view.idle_since.is_some() {
            return Some(Effect::Run(self.command(Condition::Active, None, view.now)));
        }
        if let (Some(wanted), Some(since)) = (view.wanted, view.idle_since)
            && view.now >= self.not_before
        {
            return Some(self.take_up(wanted, since, view.now));
        }
        (self.next_look(view.idle_since) <= view.now)
            .then(|| Effect::Run(self.look(Purpose::Watching, view.now)))
    }

    /// Answers the policy's decision, in the idle period that began at `since`.
    fn take_up(&mut self, wanted: Condition, since: Time, now: Time) -> Effect {
        self.tally.decisions += 1;
        if !self.controls() {
            info!("{}: the policy would now go to {}; control is off", self.name, wanted.name());
            return Effect::Declined;
        }
        if std::mem::replace(&mut self.tried_since, since) != since {
            self.tried = [false; 4];
        }
        let to = self.abilities.map_or(wanted, |drive| drive.nearest(wanted));
        if to == self.believed || self.tried[to as usize] {
            return Effect::Declined;
        }
        Effect::Run(self.look(Purpose::Preparing(wanted), now))
    }

    /// The errand that hands control back, if the drive is owed one.
    pub fn release(&mut self, now: Time) -> Option<Errand> {
        let owed = self.under_way.is_none()
            && std::mem::take(&mut self.owes_release)
            && !self.quarantine.in_force();
        owed.then(|| self.start(Purpose::Releasing, now, Errand::Release(self.transports()[0])))
    }

    fn transports(&self) -> Vec<Transport> {
        self.standing.transport.map_or_else(|| self.candidates.clone(), |chosen| vec![chosen])
    }

    fn start(&mut self, purpose: Purpose, now: Time, errand: Errand) -> Errand {
        (self.under_way, self.own_window) = (Some(purpose), (now, Time::NEVER));
        errand
    }

    fn look(&mut self, purpose: Purpose, now: Time) -> Errand {
        self.vigil.disturbed_at = None;
        let awake = self.standing.probe || self.believed == Condition::Active;
        let errand = Errand::Look(Look {
            transports: self.transports(),
            probe: self.standing.probe,
            identify: awake && self.abilities.is_none(),
            before_command: self.believed != Condition::Standby && purpose != Purpose::Watching,
        });
        self.start(purpose, now, errand)
    }

    fn command(&mut self, to: Condition, quiet: Option<Activity>, now: Time) -> Errand {
        let (transport, abilities) = (self.transports()[0], self.abilities.unwrap_or_default());
        // Neither a drive without EPC nor a bridge speaking SCSI for it can say where it went.
        let bridged = transport == Transport::Scsi && self.candidates.len() > 1;
        let verify =
            self.standing.probe && !bridged && (to != Condition::IdleB || abilities.lists(to));
        self.owes_release = true;
        self.start(
            Purpose::Commanding(to),
            now,
            Errand::Command { transport, to, abilities, quiet, verify },
        )
    }

    /// Takes the report of the errand under way.
    pub fn report(&mut self, report: Report, view: View) -> Vec<Effect> {
        let Some(purpose) = self.under_way.take() else { return Vec::new() };
        let asked_at = self.own_window.0;
        self.own_window.1 = view.now;
        self.vigil.looked_at = Some(view.now);
        let undisturbed = view.idle_since.is_some_and(|since| since <= asked_at);
        match (purpose, report) {
            (Purpose::Releasing, _) => Vec::new(),
            (_, Report::Seen(seen)) => self.seen(purpose, &seen, undisturbed, view),
            (Purpose::Commanding(to), Report::Sent(after)) => {
                self.sent(to, after, undisturbed, view.now)
            }
            (Purpose::Watching, Report::Failed(failure)) => {
                self.vigil.failed(&self.name, &failure);
                Vec::new()
            }
            (_, Report::Failed(failure)) => {
                self.command_failed(purpose, &failure);
                Vec::from_iter(undisturbed.then_some(Effect::Declined))
            }
            _ => {
                // The request that held it back may be one that the meter has yet to see.
                self.not_before = view.now + LOOK_AFTER_DISTURBANCE;
                self.tried = [false; 4];
                Vec::new()
            }
        }
    }

    fn command_failed(&mut self, purpose: Purpose, failure: &Failure) {
        let hint =
            failure.is_forbidden().then_some("; it needs root, or the service's control drop-in");
        warn!("{}: a power command failed: {failure}{}", self.name, hint.unwrap_or_default());
        self.tally.failed += 1;
        if let Purpose::Preparing(to) = purpose {
            self.tried[to as usize] = true;
        }
    }

    fn seen(
        &mut self,
        purpose: Purpose,
        seen: &Sighting,
        undisturbed: bool,
        view: View,
    ) -> Vec<Effect> {
        let mut effects = Vec::new();
        self.vigil.answered();
        if let Some(transport) = seen.transport {
            // A bridge that speaks only SCSI stays known as one, by the candidates before it.
            self.candidates.sort_by_key(|&candidate| candidate != transport);
            self.candidates.truncate(if transport == Transport::Scsi { usize::MAX } else { 1 });
        }
        if seen.abilities.is_some() {
            self.abilities = seen.abilities;
            effects.push(Effect::Identified);
        }
        let was = self.believed;
        let cannot_tell = |condition| {
            let unloaded =
                was == Condition::IdleB && !self.abilities.is_some_and(|drive| drive.lists(was));
            condition == Condition::Active && (unloaded || self.candidates.len() > 1)
        };
        if let Some(condition) =
            seen.condition.filter(|&seen| undisturbed && seen != was && !cannot_tell(seen))
        {
            debug!("{} is in {}", self.name, condition.name());
            self.believed = condition;
            if condition < was {
                self.accessed(view.now);
                effects.push(Effect::Woke);
                return effects;
            }
            effects.push(Effect::Is(condition));
        }
        // Otherwise the policy has a new situation to decide on.
        if let Purpose::Preparing(wanted) = purpose
            && undisturbed
            && self.believed == was
        {
            effects.extend(self.follow_through(wanted, seen, view.now));
        }
        effects
    }

    /// The command that a look has prepared, if nothing that was seen speaks against it.
    fn follow_through(&mut self, wanted: Condition, seen: &Sighting, now: Time) -> Option<Effect> {
        if seen.self_testing {
            info!("{}: a self-test is running, so it stays awake", self.name);
            self.not_before = now + RETRY_AFTER_SELF_TEST;
            return None;
        }
        if seen.activity.in_flight > 0 {
            self.not_before = now + LOOK_AFTER_DISTURBANCE;
            return None;
        }
        let (was, to) = (self.believed, self.abilities.unwrap_or_default().nearest(wanted));
        // A lower level that the drive lacks must not turn into a wake.
        let pointless = to == was || to < was && wanted >= was;
        if pointless || seen.transport.is_none() || !self.controls() {
            return Some(Effect::Declined);
        }
        self.tried[to as usize] = true;
        Some(Effect::RunOnBudget(self.command(to, Some(seen.activity), now), was, to))
    }

    fn sent(
        &mut self,
        to: Condition,
        after: Option<Condition>,
        undisturbed: bool,
        now: Time,
    ) -> Vec<Effect> {
        // Even a command that seems to have done nothing may have.
        self.quarantine.set_put_down(to != Condition::Active);
        if !undisturbed {
            self.tally.done += 1;
            self.accessed(now);
            return Vec::new();
        }
        let (was, is) = (self.believed, after.unwrap_or(to));
        self.believed = is;
        if is == was {
            warn!("{}: it accepted {} but stayed {}", self.name, to.name(), is.name());
            self.tally.ineffective += 1;
            return vec![Effect::Declined];
        }
        info!("{}: now in {}", self.name, is.name());
        self.tally.done += 1;
        vec![if is == Condition::Active { Effect::Woke } else { Effect::Is(is) }]
    }
}
