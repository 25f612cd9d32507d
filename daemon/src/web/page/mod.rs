//! The page at `/`. It is drawn here as plain HTML, in the host's time zone, and has no script.

mod answers;
mod data;
mod savings;
mod timeline;
mod usage;
mod words;

pub use data::{Page, View};
use diskwatt_sim::report::page::{document, escape};

use crate::control::QUARANTINED;

/// Without an icon of its own, a browser asks for one.
const ICON: &str = "<link rel=\"icon\" href=\"data:,\">\n";

impl Page {
    pub fn html(&self) -> String {
        let mut body = format!(
            "<header><h1>diskwatt</h1><span>{}</span></header>\n",
            self.now.strftime("%A, %-d %B, %H:%M %Z")
        );
        let quarantined =
            self.status.disks.iter().filter(|disk| disk.refusal.as_deref() == Some(QUARANTINED));
        let failures = quarantined.map(|disk| {
            format!(
                "{} had an I/O error after a wake, and gets no more power commands. Check the disk \
                and the kernel's log.",
                disk.device
            )
        });
        for notice in
            failures.chain(self.warning.as_ref().map(|warning| format!("Note: {warning}.")))
        {
            body += &format!("<p class=\"notice\">{}</p>\n", escape(&notice));
        }
        let parts = [
            answers::answers,
            timeline::timeline,
            savings::culprits,
            savings::policies,
            usage::over_time,
            usage::by_disk,
        ];
        body.extend(parts.map(|part| part(self)));
        body += concat!(
            "<footer>Watts are estimated from each drive's profile and its requests; they are not \
            measured. diskwatt ",
            env!("CARGO_PKG_VERSION"),
            " also serves <a href=\"api/v1/status\">JSON</a> and <a href=\"metrics\">Prometheus \
            metrics</a>.</footer>\n"
        );
        document("diskwatt", ICON, &body)
    }
}
