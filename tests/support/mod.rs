//! Runs the binary and its peers as a user would.

mod daemon;
mod loop_device;
mod metrics;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

pub use daemon::{Child, Daemon, http_get};
pub use loop_device::LoopDevice;
pub use metrics::Metrics;
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_diskwatt");

/// Round figures, so that expected Joules can be worked out by hand.
pub const PLAIN_DRIVE: &str = "name = \"plain\"\nrpm = 7200\ncapacity_gb = 1000\nidle_watts = 8.0\n\
    active_watts = 12.0\nstandby_watts = 1.0\nspin_up_seconds = 10.0\nspin_up_watts = 22.0\n";

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// A folder that an ignored test needs.
pub fn folder_from(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set")).into()
}

/// A scratch folder that holds `plain.toml`, and in which commands run. It outlives the test if
/// `DISKWATT_KEEP_SCRATCH` is set.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Scratch {
        let keep = std::env::var_os("DISKWATT_KEEP_SCRATCH").is_some();
        let folder = tempfile::Builder::new().prefix("diskwatt-").disable_cleanup(keep).tempdir();
        let scratch = Scratch(folder.unwrap());
        scratch.write("plain.toml", PLAIN_DRIVE);
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        let bytes =
            std::fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"));
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// The numbers under a heading of a CSV file.
    pub fn column(&self, file: &str, heading: &str) -> Vec<f64> {
        let csv = self.read(file);
        let at = csv.lines().next().unwrap().split(',').position(|cell| cell == heading).unwrap();
        csv.lines().skip(1).map(|row| row.split(',').nth(at).unwrap().parse().unwrap()).collect()
    }

    /// `arguments` are split at spaces.
    pub fn command(&self, program: impl AsRef<OsStr>, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    /// Standard output of a program that has to succeed.
    pub fn run(&self, program: &str, arguments: &str) -> String {
        succeed(&mut self.command(program, arguments))
    }

    pub fn diskwatt(&self, arguments: &str) -> String {
        self.run(BINARY, arguments)
    }

    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.diskwatt(&format!("{arguments} --json"))).unwrap()
    }

    /// Asserts that the command fails with this status and one message that has all these parts.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, status: i32, parts: &[&str]) {
        let Output { status: exit, stdout, stderr } =
            self.command(BINARY, arguments).output().unwrap();
        let message = String::from_utf8_lossy(&stderr);
        assert_eq!(exit.code(), Some(status), "{arguments}: {message}");
        assert!(stdout.is_empty(), "{arguments} printed a result");
        assert!(status == 2 || message.lines().count() == 1, "{arguments}: {message}");
        for part in parts {
            assert!(message.contains(part), "{arguments}: no `{part}` in: {message}");
        }
    }
}

pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// Reads, their bytes, writes and theirs, of one disk in `replay --json`.
pub fn counts(disk: &Value) -> [u64; 4] {
    ["reads", "read_bytes", "writes", "write_bytes"].map(|key| disk[key].as_u64().unwrap())
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    let error = (actual - expected).abs();
    assert!(
        error <= tolerance * expected.abs(),
        "{actual} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
