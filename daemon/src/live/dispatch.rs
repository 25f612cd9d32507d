//! Runs errands and saves, each on a thread of its own, and brings the reports back.

use std::io;
use std::thread;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::archive::Safeguard;
use crate::control::{Errand, Report, SgLink};
use crate::inventory::Disk;

/// A report, and the disk as it was when the errand left.
pub type Delivery = (Disk, Report);

pub struct Dispatcher(UnboundedSender<Delivery>);

impl Dispatcher {
    pub fn new() -> (Dispatcher, UnboundedReceiver<Delivery>) {
        let (sender, receiver) = unbounded_channel();
        (Dispatcher(sender), receiver)
    }

    pub fn run(&self, disk: &Disk, errand: Errand, safeguard: Safeguard) {
        let (sender, owned) = (self.0.clone(), disk.clone());
        let visit = move || {
            let stored = match safeguard {
                Safeguard::SaveFirst(save) => save.write(),
                Safeguard::Needless => Ok(()),
                Safeguard::Impossible => Err(io::Error::other("the cycle budget cannot be stored")),
            };
            let report = stored.map_or_else(
                |error| Report::Failed(error.into()),
                |()| errand.run(&mut SgLink::to(&owned)),
            );
            // Only a daemon that is stopping no longer listens.
            let _ = sender.send((owned, report));
        };
        if let Err(error) = thread::Builder::new().spawn(visit) {
            let _ = self.0.send((disk.clone(), Report::Failed(error.into())));
        }
    }

    /// For writing that reports its own failure, and that the next time makes up for.
    pub fn write(&self, job: impl FnOnce() + Send + 'static) {
        let _ = thread::Builder::new().spawn(job);
    }
}
