//! One visit to a drive: the commands that it takes, in order, with the last checks before each.

use serde::Deserialize;

use super::ata::Ata;
use super::condition::{Abilities, Condition};
use super::link::{Activity, Failure, Link};
use super::scsi::Scsi;
use crate::inventory::Bus;

/// One way of talking to drives. A new one is a file here and a case of [`Transport`].
pub trait CommandSet {
    /// `None` if the answer says nothing. Asking does not wake a drive.
    fn condition(&self, link: &mut dyn Link) -> Result<Option<Condition>, Failure>;

    fn abilities(&self, link: &mut dyn Link) -> Result<Abilities, Failure>;

    fn is_self_testing(&self, link: &mut dyn Link) -> Result<bool, Failure>;

    fn enter(
        &self,
        link: &mut dyn Link,
        condition: Condition,
        abilities: &Abilities,
    ) -> Result<(), Failure>;

    /// Hands power control back to the drive.
    fn release(&self, _link: &mut dyn Link) -> Result<(), Failure> {
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Transport {
    Ata,
    Ata12,
    Scsi,
}

impl Transport {
    /// In the order in which to try them.
    pub fn candidates(bus: Bus) -> Vec<Transport> {
        match bus {
            Bus::Ata => vec![Transport::Ata],
            Bus::Usb => vec![Transport::Ata, Transport::Ata12, Transport::Scsi],
            Bus::Scsi | Bus::Other => vec![Transport::Scsi],
        }
    }

    fn commands(self) -> &'static dyn CommandSet {
        match self {
            Transport::Ata => &Ata { twelve_bytes: false },
            Transport::Ata12 => &Ata { twelve_bytes: true },
            Transport::Scsi => &Scsi,
        }
    }
}

/// Finds the first of `transports` that the drive takes, and its condition if it may be asked. Only
/// from a drive that is awake does it read more.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Look {
    pub transports: Vec<Transport>,
    pub probe: bool,
    pub identify: bool,
    /// Whether to look for a self-test too.
    pub before_command: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Errand {
    Look(Look),
    /// Sends a power command, unless there has been a request since `quiet`.
    Command {
        transport: Transport,
        to: Condition,
        abilities: Abilities,
        quiet: Option<Activity>,
        verify: bool,
    },
    Release(Transport),
}

#[derive(Debug, Default)]
pub struct Sighting {
    pub transport: Option<Transport>,
    pub condition: Option<Condition>,
    pub abilities: Option<Abilities>,
    pub self_testing: bool,
    pub activity: Activity,
}

#[derive(Debug)]
pub enum Report {
    Seen(Sighting),
    /// The command was accepted, and the drive then said this.
    Sent(Option<Condition>),
    /// Nothing was sent.
    Withheld,
    Failed(Failure),
}

/// An answer that a drive does not have is no failure. One that does not arrive is.
fn optional<T>(answer: Result<T, Failure>) -> Result<Option<T>, Failure> {
    match answer {
        Err(Failure::Refused(_)) => Ok(None),
        answer => answer.map(Some),
    }
}

impl Look {
    fn run(&self, link: &mut dyn Link) -> Result<Sighting, Failure> {
        let mut seen = Sighting { activity: link.activity()?, ..Sighting::default() };
        for &transport in &self.transports {
            let commands = transport.commands();
            let asked = if self.probe { optional(commands.condition(link))? } else { Some(None) };
            seen.condition = asked.flatten();
            let awake = seen.condition.is_none_or(|condition| condition == Condition::Active);
            if asked.is_some() && awake && self.identify {
                seen.abilities = optional(commands.abilities(link))?;
            }
            let unidentified = !self.probe && self.identify && seen.abilities.is_none();
            if (asked.is_none() || unidentified) && self.transports.last() != Some(&transport) {
                continue;
            }
            seen.transport = Some(transport);
            if awake && self.before_command {
                seen.self_testing = optional(commands.is_self_testing(link))? == Some(true);
            }
            break;
        }
        Ok(seen)
    }
}

impl Errand {
    /// Blocks for as long as the drive takes.
    pub fn run(&self, link: &mut dyn Link) -> Report {
        self.attempt(link).unwrap_or_else(Report::Failed)
    }

    fn attempt(&self, link: &mut dyn Link) -> Result<Report, Failure> {
        if link.is_runtime_suspended() {
            return Ok(Report::Seen(Sighting {
                condition: Some(Condition::Standby),
                ..Sighting::default()
            }));
        }
        match *self {
            Errand::Look(ref look) => look.run(link).map(Report::Seen),
            Errand::Command { transport, to, ref abilities, quiet, verify } => {
                if let Some(quiet) = quiet
                    && (quiet.in_flight > 0 || link.activity()? != quiet)
                {
                    return Ok(Report::Withheld);
                }
                transport.commands().enter(link, to, abilities)?;
                let after = verify.then(|| transport.commands().condition(link));
                Ok(Report::Sent(after.and_then(Result::ok).flatten()))
            }
            Errand::Release(transport) => {
                transport.commands().release(link).map(|()| Report::Sent(None))
            }
        }
    }
}
