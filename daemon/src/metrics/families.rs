//! Writes the disks' samples in Prometheus's text format, each family's together.
//!
//! A thousand disks have a hundred thousand samples. The `prometheus` crate would make several
//! strings for each label of each, which took most of a scrape.

use std::fmt::Write;

use diskwatt_common::sums::{LATENCY_BOUNDS, Latencies};

pub type Label<'a> = (&'a str, &'a str);

/// A family's name and help text.
#[derive(Clone, Copy)]
pub struct Family(pub &'static str, pub &'static str);

pub struct Families {
    /// Each family's name, and its text so far.
    families: Vec<(&'static str, String)>,
    /// Where the last sample went. Every disk has its families in the same order.
    latest: usize,
    /// The labels that go on every sample added from now on.
    scope: String,
    bounds: [String; LATENCY_BOUNDS.len()],
}

fn push_labels(text: &mut String, labels: &[Label]) {
    for (name, value) in labels {
        text.extend([",", name, "=\""]);
        if value.bytes().any(|byte| matches!(byte, b'\\' | b'"' | b'\n')) {
            text.push_str(&value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"));
        } else {
            text.push_str(value);
        }
        text.push('"');
    }
}

impl Families {
    pub fn new() -> Families {
        let bounds = LATENCY_BOUNDS.map(|micros| (micros as f64 / 1e6).to_string());
        Families { families: Vec::new(), latest: 0, scope: String::new(), bounds }
    }

    /// There has to be one before the first sample.
    pub fn scope(&mut self, first: Label, more: &[Label]) {
        self.scope.clear();
        push_labels(&mut self.scope, &[&[first], more].concat());
        self.scope.replace_range(..1, "{");
    }

    fn place(&mut self, Family(name, help): Family, kind: &str) -> usize {
        let mut places = (self.latest..self.families.len()).chain((0..self.latest).rev());
        self.latest = places.find(|&place| self.families[place].0 == name).unwrap_or_else(|| {
            self.families.push((name, format!("# HELP {name} {help}\n# TYPE {name} {kind}\n")));
            self.families.len() - 1
        });
        self.latest
    }

    fn sample(text: &mut String, start: [&str; 3], labels: &[&[Label]], value: f64) {
        text.extend(start);
        labels.iter().for_each(|labels| push_labels(text, labels));
        // Most are whole, and those are quicker to print. Writing to a string cannot fail.
        let _ = match value as u32 {
            whole if f64::from(whole) == value => writeln!(text, "}} {whole}"),
            _ => writeln!(text, "}} {value}"),
        };
    }

    pub fn counter(&mut self, family: Family, labels: &[Label], value: f64) {
        let place = self.place(family, "counter");
        Families::sample(
            &mut self.families[place].1,
            [family.0, "", &self.scope],
            &[labels],
            value,
        );
    }

    pub fn gauge(&mut self, family: Family, labels: &[Label], value: impl Into<f64>) {
        let place = self.place(family, "gauge");
        Families::sample(
            &mut self.families[place].1,
            [family.0, "", &self.scope],
            &[labels],
            value.into(),
        );
    }

    pub fn histogram(&mut self, family: Family, labels: &[Label], latencies: &Latencies) {
        let (place, mut count) = (self.place(family, "histogram"), 0.0);
        let (text, start) = (&mut self.families[place].1, |suffix| [family.0, suffix, &self.scope]);
        for (bound, more) in
            self.bounds.iter().map(String::as_str).chain(["+Inf"]).zip(latencies.buckets)
        {
            count += more as f64;
            Families::sample(text, start("_bucket"), &[labels, &[("le", bound)]], count);
        }
        Families::sample(text, start("_sum"), &[labels], latencies.sum.seconds());
        Families::sample(text, start("_count"), &[labels], count);
    }

    /// Adds them to `text`.
    pub fn finish(self, mut text: String) -> String {
        text.reserve_exact(self.families.iter().map(|family| family.1.len()).sum());
        text.extend(self.families.into_iter().map(|family| family.1));
        text
    }
}

#[test]
fn the_text_is_what_the_prometheus_crate_writes() {
    use diskwatt_common::units::Span;
    use prometheus::core::Collector;
    use prometheus::{Counter, Histogram, HistogramOpts, Opts, TextEncoder};

    let options =
        |name| Opts::new(name, "Help.").const_label("a", "x\"\\\ny").const_label("b", "z");
    let counter = Counter::with_opts(options("counter")).unwrap();
    let bounds = LATENCY_BOUNDS.map(|micros| micros as f64 / 1e6).to_vec();
    let histogram =
        Histogram::with_opts(HistogramOpts::from(options("histogram")).buckets(bounds)).unwrap();
    let (mut ours, mut latencies) = (Families::new(), Latencies::default());
    for seconds in [0.125, 2.5, 40.0] {
        histogram.observe(seconds);
        latencies.record(Span::from_seconds(seconds));
    }
    counter.inc_by(5e9 + 0.1);
    ours.scope(("a", "x\"\\\ny"), &[]);
    ours.counter(Family("counter", "Help."), &[("b", "z")], 5e9 + 0.1);
    ours.histogram(Family("histogram", "Help."), &[("b", "z")], &latencies);
    let theirs = TextEncoder::new()
        .encode_to_string(&[counter.collect(), histogram.collect()].concat())
        .unwrap();
    assert_eq!(ours.finish(String::new()), theirs);
}
