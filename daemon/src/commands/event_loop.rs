//! The event loop of the commands that wait on several things at once.

use anyhow::{Context, Result};

pub fn on_one_thread(task: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    tokio::task::LocalSet::new().block_on(&runtime.context("cannot start the event loop")?, task)
}
