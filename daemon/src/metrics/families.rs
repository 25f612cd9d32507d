//! Collects samples into the `prometheus` crate's families.
//!
//! Its registered counters do not suit: ours are kept elsewhere, and their labels come and go.

use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use crate::live::{BUCKET_BOUNDS, Buckets};

pub type Label<'a> = (&'a str, &'a str);

/// A family's name and help text.
#[derive(Clone, Copy)]
pub struct Family(pub &'static str, pub &'static str);

#[derive(Default)]
pub struct Families {
    families: Vec<MetricFamily>,
    /// Labels that go on every sample added from now on.
    scope: Vec<LabelPair>,
}

fn pair(&(name, value): &Label) -> LabelPair {
    let mut pair = LabelPair::default();
    pair.set_name(name.to_owned());
    pair.set_value(value.to_owned());
    pair
}

impl Families {
    pub fn scope(&mut self, labels: &[Label]) {
        self.scope = labels.iter().map(pair).collect();
    }

    pub fn counter(&mut self, family: Family, labels: &[Label], value: f64) {
        let mut counter = Counter::default();
        counter.set_value(value);
        self.add(family, MetricType::COUNTER, labels, |metric| metric.set_counter(counter));
    }

    pub fn gauge(&mut self, family: Family, labels: &[Label], value: impl Into<f64>) {
        let mut gauge = Gauge::default();
        gauge.set_value(value.into());
        self.add(family, MetricType::GAUGE, labels, |metric| metric.set_gauge(gauge));
    }

    pub fn histogram(&mut self, family: Family, labels: &[Label], buckets: &Buckets) {
        let bucket = |(micros, count): (u64, u64)| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(micros as f64 / 1e6);
            bucket.set_cumulative_count(count);
            bucket
        };
        let mut histogram = Histogram::default();
        histogram.set_bucket(BUCKET_BOUNDS.into_iter().zip(buckets.at_most).map(bucket).collect());
        histogram.set_sample_count(buckets.count);
        histogram.set_sample_sum(buckets.sum.seconds());
        self.add(family, MetricType::HISTOGRAM, labels, |metric| metric.set_histogram(histogram));
    }

    fn add(
        &mut self,
        Family(name, help): Family,
        kind: MetricType,
        labels: &[Label],
        fill: impl FnOnce(&mut Metric),
    ) {
        let mut metric =
            Metric::from_label(self.scope.iter().cloned().chain(labels.iter().map(pair)).collect());
        fill(&mut metric);
        let index =
            self.families.iter().position(|family| family.name() == name).unwrap_or_else(|| {
                let mut family = MetricFamily::default();
                family.set_name(name.to_owned());
                family.set_help(help.to_owned());
                family.set_field_type(kind);
                self.families.push(family);
                self.families.len() - 1
            });
        self.families[index].mut_metric().push(metric);
    }

    pub fn finish(self) -> Vec<MetricFamily> {
        self.families
    }
}
