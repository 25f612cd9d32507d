//! `diskwatt record`.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use diskwatt_common::event::Device;
use diskwatt_ebpf::{Probe, Record};
use diskwatt_sim::trace::{BlktraceWriter, siblings};
use tracing::{info, warn};

use super::output::{create, unwritten};
use super::stop::Stop;
use crate::cli::RecordArgs;
use crate::inventory::Inventory;
use crate::sources::RingWatcher;

/// A capture that is killed outright loses at most this much.
const FLUSH_INTERVAL: Duration = Duration::from_secs(1);

pub async fn execute(args: RecordArgs) -> Result<()> {
    let mut stop = Stop::listen()?;
    let disks = Inventory::of_this_host(&args.disks, Default::default())?.scan(&[]);
    let (traceable, untraceable): (Vec<_>, Vec<_>) = disks.iter().partition(|disk| disk.traceable);
    for disk in untraceable {
        let why = format!("{} has no request queue to trace; name the disks beneath it", disk.name);
        ensure!(args.disks.is_empty(), why);
        warn!("{why}");
    }
    ensure!(!traceable.is_empty(), "found no disk to record; name one with --disk");
    let mut probe = Probe::attach().context("cannot record")?;
    let devices: Vec<Device> = traceable.iter().flat_map(|disk| disk.paths.clone()).collect();
    devices.iter().try_for_each(|&device| probe.watch(device))?;
    let ring = RingWatcher::new(&probe)?;
    let mut writer = BlktraceWriter::new(create(&args.output)?);
    for older in siblings(&args.output) {
        warn!("{} would be replayed as a part of this capture; move it away", older.display());
    }
    let names: Vec<_> = traceable.iter().map(|disk| disk.name.as_str()).collect();
    info!("recording {} to {}", names.join(", "), args.output.display());

    let mut deadline = std::pin::pin!(tokio::time::sleep(args.duration.unwrap_or(Duration::MAX)));
    let (mut written, mut stopping) = (0, false);
    while !stopping {
        tokio::select! {
            () = stop.requested() => stopping = true,
            () = &mut deadline => stopping = true,
            () = ring.readable() => {}
            () = tokio::time::sleep(FLUSH_INTERVAL) => {}
        }
        let copied = copy_events(&mut probe, &devices, &mut writer);
        written += copied.with_context(|| unwritten(&args.output))?;
    }
    info!("wrote {written} events");
    match probe.lost_events()? {
        0 => {}
        lost => warn!(
            "lost {lost} events; the capture marks where, and replay counts that time as busy"
        ),
    }
    Ok(())
}

fn copy_events(
    probe: &mut Probe,
    devices: &[Device],
    writer: &mut BlktraceWriter<impl Write>,
) -> io::Result<u64> {
    let (mut count, mut outcome) = (0, Ok(()));
    probe.drain(|record| {
        if let (Record::Event(event), Ok(())) = (record, &outcome)
            && devices.contains(&event.device)
        {
            outcome = writer.write(event);
            count += 1;
        }
    });
    outcome.and_then(|()| writer.flush()).map(|()| count)
}
