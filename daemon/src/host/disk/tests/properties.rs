//! What has to hold whatever happens to a controlled disk, and in whatever order.

use std::io;

use diskwatt_common::condition::Condition::{self, *};
use diskwatt_common::event::{self, Op};
use diskwatt_common::pairing::PATIENCE;
use diskwatt_common::units::{Span, Time};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::drive::Drive;
use super::rig::Rig;
use crate::host::disk::Dispatch;
use crate::inventory::Bus;
use crate::passthrough::{Reply, RuntimePm, Sequence};

const SPIN_DOWNS: usize = 3;
const HEAD_UNLOADS: usize = 2;
/// No policy below acts sooner.
const SHORTEST_TIMEOUT: Span = Span::secs(10);
const POLICIES: [&str; 3] =
    ["timeout:10s", "timeout:idle_c=10s,standby=40s", "timeout:idle_b=10s,idle_c=20s,standby=40s"];

#[derive(Clone, Copy, Debug)]
enum Happening {
    /// The daemon takes its next step: it sends a sequence, or that runs, or its reply arrives.
    Progress,
    /// The clock jumps by this many seconds, with the daemon stalled.
    Jump(u64),
    Read {
        fails: bool,
    },
    /// A request that stays in flight until [`Happening::Finish`].
    Begin(SeenBy),
    Finish,
    /// The disk works for this many seconds, and its events are dropped.
    EventsLost(u64),
    SequenceFails,
    Permit(bool),
    SelfTest(bool),
    OwnTimerFires(Condition),
    RuntimeSuspend,
    /// Another tool sends ATA SLEEP.
    Sleep,
    LongCommand(bool),
    UnitAttention,
    GroupWakes,
}

/// The probe may miss a request, and the kernel's counters leave out a flush.
#[derive(Clone, Copy, Debug, PartialEq)]
enum SeenBy {
    Probe,
    Counters,
    Both,
}

fn happening() -> impl Strategy<Value = Happening> {
    use Happening::*;
    prop_oneof![
        60 => Just(Progress),
        16 => (1..30u64).prop_map(Jump),
        1 => prop::sample::select(vec![400, 40_000, 90_000]).prop_map(Jump),
        5 => prop::bool::weighted(0.1).prop_map(|fails| Read { fails }),
        2 => prop::sample::select(vec![SeenBy::Probe, SeenBy::Counters, SeenBy::Both]).prop_map(Begin),
        4 => Just(Finish),
        2 => (1..40u64).prop_map(EventsLost),
        1 => Just(SequenceFails),
        3 => prop::bool::weighted(0.75).prop_map(Permit),
        2 => prop::bool::weighted(0.3).prop_map(SelfTest),
        1 => prop::sample::select(vec![IdleB, Standby]).prop_map(OwnTimerFires),
        1 => Just(RuntimeSuspend),
        1 => Just(GroupWakes),
        1 => Just(Sleep),
        3 => prop::bool::weighted(0.25).prop_map(LongCommand),
        1 => Just(UnitAttention),
    ]
}

#[allow(clippy::large_enum_variant, reason = "there is one, in a test")]
enum InTransit {
    Nothing,
    Sequence(Sequence),
    Reply(Reply),
}

/// The rig, and the truth about it, kept apart from what the daemon believes.
struct Scenario {
    rig: Rig,
    in_transit: InTransit,
    permitted: bool,
    group_woke: bool,
    in_flight: Option<(SeenBy, Time)>,
    dispatched_at: Time,
    /// The last work that the daemon was told of, in events or as their loss.
    worked_until: Time,
    /// Whether a self-test ran when the drive was last sent a query.
    was_self_testing: bool,
    spin_downs: Vec<Time>,
    head_unloads: Vec<Time>,
}

