//! Loads the block-request probe and turns its records into [`Event`]s.
//!
//! The probe (probe/probe.c) is committed in compiled form, so building needs only stable Rust.

mod error;
mod layout;
mod signature;

use std::os::fd::{AsFd, BorrowedFd};

use aya::maps::{
    HashMap, Map, MapData, MapError, PerCpuArray, PerCpuHashMap, PerCpuValues, RingBuf,
};
use aya::programs::BtfTracePoint;
use aya::{Btf, Ebpf, EbpfLoader, Endianness};
use diskwatt_common::event::{Device, Event, Totals};
use diskwatt_common::units::{Span, Time};
use nix::time::{ClockId, clock_gettime};

pub use error::ProbeError;
use layout::{DiskWords, GapWords};
pub use layout::{Record, Submission};

static OBJECT: &[u8] = aya::include_bytes_aligned!("../probe/probe.o");
const KERNEL_BTF: &str = "/sys/kernel/btf/vmlinux";

/// For each tracepoint, the program that suits each number of arguments. Completions are attached
/// first, so that no issue is seen whose completion is not.
const PROGRAMS: [(&str, &[(usize, &str)]); 4] = [
    ("block_rq_complete", &[(3, "complete")]),
    ("block_rq_requeue", &[(1, "requeue"), (2, "requeue_after_queue")]),
    ("block_bio_queue", &[(1, "submit"), (2, "submit_after_queue")]),
    ("block_rq_issue", &[(1, "issue"), (2, "issue_after_queue")]),
];

/// The time on the probe's clock, which stands still while the system is suspended.
pub fn now() -> Time {
    // Only an unknown clock fails, and every Linux has this one.
    let since_boot = clock_gettime(ClockId::CLOCK_MONOTONIC).map(std::time::Duration::from);
    Time(0) + Span::from(since_boot.unwrap_or_default())
}

/// The attached probe. Dropping it detaches it.
pub struct Probe {
    _programs: Ebpf,
    events: RingBuf<MapData>,
    disks: PerCpuHashMap<MapData, u32, DiskWords>,
    gaps: HashMap<MapData, u32, GapWords>,
    lost: PerCpuArray<MapData, u64>,
    /// Taken from the ring, but later than the drain that found it.
    held_back: Option<Record>,
}

impl Probe {
    /// Attaches to the block tracepoints, watching no disk yet.
    pub fn attach() -> Result<Probe, ProbeError> {
        let no_btf =
            |error: &dyn std::fmt::Display| ProbeError::NoBtf(format!("{KERNEL_BTF}: {error}"));
        let raw_btf = std::fs::read(KERNEL_BTF).map_err(|error| no_btf(&error))?;
        let types = btf_rs::Btf::from_bytes(&raw_btf).map_err(|error| no_btf(&error))?;
        let (programs, command) = (choose_programs(&types)?, signature::scsi_command(&types));
        let (offset, is_pointer) = command.map_or((0, 0), |(at, pointer)| (at, u32::from(pointer)));
        drop(types);
        let btf = Btf::parse(&raw_btf, Endianness::default()).map_err(|error| no_btf(&error))?;
        let loaded = EbpfLoader::new()
            .btf(Some(&btf))
            .override_global("command_offset", &offset, true)
            .override_global("command_is_pointer", &is_pointer, true)
            .load(OBJECT);
        let mut ebpf = loaded.map_err(ProbeError::during("creating its maps"))?;
        for (tracepoint, name) in programs {
            let program = ebpf.program_mut(name).ok_or(name);
            let program = program.map_err(ProbeError::during("looking for a program"))?;
            let program: &mut BtfTracePoint =
                program.try_into().map_err(ProbeError::during("looking for a program"))?;
            program.load(tracepoint, &btf).map_err(ProbeError::during("being verified"))?;
            program.attach().map_err(ProbeError::during("attaching"))?;
        }
        Ok(Probe {
            events: take_map(&mut ebpf, "events")?,
            disks: take_map(&mut ebpf, "disks")?,
            gaps: take_map(&mut ebpf, "gaps")?,
            lost: take_map(&mut ebpf, "lost")?,
            held_back: None,
            _programs: ebpf,
        })
    }

