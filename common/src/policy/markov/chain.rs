//! A transition matrix over the joint states of a few disks, and the four predictors on it.
//!
//! Only the states seen are kept, and only so many, so its size does not depend on the disks.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A bit for each disk, set if it was accessed in a sampling period.
pub(super) type Joint = u16;

const MAX_ROWS: usize = 512;
const MAX_SUCCESSORS: usize = 64;
/// ORing takes in the states that are likelier than this.
const ORING_FLOOR: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Predictor {
    Summing,
    Oring,
    MostProbable,
    LastState,
}

#[derive(Clone, Default, Deserialize, Serialize)]
struct Row {
    successors: Vec<(Joint, f64)>,
    last_seen: u64,
}

#[derive(Clone, Default, Deserialize, Serialize)]
pub(super) struct Chain {
    rows: BTreeMap<Joint, Row>,
    samples: u64,
}

impl Chain {
    /// Notes the same transition `times` over. Each time, the row's older samples keep the share
    /// `ageing` of their weight.
    pub fn learn(&mut self, from: Joint, to: Joint, times: f64, ageing: f64) {
        if self.rows.len() >= MAX_ROWS && !self.rows.contains_key(&from) {
            let stalest = self.rows.iter().min_by_key(|row| row.1.last_seen).map(|row| *row.0);
            self.rows.remove(&stalest.unwrap_or_default());
        }
        self.samples = self.samples.saturating_add(1);
        let Row { successors, last_seen } = self.rows.entry(from).or_default();
        *last_seen = self.samples;
        let kept = ageing.powf(times);
        let added = if ageing < 1.0 { (1.0 - kept) / (1.0 - ageing) } else { times };
        successors.iter_mut().for_each(|successor| successor.1 *= kept);
        if let Some(known) = successors.iter_mut().find(|successor| successor.0 == to) {
            known.1 += added;
            return;
        }
        if successors.len() >= MAX_SUCCESSORS {
            successors.sort_by(|a, b| b.1.total_cmp(&a.1));
            successors.truncate(MAX_SUCCESSORS - 1);
        }
        successors.push((to, added));
    }

    /// The paper's P0: the chance that the disk at `bit` rests in the next period. Only Summing
    /// gives other values than 0 and 1. `None` if `state` has not been seen.
    pub fn chance_off(&self, predictor: Predictor, state: Joint, bit: usize) -> Option<f64> {
        let off = |state: Joint| state >> bit & 1 == 0;
        if predictor == Predictor::LastState {
            return Some(off(state).into());
        }
        let row = &self.rows.get(&state)?.successors;
        let total: f64 = row.iter().map(|successor| successor.1).sum();
        Some(match predictor {
            Predictor::Oring => {
                let mut likely = row.iter().filter(|next| next.1 / total > ORING_FLOOR + 1e-9);
                likely.all(|next| off(next.0)).into()
            }
            Predictor::MostProbable => off(row.iter().max_by(|a, b| a.1.total_cmp(&b.1))?.0).into(),
            _ => row.iter().filter(|next| off(next.0)).map(|next| next.1).sum::<f64>() / total,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figure_one_of_the_paper() {
        let mut chain = Chain::default();
        for (next, twentieths) in (0..).zip([1.0, 9.0, 0.0, 0.0, 4.0, 2.0, 0.0, 4.0]) {
            chain.learn(0b011, next, twentieths, 1.0);
        }
        // Its disk 1 is the leftmost bit.
        let predict = |predictor| chain.chance_off(predictor, 0b011, 2);
        assert_eq!(predict(Predictor::Oring), Some(0.0));
        assert_eq!(predict(Predictor::MostProbable), Some(1.0));
        assert_eq!(predict(Predictor::LastState), Some(1.0));
        assert_eq!(predict(Predictor::Summing), Some(0.5));
    }

    #[test]
    fn older_samples_fade() {
        let mut chain = Chain::default();
        chain.learn(0, 1, 1.0, 0.5);
        chain.learn(0, 0, 2.0, 0.5);
        // The weights are 1/4 for the first sample, and 1/2 and 1 for the others.
        assert_eq!(chain.chance_off(Predictor::Summing, 0, 0), Some(1.5 / 1.75));
    }

    #[test]
    fn every_state_there_is_leaves_it_bounded() {
        let mut chain = Chain::default();
        for state in 0..=Joint::MAX {
            chain.learn(state, state, 1.0, 0.9);
            chain.learn(0, state, 1.0, 0.9);
        }
        assert_eq!((chain.rows.len(), chain.rows[&0].successors.len()), (MAX_ROWS, MAX_SUCCESSORS));
    }
}