impl Scenario {
    fn happen(&mut self, happening: Happening) {
        let (rig, at_rest) = (&mut self.rig, self.in_flight.is_none());
        match happening {
            Happening::Progress => self.progress(),
            Happening::Jump(seconds) => rig.drive.now = rig.drive.now + Span::secs(seconds),
            Happening::Read { fails } => {
                let wait = rig.drive.access();
                rig.request(Op::Read, wait, fails);
                self.worked_until = rig.drive.now;
            }
            Happening::Begin(by) if at_rest && rig.drive.is() == Active => {
                rig.drive.counters.in_flight = u64::from(by != SeenBy::Probe);
                self.in_flight = Some((by, rig.drive.now));
                (by != SeenBy::Counters).then(|| rig.issue(Op::Write));
            }
            Happening::Finish if !at_rest => {
                rig.drive.counters.in_flight = 0;
                if self.in_flight.take().is_some_and(|(by, _)| by != SeenBy::Counters) {
                    rig.event(event::Action::Complete { failed: false }, Op::Write);
                }
            }
            Happening::EventsLost(seconds) => {
                let span = Span::secs(seconds);
                rig.drive.access();
                rig.lose_events(span);
                rig.drive.now = rig.drive.now + span;
                self.worked_until = rig.drive.now;
            }
            Happening::SequenceFails if matches!(self.in_transit, InTransit::Sequence(_)) => {
                self.in_transit = InTransit::Reply(Err(io::Error::other("no answer").into()));
            }
            Happening::Permit(permitted) => {
                (rig.live.controller.permissions.control, self.permitted) = (permitted, permitted);
            }
            Happening::SelfTest(true) if rig.drive.is() == Active => {
                rig.foreign(0xd4, 0xb0);
                rig.drive.self_testing = true;
            }
            Happening::SelfTest(false) => rig.drive.self_testing = false,
            // A sequence that has left cannot be called back.
            Happening::Sleep if at_rest && !matches!(self.in_transit, InTransit::Sequence(_)) => {
                rig.foreign(0, 0xe6);
                (rig.drive.in_sleep, rig.drive.condition) = (true, Some(Standby));
                rig.drive.self_testing = false;
            }
            Happening::LongCommand(runs) => rig.drive.long_command = runs,
            Happening::UnitAttention => rig.drive.objections = vec![(6, 0x29, 0)],
            // No timer is shorter than five seconds. A drive that may not be asked is taken to be
            // awake until its self-test has been seen to end.
            Happening::OwnTimerFires(to)
                if at_rest
                    && (rig.live.controller.permissions.query
                        || rig.live.controller.drive.self_test_at.is_none())
                    && rig.drive.now - self.worked_until > Span::secs(5)
                    && !matches!(self.in_transit, InTransit::Sequence(_)) =>
            {
                // An ATA drive without EPC cannot say that it has unloaded its heads.
                let to = if rig.drive.epc { to } else { Standby };
                rig.drive.condition = rig.drive.condition.max(Some(to));
                rig.drive.self_testing = false;
            }
            Happening::RuntimeSuspend if at_rest => {
                rig.drive.runtime_pm = RuntimePm::Suspended { stopped: true };
                rig.drive.condition = Some(Standby);
                rig.drive.self_testing = false;
            }
            Happening::GroupWakes => {
                rig.live.controller.spin_up_at(rig.drive.now);
                self.group_woke = true;
            }
            _ => {}
        }
    }

    fn progress(&mut self) {
        self.rig.drive.now = self.rig.drive.now + Span::millis(10);
        let (now, live) = (self.rig.drive.now, &mut self.rig.live);
        live.advance(now);
        if !matches!(self.in_transit, InTransit::Nothing) {
            assert!(live.next_sequence(now).is_none(), "two sequences at once");
        }
        let next = match std::mem::replace(&mut self.in_transit, InTransit::Nothing) {
            InTransit::Nothing => live.next_sequence(now),
            InTransit::Reply(reply) => live.reply(reply, now),
            InTransit::Sequence(sequence) => return self.run(&sequence),
        };
        if let Some(Dispatch { sequence, .. }) = next {
            self.assert_may_be_sent(&sequence);
            (self.in_transit, self.dispatched_at) = (InTransit::Sequence(sequence), now);
        }
    }

