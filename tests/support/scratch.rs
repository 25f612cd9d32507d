//! A folder of the test's own, and commands that run in it.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

use super::{BINARY, PLAIN_DRIVE, succeed};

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
