//! A real disk under test, and the checks that make that safe.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use diskwatt_common::condition::Condition;
use diskwatt_common::units::{Span, Time};
use diskwatt_sim::calibration::{BLOCK, DriveUnderTest, LARGEST_ACCESS};
use indicatif::{ProgressBar, ProgressStyle};
use nix::fcntl::OFlag;
use tracing::info;

use crate::host::{DriveKnowledge, Permissions};
use crate::inventory::Disk;
use crate::passthrough::{IoCounters, Link, Sequence, SgLink, StatusQuery};

const QUIET_FOR: Duration = Duration::from_secs(1);
/// udev reads this much of a disk now and then.
const STRAY_BYTES: u64 = 4 << 20;
/// Its own is what is being measured.
const LONGEST_SPIN_UP: Span = Span::secs(15);
const EXCERPT_BYTES: u64 = 1 << 20;

pub struct RealDisk {
    disk: Disk,
    file: File,
    buffer: Vec<u8>,
    /// What `rewrite` has read, by offset and length.
    originals: HashMap<(u64, u64), Vec<u8>>,
    started: Instant,
    /// What the kernel's counts would be, were there no other user.
    expected: IoCounters,
    progress: ProgressBar,
}

impl RealDisk {
    pub fn open(disk: Disk, write: bool, duration: Span) -> Result<RealDisk> {
        ensure!(disk.capacity.bytes() >= 2 * LARGEST_ACCESS, "it is too small to measure");
        let flags = (OFlag::O_DIRECT | OFlag::O_EXCL).bits();
        let opened = File::options().read(true).write(write).custom_flags(flags).open(disk.node());
        let is_busy = matches!(&opened, Err(error) if error.kind() == io::ErrorKind::ResourceBusy);
        ensure!(!is_busy, "it is in use: mounted, or part of an array or a volume");
        let file = opened?;
        let progress = ProgressBar::new(duration.seconds() as u64)
            .with_style(ProgressStyle::with_template("{wide_bar} {msg:24}")?);
        let buffer = vec![0; (LARGEST_ACCESS + BLOCK) as usize];
        let (originals, expected, started) =
            (HashMap::new(), IoCounters::default(), Instant::now());
        let mut drive = RealDisk { disk, file, buffer, originals, started, expected, progress };
        if write {
            ensure!(drive.disk.accounted, "--write needs queue/iostats, to notice other writers");
            drive.ensure_blank()?;
        }
        drive.expected = drive.io_counters()?;
        std::thread::sleep(QUIET_FOR);
        let is_quiet = drive.expected.in_flight == 0 && drive.io_counters()? == drive.expected;
        ensure!(is_quiet, "it is in use: something else is reading or writing it");
        Ok(drive)
    }

    fn io_counters(&self) -> io::Result<IoCounters> {
        SgLink::to(&self.disk).io_counters()
    }

    fn ensure_blank(&mut self) -> Result<()> {
        const FOUND_NOTHING: i32 = 2;
        if let Ok(blkid) = Command::new("blkid").arg("--probe").arg(self.disk.node()).output() {
            ensure!(
                blkid.status.code() == Some(FOUND_NOTHING) && blkid.stderr.is_empty(),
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
        access: impl FnOnce(&File, &mut [u8]) -> io::Result<()>,
    ) -> io::Result<Span> {
        let (start, began) = (self.buffer.as_ptr().align_offset(BLOCK as usize), Instant::now());
        access(&self.file, &mut self.buffer[start..][..bytes as usize])?;
        let time = began.elapsed().into();
        self.expected.bytes += bytes;
        self.progress.set_position(self.started.elapsed().as_secs());
        Ok(time)
    }
}

impl Drop for RealDisk {
    fn drop(&mut self) {
        self.progress.finish_and_clear();
    }
}

impl DriveUnderTest for RealDisk {
    fn size(&self) -> u64 {
        self.disk.capacity.bytes()
    }

    fn read(&mut self, offset: u64, bytes: u64) -> Result<Span> {
        self.timed(bytes, |file, buffer| file.read_exact_at(buffer, offset))
            .with_context(|| format!("cannot read at byte {offset}"))
    }

    fn rewrite(&mut self, offset: u64, bytes: u64) -> Result<Span> {
        let mut original = self.originals.remove(&(offset, bytes)).unwrap_or_default();
        // O_EXCL keeps out mounts but not every program, whose data our copy would then replace.
        let untouched = self.io_counters()?.changed_bytes == self.expected.changed_bytes;
        ensure!(untouched, "something else has written to the disk");
        self.expected.changed_bytes += if original.is_empty() { 0 } else { bytes };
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
        let (mut link, mut drive) =
            (SgLink::to(&self.disk), DriveKnowledge::new(self.disk.hardware.bus));
        let permissions = Permissions { query: true, ..Permissions::default() };
        // Every experiment ends with a read.
        let query =
            StatusQuery { self_test: true, known_awake: true, ..drive.query(permissions, Time(0)) };
        let Ok(status) = Sequence::Query(query).run(&mut link) else { return Ok(false) };
        ensure!(status.self_testing != Some(true), "a self-test is running");
        drive.learn(&status);
        drive.spin_up = LONGEST_SPIN_UP;
        let has_it =
            to == Condition::Standby || status.capabilities.is_some_and(|all| all.lists(to));
        if !has_it || status.quiescence.is_none() {
            return Ok(false);
        }
        let command = Sequence::SetPower(drive.command(permissions, to, status.quiescence).into());
        let Ok(after) = command.run(&mut link) else { return Ok(false) };
        if let Some(transport) = after.transport.filter(|_| after.holds_timers) {
            Sequence::Release(transport).run(&mut link)?;
        }
        Ok(after.condition.is_none_or(|after| after == to))
    }

    fn begin(&mut self, experiment: &str) -> Result<()> {
        let alone = self.io_counters()?.bytes <= self.expected.bytes + STRAY_BYTES;
        ensure!(alone, "something else has started to use the disk");
        self.progress.set_message(experiment.to_owned());
        if self.progress.is_hidden() {
            info!("measuring {experiment}");
        }
        Ok(())
    }
}
