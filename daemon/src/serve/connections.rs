//! Accepts connections so that slow or silent clients hold up no one and cannot pile up.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use tokio::task::AbortHandle;

/// Past this the oldest connection is dropped, since refusing new ones would let idle clients
/// lock out Prometheus.
const MAX_CONNECTIONS: usize = 64;
/// Past this, the oldest connections that have not read their answers are dropped.
const MAX_UNREAD_BYTES: usize = 16 << 20;
const CONNECTION_LIFETIME: Duration = Duration::from_secs(30);
/// Accepting fails when descriptors run out, and would then fail again at once.
pub const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);

/// The open connections by their numbers, each with the size of the answer that it holds.
type Open = Rc<RefCell<BTreeMap<u64, (AbortHandle, usize)>>>;

/// One connection's place among the open ones.
#[derive(Clone)]
pub struct Connection(u64, Open);

impl Connection {
    /// Says that an answer of this size is about to be sent, and makes room for it.
    pub fn holds(&self, bytes: usize) {
        let (mut open, mut total) = (self.1.borrow_mut(), bytes);
        open.retain(|_, (task, _)| !task.is_finished());
        for (&number, (task, held)) in open.iter_mut().rev() {
            if number == self.0 {
                *held = bytes;
            } else if *held > 0 {
                total += *held;
                (total > MAX_UNREAD_BYTES).then(|| task.abort());
            }
        }
    }
}

pub async fn forever<Stream, Exchange: Future<Output = ()> + 'static>(
    accept: impl AsyncFn() -> io::Result<Stream>,
    answer: impl Fn(Stream, Connection) -> Exchange,
) {
    let open = Open::default();
    for number in 0.. {
        let stream = match accept().await {
            Ok(stream) => stream,
            Err(error) => {
                tracing::debug!("cannot accept a connection: {error}");
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
                continue;
            }
        };
        open.borrow_mut().retain(|_, (task, _)| !task.is_finished());
        if open.borrow().len() >= MAX_CONNECTIONS {
            open.borrow_mut().pop_first().inspect(|(_, (oldest, _))| oldest.abort());
        }
        let exchange = answer(stream, Connection(number, open.clone()));
        let task = tokio::task::spawn_local(tokio::time::timeout(CONNECTION_LIFETIME, exchange));
        open.borrow_mut().insert(number, (task.abort_handle(), 0));
        // Lets a client that is ready have its answer before a flood behind it is accepted.
        tokio::task::yield_now().await;
    }
}
