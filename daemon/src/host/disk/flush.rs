//! Has a disk's dirty data written before it is stopped, or the kernel would wake it to do so.
//!
//! Those writes are not use: the stop that was due stays due, for the disk and for its group.

use diskwatt_common::units::{Span, Time};

use crate::inventory::Mount;

/// A stop that has been held up for longer than this needs another flush.
const FRESH_FOR: Span = Span::secs(10);
/// Writes that go on for longer after a flush are not its own.
const LONGEST_AFTERMATH: Span = Span::secs(150);
/// The probe's events of a flush may come after the news of its end.
const LAST_EVENTS: Span = Span::millis(50);

/// How long after a write a filesystem may write again by itself. XFS settles its log in steps
/// 30 s apart, and ZFS commits a transaction group every 5 s.
fn aftermath(mounts: &[Mount]) -> Span {
    let of = |mount: &Mount| match mount.kind.as_str() {
        "xfs" => Span::secs(33),
        "zfs" => Span::secs(7),
        _ => Span::ZERO,
    };
    mounts.iter().filter(|mount| mount.is_writable()).map(of).max().unwrap_or_default()
}

#[derive(Default)]
pub struct Flush {
    /// Whether its stop is still due.
    is_stop_due: bool,
    is_running: bool,
    /// The start and the end of the last one.
    last: Option<(Time, Time)>,
    last_write: Option<Time>,
    aftermath: Span,
    /// Whether [`Action::Flush`](crate::host::Action::Flush) has yet to be given.
    pub is_unsent: bool,
}

impl Flush {
    pub fn begin(&mut self, mounts: &[Mount], now: Time) {
        *self = Flush {
            is_stop_due: true,
            is_running: true,
            is_unsent: true,
            last: Some((now, now)),
            aftermath: aftermath(mounts),
            ..*self
        };
    }

    pub fn end(&mut self, now: Time) {
        self.last.iter_mut().for_each(|last| last.1 = now);
        self.is_running = false;
    }

    /// From when nothing more is to be expected of it.
    pub fn settled_at(&self) -> Time {
        match self.last {
            _ if self.is_running => Time::NEVER,
            Some((_, end)) => {
                let quiet = self.last_write.map_or(end, |at| at + self.aftermath);
                quiet.clamp(end + LAST_EVENTS, end + LONGEST_AFTERMATH)
            }
            None => Time::DAWN,
        }
    }

    /// Whether a write or a cache flush at that time is its doing.
    pub fn covers(&self, at: Time) -> bool {
        self.last.is_some_and(|(start, _)| start <= at && at <= self.settled_at())
    }

    pub fn began_within(&self, from: Time, to: Time) -> bool {
        self.last.is_some_and(|(start, _)| (from..=to).contains(&start))
    }

    /// A filesystem may have to read the blocks that it changes.
    pub fn is_own_read(&self, at: Time) -> bool {
        self.is_stop_due
            && self.last.is_some_and(|(start, end)| start <= at && (self.is_running || at <= end))
    }

    /// A program has itself submitted a request or dirtied a file, which is use at any time.
    pub fn note_program(&mut self, at: Time) {
        if self.covers(at) {
            (self.is_stop_due, self.last) = (false, self.last.filter(|_| self.is_running));
        }
    }

    pub fn wrote(&mut self, at: Time) {
        self.last_write = self.last_write.max(Some(at));
        let outlasts = |(_, end): (Time, Time)| at + self.aftermath > end + LONGEST_AFTERMATH;
        self.is_stop_due &= self.is_running || !self.last.is_some_and(outlasts);
    }

    /// The stop has been made or given up, or the disk has been used.
    pub fn end_stop(&mut self) {
        self.is_stop_due = false;
    }

    pub fn is_stop_due(&self) -> bool {
        self.is_stop_due
    }

    pub fn holds_back(&self, now: Time) -> bool {
        now < self.settled_at()
    }

    pub fn is_fresh(&self, now: Time) -> bool {
        self.is_stop_due && now - self.settled_at() <= FRESH_FOR
    }
}
