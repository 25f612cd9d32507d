//! Who is named behind a real mergerfs, a real smbd, a loop device and a script, on loop devices.

use std::path::Path;
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::Value;

use crate::culprits::{latest, shell, start};
use crate::support::loop_device::Mounted;
use crate::support::*;

/// Two disks, mounted at `a` and `b`. Each has the files `films/a1`, `films/a2` and so on.
struct Server {
    mounts: [Mounted; 2],
    devices: [LoopDevice; 2],
    scratch: Scratch,
}

impl Server {
    fn new() -> Server {
        let (scratch, devices) = (Scratch::new(), [LoopDevice::new(), LoopDevice::new()]);
        let mounts = [(0, "a"), (1, "b")]
            .map(|(at, name)| devices[at].mount_ext4(&scratch.path(name), "noatime"));
        shell(
            &scratch,
            "for disk in a b; do
                mkdir $disk/films
                for n in 1 2 3 4; do
                    dd if=/dev/urandom of=$disk/films/$disk$n bs=4k count=1 oflag=direct status=none
                done
                sync -f $disk
            done
            cp /bin/cat scanner; cp /bin/cat player",
        );
        Server { mounts, devices, scratch }
    }

    fn pool(&self, options: &str) -> Pool {
        Pool::of(&self.scratch, &self.mounts.each_ref().map(|one| one.point.as_path()), options)
    }

    fn watch(&self) -> Daemon {
        start(&self.scratch, &self.devices[0], &format!("--disk {}", self.devices[1].path))
    }

    /// The wake for that file, once it is known.
    fn wake_for(&self, file: &str) -> Value {
        latest(&self.scratch, "wakes", |wake| wake["file"] == self.path(file))
    }

    fn path(&self, name: &str) -> String {
        self.scratch.path(name).display().to_string()
    }

    /// Empties the caches of one disk, and of no other.
    fn forget(&self, disk: usize) {
        // The journal holds on to its blocks until the filesystem is read-only.
        for options in ["remount,ro", "remount,rw"] {
            succeed(Command::new("mount").args(["-o", options]).arg(&self.mounts[disk].point));
        }
        succeed(Command::new("blockdev").args(["--flushbufs", &self.devices[disk].path]));
    }

    fn rest(&self) {
        sleep(Duration::from_millis(2500));
    }

    fn wakes_during(&self, work: impl FnOnce()) -> Vec<Value> {
        self.rest();
        let began = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64();
        work();
        self.rest();
        let all = self.scratch.json("wakes --socket socket")["wakes"].take();
        all.as_array()
            .unwrap()
            .iter()
            .filter(|one| number(&one["time"]) >= began - 0.1)
            .cloned()
            .collect()
    }
}

#[test]
#[ignore = "needs root and mergerfs"]
fn two_programs_behind_a_pool_are_two_culprits_with_both_paths() {
    let server = Server::new();
    let (_pool, daemon) = (server.pool("cache.files=off"), server.watch());
    shell(
        &server.scratch,
        "./scanner pool/films/a1 >/dev/null & ./player pool/films/b1 >/dev/null; wait",
    );
    for (process, disk) in [("scanner", "a"), ("player", "b")] {
        let wake = server.wake_for(&format!("{disk}/films/{disk}1"));
        assert_eq!([&wake["process"], &wake["via"]], [process, "mergerfs"], "{wake}");
        assert_eq!(wake["requested_file"], server.path(&format!("pool/films/{disk}1")));
    }
    server.rest();
    shell(
        &server.scratch,
        "cp /bin/dd torrent; ./torrent if=/dev/zero of=pool/films/b2 bs=4k count=1 conv=notrunc status=none; sync -f b",
    );
    let wake = server.wake_for("b/films/b2");
    assert_eq!([&wake["process"], &wake["via"], &wake["access"]], ["torrent", "mergerfs", "write"]);
    let shown = server.scratch.diskwatt("wakes --socket socket");
    println!("{shown}");
    let culprits = server.scratch.json("wakes --socket socket")["culprits"].take();
    assert!(culprits.as_array().unwrap().iter().all(|one| one["process"] != "mergerfs"), "{shown}");
    let public = http_get(&daemon.address, "/api/v1/status").unwrap();
    assert!(["scanner", "mergerfs", "films"].iter().all(|name| !public.contains(name)), "{public}");
}

#[test]
#[ignore = "needs root and mergerfs"]
fn a_pools_search_of_another_disk_is_explained_and_the_options_that_are_advised_end_it() {
    let server = Server::new();
    let (pool, _daemon) = (server.pool("cache.files=off"), server.watch());
    let look_twice = || {
        server.scratch.run("stat", "pool/films/b1");
        server.forget(0);
        server.wakes_during(|| drop(server.scratch.run("stat", "pool/films/b1")))
    };
    let wakes = look_twice();
    assert_eq!([&wakes[0]["process"], &wakes[0]["device"]], ["stat", server.devices[0].name()]);
    let shown = server.scratch.diskwatt("wakes --socket socket");
    println!("{shown}");
    // The remount wrote to the device, and to no file.
    assert!(!shown.contains("writing /"));
    assert!(shown.contains("which the pool sought here as") && shown.contains("wakes others too"));
    let culprit = latest(&server.scratch, "culprits", |one| one["process"] == "stat");
    let remedy = culprit["remedy"].as_str().unwrap();
    assert!(remedy.contains(&format!("the options of {}", pool.point.display())), "{remedy}");
    drop(pool);
    let _pool = server.pool(remedy.split('`').find(|code| code.starts_with("cache.")).unwrap());
    assert_eq!(look_twice(), [Value::Null; 0]);
}

