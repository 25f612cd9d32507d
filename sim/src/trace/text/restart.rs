//! Notices where a file's clock starts again, as when a second capture was appended to it.

use diskwatt_common::event::{Device, Event};
use diskwatt_common::units::{Span, Time};

/// CPUs' batches, and requests printed at their completion, are out of order by less.
const LEAST_JUMP: Span = Span::secs(30);
/// Fewer events than this in a row are strays.
const RUN: u32 = 3;

#[derive(Default)]
pub(super) struct RestartDetector {
    latest: Option<(Time, Device)>,
    /// The line at which the time fell back, and how many events have stayed behind since.
    behind: (u64, u32),
}

impl RestartDetector {
    #[inline]
    pub fn note(&mut self, event: &Event, line: u64) {
        match self.latest {
            _ if self.behind.1 == RUN => {}
            Some((latest, device)) if device == event.device && latest - event.at > LEAST_JUMP => {
                self.behind =
                    (if self.behind.1 == 0 { line } else { self.behind.0 }, self.behind.1 + 1);
            }
            _ => (self.latest, self.behind) = (Some((event.at, event.device)), (0, 0)),
        }
    }

    pub fn warning(&self) -> Option<String> {
        (self.behind.1 == RUN).then(|| {
            format!(
                "its time falls back at line {}; if a second capture starts there, the two are \
                laid over each other, so put each in a file of its own",
                self.behind.0
            )
        })
    }
}
