//! Compares what the daemon has summed up of a flash disk with a replay of the same run.

use super::{Metrics, Scratch, assert_close, counts, number};

/// The loads of fio, for [`DOZING_FLASH`](super::DOZING_FLASH). The second outruns its peak power.
pub const FLASH_LOADS: [(&str, &str); 2] = [
    ("steady", "--rw=randrw --bsrange=4k-16k --iodepth=4 --rate_iops=100 --number_ios=400"),
    (
        "bursty",
        "--rw=randrw --bs=128k --iodepth=8 --io_size=120m --thinktime=300ms --thinktime_blocks=160",
    ),
];

/// The Joules have to agree within 1%. The disk had rested for long before `before`, and has again
/// at `after`.
pub fn assert_equals_replay(
    scratch: &Scratch,
    trace: &str,
    [before, after]: [&Metrics; 2],
    selector: &str,
    sent: [u64; 4],
) {
    let rise = |metric: &str, more: &str| {
        let selector = format!("{selector} {more}");
        after.sum(metric, &selector) - before.values(metric, &selector).iter().sum::<f64>()
    };
    let replayed =
        scratch.json(&format!("replay {trace} --drive dozing.toml"))["results"][0].take();
    let counted: [u64; 4] =
        std::array::from_fn(|index| after.counts(selector)[index] - before.counts(selector)[index]);
    assert_eq!((counted, counts(&replayed["disks"][0])), (sent, sent), "{trace}");
    // The replay lacks the wake before its first request, and the 50 ms at 1 W after its last.
    let outside = 0.1 * (rise("state_seconds_total", "") - number(&replayed["seconds"]))
        + 0.05 * 0.9
        + 0.005 * 4.0;
    let (live, replayed) = (rise("energy_joules_total", "") - outside, number(&replayed["joules"]));
    println!(
        "{trace}: live {live:.3} J, replay {replayed:.3} J, {:+.2}%",
        100.0 * (live / replayed - 1.0)
    );
    // The kernel may skip the probe for the odd completion.
    assert_close(rise("request_duration_seconds_count", "op=read"), sent[0] as f64, 0.02);
    assert!(rise("request_duration_seconds_sum", "op=write") > 0.0);
    let parts = rise("cgroup_energy_joules_total", "") + rise("base_energy_joules_total", "");
    assert_close(parts, rise("energy_joules_total", ""), 1e-6);
    assert!(
        rise("cgroup_energy_joules_total", "cgroup=other")
            < 0.05 * rise("cgroup_energy_joules_total", "")
    );
    assert_close(live, replayed, 0.01);
}
