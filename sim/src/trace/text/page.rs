//! Takes the ftrace text out of an Android systrace page, where it follows megabytes of script.

use std::io::{self, BufRead, BufReader, Read};

use super::{MAX_LINE_BYTES, fields, ftrace};

/// How much may come before the trace, and how long a line of script may be. The viewer has 4 MB.
const MAX_SCRIPT_BYTES: usize = 16 << 20;

pub(super) fn recognises(head: &[u8]) -> bool {
    fields::starts_with_any(head.trim_ascii_start(), &["<!doctype html", "<html", "<!--", "<head"])
}

/// Lines that are no events of a disk come out empty, so that the others keep their numbers.
pub(super) struct TraceLines<R> {
    input: BufReader<R>,
    line: Vec<u8>,
    handed_over: usize,
    /// `None` once the trace has begun.
    script_bytes: Option<usize>,
    has_block_events: bool,
}

impl<R: Read> TraceLines<R> {
    pub fn new(page: R) -> TraceLines<R> {
        let (input, line) = (BufReader::new(page), Vec::new());
        TraceLines { input, line, handed_over: 0, script_bytes: Some(0), has_block_events: false }
    }

    /// Reads up to a line end of any kind, or until the line is too long. Says if it has ended.
    fn read_piece(&mut self) -> io::Result<bool> {
        while self.line.len() < MAX_LINE_BYTES {
            let bytes = self.input.fill_buf()?;
            let end = memchr::memchr2(b'\n', b'\r', bytes);
            let count = end.map_or(bytes.len(), |end| end + 1);
            self.line.extend(&bytes[..count]);
            self.input.consume(count);
            if self.line.ends_with(b"\r") && self.input.fill_buf()?.starts_with(b"\n") {
                self.input.consume(1);
            }
            if end.is_some() || count == 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// `false` at the end of the page.
    fn next_line(&mut self) -> io::Result<bool> {
        let mut length = 0;
        loop {
            self.line.clear();
            let has_ended = self.read_piece()?;
            length += self.line.len();
            if self.script_bytes.unwrap_or(0) + length > MAX_SCRIPT_BYTES {
                let limit = MAX_SCRIPT_BYTES >> 20;
                return Err(io::Error::other(format!(
                    "the page has more than {limit} MiB that is no trace, which no systrace page \
                    has"
                )));
            }
            if has_ended {
                break;
            }
        }
        if length == 0 && !self.has_block_events {
            return Err(io::Error::other(
                "the page holds no block events; record it with systrace's `disk` category",
            ));
        }
        // In an older page the trace is a string in the script, each line of which ends in `\n\`.
        let text = self.line.trim_ascii_end();
        let text = text.strip_suffix(br"\n\").or(text.strip_suffix(br#"\n";"#)).unwrap_or(text);
        let event = ftrace::tracepoint(text).filter(|_| length == self.line.len());
        let is_kept = event.is_some_and(|name| name.starts_with(b"block_"));
        self.script_bytes =
            self.script_bytes.map(|bytes| bytes + length).filter(|_| event.is_none());
        self.has_block_events |= is_kept;
        self.line.truncate(if is_kept { text.len() } else { 0 });
        self.line.push(b'\n');
        self.handed_over = 0;
        Ok(length > 0)
    }
}

impl<R: Read> Read for TraceLines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.handed_over == self.line.len() && !self.next_line()? {
            self.line.clear();
        }
        let count = (&self.line[self.handed_over..]).read(buffer)?;
        self.handed_over += count;
        Ok(count)
    }
}
