//! What a daemon that is left on the network can do, and what can be done to it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::FileTypeExt;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SIGKILL, kill};
use nix::unistd::Pid;

use crate::support::*;

const RAW_IO: u64 = 1 << 17;
/// CHOWN, DAC_OVERRIDE, DAC_READ_SEARCH and FOWNER; PERFMON and BPF.
const ALLOWED: u64 = 0b1111 | 0b11 << 38;

fn start(scratch: &Scratch, disk: &LoopDevice) -> Daemon {
    Daemon::start(scratch, &format!("--disk {} --drive plain.toml --control", disk.path))
}

fn field(task: &str, name: &str) -> u64 {
    let status = std::fs::read_to_string(format!("{task}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(":\t"));
    u64::from_str_radix(value.unwrap(), 16).unwrap()
}

fn entries(folder: String) -> Vec<String> {
    std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path().display().to_string())
        .collect()
}

fn has_ended(pid: u32) -> Option<()> {
    std::fs::read_to_string(format!("/proc/{pid}/status"))
        .map_or(true, |status| status.contains("zombie"))
        .then_some(())
}

#[test]
#[ignore = "needs root, for a loop device and eBPF"]
fn the_process_that_answers_http_has_no_way_to_a_disk() {
    let (scratch, disk) = (Scratch::new(), LoopDevice::new());
    let daemon = start(&scratch, &disk);
    assert_eq!(daemon.scrape().sum("disk_info", "source=ebpf"), 1.0);
    let (main, helper) =
        (format!("/proc/{}", daemon.child.id()), format!("/proc/{}", daemon.helper()));
    // A thread that saves may end meanwhile.
    let tasks = wait_for("the first save", || {
        Some(entries(format!("{main}/task"))).filter(|tasks| tasks.len() == 2)
    });
    for task in tasks {
        for set in ["CapEff", "CapPrm", "CapInh", "CapAmb", "CapBnd"] {
            assert_eq!(field(&task, set) & !ALLOWED, 0, "{set} of {task}");
        }
        assert_eq!((field(&task, "NoNewPrivs"), field(&task, "Seccomp")), (1, 2));
    }
    for descriptor in entries(format!("{main}/fd")) {
        let target = std::fs::read_link(&descriptor).unwrap_or_default();
        let is_disk =
            std::fs::metadata(&descriptor).is_ok_and(|file| file.file_type().is_block_device());
        // The first three are this test's own, and may be a terminal.
        let is_standard = ["/0", "/1", "/2"].iter().any(|number| descriptor.ends_with(number));
        let is_standard = is_standard || target == std::path::Path::new("/dev/null");
        assert!(!is_disk && (is_standard || !target.starts_with("/dev")), "{target:?}");
    }
    assert_eq!(field(&helper, "CapEff") & RAW_IO, field("/proc/self", "CapEff") & RAW_IO);
    // Its end of the pair, and no listener.
    let targets = entries(format!("{helper}/fd"))
        .into_iter()
        .skip(3)
        .map(|file| std::fs::read_link(file).unwrap());
    let is_socket = |target: &std::path::PathBuf| target.to_string_lossy().starts_with("socket:");
    let targets: std::collections::BTreeSet<_> = targets.filter(is_socket).collect();
    assert_eq!(targets.len(), 1, "{targets:?}");
}

#[test]
#[ignore = "needs root, for a loop device"]
fn neither_process_outlives_the_other() {
    let (scratch, disk) = (Scratch::new(), LoopDevice::new());
    let mut daemon = start(&scratch, &disk);
    kill(Pid::from_raw(daemon.helper() as i32), SIGKILL).unwrap();
    assert_eq!(daemon.child.await_exit().code(), Some(1));
    assert!(daemon.child.log().contains("the helper process has ended"));
    assert!(
        scratch.read("state/state.json").contains(r#""may_lag":false"#),
        "the last save was made"
    );

    let daemon = start(&scratch, &disk);
    let helper = daemon.helper();
    drop(daemon);
    wait_for("the helper to end", || has_ended(helper));
}

#[test]
#[ignore = "needs root, for a loop device and eBPF"]
fn a_thousand_stalled_clients_stop_nothing() {
    let most = getrlimit(Resource::RLIMIT_NOFILE).unwrap().1;
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let (scratch, disk) = (Scratch::new(), LoopDevice::new());
    let daemon = Daemon::start(
        &scratch,
        &format!("--disk {} --drive plain.toml --policy timeout:1s", disk.path),
    );
    assert!(http_get(&daemon.address, "/").unwrap().contains("What do my disks cost?"));
    let before = daemon.child.resident_kib();
    let unfinished = format!("GET / HTTP/1.1\r\nX: {}", "x".repeat(7000));
    let starts = [
        "",
        "GET /metr",
        &unfinished,
        "GET / HTTP/1.0\r\n\r\n",
        "POST / HTTP/1.1\r\nContent-Length: 99999999\r\n\r\n",
    ];
    let stall = |start: &&str| {
        let mut stream = TcpStream::connect(&daemon.address).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        stream
    };
    let _stalled: Vec<_> = starts.iter().cycle().take(1000).map(stall).collect();
    let decisions = daemon.scrape().sum("decisions_total", "");
    let sent = disk.fio("--rw=randrw --number_ios=200");
    assert_eq!(daemon.scrape().counts(""), sent);
    wait_for("the policy to decide", || {
        (daemon.scrape().sum("decisions_total", "") > decisions).then_some(())
    });
    // 64 clients, each with its buffers and at most one page.
    assert!(
        daemon.child.resident_kib() < before + 4096,
        "{before} KiB, then {}",
        daemon.child.resident_kib()
    );
    assert!(entries(format!("/proc/{}/fd", daemon.child.id())).len() < 128);

    // Other services of the host may have set many cookies.
    for (cookie_bytes, end, status) in
        [(20_000, "\r\n\r\n", b"HTTP/1.1 200"), (66_000, "", b"HTTP/1.1 431")]
    {
        let cookie = "c".repeat(cookie_bytes);
        let request = format!("GET /metrics HTTP/1.1\r\nHost: localhost\r\nCookie: {cookie}{end}");
        let mut answer = [0; 12];
        stall(&request.as_str()).read_exact(&mut answer).unwrap();
        assert_eq!(&answer, status);
    }
}
