//! The helper process itself: it runs each sequence that passes the gate on a thread of its own.

use std::collections::BTreeMap;
use std::io::{self, BufReader, ErrorKind};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, Scope};

use anyhow::Result;
use diskwatt_common::event::Device;
use diskwatt_common::units::{Span, Time};
use parking_lot::Mutex;
use tracing::{info, warn};

use super::containers::RuntimeFiles;
use super::gate::{self, Gate};
use super::protocol::{Address, Answer, Request, receive, send};
use super::watcher::{Finding, Watcher};
use crate::config::{Config, DiskSettings};
use crate::host::Container;
use crate::inventory::{Disk, Inventory};
use crate::passthrough::{CommandError, PowerStates, Reply, Sequence, SgLink, Transport};

/// How old a scan of the disks may be, for a query and for anything else.
const SCAN_FOR_QUERY: Span = Span::secs(600);
const SCAN_FOR_COMMAND: Span = Span::secs(1);

/// The config and the disks, as the helper has found them for itself.
pub struct OwnView {
    config: Config,
    inventory: Inventory,
    disks: Vec<Disk>,
    scanned_at: Time,
}

/// What the threads share.
#[derive(Default)]
struct Shared {
    gate: Gate,
    /// The disks that have a sequence under way.
    busy: Vec<Address>,
    /// The drives whose own timers wait for a release.
    held: BTreeMap<Address, (Disk, Transport)>,
}

struct Server {
    answers: Arc<Mutex<UnixStream>>,
    shared: Mutex<Shared>,
}

impl OwnView {
    pub fn new(config: Config, inventory: Inventory) -> OwnView {
        OwnView { config, inventory, disks: Vec::new(), scanned_at: Time::DAWN }
    }

    fn rescan(&mut self) {
        (self.disks, self.scanned_at) =
            (self.config.disks(&mut self.inventory), diskwatt_ebpf::now());
    }

    fn find(&mut self, address: &Address, age: Span) -> Option<(Disk, DiskSettings)> {
        let is_meant = |disk: &&Disk| Address::of(disk) == *address;
        if diskwatt_ebpf::now() - self.scanned_at > age
            || !self.disks.iter().any(|disk| is_meant(&disk))
        {
            self.rescan();
        }
        self.disks.iter().find(is_meant).map(|disk| (disk.clone(), self.config.settings(disk)))
    }
}

impl Server {
    fn answer(&self, number: u64, answer: Answer) {
        // If the main process is gone, the next read says so.
        let _ = send(&*self.answers.lock(), &(number, answer));
    }

    fn admit(
        &self,
        view: &mut OwnView,
        address: &Address,
        sequence: &Sequence,
    ) -> Result<Disk, CommandError> {
        let refuse = |why: &str| CommandError::NotAllowed(why.to_owned());
        let age =
            if matches!(sequence, Sequence::Query(_)) { SCAN_FOR_QUERY } else { SCAN_FOR_COMMAND };
        let gone = || io::Error::new(ErrorKind::NotFound, "the disk is gone");
        let (disk, settings) = view.find(address, age).ok_or_else(gone)?;
        let mut shared = self.shared.lock();
        if shared.busy.contains(address) {
            return Err(CommandError::Withheld);
        }
        // A release follows the end of control, so the config no longer speaks for it.
        if shared.held.get(address).is_none_or(|held| *sequence != Sequence::Release(held.1)) {
            gate::check(sequence, &disk, &settings).map_err(refuse)?;
        }
        shared
            .gate
            .spend(sequence, &disk, settings.limits, diskwatt_ebpf::now())
            .map_err(refuse)?;
        shared.busy.push(address.clone());
        Ok(disk)
    }

    fn finish(&self, number: u64, disk: &Disk, sequence: &Sequence, reply: Reply) {
        let (mut shared, address) = (self.shared.lock(), Address::of(disk));
        shared.busy.retain(|other| *other != address);
        match &reply {
            Ok(_) if matches!(sequence, Sequence::Release(_)) => drop(shared.held.remove(&address)),
            Ok(status) => {
                let holding = status.transport.filter(|_| status.holds_timers);
                shared.held.extend(holding.map(|transport| (address, (disk.clone(), transport))));
            }
            // The kernel has reset the drive, which is sent no more.
            Err(error) if error.is_io(ErrorKind::TimedOut) => drop(shared.held.remove(&address)),
            Err(error) if !error.may_have_acted() => shared.gate.refund(sequence, disk),
            Err(_) => {}
        }
        drop(shared);
        self.answer(number, Answer::Reply(reply.into()));
    }

