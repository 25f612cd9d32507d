//! `diskwatt run`: starts the helper, the monitor and its servers, and wakes the monitor when there
//! is work.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use diskwatt_ebpf::Probe;
use jiff::tz::TimeZone;
use nix::sys::signal::{SigSet, Signal};
use sd_notify::NotifyState;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;
use tokio::task::spawn_local;
use tracing::{error, info, warn};

use super::container;
use super::event_loop::on_one_thread;
use super::stop::Stop;
use crate::admin;
use crate::cli::RunArgs;
use crate::config::Config;
use crate::files::folder_of;
use crate::helper::Helper;
use crate::history::Recorder;
use crate::inventory::{HotPlug, Inventory};
use crate::live::{
    Alarm, Dispatcher, Monitor, Recording, RingWatcher, SpinLog, StateSaver, capacity_for,
};
use crate::sandbox::{self, Places};
use crate::state::Store;
use crate::status::{DEFAULT_SOCKET, Socket, history_socket, serve_history};
use crate::web;

/// How long drives are waited for on the way out.
const EXIT_TIMEOUT: Duration = Duration::from_secs(10);

pub fn execute(args: &RunArgs, drives_dir: Option<&Path>) -> Result<()> {
    // They wait until they can be handled. The helper never takes them, and so outlives a Ctrl-C
    // for long enough to hand control back.
    let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
    signals.thread_block()?;
    let load_config = || Config::load(args, drives_dir);
    let config = load_config()?;
    let inventory =
        Inventory::of_this_host(&args.disks, Store::known_ids(config.state_dir.as_deref()))?;
    let (helper, found) = Helper::start((config, inventory), load_config)?;
    let outcome = on_one_thread(run(found, helper.clone(), signals, load_config));
    helper.stop();
    outcome
}

/// The sockets for the status, the history and root's orders, as far as they can be had.
fn bind_sockets(configured: Option<&Path>) -> Result<[Option<Socket>; 3]> {
    let optional = |path: &Path, mode, commands: &str| {
        let socket = Socket::bind(path, mode);
        socket.inspect_err(|error| warn!("{error:#}; {commands} will not find this daemon")).ok()
    };
    let status = match configured {
        Some(path) => Some(Socket::bind(path, Socket::FOR_GROUP)?),
        None => optional(Path::new(DEFAULT_SOCKET), Socket::FOR_GROUP, "`status`"),
    };
    let Some(status) = status else { return Ok(Default::default()) };
    let history = optional(&history_socket(&status.path), Socket::FOR_GROUP, "`history`");
    let admin =
        optional(&admin::path_beside(&status.path), Socket::FOR_OWNER, "`sleep` and `hold`");
    Ok([Some(status), history, admin])
}

