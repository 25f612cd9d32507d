//! Merges the requests of a burst into one, for engines that need only to know when a disk is busy.
//!
//! The first request goes by itself, since it ends a rest. Those that follow within the policies'
//! resolution become one that is as long as their busy time, and ends when the last of them does. An
//! engine that is behind after a spin-up then catches up exactly as it would have on each of them.

use crate::event::{End, Op, Request};
use crate::units::{Span, Time};

pub struct BurstMerger {
    /// Requests that are issued before this join the burst.
    open_until: Time,
    last_end: Time,
    /// The first of those that have joined, and their busy time.
    merged: Option<(Request, Span)>,
}

impl Default for BurstMerger {
    fn default() -> BurstMerger {
        BurstMerger { open_until: Time::DAWN, last_end: Time::DAWN, merged: None }
    }
}

impl BurstMerger {
    /// Takes requests in order of issue. For one that it does not, the engines get what
    /// [`BurstMerger::take`] has and then what [`BurstMerger::lead`] makes of it.
    #[inline]
    pub fn join(&mut self, request: &Request) -> bool {
        let (End::At(end) | End::Presumed(end)) = request.end else { return false };
        if request.issued >= self.open_until {
            return false;
        }
        let (first, busy) = self.merged.get_or_insert((*request, Span::ZERO));
        *busy += end - request.issued.max(self.last_end);
        self.last_end = self.last_end.max(end).max(request.issued);
        // A read that a spin-up holds up is a wait.
        if request.op == Op::Read {
            first.op = Op::Read;
        }
        true
    }

    /// The request that stands for those that have joined. An engine gets it before it is advanced.
    pub fn take(&mut self) -> Option<Request> {
        let (first, busy) = self.merged.take()?;
        Some(Request { issued: self.last_end - busy, end: End::At(self.last_end), ..first })
    }

    /// Starts a burst. Its first request is cut to the time that no earlier one has.
    pub fn lead(&mut self, request: &Request) -> Request {
        let issued = request.issued.max(self.last_end);
        self.last_end = match request.end {
            End::At(end) | End::Presumed(end) => end.max(issued),
            End::Unknown => issued,
        };
        Request { issued, ..*request }
    }

    /// Lets requests join until then.
    pub fn keep_open(&mut self, until: Time) {
        self.open_until = until;
    }
}
