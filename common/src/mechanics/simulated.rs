//! Service times for a drive that is not there: seeks, rotation, transfer, read-ahead and the
//! write cache.

use std::collections::VecDeque;

use super::sled::Sled;
use super::{Habits, Mechanics, Place};
use crate::event::{Op, Request};
use crate::profile::{Profile, Spec, Transition};
use crate::units::{Sector, Span, Time};

/// TRADE found this read-ahead on its sample drive.
const DEFAULT_READ_AHEAD_KIB: u32 = 512;
const DEFAULT_CACHE_SEGMENTS: u32 = 16;
/// The payload rate of a 6 Gb/s SATA link.
const DEFAULT_BUS_MB_PER_S: f64 = 600.0;
const DEFAULT_OVERHEAD_MS: f64 = 0.1;

/// The work of arm and platter for one access.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access {
    pub cylinders: u64,
    pub seek: Span,
    pub rotation: Span,
    pub transfer: Span,
}

impl Access {
    pub fn time(&self) -> Span {
        self.seek + self.rotation + self.transfer
    }
}

/// How a request's service time divides, and what it makes the drive do in the background.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stages {
    /// Command handling and anything else that is no stage of its own.
    pub overhead: Span,
    /// Moving data between host and cache.
    pub cache: Span,
    /// Waiting for cached writes to reach the platters.
    pub stalled: Span,
    pub media: Access,
    /// The later write of what this request left in the cache.
    pub write_back: Access,
}

impl Stages {
    pub fn service(&self) -> Span {
        self.overhead + self.cache + self.stalled + self.media.time()
    }
}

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

/// The figures of a drive's electronics.
#[derive(Clone, Debug)]
struct Controller {
    read_overhead: Span,
    write_overhead: Span,
    cache_hit: Span,
    nanos_per_byte: f64,
    read_ahead: u64,
    read_behind: u64,
    write_cache: bool,
    segments: usize,
}

impl Controller {
    fn new(spec: &Spec, spins: bool) -> Controller {
        let overhead =
            |ms: Option<f64>| Span::from_seconds(ms.unwrap_or(DEFAULT_OVERHEAD_MS) / 1e3);
        let flash_rate = spec.transfer_mb_per_s.filter(|_| !spins);
        Controller {
            read_overhead: overhead(spec.read_overhead_ms),
            write_overhead: overhead(spec.write_overhead_ms),
            cache_hit: overhead(spec.cache_hit_ms),
            nanos_per_byte: 1e3 / flash_rate.or(spec.bus_mb_per_s).unwrap_or(DEFAULT_BUS_MB_PER_S),
            read_ahead: 2 * u64::from(spec.read_ahead_sized()),
            read_behind: 2 * u64::from(spec.read_behind_kib.unwrap_or(0)),
            write_cache: spec.write_cache.unwrap_or(false),
            segments: spec.cache_segments.unwrap_or(DEFAULT_CACHE_SEGMENTS) as usize,
        }
    }

    fn bus_time(&self, bytes: u32) -> Span {
        Span((f64::from(bytes) * self.nanos_per_byte) as u64)
    }
}

impl Spec {
    /// The read-ahead in KiB, given or assumed.
    pub(crate) fn read_ahead_sized(&self) -> u32 {
        self.read_ahead_kib.unwrap_or(DEFAULT_READ_AHEAD_KIB)
    }
}

#[derive(Clone, Debug)]
pub struct SimulatedDrive {
    controller: Controller,
    /// An SSD has neither.
    platters: Option<Platters>,
    sled: Option<Sled>,
    habits: Habits,
}

impl SimulatedDrive {
    /// The platters are at angle zero at `start`, so that no result depends on the clock's origin.
    pub fn new(profile: &Profile, start: Time) -> SimulatedDrive {
        SimulatedDrive {
            controller: Controller::new(profile.spec(), profile.mechanics().is_some()),
            platters: profile.mechanics().map(|mechanics| Platters::new(mechanics.clone(), start)),
            habits: Habits::of(profile.spec()),
            sled: profile
                .spec()
                .sled
                .map(|sled| Sled::new(sled, profile.stage_watts(|spec| spec.seek_watts))),
        }
    }

    /// Serves `request` from `now`, with the spindle at this share of its full speed.
    pub fn serve(&mut self, request: &Request, now: Time, speed: f64) -> Stages {
        let stages = self.by_mechanics(request, now, speed);
        self.habits.correct(request, stages)
    }

    fn by_mechanics(&mut self, request: &Request, now: Time, speed: f64) -> Stages {
        if let Some(sled) = &mut self.sled {
            return sled.serve(request, now);
        }
        let controller = &self.controller;
        let overhead = if request.op == Op::Read {
            controller.read_overhead
        } else {
            controller.write_overhead
        };
        let Some(platters) = &mut self.platters else {
            let bytes = if request.op.carries_data() { request.bytes } else { 0 };
            let media = Access { transfer: controller.bus_time(bytes), ..Access::default() };
            return Stages { overhead, media, ..Stages::default() };
        };
        platters.slowdown = 1.0 / speed;
        match request.op {
            Op::Read => platters.read(controller, request, now),
            Op::Write => platters.write(controller, request, now),
            Op::Flush => Stages { overhead, stalled: platters.free_at - now, ..Stages::default() },
            _ => Stages { overhead, ..Stages::default() },
        }
    }

