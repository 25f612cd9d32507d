//! The drive under test, and the checks that make it safe to test a real one.

use std::fs::File;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use diskwatt_common::units::Span;
use indicatif::{ProgressBar, ProgressStyle};
use nix::fcntl::OFlag;
use tracing::info;

use crate::control::{Condition, Errand, Link, Report, SgLink, Transport};
use crate::inventory::Disk;

/// Every access is a multiple of this, which suits any sector size.
pub const BLOCK: u64 = 4096;
pub const LARGEST_ACCESS: u64 = 8 << 20;
const QUIET_FOR: Duration = Duration::from_secs(1);
/// udev reads this much of a disk now and then.
const STRAY_SECTORS: u64 = 8192;
const EXCERPT_BYTES: u64 = 1 << 20;

pub trait Subject {
    /// In bytes.
    fn size(&self) -> u64;

    /// Reads past the host's cache, and returns how long it took.
    fn read(&mut self, offset: u64, bytes: u64) -> Result<Span>;

    /// Writes back what is there. The first call for a place reads it.
    fn rewrite(&mut self, offset: u64, bytes: u64) -> Result<Span>;

    fn pause(&mut self, time: Span);

    /// Since the calibration began.
    fn elapsed(&self) -> Span;

    /// Sends a power command; `false` if the drive does not have or does not reach the condition.
    fn enter(&mut self, condition: Condition) -> Result<bool>;

    /// An experiment is about to start.
    fn begin(&mut self, _experiment: &str) -> Result<()> {
        Ok(())
    }
}

pub struct RealDisk {
    disk: Disk,
    file: File,
    buffer: Vec<u8>,
    /// What `rewrite` has read, by offset and length.
    originals: std::collections::HashMap<(u64, u64), Vec<u8>>,
    started: Instant,
    /// What the kernel's count of sectors would be, were there no other user.
    expected_sectors: u64,
    expected_changes: u64,
    progress: ProgressBar,
}

fn node(disk: &Disk) -> PathBuf {
    Path::new("/dev").join(&disk.name)
}

impl RealDisk {
    pub fn open(disk: Disk, write: bool, duration: Span) -> Result<RealDisk> {
        ensure!(disk.capacity.0 * 512 >= 2 * LARGEST_ACCESS, "it is too small to measure");
        let flags = (OFlag::O_DIRECT | OFlag::O_EXCL).bits();
        let file =
            match File::options().read(true).write(write).custom_flags(flags).open(node(&disk)) {
                Err(error) if error.kind() == std::io::ErrorKind::ResourceBusy => {
                    bail!("it is in use: mounted, or part of an array or a volume")
                }
                opened => opened?,
            };
        let progress = ProgressBar::new(duration.seconds() as u64)
            .with_style(ProgressStyle::with_template("{wide_bar} {msg:24}")?);
        let buffer = vec![0; (LARGEST_ACCESS + BLOCK) as usize];
        let mut subject = RealDisk {
            disk,
            file,
            buffer,
            originals: Default::default(),
            started: Instant::now(),
            expected_sectors: 0,
            expected_changes: 0,
            progress,
        };
        if write {
            ensure!(subject.disk.accounted, "--write needs queue/iostats, to notice other writers");
            subject.ensure_blank()?;
        }
        let before = SgLink::to(&subject.disk).activity()?;
        std::thread::sleep(QUIET_FOR);
        ensure!(
            before.in_flight == 0 && SgLink::to(&subject.disk).activity()? == before,
            "it is in use: something else is reading or writing it"
        );
        (subject.expected_sectors, subject.expected_changes) = (before.sectors, before.changed);
        Ok(subject)
    }

