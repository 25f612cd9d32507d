//! `status`, `wakes` and `top`, and cgroups that come and go.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use crate::support::*;

#[test]
fn with_no_daemon_each_says_how_to_start_one() {
    for command in ["status", "wakes --json", "top"] {
        Scratch::new().refuses(
            &format!("{command} --socket absent"),
            1,
            &["absent", "diskwatt run"],
        );
    }
}

#[test]
fn the_socket_is_for_the_group_and_silent_clients_block_no_one() {
    let scratch = Scratch::new();
    let mut daemon = Daemon::start(&scratch, "");
    assert_eq!(scratch.path("socket").metadata().unwrap().permissions().mode() & 0o777, 0o660);
    let _silent: Vec<_> =
        (0..100).map(|_| UnixStream::connect(scratch.path("socket")).unwrap()).collect();
    assert_eq!(scratch.json("status --socket socket")["schema"], 1);
    assert!(daemon.child.terminate().success() && !scratch.path("socket").exists());
}

/// A cgroup of the test's own, removed with all below it.
struct Cgroup(String);

impl Cgroup {
    fn new(scratch: &Scratch, name: &str) -> Cgroup {
        let mount =
            scratch.run("findmnt", "--types cgroup2 --first-only --noheadings --output TARGET");
        let path = format!("{}/diskwatt-{name}-{}", mount.trim(), std::process::id());
        std::fs::create_dir(&path).unwrap();
        Cgroup(path)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        let _ = std::process::Command::new("find")
            .args([&self.0, "-depth", "-type", "d", "-delete"])
            .status();
    }
}

#[test]
#[ignore = "needs root, cgroup v2 and tmux"]
fn hostile_names_stay_text_everywhere_and_top_fits_a_small_terminal() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let cgroup = Cgroup::new(&scratch, "names");
    scratch.write("quick.toml", QUICK_DRIVE);
    let daemon = Daemon::start(&scratch, &format!("--disk {} --drive quick.toml", device.path));
    let script = r#"name=$(printf 'a"\033[2J\377'); mkdir "$0/$name"
        echo $$ >"$0/$name/cgroup.procs"
        ln -s "$(command -v dd)" "$name
b"; sleep 1; exec "./$name
b" if=$1 of=/dev/null count=1 iflag=direct"#;
    succeed(scratch.command("sh", "-c").args([script, &cgroup.0, &device.path]));
    let wake = wait_for("the wake", || {
        Some(scratch.json("wakes --socket socket")["wakes"][0].clone())
            .filter(|wake| wake["cgroup"].is_string())
    });
    assert_eq!(wake["process"], "a\"\\u{1b}[2J\u{fffd}\\nb");
    let status = scratch.diskwatt("status --socket socket");
    assert!(status.contains("too briefly"), "{status}");

    let tmux = |arguments: &str| scratch.run("tmux", &format!("-S tmux {arguments}"));
    tmux(&format!("new-session -d -x 80 -y 24 {BINARY} top --socket socket"));
    let screen = wait_for("top to draw", || {
        Some(tmux("capture-pane -p")).filter(|screen| screen.contains("q quit"))
    });
    tmux("send-keys q");
    assert!(screen.contains(device.name()) && screen.contains("Top consumers"), "{screen}");
    for text in [scratch.diskwatt("wakes --socket socket"), daemon.scrape().0] {
        assert!(text.contains("[2J") && !text.contains('\x1b'), "{text}");
    }
}

#[test]
#[ignore = "needs root and cgroup v2"]
fn ten_thousand_short_lived_cgroups_leave_series_and_memory_where_they_were() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let cgroup = Cgroup::new(&scratch, "churn");
    let daemon = Daemon::start(&scratch, &format!("--disk {}", device.path));
    let churn = |count: u32| {
        let script = r#"for n in $(seq $2); do mkdir $0/$n; echo $$ >$0/$n/cgroup.procs
            dd if=$1 of=/dev/null count=1 iflag=direct status=none
            echo $$ >$0/cgroup.procs; rmdir $0/$n; done"#;
        succeed(scratch.command("sh", "-c").args([
            script,
            &cgroup.0,
            &device.path,
            &count.to_string(),
        ]));
    };
    let series = || daemon.scrape().values("cgroup_energy_joules_total", "").len();
    let before = series();
    churn(500);
    let (_, warm) = (series(), daemon.child.resident_kib());
    churn(10_000);
    assert!(series() <= 65);
    wait_for("the series to expire", || (series() <= before).then_some(()));
    println!("{warm} KiB, then {} KiB", daemon.child.resident_kib());
    assert!(daemon.child.resident_kib() < warm + 4096 + 1024, "the ring fills, and no more");
    assert!(daemon.scrape().sum("cgroup_energy_joules_total", "cgroup=other") > 0.0);
}

#[test]
#[ignore = "needs root and cgroup v2"]
fn a_job_on_flash_that_ends_before_the_next_scrape_is_named() {
    let (scratch, device) = (Scratch::new(), LoopDevice::new());
    let cgroup = Cgroup::new(&scratch, "brief");
    let daemon = Daemon::start(&scratch, &format!("--disk {}", device.path));
    let job = "mkdir $0/job; echo $$ >$0/job/cgroup.procs; dd if=$1 of=/dev/null count=9 iflag=direct status=none
        sleep 2; echo $$ >$0/cgroup.procs; rmdir $0/job";
    succeed(scratch.command("sh", "-c").args([job, &cgroup.0, &device.path]));
    assert!(daemon.scrape().0.contains("/job\""));
}
