//! Loads the probe's object into the kernel, and attaches the programs that suit that kernel.

use std::fmt::Display;

use aya::maps::{Map, MapError};
use aya::programs::raw_trace_point::RawTracePointLink;
use aya::programs::tp_btf::BtfTracePointLinkId;
use aya::programs::{BtfTracePoint, Program, RawTracePoint};
use aya::{Btf, Ebpf, EbpfLoader, Endianness};
use diskwatt_common::sums::LATENCY_BOUNDS;

use crate::{ProbeError, signature};

static OBJECT: &[u8] = aya::include_bytes_aligned!("../probe/probe.o");
const KERNEL_BTF: &str = "/sys/kernel/btf/vmlinux";
const LOOKING: &str = "looking for a program";
pub const SUBMISSION: &str = "block_bio_queue";

/// A tracepoint, and the program that suits each number of arguments.
pub type Variants = (&'static str, &'static [(usize, &'static str)]);

/// Completions are attached first, so that no issue is seen whose completion is not.
const PROGRAMS: [Variants; 4] = [
    ("block_rq_complete", &[(3, "complete")]),
    ("block_rq_requeue", &[(1, "requeue"), (2, "requeue_after_queue")]),
    (SUBMISSION, &[(1, "submit"), (2, "submit_after_queue")]),
    ("block_rq_issue", &[(1, "issue"), (2, "issue_after_queue")]),
];

/// The tracepoint, and its program for this kernel.
pub fn variant(
    types: &btf_rs::Btf,
    (tracepoint, variants): Variants,
) -> Result<(&'static str, &'static str), ProbeError> {
    let arguments = signature::argument_count(types, tracepoint);
    let variant = variants.iter().find(|variant| Some(variant.0) == arguments);
    variant.map(|variant| (tracepoint, variant.1)).ok_or(ProbeError::NoTracepoint(tracepoint))
}

pub struct KernelTypes(pub Btf);

impl KernelTypes {
    /// With what `ask` finds in them. Each parse takes tens of megabytes, so one follows the other.
    pub fn read<T>(
        ask: impl FnOnce(&btf_rs::Btf) -> Result<T, ProbeError>,
    ) -> Result<(KernelTypes, T), ProbeError> {
        let no_btf = |error: &dyn Display| ProbeError::NoBtf(format!("{KERNEL_BTF}: {error}"));
        let raw = std::fs::read(KERNEL_BTF).map_err(|error| no_btf(&error))?;
        let answer = ask(&btf_rs::Btf::from_bytes(&raw).map_err(|error| no_btf(&error))?)?;
        let types = Btf::parse(&raw, Endianness::default()).map_err(|error| no_btf(&error))?;
        Ok((KernelTypes(types), answer))
    }
}

/// How many disks the maps and the ring are made for. They leave room for more to be plugged in.
#[derive(Clone, Copy, Debug, Default)]
pub struct Capacity {
    /// Those that spin, and so have few events.
    pub slow: u32,
    /// Flash that needs its events.
    pub fast: u32,
    pub summed: u32,
}

impl Capacity {
    pub(crate) const LARGEST: Capacity = Capacity { slow: 0, fast: 4096, summed: 0 };

    /// A request takes 64 bytes, so a mebibyte holds 16,000.
    fn ring_bytes(self) -> u32 {
        match self {
            Capacity { slow: 0, fast: 0, .. } => 256 << 10,
            Capacity { slow: ..=32, fast: 0, .. } => 1 << 20,
            _ => 4 << 20,
        }
    }

    fn loader(self, types: &KernelTypes) -> EbpfLoader<'_> {
        let devices = (self.slow + self.fast + self.summed).saturating_mul(4).max(2048);
        let (slots, mut loader) = (2 * self.summed + 16, EbpfLoader::new());
        loader.btf(Some(&types.0));
        for (map, entries) in [
            ("events", self.ring_bytes()),
            ("disks", devices),
            ("gaps", devices),
            ("timelines", slots),
            ("sums", slots),
        ] {
            loader.map_max_entries(map, entries);
        }
        loader
    }
}

/// A program that returns at once from each completion: the floor under any probe's cost.
pub struct EmptyProbe {
    _object: Object,
}

impl EmptyProbe {
    pub fn attach() -> Result<EmptyProbe, ProbeError> {
        let (types, ()) = KernelTypes::read(|_| Ok(()))?;
        let mut object = Object::load(&mut Capacity::default().loader(&types), OBJECT)?;
        object.verify("empty", PROGRAMS[0].0, &types)?;
        object.set_attached("empty", &mut None, true)?;
        Ok(EmptyProbe { _object: object })
    }
}

/// The programs that trace requests.
pub struct Programs {
    pub object: Object,
    /// The program for submissions, and its link while a disk needs it.
    submit: &'static str,
    submit_link: Option<BtfTracePointLinkId>,
}

impl Programs {
    /// Attaches all but the program for submissions.
    pub fn attach(capacity: Capacity) -> Result<Programs, ProbeError> {
        let (types, (chosen, (offset, is_pointer))) = KernelTypes::read(|types| {
            let chosen = PROGRAMS.into_iter().map(|one| variant(types, one));
            let chosen = chosen.collect::<Result<Vec<_>, _>>()?;
            Ok((chosen, signature::scsi_command(types).unwrap_or_default()))
        })?;
        let object = Object::load(
            capacity
                .loader(&types)
                .override_global(
                    "latency_bounds",
                    &LATENCY_BOUNDS.map(|micros| micros * 1000),
                    true,
                )
                .override_global("command_offset", &offset, true)
                .override_global("command_is_pointer", &u32::from(is_pointer), true),
            OBJECT,
        )?;
        let mut programs = Programs { object, submit: "", submit_link: None };
        for (tracepoint, name) in chosen {
            programs.object.verify(name, tracepoint, &types)?;
            if tracepoint == SUBMISSION {
                programs.submit = name;
            } else {
                programs.object.set_attached(name, &mut None, true)?;
            }
        }
        Ok(programs)
    }

    pub fn report_submissions(&mut self, wanted: bool) -> Result<(), ProbeError> {
        self.object.set_attached(self.submit, &mut self.submit_link, wanted)
    }
}

/// A loaded object. Dropping it detaches its programs.
pub struct Object(Ebpf);

impl Object {
    pub fn load(loader: &mut EbpfLoader, object: &[u8]) -> Result<Object, ProbeError> {
        loader.load(object).map(Object).map_err(ProbeError::during("creating its maps"))
    }

    pub fn verify(
        &mut self,
        name: &'static str,
        tracepoint: &str,
        types: &KernelTypes,
    ) -> Result<(), ProbeError> {
        self.named(name)?.load(tracepoint, &types.0).map_err(ProbeError::during("being verified"))
    }

    pub fn set_attached(
        &mut self,
        name: &'static str,
        link: &mut Option<BtfTracePointLinkId>,
        wanted: bool,
    ) -> Result<(), ProbeError> {
        if wanted && link.is_none() {
            *link = Some(self.named(name)?.attach().map_err(ProbeError::during("attaching"))?);
        } else if let Some(link) = link.take_if(|_| !wanted) {
            self.named(name)?.detach(link).map_err(ProbeError::during("detaching"))?;
        }
        Ok(())
    }

    /// For a module's tracepoint, which need have no BTF. Dropping the link detaches it.
    pub fn attach_raw(
        &mut self,
        name: &'static str,
        tracepoint: &str,
    ) -> Result<RawTracePointLink, ProbeError> {
        const STEP: &str = "attaching to a module";
        let program: &mut RawTracePoint =
            self.program(name)?.try_into().map_err(ProbeError::during(STEP))?;
        if program.fd().is_err() {
            program.load().map_err(ProbeError::during("being verified"))?;
        }
        let link = program.attach(tracepoint).and_then(|id| program.take_link(id));
        link.map_err(ProbeError::during(STEP))
    }

    pub fn take_map<T>(&mut self, name: &'static str) -> Result<T, ProbeError>
    where
        T: TryFrom<Map, Error = MapError>,
    {
        let map = self.0.take_map(name).ok_or(name);
        let map = map.map_err(ProbeError::during("looking for a map"))?;
        T::try_from(map).map_err(ProbeError::during("opening a map"))
    }

    fn program(&mut self, name: &'static str) -> Result<&mut Program, ProbeError> {
        self.0.program_mut(name).ok_or(name).map_err(ProbeError::during(LOOKING))
    }

    fn named(&mut self, name: &'static str) -> Result<&mut BtfTracePoint, ProbeError> {
        self.program(name)?.try_into().map_err(ProbeError::during(LOOKING))
    }
}
