//! Replay against blkparse and cat, and the simulator by itself.

use std::process::Stdio;

use diskwatt_common::profile::Catalogue;
use diskwatt_common::units::{Span, Time};
use diskwatt_sim::replay::{Comparison, Setup};
use diskwatt_sim::workload::{Gaps, Preset, Workload};

use crate::support::*;
use crate::{medians, seconds};

/// Queue, get request, insert, issue and complete, each with its category bit.
const LIFE: [(u32, u32); 5] = [(1, 4), (4, 4), (12, 4), (7, 6), (8, 7)];
const DEPTH: usize = 32;

fn workload(requests: u64, gaps: Gaps) -> Workload {
    Workload { requests, gaps, ..("exponential".parse::<Preset>().unwrap().workload()) }
}

/// 120 MB over two CPUs, as blktrace records random I/O at a depth of 32.
fn write_capture(scratch: &Scratch) {
    let requests: Vec<_> =
        workload(500_000, Gaps::Exponential { mean: Span::micros(50) }).generate(1).collect();
    let (mut files, mut nanos) = ([Vec::new(), Vec::new()], 0u64);
    for turn in 0..requests.len() + DEPTH {
        for (code, category) in LIFE {
            let index = if code == 8 { turn.wrapping_sub(DEPTH) } else { turn };
            let Some(request) = requests.get(index) else { continue };
            let (cpu, direction) = (index / 64 % 2, u32::from(request.op.name() == "write"));
            let sequence = files[cpu].len() as u32 / 48 + 1;
            let action = code | 1 << (16 + category) | 1 << (16 + direction) | 1 << 24;
            nanos += 10_000;
            files[cpu].extend([0x6561_7407, sequence].iter().flat_map(|word| word.to_le_bytes()));
            files[cpu].extend([nanos, request.sector.0].iter().flat_map(|word| word.to_le_bytes()));
            files[cpu].extend(
                [request.bytes, action, 1, 8 << 20, cpu as u32, 0]
                    .iter()
                    .flat_map(|word| word.to_le_bytes()),
            );
        }
    }
    files
        .iter()
        .enumerate()
        .for_each(|(cpu, file)| scratch.write(&format!("sda.blktrace.{cpu}"), file));
}

fn timed(scratch: &Scratch, program: &str, arguments: &str) -> f64 {
    seconds(|| drop(succeed(scratch.command(program, arguments).stdout(Stdio::null()))))
}

fn peak_mib(scratch: &Scratch, arguments: &str) -> f64 {
    scratch.run("time", &format!("-f %M -o peak {BINARY} {arguments}"));
    scratch.read("peak").trim().parse::<f64>().unwrap() / 1024.0
}

pub fn captures() {
    let scratch = Scratch::new();
    write_capture(&scratch);
    scratch.run("blkparse", "-i sda -o text");
    let runs = [
        (BINARY, "replay sda"),
        ("blkparse", "-i sda -O -d /dev/null"),
        ("cat", "sda.blktrace.0 sda.blktrace.1"),
        (BINARY, "replay text"),
        ("blkparse", "-i sda"),
    ];
    let [binary, dump, cat, text, print] =
        medians(5, || runs.map(|run| timed(&scratch, run.0, run.1) * 1e3));
    println!(
        "  binary: {binary:.0} ms, {:.1}x faster than blkparse ({dump:.0} ms), \
        {:.1}x cat ({cat:.0} ms)",
        dump / binary,
        binary / cat
    );
    println!(
        "  text: {text:.0} ms, {:.1}x faster than blkparse prints it ({print:.0} ms)",
        print / text
    );
    println!(
        "  memory: {:.1} MiB binary, {:.1} MiB text",
        peak_mib(&scratch, "replay sda"),
        peak_mib(&scratch, "replay text")
    );
}

pub fn length() {
    let scratch = Scratch::new();
    let replays = [500_000, 5_000_000].map(|requests| {
        scratch.diskwatt(&format!("generate pareto --requests {requests} -o {requests}"));
        format!("replay {requests} --policy timeout:10s")
    });
    let [short, long] = medians(5, || [0, 1].map(|which| timed(&scratch, BINARY, &replays[which])));
    let [little, much] = replays.map(|replay| peak_mib(&scratch, &replay));
    println!(
        "  ten times the trace: {:.1}x the time; {little:.1} MiB, then {much:.1} MiB",
        long / short
    );
}

pub fn simulation() {
    let (short, long) = (Span::millis(1)..=Span::millis(40), Span::secs(10)..=Span::secs(600));
    let requests: Vec<_> =
        workload(2_000_000, Gaps::Uniform { short, long, long_share: 0.002 }).generate(1).collect();
    let profile = Catalogue::built_in().unwrap().named("generic-hdd").unwrap().clone();
    for policy in ["never", "timeout:1m", "markov", "auto"] {
        let setup =
            Setup { policies: vec![policy.parse().unwrap()], ..Setup::new(profile.clone()) };
        let run = || {
            let mut unobserved = ();
            let mut comparison = Comparison::new(&setup, Time(0), &mut unobserved).unwrap();
            comparison.add_device("0");
            requests.iter().for_each(|request| comparison.submit(0, request));
            std::hint::black_box(comparison.finish());
        };
        let [time] = medians(3, || [seconds(run)]);
        println!(
            "  {policy}, with `never` and the oracle: {:.1} million requests a second",
            2.0 / time
        );
    }
}
