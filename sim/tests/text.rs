//! The text formats, and what editors do to them.

#![allow(clippy::unwrap_used, reason = "a failed step should fail its test")]

use std::io::Cursor;

use diskwatt_common::event::{Action, Event, Op};
use diskwatt_sim::trace::Trace;

fn read(text: impl Into<Vec<u8>>) -> (Vec<Event>, Vec<String>) {
    let mut trace = Trace::from_reader("t", Cursor::new(text.into())).unwrap();
    let events = std::iter::from_fn(|| trace.next_event().unwrap()).collect();
    (events, trace.warnings())
}

const BLKPARSE: &str = "  8,16  3  1  0.000000100  45  D  RA 5848 + 936 [a b]
  8,16  3  2  0.000000200   0  C  RA 5848 + 936 (     100) [0]
";

#[test]
fn blkparse_lines_of_every_shape() {
    for (rest, op, bytes) in [
        ("D  WS 8 + 8 [dd]", Op::Write, 4096),
        ("D FWFS 8 + 8 [jbd2]", Op::Write, 4096),
        ("D  DS 8 + 16 [fstrim]", Op::Discard, 8192),
        ("D  FN [kworker/1:1H]", Op::Flush, 0),
        ("C  FN 0 [0]", Op::Flush, 0),
        ("C WFS 763 [0]", Op::Write, 0),
        ("D   N 0 (00 ..) [kworker]", Op::Passthrough, 0),
        ("D   R 512 [smartctl]", Op::Passthrough, 0),
        ("C   R (85 08 ..) [0]", Op::Passthrough, 0),
        ("C   N [0]", Op::Passthrough, 0),
    ] {
        let (events, warnings) = read(format!("{BLKPARSE}8,0 0 1 1.5 7 {rest}\n"));
        assert_eq!((events[2].op, events[2].bytes, warnings.len()), (op, bytes, 0), "{rest}");
    }
    assert_eq!(
        read(format!("{BLKPARSE}8,0 0 1 1.5 7 C R 8 + 8 [65531]\n")).0[2].action,
        Action::Complete { failed: true }
    );
}

#[test]
fn a_time_that_blkparse_wrapped_is_slightly_negative() {
    // 2^64 ns is 18446744073.709551616 s, and 18446744073 is 1266874889 modulo 2^32.
    let (events, _) = read(format!("{BLKPARSE}8,16 1 6 1266874889.709551516 3 D R 8 + 8 [java]\n"));
    assert_eq!(events.iter().map(|event| event.at.0).collect::<Vec<_>>(), [-100, 100, 200]);
}

#[test]
fn encodings_and_line_ends_do_not_matter() {
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{BLKPARSE}").encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    for variant in [
        format!("\u{feff}{BLKPARSE}").into_bytes(),
        BLKPARSE.replace('\n', "\r\n\r\n").into_bytes(),
        BLKPARSE.replace('\n', "\r").into_bytes(),
        BLKPARSE.replace("  ", "\t").into_bytes(),
        BLKPARSE.trim_end().into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        assert_eq!(read(variant), read(BLKPARSE));
    }
}

#[test]
fn damaged_and_cut_lines_are_named_and_never_misread() {
    let (events, warnings) = read(format!(
        "{BLKPARSE}8,16 3 3 0.3 4 D R 1.8E+11 + 8 [a]\nhello\n8,16 3 4 0.4 4 D R 8 + 93"
    ));
    assert_eq!(events.len(), 2);
    let expected = [
        "3: `1.8E+11` has lost digits of a sector, as in a spreadsheet; export the column as text",
        "4: `hello` is no record",
        "5: it is cut off",
    ];
    assert_eq!(warnings, expected.map(|reason| format!("t: skipped line {reason}")));
}

#[test]
fn formats_with_one_record_a_request() {
    for (line, nanos, latency) in [
        ("116444736000000010,Web,1,Write,8192,4096,25", 1000, Some(2500)),
        ("0,16,4096,w,0.000001", 1000, None),
        ("0.0;16.0;4096;W;1,0E-06", 1000, None),
        ("W Miss 16 8 2.5 100.0", 0, Some(2500)),
    ] {
        let (events, warnings) = read(format!("{line}\n"));
        let Event { at, action, op, sector, bytes, .. } = events[0];
        let whole = Action::Whole(latency.map(diskwatt_common::units::Span));
        assert_eq!((at.0, action, op, sector.0, bytes), (nanos, whole, Op::Write, 16, 4096));
        assert_eq!(warnings, [""; 0]);
    }
}

fn refusal(text: impl Into<Vec<u8>>) -> String {
    Trace::from_reader("t", Cursor::new(text.into())).err().unwrap().to_string()
}