    fn start<'a>(&'a self, scope: &'a Scope<'a, '_>, number: u64, disk: Disk, sequence: Sequence) {
        let (its_disk, its_sequence) = (disk.clone(), sequence.clone());
        let job = move || {
            let reply = its_sequence.run(&mut SgLink::to(&its_disk));
            self.finish(number, &its_disk, &its_sequence, reply);
        };
        if let Err(error) = thread::Builder::new().spawn_scoped(scope, job) {
            self.finish(number, &disk, &sequence, Err(error.into()));
        }
    }

    /// On a thread of its own, since a file may be slow to read.
    fn name_containers<'a>(
        &'a self,
        scope: &'a Scope<'a, '_>,
        all: Vec<Container>,
        busy: Vec<u32>,
    ) {
        let job = move || {
            let runtimes = RuntimeFiles::of_this_host(busy.into_iter().map(Device).collect());
            for container in all {
                let name = runtimes.name(&container);
                self.answer(0, Answer::Finding(Finding::Container(container, name)));
            }
        };
        if let Err(error) = thread::Builder::new().spawn_scoped(scope, job) {
            warn!("cannot start a thread to name containers: {error}");
        }
    }

    /// The watcher runs only while there is a disk for it.
    fn watch_files(&self, watcher: &mut Option<Watcher>, view: &mut OwnView, wanted: &[Address]) {
        if wanted.is_empty() {
            return *watcher = None;
        }
        if watcher.is_none() {
            let answers = self.answers.clone();
            let report =
                move |finding| drop(send(&*answers.lock(), &(0, Answer::Finding(finding))));
            *watcher = Watcher::start(report)
                .inspect_err(|error| warn!("cannot watch files: {error}"))
                .ok();
        }
        view.rescan();
        let disks = view.disks.iter().filter(|disk| wanted.contains(&Address::of(disk)));
        watcher.iter_mut().for_each(|watcher| watcher.watch(disks.clone().cloned().collect()));
    }

    /// Does what the main process would have done on its way out.
    fn release_all(&self, view: &mut OwnView, quarantined: &[Address]) {
        for (address, (disk, transport)) in std::mem::take(&mut self.shared.lock().held) {
            if quarantined.contains(&address) || view.find(&address, SCAN_FOR_COMMAND).is_none() {
                continue;
            }
            match Sequence::Release(transport).run(&mut SgLink::to(&disk)) {
                Ok(_) => info!(
                    "{}: the main process is gone, so its own timers are back in charge",
                    disk.name
                ),
                Err(error) => warn!("{}: cannot hand power control back: {error}", disk.name),
            }
        }
    }
}

/// Returns once the main process is gone, and exits when it says so.
pub fn serve(
    stream: UnixStream,
    mut view: OwnView,
    load_config: impl Fn() -> Result<Config>,
) -> Result<()> {
    let server = Server { answers: Arc::new(stream.try_clone()?.into()), shared: Mutex::default() };
    let (mut requests, mut quarantined) = (BufReader::new(stream), Vec::new());
    let mut watcher = None;
    thread::scope(|scope| {
        while let Some(request) = receive(&mut requests) {
            match request {
                Request::Run(number, address, sequence) => {
                    match server.admit(&mut view, &address, &sequence) {
                        Ok(disk) => server.start(scope, number, disk, sequence),
                        Err(error) => server.answer(number, Answer::Reply(Err(error).into())),
                    }
                }
                Request::PowerStates(number, address) => {
                    let found = view
                        .find(&address, SCAN_FOR_QUERY)
                        .filter(|found| found.1.probe != Some(false));
                    server.answer(
                        number,
                        Answer::PowerStates(found.and_then(|found| PowerStates::of(&found.0))),
                    );
                }
                Request::Quarantined(disks) => quarantined = disks,
                Request::WatchFiles(wanted) => server.watch_files(&mut watcher, &mut view, &wanted),
                Request::NameContainers(wanted, busy) => {
                    server.name_containers(scope, wanted, busy)
                }
                // Without a disk to ask, the first scan is never made.
                Request::Rescan if view.scanned_at == Time::DAWN => {}
                Request::Rescan => view.rescan(),
                Request::Reload => match load_config() {
                    Ok(config) => (view.config, view.disks) = (config, Vec::new()),
                    Err(error) => warn!("the helper process keeps its old settings: {error:#}"),
                },
                // A drive that hangs is not waited for.
                Request::Exit => std::process::exit(0),
            }
        }
    });
    server.release_all(&mut view, &quarantined);
    Ok(())
}
