//! A drive and traces that are small enough to work out by hand.

/// Round figures, which break even at 30 s.
pub const PLAIN_DRIVE: &str = "name = \"plain\"\nrpm = 7200\ncapacity_gb = 1000\nidle_watts = 8.0\n\
    active_watts = 12.0\nstandby_watts = 1.0\nspin_up_seconds = 10.0\nspin_up_watts = 22.0\n";

/// Breaks even within a third of a second, so that a short run has wakes and spin-ups.
pub const QUICK_DRIVE: &str = "name = 'quick'\nrpm = 7200\ncapacity_gb = 1000\nidle_watts = 8.0\n\
    active_watts = 12.0\nstandby_watts = 1.0\nspin_up_seconds = 0.1\nspin_up_watts = 22.0\n";

/// Flash that drops to a tenth of its idle Watts after 50 ms, and reaches its peak at 20 MB/s.
pub const DOZING_FLASH: &str = "name = 'dozing'\nkind = 'ssd'\ncapacity_gb = 1000\nidle_watts = 1.0\n\
    active_watts = 5.0\ntransfer_mb_per_s = 20\nread_joules_per_request = 0.0001\n\
    idle_periods = [{ seconds = 0.05, joules = 0.05 }, \
    { seconds = 0.051, joules = 0.0501, wake_seconds = 0.005, wake_joules = 0.025 }]\n";

/// Busy from 0 to 30 ms with two overlapping requests, and for the last 10 ms of 10 s.
pub const THREE_REQUESTS: &str = "\
8,16 0 1  0.000000000 7 D  R 1000 + 8 [dd]
8,16 1 1  0.010000000 7 D WS 900000000 + 16 [dd]
8,16 0 2  0.020000000 0 C  R 1000 + 8 [0]
8,16 1 2  0.030000000 0 C WS 900000000 + 16 [0]
8,16 0 3  9.990000000 7 D  R 5000 + 8 [dd]
8,16 0 4 10.000000000 0 C  R 5000 + 8 [0]
";

/// One has markup for a name. There are 100 s between requests of 10 ms.
pub const TWO_DISKS: &str = "\
0,<img src=x>,0,Read,0,4096,100000
1000100000,<img src=x>,0,Read,0,4096,100000
1000100000,web,1,Write,0,8192,100000
";