    /// Starts reporting a whole disk's requests, with totals of zero.
    pub fn watch(&mut self, device: Device) -> Result<(), ProbeError> {
        self.add(device, DiskWords::default())
    }

    /// Starts reporting only who submits to a dm or md device.
    pub fn watch_stacked(&mut self, device: Device) -> Result<(), ProbeError> {
        let last = size_of::<DiskWords>() / size_of::<u64>() - 1;
        self.add(device, std::array::from_fn(|word| u64::from(word == last)))
    }

    fn add(&mut self, device: Device, words: DiskWords) -> Result<(), ProbeError> {
        const STEP: &str = "adding a disk";
        let cpus = aya::util::nr_cpus().map_err(|(_, error)| ProbeError::during(STEP)(error))?;
        let copies = PerCpuValues::try_from(vec![words; cpus]);
        let copies = copies.map_err(ProbeError::during(STEP))?;
        self.disks.insert(device.0, copies, 0).map_err(ProbeError::during(STEP))
    }

    pub fn unwatch(&mut self, device: Device) -> Result<(), ProbeError> {
        self.disks.remove(&device.0).map_err(ProbeError::during("removing a disk"))
    }

    /// What has been issued to a watched disk, less what waits to be issued again. Exact even when
    /// events were dropped.
    pub fn totals(&self, device: Device) -> Result<Totals, ProbeError> {
        let per_cpu = self.disks.get(&device.0, 0).map_err(ProbeError::during("reading totals"))?;
        Ok(layout::totals(&per_cpu))
    }

    /// How many events the ring buffer has had no room for.
    pub fn lost_events(&self) -> Result<u64, ProbeError> {
        let per_cpu = self.lost.get(&0, 0).map_err(ProbeError::during("reading its losses"))?;
        Ok(per_cpu.iter().sum())
    }

    /// Hands over every event up to the present, and returns that time. Where events of a disk
    /// were dropped, an [`Action::Lost`](diskwatt_common::event::Action::Lost) stands for them.
    pub fn drain(&mut self, mut sink: impl FnMut(&Record)) -> Time {
        let until = now();
        let mut gaps = self.take_gaps();
        while let Some(record) =
            self.held_back.take().or_else(|| Record::parse(&self.events.next()?))
        {
            // A later event could lie beyond a gap that has not been read yet.
            if record.at() > until {
                self.held_back = Some(record);
                break;
            }
            while let Some(gap) = gaps.pop_if(|gap| gap.at <= record.at()) {
                sink(&Record::Event(gap));
            }
            sink(&record);
        }
        gaps.into_iter().rev().for_each(|gap| sink(&Record::Event(gap)));
        until
    }

    /// Latest first.
    fn take_gaps(&mut self) -> Vec<Event> {
        let as_event = |(device, [first, last]): (u32, GapWords)| {
            Event::lost(Device(device), Time(first as i64), Span(last.saturating_sub(first)))
        };
        let mut gaps: Vec<Event> = self.gaps.iter().map_while(Result::ok).map(as_event).collect();
        for gap in &gaps {
            // Should this fail, the gap is reported again, which errs towards busy.
            let _ = self.gaps.remove(&gap.device.0);
        }
        gaps.sort_by_key(|gap| std::cmp::Reverse(gap.at));
        gaps
    }
}

/// Readable once [`Probe::drain`] should be called. Events may wait without that, so a reader
/// also needs a timer.
impl AsFd for Probe {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

fn choose_programs(btf: &btf_rs::Btf) -> Result<Vec<(&'static str, &'static str)>, ProbeError> {
    let choose = |(tracepoint, variants): (&'static str, &[(usize, &'static str)])| {
        let arguments = signature::argument_count(btf, tracepoint);
        let variant = variants.iter().find(|variant| Some(variant.0) == arguments);
        variant.map(|variant| (tracepoint, variant.1)).ok_or(ProbeError::NoTracepoint(tracepoint))
    };
    PROGRAMS.into_iter().map(choose).collect()
}

fn take_map<T>(ebpf: &mut Ebpf, name: &'static str) -> Result<T, ProbeError>
where
    T: TryFrom<Map, Error = MapError>,
{
    let map = ebpf.take_map(name).ok_or(name).map_err(ProbeError::during("looking for a map"))?;
    T::try_from(map).map_err(ProbeError::during("opening a map"))
}
