//! Puts the records of every CPU's batches, full or not, back in order of time, each once.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};

use diskwatt_common::units::Time;

use crate::layout::{self, BATCH_RECORDS, BATCH_WORDS, Record, RecordWords};

/// What a queue keeps allocated after a burst.
const RESTING_RECORDS: usize = 16 << 10;

#[derive(Default)]
struct Stream {
    records: VecDeque<RecordWords>,
    /// How many of the stream's records have been taken in or lost.
    total: u64,
}

#[derive(Default)]
pub struct RecordMerger {
    streams: Vec<Stream>,
    /// Submissions and gaps, which come by themselves.
    singles: Vec<Record>,
}

fn first_number(batch: &[u64]) -> u64 {
    batch[0].saturating_sub(1) / BATCH_RECORDS as u64 * BATCH_RECORDS as u64
}

impl RecordMerger {
    /// Takes what is new in a batch: a full one from the ring, or a copy of one that is being
    /// filled. Of a copy it takes the records up to the first that fails its checksum. A copy has
    /// to be made before the ring is read and added after that, so that no full batch is passed
    /// over.
    pub fn add(&mut self, stream: usize, batch: &[u64]) {
        if stream >= self.streams.len() {
            self.streams.resize_with(stream + 1, Stream::default);
        }
        let stream = &mut self.streams[stream];
        let (records, checksums): (&[RecordWords], _) =
            (batch[2..].as_chunks().0, &batch[BATCH_WORDS..]);
        for number in stream.total.max(first_number(batch))..batch[0] {
            let place = (number % BATCH_RECORDS as u64) as usize;
            let checksum = checksums.get(place / 2).map(|pair| (pair >> (place % 2 * 32)) as u32);
            if checksum.is_some_and(|sum| sum != layout::checksum(number, records[place])) {
                break;
            }
            stream.records.push_back(records[place]);
            stream.total = number + 1;
        }
    }

    /// Whether an earlier batch of the stream has yet to come, or was dropped.
    pub fn lacks_earlier(&self, stream: usize, batch: &[u64]) -> bool {
        self.streams.get(stream).map_or(0, |stream| stream.total) < first_number(batch)
    }

    pub fn add_single(&mut self, record: Record) {
        self.singles.push(record);
    }

    /// Hands over all that happened up to `until`. A later record may yet be overtaken.
    pub fn drain(&mut self, until: Time, mut sink: impl FnMut(&Record)) {
        let due = |(index, stream): (usize, &Stream)| {
            Some(Reverse((Time(stream.records.front()?[0] as i64), index)))
                .filter(|head| head.0.0 <= until)
        };
        let mut heads: BinaryHeap<_> = self.streams.iter().enumerate().filter_map(due).collect();
        self.singles.sort_by_key(|single| Reverse(single.at()));
        while let Some(mut head) = heads.peek_mut() {
            let Reverse((at, index)) = *head;
            while let Some(single) = self.singles.pop_if(|single| single.at() <= at) {
                sink(&single);
            }
            if let Some(event) = self.streams[index].records.pop_front().and_then(layout::event) {
                sink(&Record::Event(event));
            }
            match due((index, &self.streams[index])) {
                Some(next) => *head = next,
                None => drop(PeekMut::pop(head)),
            }
        }
        while let Some(single) = self.singles.pop_if(|single| single.at() <= until) {
            sink(&single);
        }
        self.streams.iter_mut().for_each(|stream| stream.records.shrink_to(RESTING_RECORDS));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The batch of a stream whose record n is at `start + 2n` ns, once it has had `total` records.
    fn batch(start: u64, total: u64) -> layout::FillingBatch {
        let mut batch = [0; size_of::<layout::FillingBatch>() / 8];
        for number in 0..total {
            let (place, record) = (number as usize % BATCH_RECORDS, [start + 2 * number, 0, 0, 0]);
            let (pair, shift) = (&mut batch[BATCH_WORDS + place / 2], place % 2 * 32);
            *pair = *pair & !(0xffff_ffff << shift)
                | u64::from(layout::checksum(number, record)) << shift;
            batch[2 + 4 * place] = record[0];
        }
        batch[0] = total;
        batch
    }

    #[test]
    fn a_record_that_was_copied_while_it_was_written_waits_for_the_next_copy() {
        for stale_word in 0..4 {
            let (mut merger, mut torn, mut times) =
                (RecordMerger::default(), batch(0, 4), Vec::new());
            torn[2 + 4 * 2 + stale_word] ^= 1 << 20;
            for copy in [torn, batch(0, 4)] {
                merger.add(0, &copy);
                merger.drain(Time::NEVER, |record| times.push(record.at().0));
                times.push(-1);
            }
            assert_eq!(times, [0, 2, -1, 4, 6, -1]);
        }
    }

    #[test]
    fn each_record_comes_once_and_in_order_however_its_batch_was_seen() {
        let (mut streams, mut times) = (RecordMerger::default(), Vec::new());
        // Stream 0 is seen early, then full, and then through a copy that was overtaken.
        for (partial, until) in
            [(vec![(0, 5), (1, 3)], 6), (vec![(0, 32), (1, 32), (0, 30), (0, 40), (1, 40)], 99)]
        {
            partial
                .into_iter()
                .for_each(|(stream, total)| streams.add(stream, &batch(stream as u64, total)));
            streams.drain(Time(until), |record| times.push(record.at().0));
        }
        assert_eq!([64, 65].map(|total| streams.lacks_earlier(0, &batch(0, total))), [false, true]);
        assert_eq!(times, (0..80).collect::<Vec<_>>());
    }
}
