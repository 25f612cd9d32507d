//! One disk's control: what is believed of it, what to send it next, and when to leave it alone.

use diskwatt_common::units::{Span, Time};
use tracing::{debug, error, info, warn};

use super::condition::{Abilities, Condition};
use super::errand::{Errand, Report, Sighting, Transport};
use super::link::Activity;
use super::permit::Standing;
use crate::inventory::Disk;

/// How often a resting disk is asked for its condition, and a sleeping one.
const LOOK_AWAKE: Span = Span::secs(60);
const LOOK_ASLEEP: Span = Span::secs(600);
/// Lets a tool finish its run of commands before their effect is looked at.
const LOOK_AFTER_DISTURBANCE: Span = Span::secs(1);
const RETRY_AFTER_SELF_TEST: Span = Span::secs(300);
/// An error this soon after a wake is put down to the wake.
const WAKE_ERROR_WINDOW: Span = Span::secs(120);
/// A drive that keeps failing to answer is no longer asked.
const MAX_FAILED_LOOKS: u32 = 3;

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
    /// Set by an I/O error after a wake.
    pub quarantined: bool,
    pub tally: Tally,
    under_way: Option<Purpose>,
    /// Commands between these times are our own.
    own_window: (Time, Time),
    looked_at: Time,
    disturbed_at: Option<Time>,
    failed_looks: u32,
    not_before: Time,
    /// What has been sent in the idle period that began then.
    tried: (Time, [bool; 4]),
    put_down: bool,
    woken_at: Option<Time>,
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
            quarantined: false,
            tally: Tally::default(),
            under_way: None,
            own_window: (Time::DAWN, Time::DAWN),
            looked_at: Time::DAWN,
            disturbed_at: None,
            failed_looks: 0,
            not_before: Time::DAWN,
            tried: (Time::DAWN, [false; 4]),
            put_down: false,
            woken_at: None,
            wake_wanted: false,
            owes_release: false,
        }
    }

    pub fn controls(&self) -> bool {
        let solid =
            self.abilities.is_some_and(|drive| drive.is_solid_state()) && !self.standing.spins;
        self.standing.control && !self.quarantined && !solid
    }

    pub fn is_waiting_for_drive(&self) -> bool {
        self.under_way.is_some()
    }

    pub fn is_own_command(&self, at: Time) -> bool {
        (self.own_window.0..=self.own_window.1).contains(&at)
    }

    /// Something may have changed its condition: another tool's command, or a flush.
    pub fn disturbed(&mut self, at: Time) {
        self.disturbed_at = Some(at);
    }

    /// The system was suspended, so the drive has been powered anew.
    pub fn resumed(&mut self, at: Time) {
        (self.believed, self.put_down, self.disturbed_at) = (Condition::Active, false, Some(at));
    }

    /// The errand that was last asked for will not run.
    pub fn call_off(&mut self) {
        (self.under_way, self.own_window.1) = (None, self.own_window.0);
    }

    /// A request for the platters was issued.
    pub fn accessed(&mut self, at: Time) {
        self.believed = Condition::Active;
        if std::mem::take(&mut self.put_down) {
            self.woken_at = Some(at);
        }
    }

    pub fn request_failed(&mut self, issued: Time) {
        if self.woken_at.is_some_and(|woken| issued - woken <= WAKE_ERROR_WINDOW) {
            self.tally.errors_after_wake += 1;
            if !std::mem::replace(&mut self.quarantined, true) {
                error!(
                    "{}: I/O ERROR AFTER A WAKE. It gets no more power commands. Check the kernel's log \
                    and the disk; to try again, turn its control off and on",
                    self.name
                );
            }
        }
    }

    /// Another disk of its group has been woken.
    pub fn wake_too(&mut self) {
        self.wake_wanted = self.controls() && self.believed != Condition::Active;
    }

    fn next_look(&self, idle_since: Option<Time>) -> Time {
        if !self.standing.probe || self.quarantined || self.failed_looks >= MAX_FAILED_LOOKS {
            return Time::NEVER;
        }
        let interval = if self.believed == Condition::Standby { LOOK_ASLEEP } else { LOOK_AWAKE };
        match (idle_since, self.disturbed_at) {
            _ if self.looked_at == Time::DAWN => Time::DAWN,
            (Some(_), Some(at)) => at + LOOK_AFTER_DISTURBANCE,
            // On whole intervals of the clock, so that all disks share one wake-up of the daemon.
            (Some(since), None) => {
                let earliest = self.looked_at.max(since) + interval * 0.5;
                earliest + (interval - Span(earliest.0.rem_euclid(interval.0 as i64) as u64))
            }
            _ => Time::NEVER,
        }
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
            self.tally.decisions += 1;
            if !self.controls() {
                info!(
                    "{}: the policy would now go to {}; control is off",
                    self.name,
                    wanted.name()
                );
                return Some(Effect::Declined);
            }
            if self.tried.0 != since {
                self.tried = (since, [false; 4]);
            }
            let to = self.abilities.map_or(wanted, |drive| drive.nearest(wanted));
            if to == self.believed || self.tried.1[to as usize] {
                return Some(Effect::Declined);
            }
            return Some(Effect::Run(self.look(Purpose::Preparing(wanted), view.now)));
        }
        (self.next_look(view.idle_since) <= view.now)
            .then(|| Effect::Run(self.look(Purpose::Watching, view.now)))
    }

    /// The errand that hands control back, if the drive is owed one.
    pub fn release(&mut self, now: Time) -> Option<Errand> {
        let owed =
            self.under_way.is_none() && std::mem::take(&mut self.owes_release) && !self.quarantined;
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
        self.disturbed_at = None;
        let awake = self.standing.probe || self.believed == Condition::Active;
        let errand = Errand::Look {
            transports: self.transports(),
            probe: self.standing.probe,
            identify: awake && self.abilities.is_none(),
            before_command: self.believed != Condition::Standby && purpose != Purpose::Watching,
        };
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
        (self.own_window.1, self.looked_at) = (view.now, view.now);
        let undisturbed = view.idle_since.is_some_and(|since| since <= asked_at);
        match (purpose, report) {
            (Purpose::Releasing, _) => Vec::new(),
            (_, Report::Seen(seen)) => self.seen(purpose, &seen, undisturbed, view),
            (Purpose::Commanding(to), Report::Sent(after)) => {
                self.sent(to, after, undisturbed, view.now)
            }
            (_, Report::Failed(failure)) if purpose != Purpose::Watching => {
                let hint = if failure.is_forbidden() {
                    "; it needs root, or the service's control drop-in"
                } else {
                    ""
                };
                warn!("{}: a power command failed: {failure}{hint}", self.name);
                self.tally.failed += 1;
                if let Purpose::Preparing(to) = purpose {
                    self.tried.1[to as usize] = true;
                }
                Vec::from_iter(undisturbed.then_some(Effect::Declined))
            }
            (_, Report::Failed(failure)) => {
                let forbidden = failure.is_forbidden();
                match self.failed_looks {
                    0 if forbidden => info!(
                        "{}: no right to ask for its power state, so its profile's timers are assumed",
                        self.name
                    ),
                    0 => warn!("{}: cannot ask for its power state: {failure}", self.name),
                    _ => {}
                }
                self.failed_looks += if forbidden { MAX_FAILED_LOOKS } else { 1 };
                Vec::new()
            }
            _ => {
                // The request that held it back may be one that the meter has yet to see.
                (self.not_before, self.tried.1) = (view.now + LOOK_AFTER_DISTURBANCE, [false; 4]);
                Vec::new()
            }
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
        self.failed_looks = 0;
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
        let Purpose::Preparing(wanted) = purpose else { return effects };
        let to = self.abilities.unwrap_or_default().nearest(wanted);
        if !undisturbed || self.believed != was {
            // The policy has a new situation to decide on.
        } else if seen.self_testing {
            info!("{}: a self-test is running, so it stays awake", self.name);
            self.not_before = view.now + RETRY_AFTER_SELF_TEST;
        } else if seen.activity.in_flight > 0 {
            self.not_before = view.now + LOOK_AFTER_DISTURBANCE;
        } else if to == was
            || to < was && wanted >= was
            || seen.transport.is_none()
            || !self.controls()
        {
            effects.push(Effect::Declined);
        } else {
            self.tried.1[to as usize] = true;
            effects.push(Effect::RunOnBudget(
                self.command(to, Some(seen.activity), view.now),
                was,
                to,
            ));
        }
        effects
    }

    fn sent(
        &mut self,
        to: Condition,
        after: Option<Condition>,
        undisturbed: bool,
        now: Time,
    ) -> Vec<Effect> {
        // Even a command that seems to have done nothing may have.
        self.put_down = to != Condition::Active;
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
