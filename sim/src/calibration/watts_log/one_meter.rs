//! Refuses a log that mixes the readings of several meters, which would be taken for one's.

use anyhow::{Result, ensure};

use super::quantity::Heading;
use crate::decode::is_among;

/// Of the columns that say which meter a row is from.
const HEADINGS: &str = "device plug meter sensor entity entity_id host name topic channel";

#[derive(Default)]
pub(super) struct OneMeter {
    first: Option<String>,
}

impl OneMeter {
    /// Only under a header that also names a time and a reading, since a title may say "meter".
    pub fn check_row(&mut self, line: usize, header: &[&str], row: &[&str]) -> Result<()> {
        let is_label = |heading: &str| is_among(HEADINGS, &heading.to_lowercase());
        let labels = header.iter().zip(row).filter(|(heading, _)| is_label(heading));
        let meter = Vec::from_iter(labels.map(|(_, name)| *name)).join(" ");
        let quantities = header.iter().filter(|text| Heading::of(text).quantity.is_some());
        if meter.trim().is_empty() || quantities.count() < 2 {
            return Ok(());
        }
        self.check(line, &meter)
    }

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