async fn run(
    (mut config, mut inventory): (Config, Inventory),
    helper: Arc<Helper>,
    signals: SigSet,
    load_config: impl Fn() -> Result<Config>,
) -> Result<()> {
    let (mut stop, mut hang_up) = (Stop::listen()?, signal(SignalKind::hangup())?);
    signals.thread_unblock()?;
    let mut hot_plug = HotPlug::listen();
    let (store, stored) =
        config.state_dir.as_deref().map(Store::open).transpose()?.unwrap_or_default();
    let listener = TcpListener::bind(config.listen).await;
    let listener =
        listener.with_context(|| format!("cannot listen on {} (--listen)", config.listen))?;
    let [status_socket, history_socket, admin_socket] = bind_sockets(config.socket.as_deref())?;
    let disks = config.disks(&mut inventory);
    let capacity = capacity_for(&disks, &config);
    let probe = Probe::attach_for(capacity).map_err(anyhow::Error::new).inspect_err(|error| {
        warn!("eBPF is not available: {error:#}");
        warn!(
            "going on from /proc/diskstats, with a coarser estimate labelled source=\"diskstats\""
        );
    });
    container::shortcomings(&config, &disks, probe.is_ok()).iter().for_each(|lack| warn!("{lack}"));
    drop(disks);
    let ring = probe.as_ref().map_or(Ok(RingWatcher::silent()), RingWatcher::new)?;
    let (zone, state_folder) =
        (TimeZone::system(), store.as_ref().map(|store| store.folder.as_path()));
    let places = Places {
        config: config.path.as_deref(),
        written: state_folder
            .into_iter()
            .chain(config.spin_log.as_deref().map(folder_of))
            .collect(),
        socket: status_socket.as_ref().map(|socket| socket.path.as_path()),
    };
    sandbox::enter(&places, probe.is_ok())?;
    helper.listen().context("cannot listen to the helper process")?;

    let recording = Recording {
        recorder: Recorder::open(state_folder, zone.clone()),
        spin_log: SpinLog::new(config.spin_log.as_deref()),
    };
    let (dispatcher, mut replies) = Dispatcher::new(helper.clone());
    let saver = StateSaver::new(store, stored, diskwatt_ebpf::now());
    let monitor = Monitor::start(inventory, config, saver, dispatcher, recording, probe.ok());
    let (monitor, ordered) = (Rc::new(RefCell::new(monitor)), Rc::new(Notify::new()));
    crate::sys::release_free_memory();
    info!("serving the page at http://{}/", listener.local_addr()?);
    info!("serving metrics at http://{}/metrics", listener.local_addr()?);
    spawn_local(web::serve(listener, monitor.clone(), zone.clone()));
    let asked = monitor.clone();
    status_socket.map(|socket| spawn_local(socket.serve(move || asked.borrow_mut().status())));
    history_socket.map(|socket| spawn_local(serve_history(socket, monitor.clone(), zone)));
    admin_socket.map(|socket| spawn_local(admin::serve(socket, monitor.clone(), ordered.clone())));

    let (alarm, longest_pause) = (Alarm::new()?, watchdog_interval());
    tell_systemd(NotifyState::Ready);
    crate::sys::release_startup_code();
    loop {
        tell_systemd(NotifyState::Watchdog);
        if hot_plug.take_due() {
            monitor.borrow_mut().rescan();
        }
        let pause = monitor.borrow_mut().update().min(hot_plug.until_due()).min(longest_pause);
        tokio::select! {
            () = stop.requested() => break,
            () = helper.ended() => {
                // A new helper would need the rights that this process has given up.
                monitor.borrow_mut().save_last();
                bail!("the helper process has ended, so the daemon stops too; systemd restarts \
                    both");
            }
            _ = hang_up.recv() => match load_config() {
                Ok(config) => monitor.borrow_mut().reload(config),
                Err(error) => error!("cannot reload, so the old settings stay: {error:#}"),
            },
            is_disk = hot_plug.changed() => if is_disk {
                monitor.borrow_mut().rescan();
            },
            Some(delivery) = replies.recv() => monitor.borrow_mut().take_reply(delivery),
            () = ordered.notified() => {}
            () = ring.readable() => {}
            () = alarm.after(pause) => {}
        }
    }
    tell_systemd(NotifyState::Stopping);
    let hand_back = async {
        while monitor.borrow_mut().hand_back() {
            let Some(delivery) = replies.recv().await else { break };
            monitor.borrow_mut().take_reply(delivery);
        }
    };
    if tokio::time::timeout(EXIT_TIMEOUT, hand_back).await.is_err() {
        warn!("a drive does not answer, and is left as it is");
    }
    monitor.borrow_mut().save_last();
    info!("stopped");
    Ok(())
}

/// How often systemd has to hear from us.
fn watchdog_interval() -> Duration {
    let mut micros = 0;
    if sd_notify::watchdog_enabled(false, &mut micros) {
        Duration::from_micros(micros / 2)
    } else {
        Duration::MAX
    }
}

/// Does nothing when there is no systemd to tell.
fn tell_systemd(state: NotifyState) {
    if let Err(error) = sd_notify::notify(false, &[state]) {
        tracing::debug!("cannot reach systemd: {error}");
    }
}
