//! `diskwatt run`: starts the monitor and its server, and wakes the monitor when there is work.

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::{Context, Result};
use diskwatt_ebpf::Probe;
use tokio::net::TcpListener;
use tracing::{info, warn};

use super::Stop;
use crate::cli::RunArgs;
use crate::drives::Drives;
use crate::inventory::{HotPlug, Inventory};
use crate::live::{Doorbell, Monitor, Settings};
use crate::metrics;

pub async fn execute(args: RunArgs, drives: Drives) -> Result<()> {
    let mut stop = Stop::listen()?;
    let drive = args.drive.as_deref().map(|drive| drives.get(drive)).transpose()?;
    let mut hot_plug = HotPlug::listen();
    let inventory = Inventory::of_this_host(&args.disks)?;
    let listener = TcpListener::bind(args.listen).await;
    let listener =
        listener.with_context(|| format!("cannot listen on {} (--listen)", args.listen))?;

    let probe = Probe::attach().map_err(anyhow::Error::new).inspect_err(|error| {
        warn!("eBPF is not available: {error:#}");
        warn!(
            "going on from /proc/diskstats, with a coarser estimate labelled source=\"diskstats\""
        );
    });
    let doorbell = probe.as_ref().map_or(Ok(Doorbell::silent()), Doorbell::new)?;
    let settings = Settings { drives, drive, model: args.model };
    let monitor = Rc::new(RefCell::new(Monitor::start(inventory, settings, probe.ok())));
    info!("serving metrics at http://{}/metrics", listener.local_addr()?);
    let scraped = monitor.clone();
    tokio::task::spawn_local(metrics::serve(listener, move || scraped.borrow_mut().snapshot()));

    loop {
        let pause = monitor.borrow().pause();
        tokio::select! {
            () = stop.requested() => break,
            () = hot_plug.changed() => monitor.borrow_mut().rescan(),
            () = doorbell.rung() => {}
            () = tokio::time::sleep(pause) => {}
        }
        monitor.borrow_mut().update();
    }
    info!("stopped");
    Ok(())
}
