//! The daemon against biolatency, hd-idle and node_exporter, on loop devices in memory.

use std::fs;
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use diskwatt_ebpf::EmptyProbe;

use crate::support::*;
use crate::{medians, seconds};

const STATS: &str = "/proc/sys/kernel/bpf_stats_enabled";
const REQUESTS: f64 = 400_000.0;

/// Sums a field over the files in one of a process's folders.
fn sum_over(pid: u32, folder: &str, file: &str, figure: impl Fn(&str) -> Option<f64>) -> f64 {
    let entries = fs::read_dir(format!("/proc/{pid}/{folder}")).unwrap().flatten();
    let path =
        |entry: fs::DirEntry| if file.is_empty() { entry.path() } else { entry.path().join(file) };
    entries.filter_map(|entry| figure(&fs::read_to_string(path(entry)).ok()?)).sum()
}

fn after(label: &str) -> impl Fn(&str) -> Option<f64> {
    move |text| text.split_once(label)?.1.split_whitespace().next()?.parse().ok()
}

/// Nanoseconds so far in its probes, and on a CPU.
fn spent(pid: u32) -> [f64; 2] {
    let on_cpu = |text: &str| text.split(' ').next()?.parse().ok();
    [sum_over(pid, "fdinfo", "", after("run_time_ns:")), sum_over(pid, "task", "schedstat", on_cpu)]
}

fn iops(device: &LoopDevice) -> f64 {
    let report = device.fio_report(&format!(
        "--rw=randread --bs=4k --iodepth=32 --norandommap --io_size={}",
        REQUESTS * 4096.0
    ));
    number(&report["read"]["iops"])
}

/// Nanoseconds a request, in the probes and in all.
fn cost(pid: u32, device: &LoopDevice) -> [f64; 2] {
    let (before, setting) = (spent(pid), fs::read(STATS).unwrap());
    fs::write(STATS, "1").unwrap();
    iops(device);
    fs::write(STATS, setting).unwrap();
    sleep(Duration::from_millis(1100));
    let [probes, cpu] = [0, 1].map(|part| (spent(pid)[part] - before[part]) / REQUESTS);
    [probes, probes + cpu]
}

fn quiet(scratch: &Scratch, program: &str, arguments: &str) -> Child {
    let mut command = scratch.command(program, arguments);
    command.stdout(Stdio::null());
    Child::spawn(scratch, command)
}

pub fn watching(scratch: &Scratch, devices: &[LoopDevice], more: &str) -> Daemon {
    Daemon::start(
        scratch,
        &(devices.iter().map(|device| format!("--disk {} ", device.path)).collect::<String>()
            + more),
    )
}

pub fn tracing() {
    let (scratch, devices) = (Scratch::new(), [LoopDevice::in_memory(), LoopDevice::in_memory()]);
    let (device, mut lost) = (&devices[0], 0.0);
    device.fio("--rw=write --bs=1m");
    let mut ours = |watched: &[LoopDevice], more: &str| {
        let daemon = watching(&scratch, watched, more);
        let [probes, all] = cost(daemon.child.id(), device);
        let speed = iops(device);
        lost += daemon.scrape().sum("events_lost_total", "");
        [probes, all, speed]
    };
    let figures = medians(5, || -> [f64; 18] {
        let (flash, spinning) =
            (ours(&devices[..1], ""), ours(&devices[..1], "--drive generic-hdd"));
        let elsewhere = ours(&devices[1..], "");
        let biolatency = quiet(&scratch, "biolatency", "");
        sleep(Duration::from_secs(1));
        let ([peer, peer_all], peer_iops) = (cost(biolatency.id(), device), iops(device));
        drop(biolatency);
        let empty = EmptyProbe::attach().unwrap();
        let ([floor, _], floor_iops) = (cost(std::process::id(), device), iops(device));
        drop(empty);
        let rows = [
            flash,
            spinning,
            elsewhere,
            [peer, peer_all, peer_iops],
            [floor, floor, floor_iops],
            [0.0, 0.0, iops(device)],
        ];
        std::array::from_fn(|index| rows.as_flattened()[index])
    });
    let rows = figures.as_chunks::<3>().0;
    for (name, [probes, all, iops]) in
        ["flash", "hard disk", "not watched", "biolatency", "empty program"].iter().zip(rows)
    {
        println!(
            "  {name}: {probes:.0} ns in the probes, {all:.0} ns in all: {:.2}x biolatency, {:.1}x the empty program; {:.0}% of the IOPS lost",
            all / rows[3][1],
            all / rows[4][1],
            100.0 * (1.0 - iops / rows[5][2])
        );
    }
    println!("  {:.0} IOPS with no probe; {lost} events dropped", rows[5][2]);
}

