//! The socket on which root asks for `sleep` and `hold`. It lies beside the status socket.
//!
//! The client sends one line of JSON and gets one back. A hold then lasts until the connection
//! closes, which the kernel sees to when its holder dies.

mod client;
mod server;

use std::path::{Path, PathBuf};

pub use client::{NoAnswer, NoDaemon, Receipt, send, send_and_wait};
pub use server::serve;

const ONLY_ROOT: &str = "only root may ask for this; use sudo";

pub fn path_beside(status_socket: &Path) -> PathBuf {
    status_socket.with_added_extension("admin")
}
