//! The way into the loop that owns the [`Host`](crate::host::Host), from any task or thread.

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;

use crate::host::{Answer, Input, Order, Snapshot};

pub enum Message {
    Input(Input),
    Observe(oneshot::Sender<Snapshot>),
    /// The order has a number of its own, by which a hold is later ended.
    Order(u64, Order, oneshot::Sender<Answer>),
}

#[derive(Clone)]
pub struct Inbox(UnboundedSender<Message>);

impl Inbox {
    pub fn new() -> (Inbox, UnboundedReceiver<Message>) {
        let (sender, receiver) = unbounded_channel();
        (Inbox(sender), receiver)
    }

    pub fn send(&self, input: Input) {
        // Only a daemon that is stopping no longer listens.
        let _ = self.0.send(Message::Input(input));
    }

    /// `None` if the daemon is stopping.
    pub async fn ask<T>(&self, question: impl FnOnce(oneshot::Sender<T>) -> Message) -> Option<T> {
        let (sender, answer) = oneshot::channel();
        self.0.send(question(sender)).ok()?;
        answer.await.ok()
    }
}
