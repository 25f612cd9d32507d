//! Hands what the disks have done to the history and to the spin log, dated by the wall clock.

use diskwatt_common::units::Time;
use jiff::Timestamp;

use super::disk::LiveDisk;
use super::spin_log::SpinLog;
use crate::history::{Millis, PeriodSums, Recorder, Sample};

/// One moment, on the engine's clock and on the wall clock.
#[derive(Clone, Copy)]
pub struct Moment {
    pub now: Time,
    pub unix: Millis,
}

impl Moment {
    /// `now` has to be the present.
    pub fn at(now: Time) -> Moment {
        Moment { now, unix: Timestamp::now().as_millisecond() }
    }

    pub fn unix_of(self, earlier: Time) -> Millis {
        self.unix - (self.now - earlier).0 as Millis / 1_000_000
    }
}

pub struct Recording {
    pub recorder: Recorder,
    pub spin_log: SpinLog,
}

impl Recording {
    /// Takes the new changes and wakes, and samples the counters if an hour has begun.
    pub fn collect(&mut self, disks: &mut [LiveDisk], moment: Moment) {
        for LiveDisk { disk, conditions, attribution, .. } in &mut *disks {
            for change in conditions.unread.drain(..) {
                let unix = moment.unix_of(change.at);
                let local = self
                    .recorder
                    .zone
                    .to_datetime(Timestamp::from_millisecond(unix).unwrap_or_default());
                self.recorder.change(&disk.id, unix, change.to);
                self.spin_log.change(&disk.name, &change, local);
            }
            for cause in attribution.take_settled(|at| moment.unix_of(at) as f64 / 1e3) {
                if cause.woke {
                    self.spin_log.woken(&disk.name, &cause);
                }
                self.recorder.wake(&disk.id, cause);
            }
        }
        if self.recorder.is_due(moment.unix) {
            self.sample(disks, moment);
        }
    }

    /// Brings the history up to the counters. A disk is sampled as it comes and as it goes.
    pub fn sample(&mut self, disks: &mut [LiveDisk], moment: Moment) {
        for live in &mut *disks {
            let earlier = self.recorder.take_earlier_wakes(&live.disk.id);
            let time_of =
                |unix: f64| {
                    Time(moment.now.0.saturating_add(
                        Time::from_seconds(unix - moment.unix as f64 / 1e3).0.min(0),
                    ))
                };
            live.attribution.recall(earlier, time_of);
        }
        self.recorder.sample(disks.iter_mut().map(sample), moment.unix);
    }
}

fn sample(live: &mut LiveDisk) -> Sample<'_> {
    let lifetime = live.actual.lifetime();
    let totals = PeriodSums {
        seconds: lifetime.usage.seconds,
        joules: lifetime.usage.joules,
        standby_seconds: std::mem::take(&mut live.conditions.standby).seconds(),
        spin_ups: lifetime.spin_ups.try_into().unwrap_or(i64::MAX),
    };
    Sample {
        disk: &live.disk,
        totals,
        condition: live.profile.mechanics().map(|_| live.conditions.condition),
    }
}
