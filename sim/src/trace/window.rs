//! A sliding view of a stream, so that readers parse records in place.

use std::io::{self, Cursor, Read};

/// Holds the longest blktrace record, with its 64 KiB payload.
pub(super) const CAPACITY: usize = 66 << 10;

pub(super) struct Window {
    input: Box<dyn Read>,
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
    exhausted: bool,
}

impl Window {
    pub fn filled(input: impl Read + 'static) -> io::Result<Window> {
        let (input, buffer) = (Box::new(input), vec![0; CAPACITY].into());
        let mut window = Window { input, buffer, start: 0, end: 0, exhausted: false };
        window.fill().map(|()| window)
    }

    /// Moves what is unconsumed to the front and reads until the window is full or the stream ends.
    pub fn fill(&mut self) -> io::Result<()> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        while self.end < CAPACITY && !self.exhausted {
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.exhausted = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.start..self.end]
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count;
    }

    /// Whether the window holds all that is left.
    pub fn is_last(&self) -> bool {
        self.exhausted
    }

    /// The unconsumed bytes and the rest of the stream.
    pub fn into_stream(self) -> impl Read {
        Cursor::new(self.bytes().to_vec()).chain(self.input)
    }
}
