//! Puts the records of every CPU's batches, full or not, back in order of time, each once.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};

use diskwatt_common::units::Time;

use crate::layout::{BATCH_RECORDS, Batch, RawEvent, Record};

/// What a queue keeps allocated after a burst.
const RESTING_RECORDS: usize = 16 << 10;

#[derive(Default)]
struct Stream {
    records: VecDeque<RawEvent>,
    /// How many of the stream's records have been taken in or lost.
    total: u64,
}

#[derive(Default)]
pub struct RecordMerger {
    streams: Vec<Stream>,
    /// Submissions and gaps, which come by themselves.
    singles: Vec<Record>,
}

fn first_number(batch: &Batch) -> u64 {
    batch.total.saturating_sub(1) / BATCH_RECORDS as u64 * BATCH_RECORDS as u64
}

impl RecordMerger {
    /// Takes what is new in a batch: a full one from the ring, or a copy of one that is being
    /// filled. Of a copy it takes the records up to the first that fails its checksum. A copy has
    /// to be made before the ring is read and added after that, so that no full batch is passed
    /// over.
    pub fn add(&mut self, stream: usize, batch: &Batch, checksums: &[u32]) {
        if stream >= self.streams.len() {
            self.streams.resize_with(stream + 1, Stream::default);
        }
        let stream = &mut self.streams[stream];
        for number in stream.total.max(first_number(batch))..batch.total {
            let place = (number % BATCH_RECORDS as u64) as usize;
            if checksums.get(place).is_some_and(|&sum| sum != batch.events[place].checksum(number))
            {
                break;
            }
            stream.records.push_back(batch.events[place]);
            stream.total = number + 1;
        }
    }

    /// Whether an earlier batch of the stream has yet to come, or was dropped.
    pub fn lacks_earlier(&self, stream: usize, batch: &Batch) -> bool {
        self.streams.get(stream).map_or(0, |stream| stream.total) < first_number(batch)
    }

    pub fn add_single(&mut self, record: Record) {
        self.singles.push(record);
    }

    /// Hands over all that happened up to `until`. A later record may yet be overtaken.
    pub fn drain(&mut self, until: Time, mut sink: impl FnMut(&Record)) {
        let due = |(index, stream): (usize, &Stream)| {
            Some(Reverse((Time(stream.records.front()?.nanos), index)))
                .filter(|head| head.0.0 <= until)
        };
        let mut heads: BinaryHeap<_> = self.streams.iter().enumerate().filter_map(due).collect();
        self.singles.sort_by_key(|single| Reverse(single.at()));
        while let Some(mut head) = heads.peek_mut() {
            let Reverse((at, index)) = *head;
            while let Some(single) = self.singles.pop_if(|single| single.at() <= at) {
                sink(&single);
            }
            if let Some(event) = self.streams[index].records.pop_front().and_then(RawEvent::event) {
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
    use zerocopy::{FromZeros, IntoBytes};

    use super::*;
    use crate::layout::FillingBatch;

    /// The batch of a stream whose record n is at `start + 2n` ns, once it has had `total` records.
    fn batch(start: u64, total: u64) -> FillingBatch {
        let mut filling = FillingBatch::new_zeroed();
        for number in 0..total {
            let place = number as usize % BATCH_RECORDS;
            filling.batch.events[place].nanos = (start + 2 * number) as i64;
            filling.checksums[place] = filling.batch.events[place].checksum(number);
        }
        filling.batch.total = total;
        filling
    }

    #[test]
    fn a_record_that_was_copied_while_it_was_written_waits_for_the_next_copy() {
        for stale_word in 0..4 {
            let (mut merger, mut torn, mut times) =
                (RecordMerger::default(), batch(0, 4), Vec::new());
            torn.batch.events[2].as_mut_bytes()[8 * stale_word + 2] ^= 16;
            for copy in [torn, batch(0, 4)] {
                merger.add(0, &copy.batch, &copy.checksums);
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
            partial.into_iter().for_each(|(stream, total)| {
                streams.add(stream, &batch(stream as u64, total).batch, &[])
            });
            streams.drain(Time(until), |record| times.push(record.at().0));
        }
        assert_eq!(
            [64, 65].map(|total| streams.lacks_earlier(0, &batch(0, total).batch)),
            [false, true]
        );
        assert_eq!(times, (0..80).collect::<Vec<_>>());
    }
}
