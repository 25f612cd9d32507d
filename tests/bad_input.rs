//! Each mistake gets one message that names the file or setting and the cause.

use crate::support::*;

#[test]
fn a_file_that_is_no_trace() {
    let scratch = Scratch::new();
    scratch.write("empty", "");
    scratch.write("prose", "eat, drink and be merry\n");
    scratch.write(
        "noise",
        (0..100_000u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 13) as u8).collect::<Vec<_>>(),
    );
    scratch.write("future", [&0x6561_7409u32.to_le_bytes()[..], &[0; 60]].concat());
    scratch.write("folder/file", "");
    for name in ["empty", "prose", "noise", "plain.toml"] {
        scratch.refuses(&format!("replay {name}"), 1, &[name, "not a trace"]);
    }
    scratch.refuses("replay future", 1, &["future", "version 9"]);
    scratch.refuses("replay folder", 1, &["folder", "no blktrace capture"]);
    scratch.refuses("replay absent", 1, &["absent", "No such file"]);
}

#[test]
fn a_timestamp_decades_away() {
    let scratch = Scratch::new();
    scratch.write("trace", format!("{THREE_REQUESTS}8,16 0 5 9000000000.0 7 D R 8 + 8 [dd]\n"));
    scratch.refuses("replay trace", 1, &["trace", "20 years"]);
}

#[test]
fn a_profile_with_an_unknown_key_or_an_impossible_value() {
    let scratch = Scratch::new();
    scratch.write("trace", THREE_REQUESTS);
    for (right, wrong, named) in [
        ("idle_watts", "idle_wats", "idle_wats"),
        ("idle_watts = 8.0", "idle_watts = -8.0", "idle_watts"),
        ("idle_watts = 8.0", "idle_watts = nan", "idle_watts"),
        ("idle_watts = 8.0", "idle_watts = \"8\"", "idle_watts"),
        ("idle_watts = 8.0", "", "idle_watts"),
        ("rpm = 7200", "rpm = 0", "rpm"),
        ("standby_watts = 1.0", "standby_watts = 9.0", "standby_watts"),
        ("active_watts = 12.0", "active_watts = 7.0", "active_watts"),
        ("spin_up_seconds = 10.0", "spin_up_seconds = inf", "spin_up_seconds"),
        ("rpm = 7200", "rpm = 7200\nheads = 4\nzones = [[0, 999999, 2000]]", "zones"),
        ("rpm = 7200", "rpm = 7200\nmodels = [\"(\"]", "models"),
        ("rpm = 7200", "based_on = \"nothing\"", "based_on"),
        ("rpm = 7200", "rpm = ", "line 2"),
    ] {
        scratch.write("bad.toml", PLAIN_DRIVE.replace(right, wrong));
        scratch.refuses("replay trace --drive bad.toml", 1, &["bad.toml", named]);
    }
    scratch.refuses("replay trace --drive absent", 1, &["--drive absent", "diskwatt drives"]);
}

#[test]
fn a_missing_device() {
    let scratch = Scratch::new();
    scratch.refuses("run --disk /dev/absent", 1, &["--disk /dev/absent", "No such file"]);
    scratch.refuses("run --disk plain.toml", 1, &["--disk plain.toml", "not a block device"]);
    scratch.refuses("record --disk /dev/absent -o plain.toml", 1, &["--disk /dev/absent"]);
    assert_eq!(scratch.read("plain.toml"), PLAIN_DRIVE);
}

#[test]
fn a_port_in_use() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    Scratch::new().refuses(&format!("run --listen {address}"), 1, &[&address, "in use"]);
}

#[test]
fn wrong_usage_exits_with_two() {
    let scratch = Scratch::new();
    scratch.refuses("replay", 2, &["TRACE"]);
    scratch.refuses("replay trace --model demsey", 2, &["demsey", "three-parameter"]);
    scratch.refuses("run --listen nowhere", 2, &["--listen"]);
}

#[test]
fn too_many_devices_or_requests_in_flight_are_refused() {
    let scratch = Scratch::new();
    scratch
        .write("wide", (0..5000).map(|disk| format!("{disk},0,512,R,0.0\n")).collect::<String>());
    scratch.refuses("replay wide", 1, &["4096 devices"]);
    scratch.write("deep", "0,h,0,Read,0,512,99999\n".repeat(300_000));
    scratch.refuses("replay deep", 1, &["in flight"]);
}
