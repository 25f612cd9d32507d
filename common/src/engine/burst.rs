//! Merges the requests of a burst into one, for engines that need only to know when a disk is busy.
//!
//! The request that ends a rest goes by itself, as do those that may overtake it. Those that follow
//! within the policies' resolution become one that is as long as their busy time, and ends when the
//! last of them does. An engine that is behind after a spin-up then catches up exactly as it would
//! have on each of them.

use crate::event::{End, Op, Request};
use crate::units::{Span, Time};

pub struct BurstMerger {
    /// Requests that are issued before this join the burst.
    open_until: Time,
    last_end: Time,
    /// The end of the request that ended the last rest.
    whole_until: Time,
    /// The first of those that have joined, and their busy time.
    merged: Option<(Request, Span)>,
}

impl Default for BurstMerger {
    fn default() -> BurstMerger {
        let [open_until, last_end, whole_until] = [Time::DAWN; 3];
        BurstMerger { open_until, last_end, whole_until, merged: None }
    }
}

impl BurstMerger {
    /// A policy that cannot ignore a pause this long needs every request.
    pub const LONGEST: Span = Span::millis(500);

    /// Takes requests in order of issue. For one that it does not, the engines get what
    /// [`BurstMerger::take`] has and then what [`BurstMerger::lead`] makes of it.
    #[inline]
    pub fn join(&mut self, request: &Request) -> bool {
        let (End::At(end) | End::Presumed(end)) = request.end else { return false };
        if !(self.whole_until..self.open_until).contains(&request.issued) {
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

    /// Starts a burst. Its first request is cut to the time that no merged one has.
    pub fn lead(&mut self, request: &Request) -> Request {
        let is_whole = request.issued < self.whole_until;
        let issued = if is_whole { request.issued } else { request.issued.max(self.last_end) };
        let end = match request.end {
            End::At(end) | End::Presumed(end) => end.max(issued),
            End::Unknown => issued,
        };
        if issued - self.last_end >= BurstMerger::LONGEST {
            self.whole_until = end;
        }
        self.last_end = self.last_end.max(end);
        Request { issued, ..*request }
    }

    /// Lets requests join until then.
    pub fn keep_open(&mut self, until: Time) {
        self.open_until = until;
    }
}
