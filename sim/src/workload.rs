//! Synthetic workloads: Dempsey's eight traces, and the exponential and Pareto arrivals of the
//! Markov and DRPM papers.

use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::str::FromStr;

use diskwatt_common::event::{Device, End, Op, Request};
use diskwatt_common::units::{Sector, Span, Time};
use rand::{Rng, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

/// The time between arrivals.
#[derive(Clone, Debug, PartialEq)]
pub enum Gaps {
    /// Uniform in `short`, except for a share that is uniform in `long`.
    Uniform { short: RangeInclusive<Span>, long: RangeInclusive<Span>, long_share: f64 },
    /// The arrivals are a Poisson process.
    Exponential { mean: Span },
    /// The two set the shape between them.
    Pareto { mean: Span, shortest: Span },
}

impl Gaps {
    fn between(shortest_ms: u64, longest_ms: u64) -> Gaps {
        let short = Span::millis(shortest_ms)..=Span::millis(longest_ms);
        Gaps::Uniform { long: short.clone(), short, long_share: 0.0 }
    }

    fn mixed(short_up_to_ms: u64, long_share: f64, long_seconds: RangeInclusive<u64>) -> Gaps {
        let long = Span::secs(*long_seconds.start())..=Span::secs(*long_seconds.end());
        Gaps::Uniform { short: Span::millis(1)..=Span::millis(short_up_to_ms), long, long_share }
    }

    fn draw(&self, random: &mut impl Rng) -> Span {
        match self {
            Gaps::Uniform { short, long, long_share } => {
                let range = if random.random_bool(*long_share) { long } else { short };
                Span(random.random_range(range.start().0..=range.end().0))
            }
            Gaps::Exponential { mean } => *mean * random.sample::<f64, _>(Exp1),
            // The logarithm of a Pareto variable is exponential, at the rate of its shape.
            Gaps::Pareto { mean, shortest } => {
                let shape = *mean / (*mean - *shortest);
                *shortest * (random.sample::<f64, _>(Exp1) / shape).exp()
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    pub requests: u64,
    pub gaps: Gaps,
    pub read_share: f64,
    pub sequential_share: f64,
    pub local_share: f64,
    /// In sectors, either way.
    pub local_distance: u32,
    pub sectors: RangeInclusive<u32>,
    pub disks: u32,
    pub capacity: Sector,
}

/// Table 5 of the Dempsey paper. It gives no lengths; 1,000 follows from its results.
fn dempsey() -> Workload {
    Workload {
        requests: 1000,
        gaps: Gaps::between(1, 80),
        read_share: 2.0 / 3.0,
        sequential_share: 0.0,
        local_share: 0.0,
        local_distance: 250,
        sectors: 16..=24,
        disks: 1,
        capacity: Sector(1_000_000_000 / 512),
    }
}

/// Table II of the Markov paper, on one disk. It gives no size.
fn server(gaps: Gaps) -> Workload {
    Workload {
        requests: 100_000,
        gaps,
        read_share: 0.6,
        sequential_share: 0.1,
        local_share: 0.2,
        local_distance: 100,
        sectors: 8..=8,
        disks: 1,
        capacity: Sector(18_000_000_000 / 512),
    }
}

type Define = fn() -> Workload;

/// Dempsey's are its table 4.
const PRESETS: [(&str, Define); 10] = [
    ("dempsey-i", || Workload { gaps: Gaps::between(400, 400), ..dempsey() }),
    ("dempsey-ii", || Workload { sectors: 1..=1, ..dempsey() }),
    ("dempsey-iii", dempsey),
    ("dempsey-iv", || Workload { gaps: Gaps::mixed(80, 0.1, 1..=8), ..dempsey() }),
    ("dempsey-v", || Workload { gaps: Gaps::mixed(200, 0.02, 5..=20), ..dempsey() }),
    ("dempsey-vi", || Workload { sequential_share: 1.0, ..dempsey() }),
    ("dempsey-vii", || Workload { sequential_share: 0.2, local_share: 0.3, ..dempsey() }),
    ("dempsey-viii", || Workload {
        requests: 128,
        gaps: Gaps::between(100, 100),
        read_share: 0.0,
        sequential_share: 1.0,
        sectors: 128..=128,
        ..dempsey()
    }),
    ("exponential", || server(Gaps::Exponential { mean: Span::millis(100) })),
    ("pareto", || {
        server(Gaps::Pareto { mean: Span::millis(100), shortest: Span::millis(100) * (1.0 / 3.0) })
    }),
];

/// One of the workloads, by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Preset(usize);

impl Preset {
    pub fn all() -> impl Iterator<Item = Preset> {
        (0..PRESETS.len()).map(Preset)
    }

    pub fn name(self) -> &'static str {
        PRESETS[self.0].0
    }

    pub fn workload(self) -> Workload {
        PRESETS[self.0].1()
    }
}

impl FromStr for Preset {
    type Err = String;

    fn from_str(name: &str) -> Result<Preset, String> {
        let found = Preset::all().find(|preset| preset.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| format!("no workload is called `{name}`"))
    }
}

impl Workload {
    /// Names the setting that makes the workload impossible, if one does.
    pub fn check(&self) -> Result<(), &'static str> {
        match self.gaps {
            Gaps::Pareto { mean, shortest } if mean <= shortest || shortest == Span::ZERO => {
                Err("the shortest Pareto gap must lie between zero and the mean")
            }
            Gaps::Exponential { mean: Span::ZERO } => Err("the mean must be above zero"),
            _ if self.sequential_share + self.local_share > 1.0 + 1e-9 => {
                Err("the sequential and local shares add up to more than 1")
            }
            _ if u64::from(*self.sectors.end()) > self.capacity.0 => {
                Err("a request is larger than the drive")
            }
            _ => Ok(()),
        }
    }

    /// The requests in order of arrival, from time zero. Disks are numbered from zero.
    pub fn generate(&self, seed: u64) -> impl Iterator<Item = Request> + use<> {
        let (workload, mut random) = (self.clone(), Pcg64Mcg::seed_from_u64(seed));
        let mut previous: Option<Request> = None;
        (0..self.requests).map(move |_| *previous.insert(workload.after(previous, &mut random)))
    }

    fn after(&self, previous: Option<Request>, random: &mut impl Rng) -> Request {
        let sectors = random.random_range(self.sectors.clone());
        let last_start = self.capacity.0.saturating_sub(sectors.into());
        let pattern: f64 = random.random();
        let (device, sector) = match previous {
            Some(before) if pattern < self.sequential_share => {
                let next = before.sector.after(before.bytes).0;
                (before.device, if next > last_start { 0 } else { next })
            }
            Some(before) if pattern < self.sequential_share + self.local_share => {
                let reach = i64::from(self.local_distance);
                let near =
                    before.sector.0.saturating_add_signed(random.random_range(-reach..=reach));
                (before.device, near.min(last_start))
            }
            _ => (Device(random.random_range(0..self.disks)), random.random_range(0..=last_start)),
        };
        let op = if random.random_bool(self.read_share) { Op::Read } else { Op::Write };
        let issued = previous.map_or(Time(0), |before| before.issued + self.gaps.draw(random));
        Request::new(device, op, Sector(sector), sectors * Sector::BYTES, issued, End::Unknown)
    }
}

/// Writes generated requests in SPC format.
pub fn write_spc(
    requests: impl Iterator<Item = Request>,
    mut output: impl Write,
) -> io::Result<()> {
    for Request { device, op, sector, bytes, issued, .. } in requests {
        let (seconds, nanos) = (issued.0 / 1_000_000_000, issued.0 % 1_000_000_000);
        let letter = if op == Op::Read { 'R' } else { 'W' };
        writeln!(output, "{},{},{bytes},{letter},{seconds}.{nanos:09}", device.0, sector.0)?;
    }
    output.flush()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn generate(name: &str) -> Vec<Request> {
        Workload { requests: 50_000, ..name.parse::<Preset>().unwrap().workload() }
            .generate(7)
            .collect()
    }

    #[track_caller]
    fn assert_share(
        requests: &[Request],
        expected: f64,
        holds: impl Fn(&Request, &Request) -> bool,
    ) {
        let share =
            requests.windows(2).filter(|pair| holds(&pair[0], &pair[1])).count() as f64 / 50_000.0;
        // Four standard deviations of a binomial count.
        let tolerance = 4.0 * (expected * (1.0 - expected) / 50_000.0).sqrt();
        assert!((share - expected).abs() <= tolerance, "{share} is not {expected}");
    }

    #[test]
    fn the_cache_test_has_the_papers_shares() {
        let requests = generate("dempsey-VII");
        let sequential = |a: &Request, b: &Request| b.sector == a.sector.after(a.bytes);
        assert_share(&requests, 0.2, sequential);
        assert_share(&requests, 0.5, |a, b| a.sector.0.abs_diff(b.sector.0) > 250);
        assert_share(&requests, 2.0 / 3.0, |_, b| b.op == Op::Read);
        assert!(
            requests
                .iter()
                .all(|r| (8192..=12_288).contains(&r.bytes)
                    && r.sector.after(r.bytes).0 <= 1_953_125)
        );
    }

    #[test]
    fn gaps_have_the_tails_of_their_distributions() {
        let longer = |ms| move |a: &Request, b: &Request| b.issued - a.issued > Span::millis(ms);
        assert_share(&generate("dempsey-iv"), 0.1, longer(80));
        assert_share(&generate("dempsey-v"), 0.01, longer(12_500));
        assert_share(&generate("exponential"), (-2f64).exp(), longer(200));
        // A mean of three times the shortest gap makes the shape 1.5.
        assert_share(&generate("pareto"), (1f64 / 30.0).powf(1.5), longer(1000));
    }
}
