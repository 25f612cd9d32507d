//! The figures of a drive's electronics: its overheads, its interface and its cache.

use crate::event::Op;
use crate::profile::Spec;
use crate::units::Span;

const DEFAULT_CACHE_SEGMENTS: u32 = 16;
/// The payload rate of a 6 Gb/s SATA link.
const DEFAULT_BUS_MB_PER_S: f64 = 600.0;
const DEFAULT_OVERHEAD_MS: f64 = 0.1;

#[derive(Clone, Debug)]
pub(super) struct Electronics {
    pub read_overhead: Span,
    pub write_overhead: Span,
    pub cache_hit: Span,
    nanos_per_byte: f64,
    /// Both in sectors.
    pub read_ahead: u64,
    pub read_behind: u64,
    pub write_cache: bool,
    pub segments: usize,
}

impl Electronics {
    pub fn new(spec: &Spec, spins: bool) -> Electronics {
        let overhead =
            |ms: Option<f64>| Span::from_seconds(ms.unwrap_or(DEFAULT_OVERHEAD_MS) / 1e3);
        let flash_rate = spec.transfer_mb_per_s.filter(|_| !spins);
        Electronics {
            read_overhead: overhead(spec.read_overhead_ms),
            write_overhead: overhead(spec.write_overhead_ms),
            cache_hit: overhead(spec.cache_hit_ms),
            nanos_per_byte: 1e3 / flash_rate.or(spec.bus_mb_per_s).unwrap_or(DEFAULT_BUS_MB_PER_S),
            read_ahead: spec.read_ahead_sectors(),
            read_behind: 2 * u64::from(spec.read_behind_kib.unwrap_or(0)),
            write_cache: spec.write_cache.unwrap_or(false),
            segments: spec.cache_segments.unwrap_or(DEFAULT_CACHE_SEGMENTS) as usize,
        }
    }

    pub fn overhead(&self, op: Op) -> Span {
        if op == Op::Read { self.read_overhead } else { self.write_overhead }
    }

    pub fn bus_time(&self, bytes: u32) -> Span {
        Span((f64::from(bytes) * self.nanos_per_byte) as u64)
    }
}
