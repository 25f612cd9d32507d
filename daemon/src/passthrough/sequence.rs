//! The runs of commands that a drive is sent in one go, with the last checks before each.

use diskwatt_common::condition::Condition;
use serde::{Deserialize, Serialize};

use super::capabilities::Capabilities;
use super::command_set::Target;
use super::link::{CommandError, CommandQueue, IoCounters, Link, Result, RuntimePm, optional};
use super::transport::Transport;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum Sequence {
    Query(StatusQuery),
    SetPower(Box<PowerCommand>),
    /// Hands power control back to the drive.
    Release(Transport),
}

pub type Reply = Result<DriveStatus>;

/// What a sequence found out. What it did not ask is left empty.
#[derive(Debug, Default, Deserialize, Serialize)]
pub struct DriveStatus {
    /// The one that the drive has been seen to take.
    pub transport: Option<Transport>,
    /// Only where the answer can be believed.
    pub condition: Option<Condition>,
    pub capabilities: Option<Capabilities>,
    pub refuses_identify: bool,
    pub self_testing: Option<bool>,
    pub quiescence: Option<Quiescence>,
    /// Whether the kernel has suspended the disk, so that nothing was sent.
    pub suspended: bool,
    /// Whether the drive's own timers now wait for [`Sequence::Release`].
    pub holds_timers: bool,
}

/// Proof that the kernel had no request in flight on the disk, with its counters at that moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct Quiescence(IoCounters, CommandQueue);

impl Quiescence {
    /// For one that another process has handed over, and so may have made up.
    pub fn is_at_rest(&self) -> bool {
        self.0.in_flight == 0
    }
}

/// Finds the first of `transports` that the drive takes. IDENTIFY, SMART and logs may wake a drive,
/// so it reads them only from one that says that it is awake, or cannot say and is known to be.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct StatusQuery {
    pub transports: Vec<Transport>,
    pub condition: bool,
    pub capabilities: bool,
    pub self_test: bool,
    pub known_awake: bool,
    /// A bridge that speaks SCSI for its drive calls that active, whatever it does.
    pub is_bridged: bool,
    /// A routine poll gives way to the kernel's runtime power management.
    pub is_routine: bool,
}

/// Sent through the first of `transports` that the drive takes.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct PowerCommand {
    pub transports: Vec<Transport>,
    pub to: Condition,
    pub target: Target,
    /// It is withheld if there has been a request or a command since. Only a spin-up goes without.
    pub quiescence: Option<Quiescence>,
    /// Whether to ask afterwards where the drive went.
    pub verify: bool,
}

impl Sequence {
    /// Blocks for as long as the drive takes.
    pub fn run(&self, link: &mut dyn Link) -> Reply {
        match (self, link.runtime_pm()) {
            (Sequence::Query(_), RuntimePm::Suspended { stopped }) => {
                let condition = stopped.then_some(Condition::Standby);
                Ok(DriveStatus { condition, suspended: true, ..DriveStatus::default() })
            }
            (Sequence::Query(query), RuntimePm::Armed) if query.is_routine => {
                Ok(DriveStatus::default())
            }
            (_, RuntimePm::Suspended { .. }) => Err(CommandError::Withheld),
            // Behind another tool's long command ours would time out, and the kernel reset the
            // drive.
            _ if link.queue().outstanding > 0 => Err(CommandError::Withheld),
            (Sequence::Query(query), _) => query.run(link),
            (Sequence::SetPower(command), _) => command.run(link),
            (Sequence::Release(via), _) => {
                via.commands().release(link).map(|()| DriveStatus::default())
            }
        }
    }
}

fn credible(said: Option<Condition>, transport: Transport, is_bridged: bool) -> Option<Condition> {
    said.filter(|&said| said != Condition::Active || !is_bridged || transport != Transport::Scsi)
}

impl StatusQuery {
    fn run(&self, link: &mut dyn Link) -> Reply {
        let mut status = DriveStatus::default();
        for &transport in &self.transports {
            let commands = transport.commands();
            if self.condition {
                let Some(said) = optional(commands.condition(link))? else { continue };
                (status.transport, status.condition) =
                    (Some(transport), credible(said, transport, self.is_bridged));
            }
            if !status.condition.map_or(self.known_awake, |is| is == Condition::Active) {
                break;
            }
            if self.capabilities {
                status.capabilities = optional(commands.capabilities(link))?;
                status.refuses_identify = status.capabilities.is_none();
                status.transport = status.transport.or(status.capabilities.and(Some(transport)));
                if status.transport.is_none() {
                    continue;
                }
            }
            if self.self_test {
                status.self_testing = optional(commands.is_self_testing(link))?;
            }
            break;
        }
        link.close();
        // Only now, since Linux before 5.18 counts the commands above as reads.
        let (counters, queue) = (link.io_counters()?, link.queue());
        status.quiescence = (counters.in_flight == 0).then_some(Quiescence(counters, queue));
        Ok(status)
    }
}

impl PowerCommand {
    fn run(&self, link: &mut dyn Link) -> Reply {
        if let Some(then) = self.quiescence
            && Quiescence(link.io_counters()?, link.queue()) != then
        {
            return Err(CommandError::Withheld);
        }
        let mut reply = Err(CommandError::Withheld);
        for &transport in &self.transports {
            let commands = transport.commands();
            reply = commands.enter(link, self.to, &self.target).map(|holds_timers| {
                let said = self.verify.then(|| commands.condition(link).ok()).flatten().flatten();
                let condition = credible(said, transport, self.target.may_ignore_condition);
                DriveStatus {
                    transport: Some(transport),
                    condition,
                    holds_timers,
                    ..DriveStatus::default()
                }
            });
            if !matches!(reply, Err(CommandError::Refused(_))) {
                break;
            }
        }
        reply
    }
}
