//! The parts that a request's service time is made of.

use crate::units::Span;

/// The work of arm and platter for one access.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access {
    pub cylinders: u64,
    pub seek: Span,
    pub rotation: Span,
    pub transfer: Span,
}

impl Access {
    pub fn time(&self) -> Span {
        self.seek + self.rotation + self.transfer
    }
}

/// How a request's service time divides, and what it makes the drive do in the background.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stages {
    /// Command handling and anything else that is no stage of its own.
    pub overhead: Span,
    /// Moving data between host and cache.
    pub cache: Span,
    /// Waiting for cached writes to reach the platters.
    pub stalled: Span,
    pub media: Access,
    /// The later write of what this request left in the cache.
    pub write_back: Access,
}

impl Stages {
    pub fn service(&self) -> Span {
        self.overhead + self.cache + self.stalled + self.media.time()
    }
}
