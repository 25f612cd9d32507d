//! How much of its rated cycles a drive has used, and how long the rest would last.

use diskwatt_common::units::Span;
use serde::{Deserialize, Serialize};

use crate::passthrough::WearCounts;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct WearStatus {
    pub start_stops: Option<u64>,
    pub rated_start_stops: u32,
    pub load_cycles: Option<u64>,
    pub rated_load_cycles: u32,
    /// The greater of the two shares.
    pub share_used: f64,
    /// The mean over its life, of the loads that came with no start.
    pub unloads_per_day: f64,
    /// At the spin-ups that it has had while watched; `None` if it is not wearing.
    pub years_left: Option<f64>,
}

impl WearStatus {
    /// `since` is the number of spin-ups since the drive gave its `counts`.
    pub fn of(
        counts: WearCounts,
        since: u64,
        rated: (u32, u32),
        per_day: f64,
    ) -> Option<WearStatus> {
        counts.start_stops.or(counts.load_cycles)?;
        let now = |count: Option<u32>| count.map(|count| u64::from(count) + since);
        let unloads =
            counts.load_cycles.unwrap_or(0).saturating_sub(counts.start_stops.unwrap_or(0));
        let days = counts.power_on_hours.map(|hours| f64::from(hours) / 24.0);
        let mut wear = WearStatus {
            start_stops: now(counts.start_stops),
            rated_start_stops: rated.0,
            load_cycles: now(counts.load_cycles),
            rated_load_cycles: counts.rated_load_cycles.unwrap_or(rated.1),
            unloads_per_day: days.map_or(0.0, |days| f64::from(unloads) / days.max(1.0)),
            ..WearStatus::default()
        };
        wear.share_used =
            wear.counts().map(|(used, rated)| used / rated).into_iter().fold(0.0, f64::max);
        wear.years_left = wear.years_at(per_day);
        Some(wear)
    }

    fn counts(&self) -> [(f64, f64); 2] {
        [(self.start_stops, self.rated_start_stops), (self.load_cycles, self.rated_load_cycles)]
            .map(|(used, rated)| (used.unwrap_or(0) as f64, f64::from(rated.max(1))))
    }

    /// Until either rating is reached. Each spin-up is also a load.
    pub fn years_at(&self, spin_ups_per_day: f64) -> Option<f64> {
        let rates = [spin_ups_per_day, spin_ups_per_day + self.unloads_per_day];
        let wearing = self.counts().into_iter().zip(rates).filter(|(_, rate)| *rate > 0.0);
        let days = wearing.map(|((used, rated), rate)| (rated - used).max(0.0) / rate);
        Some(days.reduce(f64::min)? / (Span::YEAR / Span::DAY))
    }
}

#[test]
fn the_rating_that_is_reached_first_gives_the_years() {
    // 200,000 unloads in 1,000 days.
    let counts = WearCounts {
        start_stops: Some(990),
        load_cycles: Some(200_990),
        power_on_hours: Some(24_000),
        ..WearCounts::default()
    };
    let wear = WearStatus::of(counts, 10, (50_000, 300_000), 0.0).unwrap();
    assert_eq!((wear.share_used, wear.unloads_per_day), (0.67, 200.0));
    let days = |spin_ups| (wear.years_at(spin_ups).unwrap() * (Span::YEAR / Span::DAY)).round();
    assert_eq!(
        [0.0, 20.0, 490.0].map(days),
        [99_000.0 / 200.0, 99_000.0 / 220.0, 49_000.0 / 490.0]
    );
    assert_eq!(WearStatus::of(WearCounts::default(), 10, (50_000, 300_000), 1.0), None);
}
