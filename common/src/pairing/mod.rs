//! Matches completions to issues, for the live probe and for traces alike.
//!
//! Requests come out in order of issue, each only once its fate is known. The engine therefore
//! never has to take back time that it charged to a request whose completion turns out to be lost.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::hash::{Hash, Hasher};

use rustc_hash::FxHashMap;

use crate::event::{Action, Device, End, Event, Op, Request};
use crate::units::{Sector, Span, Time};

/// How long a completion is waited for: twice the SCSI disk driver's command timeout.
pub const PATIENCE: Span = Span::secs(60);
/// How many later requests may pile up behind one whose completion is still awaited.
pub const MAX_WAITING: usize = 1 << 16;
/// An uncompleted issue that is repeated this soon was retried, with its requeue left untraced.
const RETRY_WINDOW: Span = Span::secs(1);
/// CPUs stamp their events independently, so this much disorder is normal.
const CLOCK_JITTER: Span = Span::millis(1);
/// How many requests at one sector are examined for the one that a completion belongs to.
const MAX_RIVALS: usize = 64;

/// Everything that did not pair cleanly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Anomalies {
    pub never_completed: u64,
    pub never_issued: u64,
    /// Issued again with no requeue in between, and completed once.
    pub retried: u64,
    pub out_of_order: u64,
    pub gaps: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Key {
    device: Device,
    op: Op,
    sector: Sector,
}

/// One round of hashing instead of three.
impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.sector.0 ^ u64::from(self.device.0) << 32 ^ (self.op as u64) << 61);
    }
}

impl Key {
    fn new(device: Device, op: Op, sector: Sector) -> Key {
        Key { device, op, sector: if op.is_addressed() { sector } else { Sector(0) } }
    }

    fn of(event: &Event) -> Key {
        Key::new(event.device, event.op, event.sector)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    InFlight,
    /// In flight, but an identical later issue has completed: if this one never does, that was it.
    Repeated,
    /// Partly done and given back; the next issue of the remainder is not a new request.
    AwaitingRemainder,
    Settled,
}

/// Slots are numbered from 1 in order of issue, so 0 is none.
type SlotNumber = u64;

struct Slot {
    request: Request,
    stage: Stage,
    done_bytes: u32,
    /// The next older unsettled slot with the same key.
    rival: SlotNumber,
}

impl Slot {
    fn key(&self) -> Key {
        Key::new(self.request.device, self.request.op, self.request.sector.after(self.done_bytes))
    }

    fn remaining_bytes(&self) -> u32 {
        self.request.bytes - self.done_bytes
    }

    fn settle(&mut self, end: End) {
        self.request.end = end;
        self.stage = Stage::Settled;
    }
}

pub struct Pairing {
    slots: VecDeque<Slot>,
    first_slot: SlotNumber,
    /// The slots before this one only wait to be popped; no event can reach them.
    first_open: SlotNumber,
    newest_by_key: FxHashMap<Key, SlotNumber>,
    now: Time,
    finished_before: Time,
    names_flush_completions: bool,
    anomalies: Anomalies,
}

impl Default for Pairing {
    fn default() -> Pairing {
        Pairing {
            slots: VecDeque::new(),
            first_slot: 1,
            first_open: 1,
            newest_by_key: FxHashMap::default(),
            now: Time::DAWN,
            finished_before: Time::DAWN,
            names_flush_completions: false,
            anomalies: Anomalies::default(),
        }
    }
}

impl Pairing {
    /// Takes the next event. One that is older than its predecessor counts as simultaneous.
    pub fn push(&mut self, event: &Event) {
        match event.action {
            Action::Lost(span) => return self.bridge_gap(event, event.at + span),
            Action::Queue | Action::Insert => return,
            _ => {}
        }
        self.anomalies.out_of_order += u64::from(self.now - event.at > CLOCK_JITTER);
        self.advance(event.at);
        // The flush machinery completes a write a second time, and an empty one without ever
        // issuing it. A failed read first completes its zero good bytes.
        if event.op.is_addressed() && event.bytes == 0 && !matches!(event.action, Action::Whole(_))
        {
            // On older kernels, a flush's own completion looks like that too.
            if event.op == Op::Write
                && !self.names_flush_completions
                && let Action::Complete { failed } = event.action
            {
                self.complete(&Event { op: Op::Flush, ..*event }, failed);
            }
            return;
        }
        self.names_flush_completions |=
            event.op == Op::Flush && matches!(event.action, Action::Complete { .. });
        match event.action {
            Action::Issue => self.issue(event),
            Action::Requeue => self.requeue(event),
            Action::Complete { failed } => self.complete(event, failed),
            Action::Whole(latency) => {
                let end = latency.map_or(End::Unknown, |span| End::At(self.now + span));
                self.append_settled(event, end);
            }
            Action::Lost(_) | Action::Queue | Action::Insert => {}
        }
    }

