//! The best choice of spin-downs with at most so many in any 24 hours.
//!
//! Each spin-down holds one of N slots for a day, so this is interval scheduling on N machines: a
//! minimum-cost flow of N units along the time line, where an offer is a shortcut that pays.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::units::{Joules, Span, Time};

/// Costs are whole numbers, so that rounding cannot make a cycle negative.
const COST_PER_JOULE: f64 = 1e6;

struct Edge {
    to: usize,
    room: u32,
    cost: i128,
}

/// Which of `offers`, in order of time, to take.
pub(super) fn best_within_budget(offers: &[(Time, Joules)], per_day: u32) -> Vec<bool> {
    let end = offers.len();
    let a_day_on =
        |from: usize| offers.partition_point(|next| next.0 <= offers[from].0 + Span::DAY);
    if (0..end).all(|from| a_day_on(from) - from <= per_day as usize) {
        return vec![true; end];
    }
    // Each edge is followed by its reverse, and offer i is edge 4i.
    let (mut edges, mut leaving) = (Vec::new(), vec![Vec::new(); end + 1]);
    let mut potential = vec![0; end + 1];
    for (from, offer) in offers.iter().enumerate() {
        let pay = (offer.1.0 * COST_PER_JOULE) as i128;
        for (to, room, cost) in [(a_day_on(from), 1, -pay), (from + 1, per_day, 0)] {
            leaving[from].push(edges.len());
            leaving[to].push(edges.len() + 1);
            edges.extend([Edge { to, room, cost }, Edge { to: from, room: 0, cost: -cost }]);
            potential[to] = i128::min(potential[to], potential[from] + cost);
        }
    }
    for _ in 0..per_day {
        let (mut distance, mut via) = (vec![i128::MAX; end + 1], vec![0; end + 1]);
        let mut frontier = BinaryHeap::from([Reverse((0, 0))]);
        distance[0] = 0;
        while let Some(Reverse((so_far, node))) = frontier.pop() {
            for &index in leaving[node].iter().filter(|&&index| edges[index].room > 0) {
                let Edge { to, cost, .. } = edges[index];
                let reached = so_far + cost + potential[node] - potential[to];
                if reached < distance[to] {
                    (distance[to], via[to]) = (reached, index);
                    frontier.push(Reverse((reached, to)));
                }
            }
        }
        potential.iter_mut().zip(distance).for_each(|(potential, more)| *potential += more);
        let mut node = end;
        while node != 0 {
            edges[via[node]].room -= 1;
            edges[via[node] ^ 1].room += 1;
            node = edges[via[node] ^ 1].to;
        }
    }
    (0..end).map(|offer| edges[4 * offer].room == 0).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    /// What the offers that it `takes` pay, each an hour and Joules; `None` if over the budget.
    fn worth(offers: &[(u64, u32)], per_day: usize, takes: impl Fn(usize) -> bool) -> Option<u32> {
        let taken: Vec<_> = (0..offers.len()).filter(|&i| takes(i)).map(|i| offers[i]).collect();
        let allowed = taken.windows(per_day + 1).all(|run| run[per_day].0 - run[0].0 > 24);
        allowed.then(|| taken.iter().map(|offer| offer.1).sum())
    }

    proptest! {
        #![proptest_config(Config {
            rng_seed: RngSeed::Fixed(4),
            failure_persistence: None,
            ..Config::default()
        })]

        #[test]
        fn it_equals_a_search_of_every_subset(
            mut drawn in prop::collection::vec((0..80u64, 1..50u32), 0..10),
            per_day in 0..4usize,
        ) {
            drawn.sort_unstable();
            let offer = |&(hour, pay)| (Time(0) + Span::secs(hour * 3600), Joules(f64::from(pay)));
            let offers: Vec<_> = drawn.iter().map(offer).collect();
            let chosen = best_within_budget(&offers, per_day as u32);
            let subsets = 0..1 << drawn.len();
            let best = subsets.filter_map(|set| worth(&drawn, per_day, |i| set >> i & 1 == 1));
            prop_assert_eq!(worth(&drawn, per_day, |i| chosen[i]), best.max());
        }
    }
}
