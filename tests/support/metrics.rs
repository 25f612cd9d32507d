//! Queries on the text of one scrape.

pub struct Metrics(pub String);

impl Metrics {
    /// The values of a metric, without its `diskwatt_`, that have all the labels in `selector`,
    /// which is written `device=sda op=read`.
    pub fn values(&self, metric: &str, selector: &str) -> Vec<f64> {
        let name = format!("diskwatt_{metric}");
        let selected = |line: &&str| {
            let has = |label: &str| {
                let label = format!("{}\"", label.replacen('=', "=\"", 1));
                line.contains(&format!("{{{label}")) || line.contains(&format!(",{label}"))
            };
            line.split(['{', ' ']).next() == Some(&name) && selector.split_whitespace().all(has)
        };
        self.0
            .lines()
            .filter(selected)
            .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
            .collect()
    }

    /// Their sum; there has to be at least one.
    #[track_caller]
    pub fn sum(&self, metric: &str, selector: &str) -> f64 {
        let values = self.values(metric, selector);
        assert!(!values.is_empty(), "no {metric} with {selector} in:\n{}", self.0);
        values.iter().sum()
    }

    /// A disk's Joules over the `seconds` that held all its work, the rest having been idle.
    pub fn joules_over(&self, selector: &str, seconds: f64, idle_watts: f64) -> f64 {
        let outside = self.sum("state_seconds_total", selector) - seconds;
        self.sum("energy_joules_total", selector) - idle_watts * outside
    }

    /// Reads, their bytes, writes and theirs.
    pub fn counts(&self, selector: &str) -> [u64; 4] {
        [("requests", "read"), ("bytes", "read"), ("requests", "write"), ("bytes", "write")].map(
            |(metric, op)| {
                self.sum(&format!("{metric}_total"), &format!("{selector} op={op}")) as u64
            },
        )
    }
}
