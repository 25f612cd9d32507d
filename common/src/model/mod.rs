//! Energy models: what serving a request costs, and what the time between requests does.
//!
//! A new model is a file here and a line in [`MODELS`].

mod dempsey;
mod flash;
mod idle_curve;
mod mems;
mod parametric;
mod spare_time;
mod trade;

use std::fmt;
use std::str::FromStr;

pub use idle_curve::{IdleCurve, Wake};
pub(crate) use parametric::at_ready_watts;
pub(crate) use spare_time::SpareTime;

use crate::event::Request;
use crate::ledger::{Ledger, State};
use crate::mechanics::Stages;
use crate::profile::{Profile, QueueOrder};
use crate::sums::Rates;
use crate::units::{Joules, Span, Watts};

type Build = fn(&Profile) -> Box<dyn Model>;

const MODELS: [(&str, Build); 6] = [
    ("dempsey", dempsey::build),
    ("coarse-dempsey", parametric::coarse_dempsey),
    ("trade", trade::build),
    ("three-parameter", parametric::three_parameter),
    ("two-parameter", parametric::two_parameter),
    ("naive", parametric::naive),
];

/// What the models of hard disks leave to another when a drive has no platters.
fn without_platters(profile: &Profile) -> Box<dyn Model> {
    if profile.spec().sled.is_some() { mems::build(profile) } else { flash::build(profile) }
}

/// One request's turn on the drive.
pub struct RequestService<'a> {
    pub request: &'a Request,
    /// Its time on the drive, queueing left out.
    pub service: Span,
    /// How that divides, if it was simulated. If it was recorded, that is for the model to say.
    pub stages: Option<&'a Stages>,
    /// How long the drive rested just before.
    pub rested: Span,
}

/// Where a model writes what one request cost.
pub struct RequestCost<'a> {
    ledger: &'a mut Ledger,
    /// The power at the drive's present speed, as a share of that at full speed.
    power_share: f64,
    total: Joules,
}

impl<'a> RequestCost<'a> {
    pub(crate) fn new(ledger: &'a mut Ledger, power_share: f64) -> RequestCost<'a> {
        RequestCost { ledger, power_share, total: Joules::ZERO }
    }

    /// A part of the service time.
    pub fn spend(&mut self, state: State, time: Span, watts: Watts) {
        if time > Span::ZERO {
            self.add(state, time, watts * time);
        }
    }

    /// Energy on top of whatever the drive is charged for the time in which it is used.
    pub fn surcharge(&mut self, state: State, joules: Joules) {
        self.add(state, Span::ZERO, joules);
    }

    pub fn add(&mut self, state: State, time: Span, joules: Joules) {
        let joules = joules * self.power_share;
        self.ledger.charge(state, time, joules);
        self.total += joules;
    }

    pub(crate) fn total(&self) -> Joules {
        self.total
    }
}

pub trait Model {
    /// Charges exactly `work.service` of time, in busy states.
    fn serve(&mut self, work: &RequestService, cost: &mut RequestCost);

    /// What the drive draws when it is left alone.
    fn idle_curve(&self, profile: &Profile) -> IdleCurve;

    /// `None` unless sums of requests can be priced as the requests would be, on this idle curve.
    fn rates(&self, _idle: &IdleCurve) -> Option<Rates> {
        None
    }

    /// The order in which the model holds that drives serve their queue, whatever the profile says.
    fn queue_order(&self) -> Option<QueueOrder> {
        None
    }
}

/// One of the models, by name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ModelKind(usize);

impl ModelKind {
    pub fn all() -> impl Iterator<Item = ModelKind> {
        (0..MODELS.len()).map(ModelKind)
    }

    pub fn name(self) -> &'static str {
        MODELS[self.0].0
    }

    /// `Some` if this drive needs no events under this model, but only sums.
    pub fn rates(self, profile: &Profile) -> Option<Rates> {
        let model = self.build(profile);
        model.rates(&model.idle_curve(profile))
    }

    pub fn build(self, profile: &Profile) -> Box<dyn Model> {
        MODELS[self.0].1(profile)
    }
}

impl fmt::Display for ModelKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for ModelKind {
    type Err = String;

    fn from_str(name: &str) -> Result<ModelKind, String> {
        ModelKind::all().find(|kind| kind.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            format!("no model is called `{name}`; choose from {}", MODELS.map(|m| m.0).join(", "))
        })
    }
}

#[deprecated(note = "renamed to `RequestCost`")]
pub type Bill<'a> = RequestCost<'a>;

#[deprecated(note = "renamed to `RequestService`")]
pub type Work<'a> = RequestService<'a>;