    /// The cost of going to rest from here, if it depends on where here is.
    pub fn shut_down(&mut self, now: Time) -> Option<Transition> {
        self.sled.as_mut().map(|sled| sled.shut_down(now))
    }

    /// Where the arm will be when it next comes free.
    pub fn head(&self) -> Sector {
        Sector(self.platters.as_ref().map_or(0, |platters| platters.head))
    }
}

#[derive(Clone, Debug)]
struct Platters {
    mechanics: Mechanics,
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
    fn new(mechanics: Mechanics, start: Time) -> Platters {
        Platters {
            start,
            mechanics,
            slowdown: 1.0,
            head: 0,
            cylinder: 0,
            free_at: Time::DAWN,
            stream: None,
            segments: VecDeque::new(),
            write_backs: VecDeque::new(),
        }
    }

    fn extent(&self, request: &Request) -> (u64, u64) {
        let start = self.mechanics.zones.wrap(request.sector);
        (start.0, start.after(request.bytes).0)
    }

    fn read(&mut self, controller: &Controller, request: &Request, now: Time) -> Stages {
        let (mut start, end) = self.extent(request);
        let cache = controller.cache_hit + controller.bus_time(request.bytes);
        if let Some(stream) = self.stream.filter(|s| (s.cached_from..s.limit).contains(&start)) {
            let media = self.follow_stream(stream, end, controller.read_ahead, now);
            // The bus empties the cache while the platter fills it.
            return Stages {
                cache: (cache - media.time()).max(controller.cache_hit),
                media,
                ..Stages::default()
            };
        }
        let cached_from = start.saturating_sub(controller.read_behind);
        if let Some(segment) = self.segments.iter().rev().find(|s| (s.0..s.1).contains(&start)) {
            if end <= segment.1 {
                return Stages { cache, ..Stages::default() };
            }
            start = segment.1;
        }
        let mut stages =
            self.access_for_host(controller, controller.read_overhead, start, end, now);
        stages.cache = controller.bus_time(request.bytes) - stages.media.transfer;
        self.stream = (controller.read_ahead > 0).then(|| Stream {
            cached_from,
            from: end,
            at: self.free_at,
            limit: end + controller.read_ahead,
            nanos_per_sector: self.locate(end).nanos_per_sector * self.slowdown,
        });
        stages
    }

    /// Serves a read that starts within the current read-ahead, and moves that on.
    fn follow_stream(
        &mut self,
        mut stream: Stream,
        end: u64,
        read_ahead: u64,
        now: Time,
    ) -> Access {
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

    fn write(&mut self, controller: &Controller, request: &Request, now: Time) -> Stages {
        let (start, end) = self.extent(request);
        let bus = controller.bus_time(request.bytes);
        if !controller.write_cache {
            let stages =
                self.access_for_host(controller, controller.write_overhead, start, end, now);
            return Stages { cache: bus - stages.media.time(), ..stages };
        }
        let full = self.write_backs.len() >= controller.segments;
        let stalled = self.write_backs.pop_front_if(|_| full).map_or(Span::ZERO, |free| free - now);
        let cache = controller.write_overhead + bus;
        let mut write_back =
            self.access(controller, start, end, self.free_at.max(now + stalled + cache));
        // An interface slower than the platters paces them.
        self.free_at = self.free_at + (bus - write_back.transfer);
        write_back.transfer = write_back.transfer.max(bus);
        self.write_backs.push_back(self.free_at);
        Stages { stalled, cache, write_back, ..Stages::default() }
    }

    fn access_for_host(
        &mut self,
        controller: &Controller,
        overhead: Span,
        start: u64,
        end: u64,
        now: Time,
    ) -> Stages {
        // A command that waited in the queue was decoded while its predecessor transferred.
        let continues = start == self.head && now == self.free_at;
        let overhead = if continues { Span::ZERO } else { overhead };
        let stalled = self.free_at - (now + overhead);
        let media = self.access(controller, start, end, now + overhead + stalled);
        Stages { overhead, stalled, media, ..Stages::default() }
    }

    fn access(&mut self, controller: &Controller, start: u64, end: u64, now: Time) -> Access {
        if let Some(stream) = self.stream.take() {
            if self.segments.len() >= controller.segments {
                self.segments.pop_front();
            }
            self.segments.push_back((stream.cached_from, stream.position(now)));
        }
        let place = self.locate(start);
        let mut access = Access {
            transfer: Span(((end - start) as f64 * place.nanos_per_sector * self.slowdown) as u64),
            ..Access::default()
        };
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