    fn assert_may_be_sent(&self, sequence: &Sequence) {
        let controller = &self.rig.live.controller;
        let permitted = self.permitted && controller.counts.errors_after_wake == 0;
        match sequence {
            Sequence::Query(query) => {
                assert!(
                    permitted || controller.permissions.query && !query.self_test,
                    "no permission"
                )
            }
            Sequence::SetPower(command) if command.to == Active => {
                assert!(permitted, "no permission");
                assert!(self.group_woke, "a wake that no one asked for");
            }
            Sequence::SetPower(_) => {
                assert!(permitted, "no permission");
                // A completion that takes longer is taken to have been missed.
                let is_known =
                    |(by, at)| by != SeenBy::Counters && self.rig.drive.now - at < PATIENCE;
                let unseen_since = self.in_flight.is_some_and(|(_, at)| at < self.worked_until);
                assert!(
                    !self.in_flight.is_some_and(is_known) || unseen_since,
                    "a request is in flight"
                );
                let rested = self.rig.drive.now - self.worked_until;
                assert!(rested >= SHORTEST_TIMEOUT, "it has rested for only {rested}");
            }
            Sequence::Release(_) => {}
        }
    }

    fn run(&mut self, sequence: &Sequence) {
        let drive = &mut self.rig.drive;
        let (was, moves) = (drive.is(), drive.moves.len());
        self.in_transit = InTransit::Reply(sequence.run(drive));
        assert!(!drive.was_disturbed, "it was suspended, in SLEEP, or busy with another tool");
        if let Sequence::Query(_) = sequence {
            assert!(drive.is() == was, "a query woke it");
            self.was_self_testing = drive.self_testing;
        }
        for &(_, to) in drive.moves[moves..].iter().filter(|made| made.1 > was) {
            assert!(drive.counters.in_flight == 0, "a request is in flight");
            assert!(!self.was_self_testing, "a self-test is running");
            drive.self_testing = false;
            let (spent, limit) = match (was, to) {
                (_, Standby) => (&mut self.spin_downs, SPIN_DOWNS),
                (Active, _) => (&mut self.head_unloads, HEAD_UNLOADS),
                _ => continue,
            };
            spent.push(self.dispatched_at);
            let within_a_day = spent.iter().filter(|&&then| self.dispatched_at - then <= Span::DAY);
            assert!(within_a_day.count() <= limit, "past the budget: {spent:?}");
        }
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 400,
        rng_seed: RngSeed::Fixed(14),
        failure_persistence: None,
        max_shrink_time: 20_000,
        ..Config::default()
    })]

    #[test]
    fn no_order_of_events_gets_a_command_past_the_guards(
        bus in prop::sample::select(vec![Bus::Ata, Bus::Usb, Bus::Scsi]),
        counts_passthrough in any::<bool>(),
        has_levels in any::<bool>(),
        probe in prop::bool::weighted(0.7),
        policy in prop::sample::select(POLICIES.to_vec()),
        happenings in prop::collection::vec(happening(), 0..1000),
    ) {
        let ata = if bus == Bus::Scsi { vec![] } else { vec![0x85] };
        let drive = Drive { ata, epc: has_levels, conditions: true, counts_passthrough, ..Drive::default() };
        let settings = format!(
            "control = true; drive = 'exos-x18'; policy = '{policy}'; probe = {probe}; \
            what_if = []; cycles_per_day = {SPIN_DOWNS}; head_unloads_per_day = {HEAD_UNLOADS}"
        );
        let mut scenario = Scenario {
            rig: Rig::new(bus, drive, &settings),
            in_transit: InTransit::Nothing,
            permitted: true,
            group_woke: false,
            in_flight: None,
            dispatched_at: Time(0),
            worked_until: Time(0),
            was_self_testing: false,
            spin_downs: Vec::new(),
            head_unloads: Vec::new(),
        };
        happenings.into_iter().for_each(|happening| scenario.happen(happening));
    }
}
