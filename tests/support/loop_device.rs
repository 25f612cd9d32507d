//! A loop device of the test's own: the only kind of disk that tests write to outside a guest.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::NamedTempFile;

use super::succeed;

static ATTACHING: std::sync::Mutex<()> = std::sync::Mutex::new(());

pub struct LoopDevice {
    pub path: String,
    backing: NamedTempFile,
}

/// Unmounts when it is dropped.
pub struct Mounted {
    pub point: PathBuf,
}

impl Mounted {
    /// Through a loop device that goes with the mount.
    #[allow(dead_code, reason = "the benchmark does not use it")]
    pub fn image(file: &Path, point: &Path) -> Mounted {
        let _turn = ATTACHING.lock();
        succeed(Command::new("mount").args(["-o", "loop"]).args([file, point]));
        Mounted { point: point.to_owned() }
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(&self.point).status();
    }
}

impl LoopDevice {
    pub fn mount_ext4(&self, point: &Path, options: &str) -> Mounted {
        let eager = "-q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0";
        succeed(Command::new("mkfs.ext4").args(eager.split(' ')).arg(&self.path));
        std::fs::create_dir(point).unwrap();
        let options = format!("{options},no_prefetch_block_bitmaps");
        succeed(Command::new("mount").args(["-o", &options, &self.path]).arg(point));
        Mounted { point: point.to_owned() }
    }

    pub fn new() -> LoopDevice {
        LoopDevice::on(NamedTempFile::new().unwrap(), 256)
    }

    #[allow(dead_code, reason = "the benchmark uses it")]
    pub fn in_memory() -> LoopDevice {
        // XFS takes no less than 300 MiB.
        LoopDevice::on(NamedTempFile::new_in("/dev/shm").unwrap(), 320)
    }

    #[allow(dead_code, reason = "the benchmark does not use it")]
    pub fn in_folder(folder: &Path, mib: u64) -> LoopDevice {
        LoopDevice::on(NamedTempFile::new_in(folder).unwrap(), mib)
    }

    fn on(backing: NamedTempFile, mib: u64) -> LoopDevice {
        backing.as_file().set_len(mib << 20).unwrap();
        let _turn = ATTACHING.lock();
        let path = succeed(Command::new("losetup").args(["--find", "--show"]).arg(backing.path()));
        let device = LoopDevice { path: path.trim().to_owned(), backing };
        // Where there is a udev, it reads every new disk.
        let _ = Command::new("udevadm").arg("settle").output();
        device.set_merging(false);
        device
    }

    /// No other test takes its number meanwhile, since they all attach under the same lock.
    #[allow(dead_code, reason = "the benchmark does not use it")]
    pub fn while_detached(&mut self, meanwhile: impl FnOnce()) {
        let _turn = ATTACHING.lock();
        succeed(Command::new("losetup").args(["--detach", &self.path]));
        meanwhile();
        succeed(Command::new("losetup").arg(&self.path).arg(self.backing.path()));
    }

    pub fn name(&self) -> &str {
        self.path.trim_start_matches("/dev/")
    }

    /// Merged requests are fewer than fio counts.
    fn set_merging(&self, on: bool) {
        std::fs::write(
            format!("/sys/block/{}/queue/nomerges", self.name()),
            if on { "0" } else { "2" },
        )
        .unwrap();
    }

    /// Runs a job with direct I/O.
    pub fn fio_report(&self, job: &str) -> Value {
        let mut fio = Command::new("fio");
        fio.args("--name=job --direct=1 --ioengine=libaio --output-format=json".split(' '));
        let report = succeed(fio.args(["--filename", &self.path]).args(job.split_whitespace()));
        serde_json::from_str::<Value>(&report).unwrap()["jobs"][0].take()
    }

    /// Runs a job, and returns fio's own reads, their bytes, writes and theirs.
    pub fn fio(&self, job: &str) -> [u64; 4] {
        fio_counts(&self.fio_report(job))
    }
}

/// The reads, their bytes, the writes and theirs of a job in fio's JSON.
pub fn fio_counts(job: &Value) -> [u64; 4] {
    [("read", "total_ios"), ("read", "io_bytes"), ("write", "total_ios"), ("write", "io_bytes")]
        .map(|(direction, figure)| job[direction][figure].as_u64().unwrap())
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        self.set_merging(true);
        let _ = Command::new("losetup").args(["--detach", &self.path]).status();
    }
}
