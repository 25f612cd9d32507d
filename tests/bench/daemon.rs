//! The daemon against biolatency, hd-idle and node_exporter, on loop devices in memory.

use std::fs;
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::*;
use crate::{medians, seconds};

const STATS: &str = "/proc/sys/kernel/bpf_stats_enabled";
const REQUESTS: f64 = 400_000.0;

/// Sums a field over the files in one of a process's folders.
fn sum_over(child: &Child, folder: &str, file: &str, figure: impl Fn(&str) -> Option<f64>) -> f64 {
    let entries = fs::read_dir(format!("/proc/{}/{folder}", child.id())).unwrap().flatten();
    let path =
        |entry: fs::DirEntry| if file.is_empty() { entry.path() } else { entry.path().join(file) };
    entries.filter_map(|entry| figure(&fs::read_to_string(path(entry)).ok()?)).sum()
}

fn after(label: &str) -> impl Fn(&str) -> Option<f64> {
    move |text| text.split_once(label)?.1.split_whitespace().next()?.parse().ok()
}

/// Nanoseconds so far in its probes, and on a CPU.
fn spent(child: &Child) -> [f64; 2] {
    let on_cpu = |text: &str| text.split(' ').next()?.parse().ok();
    [
        sum_over(child, "fdinfo", "", after("run_time_ns:")),
        sum_over(child, "task", "schedstat", on_cpu),
    ]
}

fn iops(device: &LoopDevice) -> f64 {
    let report = device.fio_report(&format!(
        "--rw=randread --bs=4k --iodepth=32 --norandommap --io_size={}",
        REQUESTS * 4096.0
    ));
    number(&report["read"]["iops"])
}

/// Nanoseconds a request, in the probes and in all.
fn cost(child: &Child, device: &LoopDevice) -> [f64; 2] {
    let (before, setting) = (spent(child), fs::read(STATS).unwrap());
    fs::write(STATS, "1").unwrap();
    iops(device);
    fs::write(STATS, setting).unwrap();
    sleep(Duration::from_millis(1100));
    let [probes, cpu] = [0, 1].map(|part| (spent(child)[part] - before[part]) / REQUESTS);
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
    let [ours, all, ours_iops, spinning, elsewhere, peer, peer_all, peer_iops, bare] =
        medians(5, || {
            let daemon = watching(&scratch, &devices[..1], "");
            let ([ours, all], ours_iops) = (cost(&daemon.child, device), iops(device));
            lost += daemon.scrape().sum("events_lost_total", "");
            drop(daemon);
            let spinning =
                cost(&watching(&scratch, &devices[..1], "--drive generic-hdd").child, device)[1];
            let elsewhere = cost(&watching(&scratch, &devices[1..], "").child, device)[0];
            let biolatency = quiet(&scratch, "biolatency", "");
            sleep(Duration::from_secs(1));
            let ([peer, peer_all], peer_iops) = (cost(&biolatency, device), iops(device));
            drop(biolatency);
            [ours, all, ours_iops, spinning, elsewhere, peer, peer_all, peer_iops, iops(device)]
        });
    println!(
        "  probes: {ours:.0} ns a request, {:.2}x biolatency ({peer:.0} ns); \
        {elsewhere:.0} ns on a disk that is not watched",
        ours / peer
    );
    println!(
        "  with the daemon: {all:.0} ns, {:.2}x; as a hard disk with four what-if policies, \
        {spinning:.0} ns, {:.2}x",
        all / peer_all,
        spinning / peer_all
    );
    let [ours, peer] = [ours_iops, peer_iops].map(|iops| 100.0 * (1.0 - iops / bare));
    println!("  IOPS lost of {bare:.0}: {ours:.1}%, biolatency {peer:.1}%; {lost} events dropped");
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
    let all = [("diskwatt", &daemon.child), ("hd-idle", &hd_idle), ("node_exporter", &exporter)];
    let wake_ups = || {
        all.map(|(_, child)| sum_over(child, "task", "status", after("\nvoluntary_ctxt_switches:")))
    };
    daemon.scrape();
    sleep(Duration::from_secs(3));
    let before = wake_ups();
    sleep(Duration::from_secs(60));
    for (index, (name, child)) in all.iter().enumerate() {
        println!(
            "  {name}: {:.1} MiB, {} wake-ups a minute",
            child.resident_kib() as f64 / 1024.0,
            wake_ups()[index] - before[index]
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
            let nanos = cost(&daemon.child, &devices[0])[1];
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
            sum_over(&daemon.child, "fdinfo", "", |_| Some(1.0)),
            daemon.scrape().sum("requests_total", ""),
        );
        println!(
            "  {minutes} min: {} KiB, {files} descriptors, {requests} requests",
            daemon.child.resident_kib()
        );
    }
}
