//! Each operation's latency, kept in HDR histograms and read out as Prometheus buckets.

use diskwatt_common::event::{Op, Request};
use diskwatt_common::units::Span;
use hdrhistogram::Histogram;

/// From an NVMe read to a spin-up, in microseconds.
pub const BUCKET_BOUNDS: [u64; 16] = [
    100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 10_000_000, 30_000_000,
];
const SIGNIFICANT_DIGITS: u8 = 2;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Buckets {
    /// How many requests took at most each of [`BUCKET_BOUNDS`], to within 1%.
    pub at_most: [u64; BUCKET_BOUNDS.len()],
    pub count: u64,
    pub sum: Span,
}

/// A histogram is made at its first use and grows to fit, so an idle disk costs no memory.
#[derive(Default)]
pub struct Latency([Option<(Histogram<u64>, Span)>; Op::COUNTED.len()]);

impl Latency {
    pub fn record(&mut self, request: &Request) {
        let (Some(latency), Some(slot)) = (request.latency(), self.0.get_mut(request.op as usize))
        else {
            return;
        };
        if slot.is_none() {
            *slot =
                Histogram::new(SIGNIFICANT_DIGITS).ok().map(|histogram| (histogram, Span::ZERO));
        }
        if let Some((histogram, sum)) = slot
            && histogram.record(latency.0.div_ceil(1_000)).is_ok()
        {
            *sum += latency;
        }
    }

    /// Reads and writes always, and the other operations once there has been one.
    pub fn buckets(&self) -> Vec<(Op, Buckets)> {
        let of_op = |op: Op| match &self.0[op as usize] {
            Some((histogram, sum)) => {
                let at_most = BUCKET_BOUNDS.map(|bound| histogram.count_between(0, bound));
                Some((op, Buckets { at_most, count: histogram.len(), sum: *sum }))
            }
            None => op.carries_data().then(|| (op, Buckets::default())),
        };
        Op::COUNTED.into_iter().filter_map(of_op).collect()
    }
}

#[cfg(test)]
mod tests {
    use diskwatt_common::event::{Device, End};
    use diskwatt_common::units::{Sector, Time};

    use super::*;

    #[test]
    fn buckets_are_cumulative_and_a_spin_up_fits() {
        let mut latency = Latency::default();
        for micros in [100, 101, 9_000, 12_000_000, 45_000_000] {
            let end = End::At(Time(0) + Span::micros(micros));
            latency.record(&Request::new(Device(0), Op::Read, Sector(0), 512, Time(0), end));
        }
        let at_most = [1, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4];
        let reads = Buckets { at_most, count: 5, sum: Span::micros(57_009_201) };
        assert_eq!(latency.buckets(), [(Op::Read, reads), (Op::Write, Buckets::default())]);
    }
}
