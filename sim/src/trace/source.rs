//! One file of a trace: which reader it needs, and its events put in order of time.

use std::io::Read;
use std::path::{Path, PathBuf};

use diskwatt_common::event::Event;
use diskwatt_common::units::Time;

use super::names::Names;
use super::{Columns, Problem, Reader, TraceError, blktrace, compression, text};

pub(super) struct TraceFile {
    pub path: PathBuf,
    /// The number of the capture that it is of.
    pub capture: usize,
    reader: Box<dyn Reader>,
    /// How many places late an event may be and still be sorted in. Piped from blktrace, blkparse
    /// prints each CPU's events in batches.
    lookahead: usize,
    events: Vec<Event>,
    next: usize,
    /// The events from here on may yet be overtaken.
    settled: usize,
    more: bool,
}

impl TraceFile {
    pub fn open(
        path: &Path,
        input: Box<dyn Read>,
        in_capture: bool,
        lookahead: usize,
        names: &Names,
        columns: Option<&Columns>,
    ) -> Result<TraceFile, Problem> {
        let window = compression::open(input)?;
        // A CPU that saw nothing leaves an empty file.
        let stub = in_capture && window.bytes().len() < blktrace::SHORTEST_RECORD;
        let reader: Box<dyn Reader> = if stub || blktrace::recognises(window.bytes())? {
            Box::new(blktrace::BlktraceReader::new(window))
        } else {
            Box::new(text::TextReader::new(window, names, columns)?)
        };
        let (path, events) = (path.to_owned(), Vec::new());
        Ok(TraceFile {
            path,
            capture: 0,
            reader,
            lookahead,
            events,
            next: 0,
            settled: 0,
            more: true,
        })
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<&Event>, TraceError> {
        if self.next == self.settled && self.more {
            self.refill().map_err(|problem| problem.at(&self.path))?;
        }
        Ok(self.events.get(self.next))
    }

    /// What has been read and not yet taken.
    pub fn ahead(&self) -> &[Event] {
        &self.events[self.next..]
    }

    /// The time of its last event, once that has been read; until then, never.
    pub fn end(&self) -> Time {
        if self.more { Time::NEVER } else { self.events.last().map_or(Time::DAWN, |last| last.at) }
    }

    pub fn names_hosts(&self) -> bool {
        self.reader.names_hosts()
    }

    /// Those that [`TraceFile::take_while`] has just taken.
    pub fn taken(&mut self, count: usize) -> &mut [Event] {
        &mut self.events[self.next - count..self.next]
    }

    /// Takes from the event that [`TraceFile::peek`] showed, and returns how many.
    pub fn take_while(&mut self, most: usize, wanted: impl Fn(&Event) -> bool) -> usize {
        let ready = &self.events[self.next..self.settled];
        let count = ready.iter().take(most).take_while(|event| wanted(event)).count();
        self.next += count;
        count
    }

    #[cold]
    fn refill(&mut self) -> Result<(), Problem> {
        self.events.drain(..std::mem::take(&mut self.next));
        while self.more && self.events.len() < 4 * self.lookahead {
            self.more = self.reader.read(&mut self.events)?;
        }
        if !self.events.is_sorted_by_key(|event| event.at) {
            self.events.sort_by_key(|event| event.at);
        }
        self.settled = self.events.len() - if self.more { self.lookahead } else { 0 };
        Ok(())
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let path = self.path.display();
        self.reader.warnings().into_iter().map(move |warning| format!("{path}: {warning}"))
    }
}
