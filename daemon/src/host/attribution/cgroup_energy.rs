//! One disk's Joules by cgroup, in a bounded number of series.

use std::collections::BTreeMap;
use std::sync::Arc;

use diskwatt_common::event::Origin;
use diskwatt_common::units::{Joules, Span, Time};
use rustc_hash::FxHashMap;

use super::Cgroups;

const MAX_SERIES: usize = 64;
const MAX_UNNAMED: usize = 4096;
/// How long after its last request a cgroup that is gone stays, so that a scrape sees all of it.
const LINGER: Span = Span::secs(20);
/// When there is no room, a cgroup that has been silent this long gives way.
const STALE: Span = Span::secs(3600);

#[derive(Default)]
pub(super) struct CgroupEnergy {
    /// Requests come in runs from one origin, which this adds up without a lookup.
    run: (Origin, Joules),
    unnamed: FxHashMap<Origin, Joules>,
    /// Each has the time of its last charge.
    named: BTreeMap<Arc<str>, (Joules, Time)>,
    pub other: Joules,
    swept_at: Time,
}

impl CgroupEnergy {
    pub fn charge(&mut self, origin: Origin, joules: Joules) {
        if origin != self.run.0 {
            self.end_run();
            self.run.0 = origin;
        }
        self.run.1 += joules;
    }

    fn end_run(&mut self) {
        let (origin, joules) = (self.run.0, std::mem::take(&mut self.run.1));
        if self.unnamed.len() >= MAX_UNNAMED {
            self.other += joules;
        } else if joules > Joules::ZERO {
            *self.unnamed.entry(origin).or_default() += joules;
        }
    }

    /// Returns whether `cgroups` was recent enough.
    pub fn resolve_cgroups(&mut self, cgroups: &Cgroups, now: Time) -> bool {
        self.end_run();
        let is_swept = now - self.swept_at < LINGER * 0.5 || self.sweep(cgroups, now);
        for (origin, joules) in std::mem::take(&mut self.unnamed) {
            if !cgroups.can_tell(origin, now) {
                self.unnamed.insert(origin, joules);
                continue;
            }
            let fits = |name: &_| self.named.len() < MAX_SERIES || self.named.contains_key(name);
            match cgroups.name(origin).filter(fits) {
                Some(name) => {
                    let share = self.named.entry(name).or_default();
                    *share = (share.0 + joules, now);
                }
                None => self.other += joules,
            }
        }
        is_swept && self.unnamed.is_empty()
    }

    /// Ends the series of the cgroups that are gone. Returns false if it needs newer `cgroups`.
    fn sweep(&mut self, cgroups: &Cgroups, now: Time) -> bool {
        let is_silent = |name: &str, charged: Time| now - charged > LINGER && name != "/";
        if now - cgroups.read_at > LINGER * 0.5
            && self.named.iter().any(|(name, share)| is_silent(name, share.1))
        {
            return false;
        }
        let full = self.named.len() >= MAX_SERIES;
        self.swept_at = now;
        self.named.retain(|name, &mut (joules, charged)| {
            let is_gone = is_silent(name, charged) && !cgroups.exists(name);
            let expires = is_gone || full && now - charged > STALE;
            self.other += joules * f64::from(expires);
            !expires
        });
        true
    }

    pub fn total(&self) -> Joules {
        let named = self.named.values().map(|share| share.0);
        named.chain(self.unnamed.values().copied()).sum::<Joules>() + self.run.1 + self.other
    }

    pub fn by_cgroup(&self) -> Vec<(Arc<str>, Joules)> {
        let named = self.named.iter().map(|(name, share)| (name.clone(), share.0));
        named.chain([("other".into(), self.other)]).collect()
    }
}