#[test]
#[ignore = "needs root, mergerfs and Samba"]
fn two_clients_of_a_share_on_a_pool_are_told_apart_and_their_addresses_stay_private() {
    let server = Server::new();
    let pool = server.pool("cache.files=off");
    let samba = Samba::sharing(&server.scratch, &pool.point);
    let daemon = server.watch();
    let clients = [("127.0.0.1", "a"), ("::1", "b")];
    std::thread::scope(|scope| {
        for (address, disk) in clients {
            let mut client = samba.client(address, &format!("get films/{disk}3 /dev/null"));
            scope.spawn(move || succeed(&mut client));
        }
    });
    for (address, disk) in clients {
        let wake = server.wake_for(&format!("{disk}/films/{disk}3"));
        let chain = [&wake["client"], &wake["process"], &wake["via"]];
        assert_eq!(chain, [address, "smbd", "mergerfs"], "{wake}");
        assert_eq!(wake["requested_file"], server.path(&format!("pool/films/{disk}3")));
    }
    println!("{}", server.scratch.diskwatt("wakes --socket socket"));
    let public =
        ["/", "/api/v1/status", "/metrics"].map(|path| http_get(&daemon.address, path).unwrap());
    assert!(public.iter().all(|text| !text.contains("127.0.0.1") && !text.contains("::1")));
}

#[test]
#[ignore = "needs root"]
fn a_program_that_uses_an_image_is_named_with_the_image_and_its_own_file() {
    let server = Server::new();
    let image = LoopDevice::in_folder(&server.mounts[0].point, 64);
    let _inner = image.mount_ext4(&server.scratch.path("inner"), "noatime");
    shell(
        &server.scratch,
        "dd if=/dev/urandom of=inner/mail bs=4k count=1 oflag=direct status=none; cp /bin/dd writer
        sync -f inner; sync -f a; for image in a/.tmp*; do dd if=$image iflag=nocache count=0 status=none; done",
    );
    let _daemon = server.watch();
    for command in
        ["./player inner/mail", "./writer if=/dev/zero of=inner/mail count=1 conv=notrunc,fsync"]
    {
        let wakes = server.wakes_during(|| shell(&server.scratch, command));
        let (wake, process) = (wakes.last().unwrap(), &command[2..8]);
        assert_eq!([&wake["process"], &wake["via"]], [process, image.name()], "{wake}");
        assert_eq!(wake["requested_file"], server.path("inner/mail"));
        assert!(Path::new(wake["file"].as_str().unwrap()).starts_with(&server.mounts[0].point));
    }
}

#[test]
#[ignore = "needs root and python3"]
fn a_script_is_named_and_the_code_on_a_command_line_is_not() {
    let server = Server::new();
    let _daemon = server.watch();
    server.scratch.write("nightly.sh", "cat a/films/a1\ntrue\n");
    server.scratch.write("sync.py", "open('a/films/a2', 'rb').read()\n");
    for (command, script) in [
        (&["sh", "-e", "nightly.sh"][..], "nightly.sh"),
        (&["/usr/bin/python3", "sync.py"], "sync.py"),
        (&["sh", "-ec", "cat a/films/a3; : secret/word"], ""),
        (&["sh", "-cx", "cat a/films/a4 /dev/null"], ""),
        (&["perl", "-E", "open F, q{b/films/b1} and getc F"], ""),
    ] {
        let mut job = server.scratch.command(command[0], "");
        let wakes = server.wakes_during(|| drop(succeed(job.args(&command[1..]))));
        assert_eq!(wakes[0]["script"].as_str().unwrap_or_default(), script, "{}", wakes[0]);
    }
}

#[test]
#[ignore = "needs root and SnapRAID"]
fn snapraids_content_file_is_named_and_its_remedy_ends_the_wakes_of_a_status() {
    let server = Server::new();
    let (scratch, rest) = (
        &server.scratch,
        "content a/snapraid.content\ncontent b/snapraid.content\nparity b/snapraid.parity\ndata one a/\n",
    );
    let snapraid = |command: &str| {
        drop(
            scratch
                .run("snapraid", &format!("--test-skip-device --test-skip-self -c conf {command}")),
        )
    };
    let status = || {
        shell(scratch, "sync -f a b; dd if=a/snapraid.content iflag=nocache count=0 status=none");
        server.wakes_during(|| snapraid("status"))
    };
    scratch.write("conf", rest);
    snapraid("sync");
    let _daemon = server.watch();
    assert_eq!(status().last().unwrap()["process"], "snapraid");
    let culprit = latest(scratch, "culprits", |one| one["process"] == "snapraid");
    assert!(culprit["remedy"].as_str().unwrap().contains("first `content` line"), "{culprit}");
    scratch.write("conf", format!("content on-flash.content\n{rest}"));
    snapraid("-F sync");
    assert_eq!(status(), [Value::Null; 0]);
}
