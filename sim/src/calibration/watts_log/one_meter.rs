//! Refuses a log that mixes the readings of several meters, which would be taken for one's.

use anyhow::{Result, ensure};

use crate::decode::is_among;

const HEADINGS: &str = "device plug meter sensor entity entity_id host name topic channel";

/// Whether a column with this heading says which meter a row is from.
pub(super) fn names_a_meter(heading: &str) -> bool {
    is_among(HEADINGS, &heading.to_lowercase())
}

#[derive(Default)]
pub(super) struct OneMeter {
    first: Option<String>,
}

impl OneMeter {
    pub fn check(&mut self, line: usize, meter: &str) -> Result<()> {
        let first = self.first.get_or_insert_with(|| meter.to_owned());
        ensure!(
            first.eq_ignore_ascii_case(meter),
            "line {line} is from `{:.60}`, and earlier ones from `{:.60}`; keep only the lines of \
            the disk's meter",
            meter.escape_debug().to_string(),
            first.escape_debug().to_string()
        );
        Ok(())
    }
}
