//! The seam between the control code and a drive: SG_IO here, a simulated drive in tests.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use diskwatt_common::event::Device;
use nix::fcntl::OFlag;
use nix::sys::stat::makedev;

use crate::inventory::Disk;

/// Longer than any spin-up. When it runs out the kernel resets the drive, which must not happen to
/// one that is merely slow.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(60);

/// The kernel's own account of a disk's data requests, over all its paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Activity {
    pub in_flight: u64,
    pub sectors: u64,
    /// Those of them that were written or discarded.
    pub changed: u64,
}

pub trait Link {
    /// Sends a command that reads into `data`, or has none. Returns the sense data if the status is
    /// not GOOD.
    fn execute(&mut self, command: &[u8], data: &mut [u8]) -> io::Result<Option<Vec<u8>>>;

    fn activity(&self) -> io::Result<Activity>;

    /// Whether the kernel starts the disk again when a request finds it stopped.
    fn kernel_restarts(&self) -> bool;

    /// Whether the kernel has put the disk to sleep itself. Even opening it would then wake it.
    fn is_runtime_suspended(&self) -> bool;
}

pub struct SgLink {
    node: PathBuf,
    paths: Vec<Device>,
    file: Option<File>,
}

impl SgLink {
    /// Opens nothing until the first command.
    pub fn to(disk: &Disk) -> SgLink {
        SgLink { node: Path::new("/dev").join(&disk.name), paths: disk.paths.clone(), file: None }
    }

    fn folders(&self) -> impl Iterator<Item = PathBuf> {
        self.paths
            .iter()
            .map(|path| format!("/sys/dev/block/{}:{}", path.major(), path.minor()).into())
    }

    fn open(&self) -> io::Result<File> {
        // Closing a writable descriptor makes udev read the disk, which wakes it.
        let file =
            File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&self.node)?;
        let opened = file.metadata()?.rdev();
        let is_ours = |path: &Device| makedev(path.major().into(), path.minor().into()) == opened;
        if self.paths.iter().any(is_ours) {
            Ok(file)
        } else {
            Err(io::Error::other("its name now means another device"))
        }
    }
}

impl Link for SgLink {
    fn execute(&mut self, command: &[u8], data: &mut [u8]) -> io::Result<Option<Vec<u8>>> {
        let file = self.file.take().map_or_else(|| self.open(), Ok)?;
        crate::sys::sg_io(self.file.insert(file), command, data, COMMAND_TIMEOUT)
    }

    fn activity(&self) -> io::Result<Activity> {
        self.folders().try_fold(Activity::default(), |sum, folder| {
            let stat = fs::read_to_string(folder.join("stat"))?;
            let column = |number: usize| {
                stat.split_whitespace()
                    .nth(number - 1)
                    .and_then(|word| word.parse().ok())
                    .unwrap_or(0)
            };
            Ok(Activity {
                in_flight: sum.in_flight + column(9),
                sectors: sum.sectors + column(3) + column(7) + column(14),
                changed: sum.changed + column(7) + column(14),
            })
        })
    }

    fn kernel_restarts(&self) -> bool {
        self.folders().all(|folder| {
            let mut disks =
                folder.join("device/scsi_disk").read_dir().into_iter().flatten().flatten();
            disks.any(|disk| {
                fs::read(disk.path().join("allow_restart")).is_ok_and(|on| on == b"1\n")
            })
        })
    }

    fn is_runtime_suspended(&self) -> bool {
        self.folders().any(|folder| {
            fs::read(folder.join("device/power/runtime_status"))
                .is_ok_and(|status| status.starts_with(b"suspend"))
        })
    }
}