pub fn idle() {
    let (scratch, devices): (_, Vec<_>) =
        (Scratch::new(), (0..24).map(|_| LoopDevice::in_memory()).collect());
    let daemon = watching(&scratch, &devices, "--drive generic-hdd");
    // With a timeout of zero, hd-idle commands no disk.
    let (hd_idle, exporter) = (
        quiet(&scratch, "hd-idle", "-d -i 0"),
        quiet(&scratch, "prometheus-node-exporter", "--web.listen-address=127.0.0.1:0"),
    );
    let all = [
        ("diskwatt", vec![daemon.child.id(), daemon.helper()]),
        ("hd-idle", vec![hd_idle.id()]),
        ("node_exporter", vec![exporter.id()]),
    ];
    let wake_ups = |pids: &[u32]| {
        pids.iter()
            .map(|&pid| sum_over(pid, "task", "status", after("\nvoluntary_ctxt_switches:")))
            .sum::<f64>()
    };
    let mib = |pids: &[u32], label: &str| {
        let kib = |pid: &u32| {
            after(label)(&fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).unwrap()).unwrap()
        };
        pids.iter().map(kib).sum::<f64>() / 1024.0
    };
    daemon.scrape();
    sleep(Duration::from_secs(3));
    let before = all.each_ref().map(|(_, pids)| wake_ups(pids));
    sleep(Duration::from_secs(60));
    for ((name, pids), before) in all.iter().zip(before) {
        println!(
            "  {name}: {:.1} MiB resident, {:.1} MiB with each shared page counted once; {} wake-ups a minute",
            mib(pids, "Rss:"),
            mib(pids, "Pss:"),
            wake_ups(pids) - before
        );
    }
}

pub fn thousand() {
    let devices: Vec<_> = (0..1000).map(|_| LoopDevice::in_memory()).collect();
    devices[0].fio("--rw=write --bs=1m");
    let figures = medians(3, || -> [f64; 9] {
        let each = [1, 100, 1000].map(|count| {
            let scratch = Scratch::new();
            let daemon = watching(&scratch, &devices[..count], "--drive generic-hdd");
            sleep(Duration::from_secs(1));
            let nanos = cost(daemon.child.id(), &devices[0])[1];
            let [scrape] = medians(3, || [seconds(|| drop(daemon.scrape())) * 1e3]);
            [nanos, daemon.child.resident_kib() as f64 / 1024.0, scrape]
        });
        std::array::from_fn(|index| each.as_flattened()[index])
    });
    for (count, row) in [1, 100, 1000].iter().zip(figures.chunks(3)) {
        println!(
            "  {count} disks: {:.0} ns a request ({:.2}x), {:.1} MiB, scrape {:.1} ms",
            row[0],
            row[0] / figures[0],
            row[1],
            row[2]
        );
    }
}

pub fn soak() {
    let (scratch, devices): (_, Vec<_>) =
        (Scratch::new(), (0..4).map(|_| LoopDevice::in_memory()).collect());
    let (daemon, began) =
        (watching(&scratch, &devices, "--drive generic-hdd --policy auto"), Instant::now());
    let paths: Vec<_> = devices[1..].iter().map(|device| device.path.as_str()).collect();
    let job = "--name=mixed --thread --direct=1 --ioengine=libaio --rw=randrw --bsrange=4k-64k \
        --iodepth=8 --fsync=100 --rate_iops=1000";
    let _load = quiet(
        &scratch,
        "fio",
        &format!("{job} --time_based --runtime=1800 --filename={}", paths.join(":")),
    );
    for minutes in (5..=30).step_by(5) {
        while began.elapsed() < Duration::from_secs(60 * minutes) {
            daemon.scrape();
            scratch.json("status --socket socket");
            sleep(Duration::from_millis(250));
        }
        let (files, requests) = (
            sum_over(daemon.child.id(), "fdinfo", "", |_| Some(1.0)),
            daemon.scrape().sum("requests_total", ""),
        );
        println!(
            "  {minutes} min: {} KiB, {files} descriptors, {requests} requests",
            daemon.child.resident_kib()
        );
    }
}
