//! The binary format, from records that are laid out here after the kernel's header.

#![allow(clippy::unwrap_used, reason = "a failed step should fail its test")]

use std::io::Cursor;

use diskwatt_common::event::{Action, Device, Event, Op};
use diskwatt_common::units::{Sector, Span, Time};
use diskwatt_sim::trace::{BlktraceWriter, Trace};

const DONE: Action = Action::Complete { failed: false };

fn read(bytes: impl Into<Vec<u8>>) -> (Vec<Event>, Vec<String>) {
    let mut trace = Trace::from_reader("capture", Cursor::new(bytes.into())).unwrap();
    let events = std::iter::from_fn(|| trace.next_event().unwrap()).collect();
    (events, trace.warnings())
}

fn event(nanos: i64, action: Action, op: Op, sector: u64, bytes: u32) -> Event {
    Event::new(Time(nanos), Device::new(8, 16).unwrap(), action, op, Sector(sector), bytes)
}

#[derive(Clone, Copy)]
struct Layout {
    version: u64,
    big_endian: bool,
}

impl Layout {
    fn record(self, nanos: u64, action: u64, sector: u64, bytes: u64, payload: &[u8]) -> Vec<u8> {
        let (device, pid, cpu, length) = (8 << 20 | 16, 4242, 3, payload.len() as u64);
        let mut fields =
            vec![(0x6561_7400 + self.version, 4), (1, 4), (nanos, 8), (sector, 8), (bytes, 4)];
        fields.extend(if self.version == 7 {
            [(action, 4), (pid, 4)]
        } else {
            [(pid, 4), (action, 8)]
        });
        fields.extend([(device, 4), (cpu, 4), (0, 2), (length, 2)]);
        fields.extend(if self.version == 7 { vec![] } else { vec![(0, 4), (0, 8)] });
        let encode = |(value, width): (u64, usize)| match self.big_endian {
            true => value.to_be_bytes()[8 - width..].to_vec(),
            false => value.to_le_bytes()[..width].to_vec(),
        };
        fields.into_iter().flat_map(encode).chain(payload.iter().copied()).collect()
    }

    fn capture(self) -> Vec<u8> {
        [
            // A process name, whose other fields are uninitialised; then a queue event.
            self.record(99, 0x0400_0000, u64::MAX, 77, b"dd\0\0\0\0\0\0\0\0\0\0\0\0\0\0"),
            self.record(1, 0x0111_0001, 64, 4096, b""),
            self.record(2, 0x0141_0007, 64, 4096, b""),
            // With a cgroup id.
            self.record(3, 0x0181_0108, 64, 4096, &[9; 8]),
            self.record(4, 0x0145_0007, 0, 0, b""),
            self.record(5, 0x2142_0007, 800, 8192, b""),
            self.record(6, 0x0241_0007, 0, 512, b""),
            self.record(7, 0x0122_0006, 72, 512, b""),
        ]
        .concat()
    }
}

fn expected() -> Vec<Event> {
    vec![
        event(2, Action::Issue, Op::Read, 64, 4096),
        event(3, DONE, Op::Read, 64, 4096),
        event(4, Action::Issue, Op::Flush, 0, 0),
        event(5, Action::Issue, Op::Discard, 800, 8192),
        event(6, Action::Issue, Op::Passthrough, 0, 512),
        event(7, Action::Requeue, Op::Write, 72, 512),
    ]
}

const USUAL: Layout = Layout { version: 7, big_endian: false };

#[test]
fn both_versions_read_alike_in_both_byte_orders() {
    for (version, big_endian) in [(7, false), (7, true), (8, false), (8, true)] {
        assert_eq!(read(Layout { version, big_endian }.capture()), (expected(), vec![]));
    }
}

#[test]
fn write_zeroes_of_version_8_carries_no_data() {
    let record =
        Layout { version: 8, big_endian: false }.record(1, 1 << 38 | 0x0142_0007, 0, 4096, b"");
    assert_eq!(read(record).0[0].op, Op::Other);
}

#[test]
fn a_capture_cut_anywhere_in_its_last_record_is_read_up_to_the_cut() {
    let whole = USUAL.capture();
    for missing in 1..48 {
        let (events, warnings) = read(&whole[..whole.len() - missing]);
        assert_eq!(events, expected()[..5]);
        assert_eq!(
            warnings,
            [format!(
                "capture: is cut off in the record at byte {}; replayed up to there",
                whole.len() - 48
            )]
        );
    }
}

#[test]
fn damage_in_the_middle_is_reported() {
    let (events, warnings) = read([USUAL.capture(), vec![0; 48], USUAL.capture()].concat());
    assert_eq!(events, expected());
    assert!(warnings[0].contains("is damaged"), "{warnings:?}");
}

#[test]
fn the_longest_payload_and_a_capture_of_many_buffers_are_read_through() {
    let issue = |nanos| {
        USUAL.record(nanos, 0x0141_0007, 64, 4096, &vec![0; if nanos == 999 { 65_535 } else { 5 }])
    };
    let (events, warnings) = read((0..40_000).flat_map(issue).collect::<Vec<_>>());
    assert!(events.iter().map(|event| event.at.0).eq(0..40_000) && warnings.is_empty());
}

#[test]
fn what_is_written_reads_back_with_its_gaps() {
    let mut events = expected();
    events.push(event(8, Action::Complete { failed: true }, Op::Other, 8, 512));
    events.push(Event::lost(events[0].device, Time(9), Span::secs(2)));
    let mut bytes = Vec::new();
    let mut writer = BlktraceWriter::new(&mut bytes);
    events.iter().for_each(|event| writer.write(event).unwrap());
    assert_eq!(read(bytes), (events, vec![]));
}
