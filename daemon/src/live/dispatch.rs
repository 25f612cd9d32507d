//! Waits for command sequences and saves, each on a thread of its own, and brings the replies back.

use std::io;
use std::sync::Arc;
use std::thread;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::saver::BudgetSave;
use crate::helper::Helper;
use crate::inventory::Disk;
use crate::passthrough::{CommandError, Reply, Sequence};

/// A reply, and the disk as it was when the sequence began.
pub type Delivery = (Disk, Reply);

pub struct Dispatcher {
    pub helper: Arc<Helper>,
    replies: UnboundedSender<Delivery>,
}

impl Dispatcher {
    pub fn new(helper: Arc<Helper>) -> (Dispatcher, UnboundedReceiver<Delivery>) {
        let (replies, receiver) = unbounded_channel();
        (Dispatcher { helper, replies }, receiver)
    }

    pub fn run(&self, disk: &Disk, sequence: Sequence, budget_save: BudgetSave) {
        let (sender, helper, owned) = (self.replies.clone(), self.helper.clone(), disk.clone());
        let job = move || {
            let stored = match budget_save {
                BudgetSave::SaveFirst(save) => save.write(),
                BudgetSave::Needless => Ok(()),
                BudgetSave::Impossible => {
                    Err(io::Error::other("there is no state folder to write to"))
                }
            };
            let reply = stored
                .map_err(CommandError::BudgetNotSaved)
                .and_then(|()| helper.run(&owned, sequence));
            // Only a daemon that is stopping no longer listens.
            let _ = sender.send((owned, reply));
        };
        if let Err(error) = thread::Builder::new().spawn(job) {
            let _ = self.replies.send((disk.clone(), Err(error.into())));
        }
    }

    /// For writing that reports its own failure, and that the next time makes up for.
    pub fn write(&self, job: impl FnOnce() + Send + 'static) {
        let _ = thread::Builder::new().spawn(job);
    }
}
