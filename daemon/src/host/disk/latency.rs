//! How long a disk's requests took, for each operation.

use diskwatt_common::event::{Op, Request};
use diskwatt_common::sums::{Latencies, Sums};

/// The operations are in the order of [`Op::COUNTED`].
#[derive(Default)]
pub struct Latency([Latencies; Op::COUNTED.len()]);

impl Latency {
    pub fn count(&mut self, request: &Request) {
        if let Some((latency, own)) = request.latency().zip(self.0.get_mut(request.op as usize)) {
            own.observe(latency);
        }
    }

    pub fn add(&mut self, sums: &Sums) {
        self.0.iter_mut().zip(&sums.latencies).for_each(|(own, more)| *own += more);
    }

    /// Reads and writes always, and the other operations once there has been one.
    pub fn by_op(&self) -> Vec<(Op, Latencies)> {
        Op::COUNTED
            .into_iter()
            .zip(self.0)
            .filter(|(op, own)| op.carries_data() || own.count() > 0)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use diskwatt_common::event::{Device, End};
    use diskwatt_common::units::{Sector, Span, Time};

    use super::*;

    #[test]
    fn a_bound_belongs_to_its_bucket_and_a_spin_up_fits() {
        let mut latency = Latency::default();
        for micros in [100, 101, 9_000, 12_000_000, 45_000_000] {
            let end = End::At(Time(0) + Span::micros(micros));
            latency.count(&Request::new(Device(0), Op::Read, Sector(0), 512, Time(0), end));
        }
        let buckets = [1, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1];
        let reads = Latencies { buckets, sum: Span::micros(57_009_201) };
        assert_eq!(latency.by_op(), [(Op::Read, reads), (Op::Write, Latencies::default())]);
    }
}
