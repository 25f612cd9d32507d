//! Loads the probe's object into the kernel, and attaches the programs that suit that kernel.

use std::fmt::Display;

use aya::maps::{Map, MapError};
use aya::programs::BtfTracePoint;
use aya::programs::tp_btf::BtfTracePointLinkId;
use aya::{Btf, Ebpf, EbpfLoader, Endianness};

use crate::{ProbeError, signature};

static OBJECT: &[u8] = aya::include_bytes_aligned!("../probe/probe.o");
const KERNEL_BTF: &str = "/sys/kernel/btf/vmlinux";
const SUBMISSION: &str = "block_bio_queue";

/// For each tracepoint, the program that suits each number of arguments. Completions are attached
/// first, so that no issue is seen whose completion is not.
const PROGRAMS: [(&str, &[(usize, &str)]); 4] = [
    ("block_rq_complete", &[(3, "complete")]),
    ("block_rq_requeue", &[(1, "requeue"), (2, "requeue_after_queue")]),
    (SUBMISSION, &[(1, "submit"), (2, "submit_after_queue")]),
    ("block_rq_issue", &[(1, "issue"), (2, "issue_after_queue")]),
];

/// Dropping them detaches them.
pub struct Programs {
    ebpf: Ebpf,
    /// The program for submissions, and its link while a disk needs it.
    submit: &'static str,
    submit_link: Option<BtfTracePointLinkId>,
}

/// Each tracepoint, and its program.
fn choose(btf: &btf_rs::Btf) -> Result<Vec<(&'static str, &'static str)>, ProbeError> {
    let choose_one = |(tracepoint, variants): (&'static str, &[(usize, &'static str)])| {
        let arguments = signature::argument_count(btf, tracepoint);
        let variant = variants.iter().find(|variant| Some(variant.0) == arguments);
        variant.map(|variant| (tracepoint, variant.1)).ok_or(ProbeError::NoTracepoint(tracepoint))
    };
    PROGRAMS.into_iter().map(choose_one).collect()
}

impl Programs {
    /// Attaches all but the program for submissions.
    pub fn attach() -> Result<Programs, ProbeError> {
        let no_btf = |error: &dyn Display| ProbeError::NoBtf(format!("{KERNEL_BTF}: {error}"));
        let raw_btf = std::fs::read(KERNEL_BTF).map_err(|error| no_btf(&error))?;
        let types = btf_rs::Btf::from_bytes(&raw_btf).map_err(|error| no_btf(&error))?;
        let chosen = choose(&types)?;
        let (offset, is_pointer) = signature::scsi_command(&types).unwrap_or_default();
        // Each parse of the kernel's types takes tens of megabytes.
        drop(types);
        let btf = Btf::parse(&raw_btf, Endianness::default()).map_err(|error| no_btf(&error))?;
        let ebpf = EbpfLoader::new()
            .btf(Some(&btf))
            .override_global("command_offset", &offset, true)
            .override_global("command_is_pointer", &u32::from(is_pointer), true)
            .load(OBJECT)
            .map_err(ProbeError::during("creating its maps"))?;
        let mut programs = Programs { ebpf, submit: "", submit_link: None };
        for (tracepoint, name) in chosen {
            let program = programs.named(name)?;
            program.load(tracepoint, &btf).map_err(ProbeError::during("being verified"))?;
            if tracepoint == SUBMISSION {
                programs.submit = name;
            } else {
                program.attach().map_err(ProbeError::during("attaching"))?;
            }
        }
        Ok(programs)
    }

    pub fn report_submissions(&mut self, wanted: bool) -> Result<(), ProbeError> {
        if wanted && self.submit_link.is_none() {
            let link = self.named(self.submit)?.attach();
            self.submit_link = Some(link.map_err(ProbeError::during("attaching"))?);
        } else if let Some(link) = self.submit_link.take_if(|_| !wanted) {
            self.named(self.submit)?.detach(link).map_err(ProbeError::during("detaching"))?;
        }
        Ok(())
    }

    pub fn take_map<T>(&mut self, name: &'static str) -> Result<T, ProbeError>
    where
        T: TryFrom<Map, Error = MapError>,
    {
        let map = self.ebpf.take_map(name).ok_or(name);
        let map = map.map_err(ProbeError::during("looking for a map"))?;
        T::try_from(map).map_err(ProbeError::during("opening a map"))
    }

    fn named(&mut self, name: &'static str) -> Result<&mut BtfTracePoint, ProbeError> {
        const STEP: &str = "looking for a program";
        let program = self.ebpf.program_mut(name).ok_or(name).map_err(ProbeError::during(STEP))?;
        program.try_into().map_err(ProbeError::during(STEP))
    }
}
