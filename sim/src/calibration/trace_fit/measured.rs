//! What a capture shows of a drive, and how far a profile is from that.

use std::collections::BTreeMap;

use crate::replay::Observer;
use diskwatt_common::engine::Served;
use diskwatt_common::event::{Op, Request};
use diskwatt_common::mechanics::{AccessPattern, SimulatedDrive, TimingCorrections};
use diskwatt_common::profile::{Profile, Spec};

use crate::calibration::statistics::rounded;

const MOST_REQUESTS: usize = 20_000;
/// A request this far from the last, as a share of the addresses in use, needs the arm.
const FAR: f64 = 0.02;
/// How many requests' worth of belief in the mechanics each correction starts with.
const PRIOR: f64 = 2.0;

/// The first timed reads and writes, as the drive took them up, with their milliseconds.
#[derive(Default)]
pub struct MeasuredRequests {
    requests: Vec<(Request, f64)>,
    pub disks: Vec<String>,
    /// The first sector past all that were used.
    pub end: u64,
    /// The highest number served so far, and how many requests came after a higher one.
    latest: u64,
    overtaken: usize,
}

impl Observer for MeasuredRequests {
    fn disk_appeared(&mut self, name: String) {
        self.disks.push(name);
    }

    fn served(&mut self, &Served { request, service, finished, number, .. }: &Served) {
        if !request.op.carries_data() {
            return;
        }
        self.end = self.end.max(request.sector.after(request.bytes).0);
        if request.latency().is_some() && self.requests.len() < MOST_REQUESTS {
            self.overtaken += usize::from(number < self.latest);
            self.latest = self.latest.max(number);
            self.requests
                .push((Request { issued: finished - service, ..request }, service.seconds() * 1e3));
        }
    }
}

impl MeasuredRequests {
    pub fn count(&self) -> usize {
        self.requests.len()
    }

    /// Whether the drive served more than the odd request out of order.
    pub fn were_reordered(&self) -> bool {
        self.overtaken * 20 > self.count()
    }

    fn simulated_ms(&self, profile: &Profile) -> impl Iterator<Item = f64> {
        let mut free = self.requests[0].0.issued;
        let mut drive = SimulatedDrive::new(profile, free);
        self.requests.iter().map(move |(request, _)| {
            let service = drive.serve(request, free.max(request.issued), 1.0).service();
            free = free.max(request.issued) + service;
            service.seconds() * 1e3
        })
    }

    /// How many milliseconds too slow the profile is on each.
    pub fn errors(&self, profile: &Profile) -> impl Iterator<Item = f64> {
        self.simulated_ms(profile).zip(&self.requests).map(|(ms, request)| ms - request.1)
    }

    pub fn misfit(&self, spec: Spec) -> f64 {
        let squares = |profile| self.errors(&profile).map(|error| error.powi(2)).sum();
        Profile::new(spec).map_or(f64::MAX, squares)
    }

    /// The distance, in sectors, and the milliseconds of each read that followed a read elsewhere.
    pub fn far_reads(&self) -> Vec<(u64, f64)> {
        let are_reads = |pair: &&[(Request, f64)]| pair.iter().all(|one| one.0.op == Op::Read);
        let pairs = self.requests.windows(2).filter(are_reads);
        let reads = pairs.map(|pair| (pair[0].0.sector.0.abs_diff(pair[1].0.sector.0), pair[1].1));
        reads.filter(|read| read.0 as f64 > FAR * self.end as f64).collect()
    }

    /// For each pattern, the least-squares line from the simulated to the measured time.
    pub fn corrections(&self, profile: &Profile) -> Vec<(String, i8, f64, f64)> {
        let (mut corrections, mut groups) =
            (TimingCorrections::default(), BTreeMap::<AccessPattern, Vec<(f64, f64)>>::new());
        for (simulated, (request, measured)) in self.simulated_ms(profile).zip(&self.requests) {
            groups.entry(corrections.classify(request)).or_default().push((simulated, *measured));
        }
        let correction = |((ops, digits), pairs): (AccessPattern, Vec<(f64, f64)>)| {
            let (offset, factor) = line(&pairs);
            (String::from_utf8_lossy(&ops).into_owned(), digits, rounded(offset), rounded(factor))
        };
        groups.into_iter().map(correction).collect()
    }
}

/// The offset and the slope by least squares, drawn towards y = x where there are few points.
fn line(points: &[(f64, f64)]) -> (f64, f64) {
    let count = points.len() as f64;
    let (x, y) =
        points.iter().fold((0.0, 0.0), |sum, p| (sum.0 + p.0 / count, sum.1 + p.1 / count));
    let moment = |of: fn(f64, f64) -> f64| points.iter().map(|p| of(p.0 - x, p.1 - y)).sum::<f64>();
    let doubt = PRIOR * moment(|dx, dy| (dy - dx).powi(2)) / count + 1e-9;
    let slope = (moment(|dx, dy| dx * dy) + doubt) / (moment(|dx, _| dx * dx) + doubt);
    let slope = slope.clamp(0.0, 2.0);
    let mean = x + (y - x) * count / (count + PRIOR / count);
    (mean - slope * x, slope)
}
