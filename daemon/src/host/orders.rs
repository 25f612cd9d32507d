//! What root has asked of disks with `diskwatt sleep` and `diskwatt hold`, until it is over.

use std::collections::BTreeMap;

use diskwatt_common::event::Device;
use diskwatt_common::units::{Span, Time};
use tracing::info;

use super::disk::LiveDisk;
use super::disk_set::DiskSet;
use super::messages::{Action, DiskName, Order, OrderKind, Outcome};

/// How long an order to sleep waits for a busy disk.
const SLEEP_TIMEOUT: Span = Span::secs(30);
/// How long it waits in all, if the disk is being flushed.
const LONGEST_FLUSH: Span = Span::secs(180);

struct OrderedDisk {
    id: String,
    name: String,
    /// `None` while the controller is still at it.
    outcome: Option<Outcome>,
}

/// The orders are kept by their numbers.
#[derive(Default)]
pub struct Orders {
    holds: BTreeMap<u64, Vec<OrderedDisk>>,
    /// The holds that wait for their disks to be up.
    waits: BTreeMap<u64, Vec<OrderedDisk>>,
    /// Each has the time at which it is given up, and that at which it began.
    sleeps: BTreeMap<u64, (Time, Time, Vec<OrderedDisk>)>,
}

fn is_called(name: &DiskName, live: &LiveDisk) -> bool {
    let pool = name.text.strip_prefix("/dev/").unwrap_or(&name.text);
    live.disk().is_among(name.device.map(Device).as_slice())
        || live.disk().id.eq_ignore_ascii_case(&name.text)
        || live.groups().iter().any(|group| group == pool)
}

fn fits(name: &DiskName, live: &LiveDisk) -> bool {
    let holds_path = |&disk: &u32| live.has_platters() && live.disk().is_among(&[Device(disk)]);
    is_called(name, live) || name.beneath.iter().flatten().any(holds_path)
}

fn log(disks: &[OrderedDisk], news: &str) {
    info!("{}: {news}", Vec::from_iter(disks.iter().map(|disk| disk.name.as_str())).join(", "));
}

fn answer(number: u64, disks: &[OrderedDisk]) -> Action {
    let outcomes = disks.iter().filter_map(|disk| Some((disk.name.clone(), disk.outcome.clone()?)));
    Action::Answer(number, Ok(outcomes.collect()))
}

impl Orders {
    /// Returns the answer, unless that has to wait for the drives.
    pub fn begin(
        &mut self,
        number: u64,
        Order { kind, disks: mut names }: Order,
        disks: &mut DiskSet,
        now: Time,
    ) -> Option<Action> {
        // A group's name wins over a folder of that name.
        for name in names.iter_mut().filter(|name| disks.iter().any(|live| is_called(name, live))) {
            name.beneath = None;
        }
        if let Some(stray) = names.iter().find(|name| !disks.iter().any(|live| fits(name, live))) {
            let why = match stray.beneath {
                None => format!("the daemon watches no disk or pool called `{}`", stray.text),
                _ => format!("`{}` is on no spinning disk that the daemon watches", stray.text),
            };
            return Some(Action::Answer(number, Err(why)));
        }
        let order = |live: &mut LiveDisk| OrderedDisk {
            outcome: match kind {
                OrderKind::Sleep => live.start_sleep(now).err().map(Err),
                _ => Some(live.why_not_controlled().map_or(Ok("is held".to_owned()), Err)),
            },
            id: live.disk().id.clone(),
            name: live.disk().name.clone(),
        };
        let meant = disks.iter_mut().filter(|live| names.iter().any(|name| fits(name, live)));
        let ordered: Vec<_> = meant.map(order).collect();
        if let OrderKind::Sleep = kind {
            log(&ordered, "asked to sleep");
            self.sleeps.insert(number, (now + SLEEP_TIMEOUT, now, ordered));
            return None;
        }
        if kind == OrderKind::HoldOnceUp {
            self.waits.insert(number, ordered);
            return None;
        }
        Some(self.hold(number, ordered))
    }

    fn hold(&mut self, number: u64, ordered: Vec<OrderedDisk>) -> Action {
        log(&ordered, "a hold begins");
        answer(number, self.holds.entry(number).or_insert(ordered))
    }

    /// Begins the holds whose disks are all up, and answers them.
    pub fn end_waits(&mut self, disks: &DiskSet, now: Time) -> Vec<Action> {
        let is_up = |disk: &OrderedDisk| {
            disks.iter().any(|live| live.disk().id == disk.id && live.is_up(now))
        };
        let over =
            Vec::from_iter(self.waits.extract_if(.., |_, ordered| ordered.iter().all(is_up)));
        over.into_iter().map(|(number, ordered)| self.hold(number, ordered)).collect()
    }

    /// Returns the answer that one who has given up waiting is still owed.
    pub fn end_hold(&mut self, number: u64) -> Option<Action> {
        self.holds.remove(&number).inspect(|disks| log(disks, "a hold has ended"));
        self.waits.remove(&number).map(|_| answer(number, &[]))
    }

    pub fn holds(&self, id: &str) -> bool {
        self.holds.values().flatten().any(|disk| disk.id == id)
    }

    pub fn deadline(&self) -> Option<Time> {
        self.sleeps.values().map(|sleep| sleep.0).min()
    }

    /// The answers to the orders to sleep that are now over.
    pub fn answers(&mut self, disks: &mut DiskSet, now: Time) -> Vec<Action> {
        let is_over = |_: &u64, (deadline, began, ordered): &mut (Time, Time, Vec<OrderedDisk>)| {
            let is_flushing = |disk: &OrderedDisk| {
                disks.iter().any(|live| live.disk().id == disk.id && live.is_flushing(now))
            };
            if ordered.iter().any(is_flushing) && *deadline < *began + LONGEST_FLUSH {
                *deadline = (now + SLEEP_TIMEOUT).min(*began + LONGEST_FLUSH);
            }
            for disk in ordered.iter_mut().filter(|disk| disk.outcome.is_none()) {
                disk.outcome = match disks.by_id(&disk.id) {
                    Some(live) => live.sleep_outcome(now >= *deadline),
                    None => Some(Err("it is gone".to_owned())),
                };
            }
            ordered.iter().all(|disk| disk.outcome.is_some())
        };
        let over = self.sleeps.extract_if(.., is_over);
        over.map(|(number, (.., ordered))| answer(number, &ordered)).collect()
    }
}