    /// Says that every event before `now` has been pushed. [`Time::NEVER`] ends the stream.
    pub fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
        self.close_oldest();
    }

    /// Stops waiting for the completions of reads, writes and discards that are known to be over.
    pub fn assume_finished(&mut self, issued_before: Time) {
        self.finished_before = issued_before;
        self.close_oldest();
    }

    /// The next request in order of issue, if its fate is known.
    #[inline]
    pub fn pop(&mut self) -> Option<Request> {
        if self.first_slot == self.first_open {
            self.close_oldest();
        }
        let slot = self.slots.pop_front_if(|_| self.first_slot < self.first_open)?;
        self.first_slot += 1;
        Some(slot.request)
    }

    /// No request that is still to come out was issued before this.
    pub fn settled_until(&self) -> Time {
        self.slots.front().map_or(self.now, |oldest| oldest.request.issued)
    }

    /// Whether the disk is working on anything but passthrough commands.
    pub fn any_in_flight(&self) -> bool {
        let mut unsettled = self.slots.iter().filter(|slot| slot.stage != Stage::Settled);
        unsettled.any(|slot| slot.request.op != Op::Passthrough)
    }

    /// Whether any request but a passthrough command has yet to come out, in flight or not.
    pub fn holds_any(&self) -> bool {
        self.slots.iter().any(|slot| slot.request.op != Op::Passthrough)
    }

    pub fn anomalies(&self) -> Anomalies {
        self.anomalies
    }

    fn issue(&mut self, event: &Event) {
        let key = Key::of(event);
        let number = self.first_slot + self.slots.len() as u64;
        let rival = self.newest_by_key.insert(key, number).unwrap_or(0);
        if let Some(slot) = self.slot(rival)
            && slot.stage == Stage::AwaitingRemainder
        {
            slot.stage = Stage::InFlight;
            self.newest_by_key.insert(key, rival);
            return;
        }
        self.append(event, rival);
    }

    fn append(&mut self, event: &Event, rival: SlotNumber) {
        let Event { device, op, sector, bytes, origin, .. } = *event;
        let request =
            Request { origin, ..Request::new(device, op, sector, bytes, self.now, End::Unknown) };
        self.slots.push_back(Slot { request, stage: Stage::InFlight, done_bytes: 0, rival });
    }

    fn requeue(&mut self, event: &Event) {
        let now = self.now;
        let Some((number, slot)) = self.claim(event) else { return };
        if slot.done_bytes > 0 {
            slot.stage = Stage::AwaitingRemainder;
            return self.link(number);
        }
        // It may be merged with others before it returns, so its next issue starts afresh.
        let until = if slot.request.op == Op::Passthrough { slot.request.issued } else { now };
        slot.settle(End::Presumed(until));
        slot.request.op = Op::Unknown;
    }

    fn complete(&mut self, event: &Event, failed: bool) {
        let now = self.now;
        let Some((number, slot)) = self.claim(event) else {
            // Some kernels trace a flush's completion once more for each write that waited for it.
            self.anomalies.never_issued += u64::from(event.op.is_addressed());
            return;
        };
        slot.request.failed |= failed;
        if event.op.is_addressed() && event.bytes < slot.remaining_bytes() {
            slot.done_bytes += event.bytes;
            return self.link(number);
        }
        slot.settle(End::At(now));
        let (Request { mut issued, bytes, .. }, mut rival) = (slot.request, slot.rival);
        for _ in 0..MAX_RIVALS {
            let Some(twin) = self.slot(rival) else { break };
            if twin.request.bytes != bytes || issued - twin.request.issued > RETRY_WINDOW {
                break;
            }
            twin.stage = Stage::Repeated;
            (issued, rival) = (twin.request.issued, twin.rival);
        }
    }