#[test]
fn a_table_that_passed_through_a_spreadsheet_is_read_right_or_refused_with_the_cause() {
    let plain = read("128166372003061629,web,1,Read,3584000,4096,1189\n");
    for same in [
        "\"128,166,372,003,061,629\",web,1,Read,\"3,584,000\",\"4,096\",\"1,189\"\n",
        "128.166.372.003.061.629;web;1;Read;3.584.000;4.096;1.189\n",
        "128 166 372 003 061 629\tweb\t1\tRead\t3 584 000\t4 096\t1 189\n",
        "Size,Offset,Type,ResponseTime,DiskNumber,Hostname,Timestamp\n4096,3584000,Read,1189,1,web,128166372003061629\n",
        "\"128166372003061629,web,1,Read,3584000,4096,1189\"\n",
    ] {
        assert_eq!(read(same), plain, "{same}");
    }
    for (text, cause) in [
        ("1.28E+17,web,1,Read,3584000,4096,1189\n", "`1.28E+17` has lost digits"),
        ("128166372003061629,web,1,Read,3,584,000,4,096,1189\n", "thousands separator"),
        ("\u{feff}\r\n", "empty"),
        ("8;16 0 1 0.000000100 45 D R 5848 + 8 [dd]\n", "a spreadsheet may have split"),
        ("time_s,op,offset_mb,size_mb\n0,R,10,1\n", "the headings `offset_mb`, `size_mb`"),
        ("TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n", "recorded nothing"),
        ("time,op,size\n1,0,4096\n", "`op:0=read`"),
        ("# mine\n\n7 8 x\n", "line 3 is `7 8 x`. If it is a table, name its columns"),
    ] {
        assert!(refusal(text).contains(cause), "{}", refusal(text));
    }
    let grouped = "\"1,538,400,000\",\"2,048\",8,0,\"1,063\"\n";
    let mut trace = Trace::from_reader("t", Cursor::new(grouped)).unwrap();
    let device = trace.next_event().unwrap().unwrap().device;
    assert_eq!(trace.device_name(device), "1063");
    let (_, warnings) = read("128000000000000000,web,1,Read,0,4096,1189\n".repeat(3));
    assert!(warnings[0].contains("a spreadsheet had rounded"), "{warnings:?}");
}

#[test]
fn a_page_is_read_past_its_script_but_not_for_ever() {
    let event = "  dd-1 (1) [000] d..2 5.000000: block_rq_issue: 179,0 R 0 () 8 + 8 [dd]";
    let page = |script: String| {
        format!("<!DOCTYPE HTML>\n{script}\nvar data = \"\\\n{event}\\n\\\n\\n\";\n")
    };
    for script in ["x".repeat(300_000), "let x;\n".repeat(100_000)] {
        let (events, warnings) = read(page(script));
        assert_eq!((events.len(), events[0].bytes, warnings.len()), (1, 4096, 0));
    }
    for filler in [b'x', b'\n'] {
        let endless = std::io::Read::chain(&b"<html>"[..], std::io::repeat(filler));
        assert!(Trace::from_reader("t", endless).err().unwrap().to_string().contains("16 MiB"));
    }
    assert!(refusal("<html>hello</html>").contains("no block events"));
}

#[test]
fn what_could_be_misread_is_said() {
    let biosnoop = "TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n";
    let run: String = (0..9).map(|n| format!("{} dd 1 sdb R 8 4096 0\n", n * 100)).collect();
    for (text, last_seconds, warning) in [
        ("time_ms,op,sector,bytes\n0,R,7,512\n\"61,000\",W,9,512\n".to_owned(), 61, "taken for 1500"),
        (format!("{biosnoop}{run}").repeat(2), 800, "falls back at line 12"),
        (format!("{biosnoop}{run}900 dd 1 <unknown> W 8 4096 0\n"), 800, "no disk: 1"),
        ("0,7000,8,R,0\n0,9000,16,W,1500\n".to_owned(), 1500, "with `size:bytes`"),
        ("0.000000 0 70 8 1\n4000.000000 0 70 8 1\n".to_owned(), 4, "with `time:ms`"),
        ("# entries-in-buffer/entries-written: 1/90 #P:2\ndd-1 [000] 2.0: block_rq_issue: 8,0 R 0 () 8 + 8 [dd]\n".to_owned(), 2, "1 of 90"),
    ] {
        let (events, warnings) = read(text.clone());
        assert_eq!(events.last().unwrap().at.0 / 1_000_000_000, last_seconds, "{text}");
        assert!(warnings.len() == 1 && warnings[0].contains(warning), "{text}{warnings:?}");
    }
    assert!(refusal("1.54E+09,7000,8,0,1283\n1.54E+09,90000,16,1,1283\n").contains("lost digits"));
    let (events, _) = read(
        "date,time,disk_name,op,sector,bytes\n2026-01-01,10:00:00,sda,R,8,512\n2026-01-03,11:00:00,sdb,R,8,512\n",
    );
    assert_eq!((events[1].at - events[0].at).seconds(), 49.0 * 3600.0);
    assert_ne!(events[0].device, events[1].device);
}
