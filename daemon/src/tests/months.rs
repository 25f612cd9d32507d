//! What has to hold through months of restarts, kills, reloads, unplugs and scrapes.

use std::collections::BTreeMap;

use diskwatt_common::condition::Condition::Standby;
use diskwatt_common::event::Op;
use diskwatt_common::units::{Span, Time};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::machine::Machine;
use crate::host::DiskSnapshot;
use crate::serve::history::{Question, past};
use crate::serve::names::Reader;
use crate::sinks::history::Interval;

const DISKS: usize = 3;
const BUDGET: usize = 6;
const SETTINGS: [&str; 4] = [
    "policy = 'timeout:10m'",
    "policy = 'timeout:20m'; energy_model = 'trade'",
    "policy = 'timeout:10m'; group = 'pool'; wake_stagger = '3s'",
    "policy = 'break-even'; schedule = [{ from = '3:00', to = '4:00' }]",
];
/// A kill loses at most the time since the last save, and a spin-up that it had not seen end.
const MOST_LOST: f64 = 311.0;

fn config(settings: &str) -> String {
    format!(
        "[defaults]; control = true; drive = 'generic-hdd'; what_if = ['timeout:5m']; \
        cycles_per_day = {BUDGET}; {settings}"
    )
}

/// What the test knows to be true, apart from the daemon.
#[derive(Default)]
struct Truth {
    /// The least and the most that each disk's seconds can be.
    watched: [(f64, f64); DISKS],
    /// The last value of each counter that was shown, and whether it may since have been reset.
    shown: BTreeMap<String, (f64, bool)>,
}

impl Truth {
    fn never_falls(&mut self, name: String, value: f64, starts_at_most_at: f64) {
        let (before, may_be_reset) =
            self.shown.insert(name.clone(), (value, false)).unwrap_or_default();
        let is_reset = may_be_reset && value <= starts_at_most_at;
        assert!(value >= before * (1.0 - 1e-12) || is_reset, "{name}: {before}, then {value}");
    }

    fn check_disk(&mut self, disk: &DiskSnapshot, since_cut: f64) {
        let (id, account) = (&disk.disk.id, &disk.actual.account);
        let (index, seconds) =
            (id[4..].parse::<usize>().unwrap(), disk.actual.lifetime().usage.seconds);
        let (least, most) = self.watched[index];
        assert!(
            (least - 1e-3..=most + 1e-3).contains(&seconds),
            "{id}: {seconds} s, {least} to {most}"
        );
        self.watched[index] = (seconds, seconds);
        // generic-hdd idles at 5.4 W and stands by at 1.2 W.
        for (state, watts) in [("idle", 5.4), ("standby", 1.2)] {
            let usage = account.states[state];
            assert!((usage.joules - watts * usage.seconds).abs() < 1e-3, "{id}: {state} {usage:?}");
        }
        let caused: f64 = disk.attribution.by_cgroup.iter().map(|one| one.1.0).sum();
        assert!((caused + disk.attribution.base.0 - account.total().joules).abs() < 1e-3, "{id}");
        let mut counters = vec![("base".to_owned(), disk.attribution.base.0)];
        for (policy, run) in disk.what_if.iter().chain([&(String::new(), disk.actual.clone())]) {
            let states = run.account.states.iter().map(|(state, usage)| (&**state, usage.joules));
            let counts =
                [("spin-ups", run.account.spin_ups as f64), ("waits", run.waits.count as f64)];
            counters.extend(
                states.chain(counts).map(|(name, value)| (format!("{policy} {name}"), value)),
            );
        }
        // A reset takes all the counters at once, which their seconds show.
        let fresh = if account.total().seconds <= since_cut + 1e-3 { f64::MAX } else { 0.0 };
        counters
            .into_iter()
            .for_each(|(name, value)| self.never_falls(format!("{id} {name}"), value, fresh));
    }