    /// Finds the request that `event` is about and takes it out of the index.
    ///
    /// A request of the event's exact size wins, and the newest among equals: were it the oldest,
    /// one lost completion would shift every later pairing at that sector.
    fn claim(&mut self, event: &Event) -> Option<(SlotNumber, &mut Slot)> {
        let (first_slot, first_open) = (self.first_slot, self.first_open);
        let position =
            |number: SlotNumber| (number >= first_open).then(|| (number - first_slot) as usize);
        let Entry::Occupied(mut newest) = self.newest_by_key.entry(Key::of(event)) else {
            return None;
        };
        let (mut newer, mut number) = (0, *newest.get());
        let mut best = (newer, number);
        for _ in 0..MAX_RIVALS {
            let Some(slot) = position(number).and_then(|at| self.slots.get(at)) else { break };
            if !event.op.is_addressed() || slot.remaining_bytes() >= event.bytes {
                best = (newer, number);
                if !event.op.is_addressed() || slot.remaining_bytes() == event.bytes {
                    break;
                }
            }
            (newer, number) = (number, slot.rival);
        }
        let (newer, number) = best;
        let rival = self.slots.get(position(number)?)?.rival;
        match position(newer) {
            Some(at) => self.slots[at].rival = rival,
            None if rival >= first_open => *newest.get_mut() = rival,
            None => drop(newest.remove()),
        }
        Some((number, self.slots.get_mut(position(number)?)?))
    }

    /// Files a slot under the sector at which it continues.
    fn link(&mut self, number: SlotNumber) {
        let slot = &mut self.slots[(number - self.first_slot) as usize];
        slot.rival = self.newest_by_key.insert(slot.key(), number).unwrap_or(0);
    }

    fn slot(&mut self, number: SlotNumber) -> Option<&mut Slot> {
        let position = number.checked_sub(self.first_slot)? as usize;
        self.slots.get_mut(position).filter(|_| number >= self.first_open)
    }

    /// Moves past the oldest requests that are settled, or that have been waited for enough.
    #[inline]
    fn close_oldest(&mut self) {
        loop {
            let position = (self.first_open - self.first_slot) as usize;
            let crowded = self.slots.len() - position > MAX_WAITING;
            let Some(oldest) = self.slots.get_mut(position) else { return };
            if oldest.stage != Stage::Settled {
                let Request { op, issued, .. } = oldest.request;
                let finished = op.is_addressed() && issued < self.finished_before;
                if self.now - issued <= PATIENCE && !crowded && !finished {
                    return;
                }
                self.give_up(position);
            }
            self.first_open += 1;
        }
    }

    #[cold]
    fn give_up(&mut self, position: usize) {
        let oldest = &mut self.slots[position];
        if let Entry::Occupied(newest) = self.newest_by_key.entry(oldest.key())
            && *newest.get() == self.first_open
        {
            newest.remove();
        }
        if oldest.stage == Stage::Repeated {
            self.anomalies.retried += 1;
            oldest.request.op = Op::Unknown;
            oldest.settle(End::Presumed(oldest.request.issued));
        } else {
            self.anomalies.never_completed += 1;
            oldest.settle(End::Unknown);
        }
    }

    /// Counts a gap as busy, and ends whatever was in flight: its completion may be in the gap.
    fn bridge_gap(&mut self, event: &Event, until: Time) {
        self.anomalies.gaps += 1;
        self.advance(event.at);
        for slot in &mut self.slots {
            if slot.request.device == event.device && slot.stage != Stage::Settled {
                slot.settle(End::Presumed(self.now));
            }
        }
        self.newest_by_key.retain(|key, _| key.device != event.device);
        self.append_settled(event, End::Presumed(until.max(self.now)));
    }

    fn append_settled(&mut self, event: &Event, end: End) {
        self.append(event, 0);
        if let Some(slot) = self.slots.back_mut() {
            slot.settle(end);
        }
    }
}

#[cfg(test)]
mod tests;