    fn ensure_blank(&mut self) -> Result<()> {
        const FOUND_NOTHING: i32 = 2;
        let mut blkid = Command::new("blkid");
        let verdict = blkid
            .arg("--probe")
            .arg(node(&self.disk))
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .output();
        if let Ok(verdict) =
            verdict.as_ref().map(|verdict| (verdict.status.code(), verdict.stderr.is_empty()))
        {
            ensure!(
                verdict == (Some(FOUND_NOTHING), true),
                "--write needs a blank disk, and this one has a partition table or a signature"
            );
            return Ok(());
        }
        for offset in [0, (self.size() - EXCERPT_BYTES) / BLOCK * BLOCK] {
            self.read(offset, EXCERPT_BYTES)?;
            ensure!(
                self.buffer.iter().all(|&byte| byte == 0),
                "--write needs a blank disk; without blkid, its first and last MiB have to be zeros"
            );
        }
        Ok(())
    }

    fn timed(
        &mut self,
        bytes: u64,
        access: impl FnOnce(&File, &mut [u8]) -> std::io::Result<()>,
    ) -> std::io::Result<Span> {
        let (start, began) = (self.buffer.as_ptr().align_offset(BLOCK as usize), Instant::now());
        access(&self.file, &mut self.buffer[start..][..bytes as usize])?;
        let time = began.elapsed().into();
        self.expected_sectors += bytes / 512;
        self.progress.set_position(self.started.elapsed().as_secs());
        Ok(time)
    }
}

impl Drop for RealDisk {
    fn drop(&mut self) {
        self.progress.finish_and_clear();
    }
}

impl Subject for RealDisk {
    fn size(&self) -> u64 {
        self.disk.capacity.0 * 512
    }

    fn read(&mut self, offset: u64, bytes: u64) -> Result<Span> {
        self.timed(bytes, |file, buffer| file.read_exact_at(buffer, offset))
            .with_context(|| format!("cannot read at byte {offset}"))
    }

    fn rewrite(&mut self, offset: u64, bytes: u64) -> Result<Span> {
        let mut original = self.originals.remove(&(offset, bytes)).unwrap_or_default();
        // O_EXCL keeps out mounts but not every program, whose data our copy would then replace.
        let changed = SgLink::to(&self.disk).activity()?.changed;
        ensure!(changed == self.expected_changes, "something else has written to the disk");
        self.expected_changes += if original.is_empty() { 0 } else { bytes / 512 };
        let time = self.timed(bytes, |file, buffer| {
            if original.is_empty() {
                return file.read_exact_at(buffer, offset).map(|()| original = buffer.to_vec());
            }
            buffer.copy_from_slice(&original);
            file.write_all_at(buffer, offset)
        });
        self.originals.insert((offset, bytes), original);
        time.with_context(|| format!("cannot rewrite at byte {offset}"))
    }

    fn pause(&mut self, time: Span) {
        std::thread::sleep(time.into());
    }

    fn elapsed(&self) -> Span {
        self.started.elapsed().into()
    }

    fn enter(&mut self, to: Condition) -> Result<bool> {
        let (mut link, transports) = (SgLink::to(&self.disk), Transport::candidates(self.disk.bus));
        let Report::Seen(seen) =
            (Errand::Look { transports, probe: true, identify: true, before_command: true })
                .run(&mut link)
        else {
            return Ok(false);
        };
        let abilities = seen.abilities.unwrap_or_default();
        ensure!(!seen.self_testing, "a self-test is running");
        let Some(transport) =
            seen.transport.filter(|_| to == Condition::Standby || abilities.lists(to))
        else {
            return Ok(false);
        };
        let report =
            Errand::Command { transport, to, abilities, quiet: Some(seen.activity), verify: true }
                .run(&mut link);
        Errand::Release(transport).run(&mut link);
        Ok(matches!(report, Report::Sent(after) if after.is_none_or(|after| after == to)))
    }

    fn begin(&mut self, experiment: &str) -> Result<()> {
        let sectors = SgLink::to(&self.disk).activity()?.sectors;
        ensure!(
            sectors <= self.expected_sectors + STRAY_SECTORS,
            "something else has started to use the disk"
        );
        self.progress.set_message(experiment.to_owned());
        if self.progress.is_hidden() {
            info!("measuring {experiment}");
        }
        Ok(())
    }
}
