//! A simulated hard disk's arm and platters: seeks, rotation, transfer, read-ahead and the write
//! cache.

use std::collections::VecDeque;

use super::electronics::Electronics;
use super::{Access, Mechanics, Place, Stages};
use crate::bounded::push_bounded;
use crate::event::{Op, Request};
use crate::units::{Sector, Span, Time};

/// Read-ahead under way: sector `from` passes the head at `at`, and the rest follow up to `limit`.
#[derive(Clone, Copy, Debug)]
struct Stream {
    cached_from: u64,
    from: u64,
    at: Time,
    limit: u64,
    nanos_per_sector: f64,
}

impl Stream {
    fn reaches(&self, sector: u64) -> Time {
        self.at + Span((sector.saturating_sub(self.from) as f64 * self.nanos_per_sector) as u64)
    }

    fn position(&self, now: Time) -> u64 {
        let passed = ((now - self.at).0 as f64 / self.nanos_per_sector) as u64;
        self.from.saturating_add(passed).min(self.limit)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Platters {
    mechanics: Mechanics,
    electronics: Electronics,
    start: Time,
    slowdown: f64,
    /// The sector after the last one accessed, and when the arm is done with it.
    head: u64,
    cylinder: u64,
    free_at: Time,
    stream: Option<Stream>,
    /// What earlier read-ahead left in the cache, newest last.
    segments: VecDeque<(u64, u64)>,
    /// When each of the latest cached writes leaves the cache.
    write_backs: VecDeque<Time>,
}

impl Platters {
    pub fn new(mechanics: Mechanics, electronics: Electronics, start: Time) -> Platters {
        Platters {
            start,
            mechanics,
            electronics,
            slowdown: 1.0,
            head: 0,
            cylinder: 0,
            free_at: Time::DAWN,
            stream: None,
            segments: VecDeque::new(),
            write_backs: VecDeque::new(),
        }
    }

    /// Where the arm will be when it next comes free.
    pub fn head(&self) -> Sector {
        Sector(self.head)
    }

    pub fn serve(&mut self, request: &Request, now: Time, speed: f64) -> Stages {
        self.slowdown = 1.0 / speed;
        let overhead = self.electronics.overhead(request.op);
        match request.op {
            Op::Read => self.read(request, now),
            Op::Write => self.write(request, now),
            Op::Flush => Stages { overhead, stalled: self.free_at - now, ..Stages::default() },
            _ => Stages { overhead, ..Stages::default() },
        }
    }

    fn extent(&self, request: &Request) -> (u64, u64) {
        let start = self.mechanics.zones.wrap(request.sector);
        (start.0, start.after(request.bytes).0)
    }

    fn read(&mut self, request: &Request, now: Time) -> Stages {
        let Electronics { cache_hit, read_ahead, read_behind, .. } = self.electronics;
        let (mut start, end) = self.extent(request);
        let bus = self.electronics.bus_time(request.bytes);
        let cache = cache_hit + bus;
        if let Some(stream) = self.stream.filter(|s| (s.cached_from..s.limit).contains(&start)) {
            let media = self.follow_stream(stream, end, now);
            // The bus empties the cache while the platter fills it.
            let cache = (cache - media.time()).max(cache_hit);
            return Stages { cache, media, ..Stages::default() };
        }
        let cached_from = start.saturating_sub(read_behind);
        if let Some(segment) = self.segments.iter().rev().find(|s| (s.0..s.1).contains(&start)) {
            if end <= segment.1 {
                return Stages { cache, ..Stages::default() };
            }
            start = segment.1;
        }
        let mut stages = self.access_for_host(self.electronics.read_overhead, start, end, now);
        stages.cache = bus - stages.media.transfer;
        self.stream = (read_ahead > 0).then(|| Stream {
            cached_from,
            from: end,
            at: self.free_at,
            limit: end + read_ahead,
            nanos_per_sector: self.locate(end).nanos_per_sector * self.slowdown,
        });
        stages
    }

    /// Serves a read that starts within the current read-ahead, and moves that on.
    fn follow_stream(&mut self, mut stream: Stream, end: u64, now: Time) -> Access {
        let read_ahead = self.electronics.read_ahead;
        if end + read_ahead > stream.limit {
            if stream.reaches(stream.limit) < now {
                // It had stopped, and resumes when its next sector comes round.
                stream.at = now + self.rotation_to(&self.locate(stream.limit), now);
                stream.from = stream.limit;
            }
            stream.limit = end + read_ahead;
            stream.cached_from =
                stream.cached_from.max(stream.limit.saturating_sub(4 * read_ahead));
        }
        self.stream = Some(stream);
        if end <= stream.from {
            return Access::default();
        }
        self.head = end;
        self.cylinder = self.locate(end).cylinder;
        let transfer = stream.reaches(end) - stream.at.max(now);
        Access { rotation: stream.at - now, transfer, ..Access::default() }
    }

    fn write(&mut self, request: &Request, now: Time) -> Stages {
        let Electronics { write_cache, write_overhead, segments, .. } = self.electronics;
        let (start, end) = self.extent(request);
        let bus = self.electronics.bus_time(request.bytes);
        if !write_cache {
            let stages = self.access_for_host(write_overhead, start, end, now);
            return Stages { cache: bus - stages.media.time(), ..stages };
        }
        let full = self.write_backs.len() >= segments;
        let stalled = self.write_backs.pop_front_if(|_| full).map_or(Span::ZERO, |free| free - now);
        let cache = write_overhead + bus;
        let mut write_back = self.access(start, end, self.free_at.max(now + stalled + cache));
        // An interface slower than the platters paces them.
        self.free_at = self.free_at + (bus - write_back.transfer);
        write_back.transfer = write_back.transfer.max(bus);
        self.write_backs.push_back(self.free_at);
        Stages { stalled, cache, write_back, ..Stages::default() }
    }

    fn access_for_host(&mut self, overhead: Span, start: u64, end: u64, now: Time) -> Stages {
        // A command that waited in the queue was decoded while its predecessor transferred.
        let continues = start == self.head && now == self.free_at;
        let overhead = if continues { Span::ZERO } else { overhead };
        let stalled = self.free_at - (now + overhead);
        let media = self.access(start, end, now + overhead + stalled);
        Stages { overhead, stalled, media, ..Stages::default() }
    }

    fn access(&mut self, start: u64, end: u64, now: Time) -> Access {
        if let Some(stream) = self.stream.take() {
            let cached = (stream.cached_from, stream.position(now));
            push_bounded(&mut self.segments, cached, self.electronics.segments);
        }
        let place = self.locate(start);
        let transfer = Span(((end - start) as f64 * place.nanos_per_sector * self.slowdown) as u64);
        let mut access = Access { transfer, ..Access::default() };
        if start != self.head || now != self.free_at {
            access.cylinders = place.cylinder.abs_diff(self.cylinder);
            access.seek = self.mechanics.seek.time(access.cylinders);
            access.rotation = self.rotation_to(&place, now + access.seek);
        }
        (self.head, self.cylinder) = (end, self.locate(end - u64::from(end > start)).cylinder);
        self.free_at = now + access.time();
        access
    }

    fn locate(&self, sector: u64) -> Place {
        self.mechanics.zones.locate(Sector(sector))
    }

    fn rotation_to(&self, place: &Place, now: Time) -> Span {
        let revolution = (self.mechanics.revolution * self.slowdown).0 as i64;
        if self.mechanics.mean_rotation {
            return Span(revolution as u64 / 2);
        }
        let passes_at = (place.offset * self.slowdown) as i64;
        Span(passes_at.wrapping_sub((now - self.start).0 as i64).rem_euclid(revolution) as u64)
    }
}
