//! What is known of a drive from its answers and its requests, and the sequences that suit it.

use diskwatt_common::condition::Condition;
use diskwatt_common::units::{Span, Time};

use super::permissions::Permissions;
use crate::inventory::Bus;
use crate::passthrough::{
    Capabilities, DriveStatus, PowerCommand, Quiescence, StatusQuery, Target, Transport,
};

/// A drive's shortest standby timer is five seconds.
const AWAKE_AFTER_WORK: Span = Span::secs(3);

/// After this many, a bridge is taken to ignore standby. A few may come from the drive's cache.
pub const MAX_QUICK_WAKES: u32 = 8;

pub struct DriveKnowledge {
    pub condition: Condition,
    /// False while `condition` is only what a bridge was told, and has not been seen to do.
    pub is_confirmed: bool,
    /// Another tool has sent ATA SLEEP, and no request has woken the drive since.
    pub in_sleep: bool,
    pub capabilities: Option<Capabilities>,
    /// Whether it has ever said which condition it is in.
    pub reports_condition: bool,
    /// Whether it went on running after its last stop. `None` until that is known.
    pub ignores_standby: Option<bool>,
    pub spin_up: Span,
    pub(super) worked_at: Time,
    /// When a self-test was started, unless it has been seen to end.
    pub self_test_at: Option<Time>,
    /// Whether the last read after an unverified standby waited for a spin-up.
    pub(super) obeys_standby: bool,
    /// How many reads in a row came at once after an unverified standby.
    pub(super) quick_wakes: u32,
    pub(super) has_timed_out: bool,
    pub(super) refuses_identify: bool,
    pub(super) may_ignore_condition: bool,
    pub(super) is_bridged: bool,
    /// Only one is left once the drive has been seen to take it.
    transports: Vec<Transport>,
}

impl DriveKnowledge {
    pub fn new(bus: Bus) -> DriveKnowledge {
        DriveKnowledge {
            condition: Condition::Active,
            is_confirmed: true,
            in_sleep: false,
            capabilities: None,
            reports_condition: false,
            ignores_standby: None,
            spin_up: Span::ZERO,
            worked_at: Time::DAWN,
            self_test_at: None,
            obeys_standby: false,
            quick_wakes: 0,
            has_timed_out: false,
            refuses_identify: false,
            may_ignore_condition: bus == Bus::Usb,
            is_bridged: bus == Bus::Usb,
            transports: Transport::candidates(bus),
        }
    }

    pub fn transports(&self, permissions: Permissions) -> Vec<Transport> {
        permissions.transport.map_or(self.transports.clone(), |one| vec![one])
    }

    pub fn query(&self, permissions: Permissions, now: Time) -> StatusQuery {
        StatusQuery {
            transports: self.transports(permissions),
            condition: permissions.query,
            capabilities: self.capabilities.is_none(),
            known_awake: self.condition == Condition::Active
                && now - self.worked_at <= AWAKE_AFTER_WORK,
            is_bridged: self.is_bridged,
            ..StatusQuery::default()
        }
    }

    pub fn command(
        &self,
        permissions: Permissions,
        to: Condition,
        quiescence: Option<Quiescence>,
    ) -> PowerCommand {
        let (capabilities, transports) =
            (self.capabilities.unwrap_or_default(), self.transports(permissions));
        let target = Target {
            capabilities,
            may_ignore_condition: self.may_ignore_condition,
            spin_up: self.spin_up,
        };
        PowerCommand { transports, to, target, quiescence, verify: permissions.query }
    }

    /// Takes in all of an answer but the condition, which a request may have outdated.
    pub fn learn(&mut self, status: &DriveStatus) {
        if let Some(transport) = status.transport {
            self.transports = vec![transport];
        }
        self.capabilities = status.capabilities.or(self.capabilities);
        self.refuses_identify |= status.refuses_identify;
        self.reports_condition |= status.condition.is_some() && !status.suspended;
        if status.self_testing == Some(true) {
            self.self_test_at.get_or_insert(Time::DAWN);
        }
    }

    /// The commands that it has been seen to take, in words.
    pub fn accepted(&self) -> Vec<&'static str> {
        let listed =
            |condition: &Condition| self.capabilities.is_some_and(|all| all.lists(*condition));
        let mut accepted = Vec::new();
        if self.reports_condition || self.capabilities.is_some() {
            accepted.push(self.transports[0].name());
        }
        accepted.extend(self.reports_condition.then_some("a query of its condition"));
        accepted.extend(self.capabilities.map(|_| "identification"));
        accepted.extend(Condition::ALL.into_iter().filter(listed).map(Condition::name));
        accepted
    }
}
