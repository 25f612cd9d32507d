//! The page at `/`. It is drawn here as plain HTML, in the host's time zone, and has no script.

mod answers;
mod data;
mod savings;
mod timeline;
mod usage;
mod words;

pub use data::{Page, View};
use diskwatt_sim::report::kit::document;
use maud::{PreEscaped, html};

use crate::host::QUARANTINED;

impl Page {
    pub fn html(&self) -> String {
        let head = html! {
            // Without an icon of its own, a browser asks for one.
            link rel="icon" href="data:,";
            style { (PreEscaped(include_str!("style.css"))) }
        };
        let quarantined =
            self.status.disks.iter().filter(|disk| disk.refusal.as_deref() == Some(QUARANTINED));
        let body = html! {
            header { h1 { "diskwatt" } span { (self.now.strftime("%A, %-d %B, %H:%M %Z").to_string()) } }
            @for disk in quarantined {
                section.notice {
                    (disk.device) " had an I/O error after a wake, and gets no more power commands. "
                    "Check the disk and the kernel's log."
                }
            }
            @if let Some(warning) = &self.warning { section.notice { "Note: " (warning) "." } }
            (answers::answers(self))
            (timeline::timeline(self))
            (savings::culprits(self))
            (savings::policies(self))
            (usage::over_time(self))
            (usage::by_disk(self))
            footer {
                "Watts are estimated from each drive's profile and its requests; they are not "
                "measured. diskwatt " (env!("CARGO_PKG_VERSION")) " also serves "
                a href="api/v1/status" { "JSON" } " and " a href="metrics" { "Prometheus metrics" } "."
            }
        };
        document("diskwatt", head, body)
    }
}
