//! Traces with one record a line: finds the format, splits the lines, and counts those skipped.
//!
//! A new text format is a file here and a line in [`FORMATS`].

mod alibaba;
mod blkparse;
mod disksim;
mod fields;
mod ftrace;
mod msr;
mod spc;

use diskwatt_common::event::Event;

use super::names::Names;
use super::window::Window;
use super::{Problem, Reader};
use crate::decode;

pub(super) const MAX_LINE_BYTES: usize = super::window::CAPACITY - 2048;
/// How many skipped lines are named before the rest are only counted.
const NAMED_LINES: usize = 3;

/// How far down a title or a header may stand.
const HEADING_LINES: u64 = 5;

type NewFormat = fn(Names) -> Box<dyn LineFormat>;

const FORMATS: [(&str, NewFormat); 6] = [
    ("blkparse text", blkparse::new),
    ("MSR Cambridge CSV", msr::new),
    ("SPC CSV", spc::new),
    ("Alibaba CSV", alibaba::new),
    ("ftrace, trace-cmd or perf script text", ftrace::new),
    ("DiskSim validation", disksim::new),
];

pub(super) fn format_names() -> String {
    format!("binary blktrace, {}", FORMATS.map(|format| format.0).join(", "))
}

enum Line {
    /// A record of this format, whether or not it yielded an event.
    Record,
    /// A heading, a summary or the like.
    Furniture,
}

/// Why a line was skipped.
enum Skip {
    Foreign,
    Damaged(String),
}

trait LineFormat {
    /// `line` is trimmed, and neither empty nor a comment.
    fn parse(&mut self, line: &[u8], events: &mut Vec<Event>) -> Result<Line, Skip>;

    /// Whether a last line that lacks its line end is complete all the same.
    fn is_whole(&self, _line: &[u8]) -> bool {
        true
    }
}

fn content(line: &[u8]) -> Option<&[u8]> {
    let line = line.trim_ascii();
    // A spreadsheet writes an empty row as its separators.
    let blank = line.iter().all(|byte| b",;\t\" ".contains(byte));
    (!blank && line[0] != b'#').then_some(line)
}

pub(super) struct TextReader {
    window: Window,
    format: Box<dyn LineFormat>,
    line_end: u8,
    line_number: u64,
    /// Whether only a title or a header has been seen so far.
    in_heading: bool,
    skipped: u64,
    warnings: Vec<String>,
}

impl TextReader {
    /// Chooses the format to which most of the first lines belong.
    pub fn new(raw: Window, names: &Names) -> Result<TextReader, Problem> {
        let mut window = Window::new(Box::new(decode::utf8(raw.into_stream())));
        window.fill()?;
        let line_end = if window.bytes().contains(&b'\n') { b'\n' } else { b'\r' };
        let score = |new_format: NewFormat| {
            let (mut format, mut events) = (new_format(Names::default()), Vec::new());
            let lines = window.bytes().split(|&byte| byte == line_end).filter_map(content);
            let verdicts = lines.map(|line| format.parse(line, &mut events));
            verdicts
                .filter(|verdict| matches!(verdict, Ok(Line::Record) | Err(Skip::Damaged(_))))
                .count()
        };
        let best = FORMATS.into_iter().map(|(_, new)| (score(new), new)).max_by_key(|best| best.0);
        let (_, new_format) = best.filter(|best| best.0 > 0).ok_or(Problem::UnknownFormat)?;
        let format = new_format(names.clone());
        Ok(TextReader {
            window,
            format,
            line_end,
            line_number: 0,
            in_heading: true,
            skipped: 0,
            warnings: Vec::new(),
        })
    }
}

impl Reader for TextReader {
    fn read(&mut self, events: &mut Vec<Event>) -> Result<bool, Problem> {
        self.window.fill()?;
        let (bytes, is_last) = (self.window.bytes(), self.window.is_last());
        let mut start = 0;
        for end in memchr::memchr_iter(self.line_end, bytes).chain(is_last.then_some(bytes.len())) {
            self.line_number += 1;
            let line = &bytes[std::mem::replace(&mut start, end + 1)..end];
            if line.len() > MAX_LINE_BYTES {
                return Err(Problem::LongLine(self.line_number));
            }
            let Some(line) = content(line) else { continue };
            let before = events.len();
            let reason = match self.format.parse(line, events) {
                Ok(Line::Record) if end == bytes.len() && !self.format.is_whole(line) => {
                    events.truncate(before);
                    "it is cut off".to_owned()
                }
                Ok(line) => {
                    self.in_heading &= matches!(line, Line::Furniture);
                    continue;
                }
                Err(Skip::Foreign)
                    if self.in_heading
                        && self.line_number <= HEADING_LINES
                        && !line[0].is_ascii_digit() =>
                {
                    continue;
                }
                Err(Skip::Foreign) => format!("`{}` is no record", fields::excerpt(line)),
                Err(Skip::Damaged(reason)) => reason,
            };
            self.skipped += 1;
            if self.warnings.len() < NAMED_LINES {
                self.warnings.push(format!("skipped line {}: {reason}", self.line_number));
            }
        }
        if start == 0 {
            return Err(Problem::LongLine(self.line_number + 1));
        }
        self.window.consume(start.min(bytes.len()));
        Ok(!is_last)
    }

    fn warnings(&self) -> Vec<String> {
        let total = (self.skipped > NAMED_LINES as u64)
            .then(|| format!("skipped {} lines in all", self.skipped));
        self.warnings.iter().cloned().chain(total).collect()
    }
}
