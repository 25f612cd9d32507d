//! Which sequences the helper lets through to a disk.

use std::collections::HashMap;

use diskwatt_common::condition::Condition;
use diskwatt_common::policy::{Budget, Limits, Wear};
use diskwatt_common::units::{Span, Time};

use crate::config::DiskSettings;
use crate::host::Permissions;
use crate::inventory::{Bus, Disk};
use crate::passthrough::{PowerCommand, Sequence, Transport};

/// The main process spends a cycle before the helper does, and so gets it back that much sooner.
const LONGEST_HANDOVER: Span = Span::secs(300);
/// One unload may take two commands: to idle_b, and on to idle_c.
const COMMANDS_PER_UNLOAD: u32 = 2;

/// The budgets, by disk id.
#[derive(Default)]
pub struct Gate(HashMap<String, Budget>);

fn wear_of(sequence: &Sequence) -> Option<Wear> {
    let Sequence::SetPower(command) = sequence else { return None };
    Wear::between(Condition::Active, command.to)
}

fn check_command(command: &PowerCommand, disk: &Disk) -> Result<(), &'static str> {
    if command.to != Condition::Active
        && !command.quiescence.is_some_and(|proof| proof.is_at_rest())
    {
        Err("the disk has not been seen at rest")
    } else if disk.hardware.bus == Bus::Usb && !command.target.may_ignore_condition {
        Err("a USB bridge may take a standby for a stop")
    } else {
        Ok(())
    }
}

/// Whether the config allows a query or a power command. A release is for the caller to allow.
pub fn check(
    sequence: &Sequence,
    disk: &Disk,
    settings: &DiskSettings,
) -> Result<(), &'static str> {
    let permissions = Permissions::of(disk, settings);
    let transports = match sequence {
        Sequence::Query(query) if permissions.query || permissions.control => &query.transports,
        Sequence::SetPower(command) if permissions.control => {
            check_command(command, disk)?;
            &command.transports
        }
        _ => return Err(permissions.refusal.unwrap_or("the config does not ask for it")),
    };
    let allowed =
        permissions.transport.map_or(Transport::candidates(disk.hardware.bus), |one| vec![one]);
    let fits =
        transports.len() <= allowed.len() && transports.iter().all(|one| allowed.contains(one));
    fits.then_some(()).ok_or("the disk does not take that command set")
}

impl Gate {
    /// Spends what the sequence costs, if that much is left.
    pub fn spend(
        &mut self,
        sequence: &Sequence,
        disk: &Disk,
        limits: Limits,
        now: Time,
    ) -> Result<(), &'static str> {
        let Some(wear) = wear_of(sequence) else { return Ok(()) };
        let budget = self.0.entry(disk.id.clone()).or_insert_with(|| Budget::new(limits));
        let head_unloads = limits.head_unloads.map(|most| most.saturating_mul(COMMANDS_PER_UNLOAD));
        budget.limits = Limits { head_unloads, ..limits };
        if budget.free_from(wear) > now {
            return Err("its own count says that the day's budget is spent");
        }
        budget.spend(wear, now - LONGEST_HANDOVER);
        Ok(())
    }

    /// For a sequence that certainly did nothing.
    pub fn refund(&mut self, sequence: &Sequence, disk: &Disk) {
        if let Some((budget, wear)) = self.0.get_mut(&disk.id).zip(wear_of(sequence)) {
            budget.refund(wear);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::host::tests::rig::{config, disk};
    use crate::passthrough::{StatusQuery, Target};

    fn command(to: Condition, in_flight: Option<u64>, transport: Transport) -> Sequence {
        let proof = |in_flight| {
            let counters = json!({"in_flight": in_flight, "bytes": 0, "changed_bytes": 0});
            serde_json::from_value(json!([counters, {"outstanding": 0, "dispatched": 0}])).unwrap()
        };
        let (transports, quiescence) = (vec![transport], in_flight.map(proof));
        Sequence::SetPower(
            PowerCommand { transports, to, target: Target::default(), quiescence, verify: true }
                .into(),
        )
    }

    #[test]
    fn only_what_the_config_allows_gets_through() {
        let stop = command(Condition::Standby, Some(0), Transport::Ata);
        let query = Sequence::Query(StatusQuery::default());
        let on = "control = true";
        for (sequence, bus, setting, refusal) in [
            (&stop, Bus::Ata, on, ""),
            (&query, Bus::Ata, "", ""),
            (&command(Condition::Active, None, Transport::Ata), Bus::Ata, on, ""),
            (&stop, Bus::Ata, "", "the config"),
            (&query, Bus::Usb, "", "the config"),
            (&query, Bus::Ata, "probe = false", "the config"),
            (&Sequence::Release(Transport::Ata), Bus::Ata, on, "the config"),
            (&stop, Bus::Scsi, on, "it is a SAS"),
            (&stop, Bus::Usb, on, "a USB bridge"),
            (&command(Condition::Standby, None, Transport::Ata), Bus::Ata, on, "the disk has not"),
            (&command(Condition::IdleB, Some(1), Transport::Ata), Bus::Ata, on, "the disk has not"),
            (
                &command(Condition::Standby, Some(0), Transport::Scsi),
                Bus::Ata,
                on,
                "the disk does not",
            ),
        ] {
            let settings = config(&format!("[defaults]\n{setting}")).settings(&disk(bus));
            let found = check(sequence, &disk(bus), &settings).err().unwrap_or_default();
            assert!(
                found.starts_with(refusal) && found.is_empty() == refusal.is_empty(),
                "{sequence:?}: {found}"
            );
        }
    }

    #[test]
    fn a_main_process_that_asks_every_minute_gets_one_budget_a_day() {
        let (mut gate, disk) = (Gate::default(), disk(Bus::Ata));
        let stop = command(Condition::Standby, Some(0), Transport::Ata);
        let at = |minute: u64| Time(0) + Span::secs(60 * minute);
        let granted =
            |&minute: &u64| gate.spend(&stop, &disk, Limits::per_day(2), at(minute)).is_ok();
        // A day is 1,440 minutes, and five are allowed for the handover.
        assert_eq!(Vec::from_iter((0..2000).filter(granted)), [0, 1, 1436, 1437]);
        gate.refund(&stop, &disk);
        assert!(gate.spend(&stop, &disk, Limits::per_day(2), at(2000)).is_ok());
    }
}
