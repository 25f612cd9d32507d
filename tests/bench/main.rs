//! Prints the figures of docs/performance.md: `cargo bench --bench peers [-- PART]`, as root.
//!
//! Each is measured beside its peer, in turns, and the median of the rounds is shown.

#![allow(clippy::unwrap_used, reason = "a failed step should end the benchmark")]

mod daemon;
mod files;
mod page;
mod replay;
mod servers;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../support/mod.rs"]
mod support;

/// Each part, and whether it runs when none is named.
const PARTS: [(&str, fn(), bool); 10] = [
    ("tracing", daemon::tracing, true),
    ("files", files::overhead, true),
    ("servers", servers::overhead, true),
    ("replay", replay::captures, true),
    ("length", replay::length, true),
    ("simulation", replay::simulation, true),
    ("idle", daemon::idle, true),
    ("page", page::ten_years, true),
    ("thousand", daemon::thousand, true),
    ("soak", daemon::soak, false),
];

fn main() {
    let named: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, part, usual) in PARTS {
        if named.iter().any(|wanted| wanted == name) || named.is_empty() && usual {
            println!("{name}");
            part();
        }
    }
}

/// The median of each figure over the rounds.
fn medians<const N: usize>(rounds: usize, mut round: impl FnMut() -> [f64; N]) -> [f64; N] {
    let all: Vec<_> = (0..rounds).map(|_| round()).collect();
    std::array::from_fn(|figure| {
        let mut values: Vec<f64> = all.iter().map(|round| round[figure]).collect();
        values.sort_by(f64::total_cmp);
        values[rounds / 2]
    })
}

fn seconds(work: impl FnOnce()) -> f64 {
    let began = std::time::Instant::now();
    work();
    began.elapsed().as_secs_f64()
}
