//! The socket on which root asks for `sleep` and `hold`. It lies beside the status socket.
//!
//! The client sends one line of JSON and gets one back. A hold then lasts until the connection
//! closes, which the kernel sees to when its holder dies.

mod client;
mod protocol;
mod server;

pub use client::{NoDaemon, send};
pub use protocol::{Action, path_beside};
pub use server::serve;
