//! Traces with one record a line: finds the format, splits the lines, and counts those skipped.
//!
//! A new table is a line in `table/presets.rs`. Any other text format is a file here and a line in
//! [`FORMATS`].

mod blkparse;
mod disksim;
mod fields;
mod fio;
mod ftrace;
mod page;
mod restart;
mod sample;
mod table;

use diskwatt_common::event::Event;
use restart::RestartDetector;
use sample::{Sample, content};
pub use table::Columns;

use super::names::Names;
use super::window::Window;
use super::{Problem, Reader};
use crate::decode;

pub(super) const MAX_LINE_BYTES: usize = super::window::CAPACITY - 2048;
/// How many skipped lines are named before the rest are only counted.
const NAMED_LINES: usize = 3;
/// How many lines of titles may come before the first record.
const HEADING_LINES: u64 = 5;
/// How many blank lines and comments may come before it.
const MAX_PREAMBLE_BYTES: usize = 16 << 20;

type NewFormat = Box<dyn Fn(Names) -> Box<dyn LineFormat>>;
type NewLineFormat = fn(Names) -> Box<dyn LineFormat>;

const FORMATS: [NewLineFormat; 4] = [blkparse::new, ftrace::new, fio::new, disksim::new];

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

    /// The line before which nothing is a record; empty if there is none.
    fn header(&self) -> &[u8] {
        b""
    }

    /// What the user should know of how the lines so far were read.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// Whether any few numbers might pass for a record, so that most lines have to.
    fn is_a_guess(&self) -> bool {
        false
    }

    fn names_hosts(&self) -> bool {
        false
    }
}

pub(super) struct TextReader {
    window: Window,
    format: Box<dyn LineFormat>,
    line_end: u8,
    line_number: u64,
    awaits_header: bool,
    /// How many more lines may be titles.
    titles: u64,
    skipped: u64,
    restarts: RestartDetector,
    overflow: Option<String>,
    warnings: Vec<String>,
}

/// Moves the window past the lines at its start that hold nothing, if it holds nothing else.
fn skip_preamble(window: &mut Window, line_end: u8) -> Result<u64, Problem> {
    let (mut lines, mut bytes) = (0, 0);
    while !window.is_last() && bytes < MAX_PREAMBLE_BYTES {
        let Some(last) = memchr::memrchr(line_end, window.bytes()) else {
            return Err(Problem::LongLine(lines + 1));
        };
        let whole = || window.bytes()[..last].split(|&byte| byte == line_end);
        if whole().any(|line| content(line).is_some()) {
            break;
        }
        (lines, bytes) = (lines + whole().count() as u64, bytes + last + 1);
        window.consume(last + 1);
        window.fill()?;
    }
    Ok(lines)
}

impl TextReader {
    /// Chooses the format to which most of the first lines belong.
    pub fn new(
        raw: Window,
        names: &Names,
        columns: Option<&Columns>,
    ) -> Result<TextReader, Problem> {
        let mut window = Window::filled(decode::utf8(raw.into_stream()))?;
        if page::recognises(window.bytes()) {
            window = Window::filled(page::TraceLines::new(window.into_stream()))?;
        }
        let line_end = if window.bytes().contains(&b'\n') { b'\n' } else { b'\r' };
        let line_number = skip_preamble(&mut window, line_end)?;
        decode::blank_no_break_spaces(window.bytes_mut());
        let sample = Sample::new(&window, line_end, line_number);
        let tables = table::readings(&sample, columns);
        let lines = FORMATS.into_iter().filter(|_| columns.is_none());
        let candidates = lines.map(|new| Box::new(new) as NewFormat).chain(tables);
        let cause = || columns.is_none().then(|| table::unknown_headings(&sample)).flatten();
        let format = sample.choose(candidates, cause)?(names.clone());
        let awaits_header = sample.records().any(|line| line == format.header());
        let overflow = sample.lines().find_map(ftrace::overflow);
        Ok(TextReader {
            window,
            format,
            line_end,
            line_number,
            awaits_header,
            titles: HEADING_LINES,
            skipped: 0,
            restarts: RestartDetector::default(),
            overflow,
            warnings: Vec::new(),
        })
    }
}

impl Reader for TextReader {
    fn read(&mut self, events: &mut Vec<Event>) -> Result<bool, Problem> {
        self.window.fill()?;
        decode::blank_no_break_spaces(self.window.bytes_mut());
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
                Ok(Line::Record) => {
                    (self.titles, self.awaits_header) = (0, false);
                    events[before..]
                        .iter()
                        .for_each(|event| self.restarts.note(event, self.line_number));
                    continue;
                }
                Ok(Line::Furniture) => {
                    self.awaits_header &= line != self.format.header();
                    continue;
                }
                Err(_) if self.awaits_header => continue,
                Err(Skip::Foreign) if self.titles > 0 && !line[0].is_ascii_digit() => {
                    self.titles -= 1;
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
        let skipped = self.warnings.iter().cloned().chain(total);
        let others = [self.overflow.clone(), self.restarts.warning()].into_iter().flatten();
        skipped.chain(others).chain(self.format.notes()).collect()
    }

    fn names_hosts(&self) -> bool {
        self.format.names_hosts()
    }
}