    fn check(&mut self, machine: &mut Machine, since_cut: f64) {
        let seen = machine.observe();
        seen.snapshot.disks.iter().for_each(|disk| self.check_disk(disk, since_cut));
        let status = Reader::on_socket(&seen).status();
        self.never_falls("kWh".to_owned(), status.kwh, f64::MAX);
        let history = past(&seen, &Question::Periods { by: Interval::Month, since: 0 });
        for disk in status.disks {
            let periods = &history.disks.iter().find(|one| one.id == disk.id).unwrap().periods;
            let joules: f64 = periods.iter().map(|period| period.joules).sum();
            assert!((joules - disk.joules).abs() < 1e-3, "{}: {joules}, {}", disk.id, disk.joules);
            assert_eq!(periods.iter().map(|one| one.spin_ups).sum::<i64>(), disk.spin_ups as i64);
        }
    }
}

fn live(seed: u8, is_observed: bool) -> Machine {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
    let mut below = |most: usize| random.next_u64() as usize % most;
    let mut machine = Machine::new(DISKS as u8, &config(SETTINGS[0]));
    machine.start(&[]);
    let (mut truth, mut cut_at) = (Truth::default(), Time(0));
    while machine.now < Time(0) + Span::secs(61 * 86_400) {
        let (began, disk) = (machine.now, below(DISKS));
        let (happening, longest) = (below(100), [20_000, 600_000, 7_200_000][below(3)]);
        if happening < 50 && machine.slots[disk].is_plugged_in {
            machine.request(disk, [Op::Read, Op::Write][below(2)], false);
        }
        // A spin-up that a command began is charged at once, so it is given the time to end.
        machine.wait(Span::millis(20_000 + below(longest) as u64));
        let passed = (machine.now - began).seconds();
        for (watched, _) in
            truth.watched.iter_mut().zip(&machine.slots).filter(|one| one.1.is_plugged_in)
        {
            *watched = (watched.0 + passed, watched.1 + passed);
        }
        match happening {
            50..80 if is_observed => {
                let since_cut = (machine.now - cut_at).seconds();
                truth.check(&mut machine, since_cut);
            }
            80..86 => machine.reload(&config(SETTINGS[below(4)])),
            86..94 => {
                machine.slots[disk].is_plugged_in = happening > 87;
                machine.scan();
            }
            94.. => {
                if happening < 96 {
                    machine.stop();
                } else {
                    machine.kill(below(2) == 0);
                    truth.watched.iter_mut().for_each(|watched| watched.0 -= MOST_LOST);
                }
                // A power cut also takes the note of what was shown.
                if happening == 99 {
                    std::fs::remove_file(machine.folder.path().join("published.json")).unwrap();
                    truth.shown.values_mut().for_each(|shown| shown.1 = true);
                    cut_at = machine.now;
                }
                machine.now = machine.now + Span::secs(below(7200) as u64);
                machine.start(&[]);
            }
            _ => {}
        }
    }
    machine
}

#[test]
fn counters_history_and_budgets_hold_and_an_observer_changes_no_action() {
    for seed in [26, 27] {
        let [observed, alone] = [true, false].map(|is_observed| live(seed, is_observed));
        let differs = observed.actions.iter().zip(&alone.actions).find(|(one, other)| one != other);
        assert_eq!((differs, observed.actions.len()), (None, alone.actions.len()));
        for slot in &observed.slots {
            let stops = slot.drive.moves.iter().filter(|made| made.1 == Standby);
            let stops = Vec::from_iter(stops.map(|made| made.0));
            let spans = Vec::from_iter(stops.windows(BUDGET + 1).map(|run| run[BUDGET] - run[0]));
            let held_back = spans.iter().filter(|&&span| span < Span::DAY + Span::secs(60)).count();
            assert!(spans.iter().all(|&span| span >= Span::DAY), "{:?}", spans.iter().min());
            assert!(held_back > 20, "the budget held back only {held_back} stops");
        }
    }
}
