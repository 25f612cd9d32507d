//! Why the probe cannot run, and what an administrator can do about it.

use std::error::Error;
use std::io;

type Cause = Box<dyn Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum ProbeError {
    #[error(
        "this process may not load eBPF programs; run it as root, or give it CAP_BPF and \
         CAP_PERFMON (setcap cap_bpf,cap_perfmon+ep on the binary) and, before Linux 5.11, no \
         limit on locked memory"
    )]
    NotPermitted,
    #[error(
        "the kernel has no type information (BTF), as is usual on Raspberry Pi OS and Unraid: {0}"
    )]
    NoBtf(String),
    #[error(
        "the kernel has no tracepoint {0} of a known form; it takes Linux 5.10 or later, built with \
         CONFIG_BPF_EVENTS"
    )]
    NoTracepoint(&'static str),
    #[error("the probe failed while {step}")]
    Failed {
        step: &'static str,
        #[source]
        cause: Cause,
    },
}

/// The verifier's log has thousands of lines, and its reason among the last few.
fn shortened(cause: Cause) -> Cause {
    const LAST_LINES: usize = 8;
    let text = cause.to_string();
    let lines: Vec<_> = text.lines().collect();
    match lines.len().checked_sub(LAST_LINES) {
        Some(left_out @ 2..) => {
            format!("{} ... {}", lines[0], lines[left_out..].join(" | ")).into()
        }
        _ => cause,
    }
}

impl ProbeError {
    /// With its causes.
    pub fn in_words(&self) -> String {
        let chain = std::iter::successors(Some(self as &dyn Error), |&error| error.source());
        chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
    }

    /// For `map_err`: names the step that failed, unless the cause is a lack of privilege.
    pub(crate) fn during<E: Into<Cause>>(step: &'static str) -> impl Fn(E) -> ProbeError {
        move |cause| {
            let cause = cause.into();
            let first: &(dyn Error + 'static) = cause.as_ref();
            let refused = std::iter::successors(Some(first), |&error| error.source())
                .filter_map(|error| error.downcast_ref::<io::Error>())
                // EACCES is the verifier's word for a program that it rejects.
                .any(|error| error.raw_os_error() == Some(nix::libc::EPERM));
            if refused {
                ProbeError::NotPermitted
            } else {
                ProbeError::Failed { step, cause: shortened(cause) }
            }
        }
    }
}
