//! Turns a probe's record into a use of one disk, with every name as people know it.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use diskwatt_common::bounded::push_bounded;
use diskwatt_common::event::Device;
use diskwatt_common::units::Time;
use diskwatt_ebpf::{Access, Circumstances, FileUse, FuseServer, Relay};

use super::access::{CulpritKey, FileAccess};
use super::escaped;
use super::units::Units;
use crate::inventory::{DiskUsage, Mount};

const MAX_PATH_CHARS: usize = 400;
const MAX_BRANCHES: usize = 8;
const OTHER_THREAD: &str = "the thread that did the work is not the one that took the request";
const NO_CALLER: &str =
    "the request named no program that still runs, as when a cache is written back";

#[derive(Clone)]
pub(super) struct Use {
    pub process: String,
    pub pid: u32,
    /// The process that used the disk: `pid`, or that of its server.
    pub submitter: u32,
    pub cgroup: u32,
    pub is_kernel_thread: bool,
    pub what: FileAccess,
    pub at: Time,
    pub access: Access,
    pub inode: u64,
    pub is_directory: bool,
    /// Whether it went to a loop device, whose image is on the disk.
    pub is_of_image: bool,
}

impl Use {
    pub fn dirties(&self) -> bool {
        self.access >= Access::Write
    }

    pub fn key(&self) -> CulpritKey {
        CulpritKey::of(&self.process, &self.what)
    }
}

/// A folder of the disk that a FUSE server has been seen to show as its root.
#[derive(PartialEq)]
struct Branch {
    server: u32,
    filesystem: Device,
    folder: Vec<u8>,
    pool: Device,
}

/// What has been learnt of the names on one disk.
#[derive(Default)]
pub(super) struct Namer {
    pub units: Units,
    branches: VecDeque<Branch>,
}

fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

fn as_text(path: &Path) -> String {
    let text = escaped(path.as_os_str().as_bytes());
    let excess = text.chars().count().saturating_sub(MAX_PATH_CHARS);
    match (excess, path.is_absolute()) {
        (0, true) => text,
        (0, false) => format!("…/{text}"),
        _ => std::iter::once('…').chain(text.chars().skip(excess)).collect(),
    }
}

/// `None` for a file that the kernel knows by no name, as after an NFS client has sent its handle.
fn host_path(filesystem: Device, path: &[u8], mounts: &[Mount]) -> Option<String> {
    let path = as_path(Some(path).filter(|path| !path.is_empty())?);
    let shown = mounts.iter().filter(|mount| mount.device == filesystem).find_map(|mount| {
        Some(mount.point.iter().chain(path.strip_prefix(&mount.subtree).ok()?).collect::<PathBuf>())
    });
    Some(as_text(shown.as_deref().unwrap_or(path)))
}

/// A process's name. From Samba 4.18 on, that of smbd has as much of its client's address as fits.
pub(super) fn process_name(name: &[u8]) -> (String, Option<IpAddr>) {
    let name = escaped(name.split(|&byte| byte == 0).next().unwrap_or_default());
    match name.strip_prefix("smbd[") {
        Some(rest) => {
            ("smbd".to_owned(), rest.strip_suffix(']').and_then(|whole| whole.parse().ok()))
        }
        None => (name, None),
    }
}

/// The probe takes any first argument for a script, and it may be a module, an option's value or code.
fn script(argument: &[u8]) -> Option<String> {
    let has_any = |bytes: &[u8]| argument.iter().any(|byte| bytes.contains(byte));
    (has_any(b"/.") && !has_any(b"\"';($=|&<>\n")).then(|| escaped(argument))
}

fn access_name(access: Access) -> &'static str {
    match access {
        Access::Read => "read",
        Access::Lookup => "lookup",
        Access::List => "list",
        Access::Sync | Access::Writeback => "sync",
        Access::Metadata => "metadata",
        Access::Atime => "atime",
        _ => "write",
    }
}

impl Namer {
    /// The FUSE filesystem and the path there that led to this use. A client that reads ahead may
    /// be at another file by now, and nfsd is at none that can be seen. Their paths follow from
    /// where other requests went.
    fn requested(&mut self, used: &FileUse, server: &FuseServer) -> Option<(Device, Vec<u8>)> {
        let (server, filesystem, relay) = (server.pid, used.filesystem, &server.relay);
        if let Relay::Followed(Some((pool, path))) = relay {
            if let Some(folder) = used.path.strip_suffix(&path[..]).filter(|_| !used.is_directory) {
                let branch = Branch { server, filesystem, folder: folder.to_vec(), pool: *pool };
                self.branches.retain(|known| *known != branch);
                push_bounded(&mut self.branches, branch, MAX_BRANCHES);
                return Some((*pool, path.clone()));
            }
            if matches!(used.access, Access::Lookup | Access::List)
                || used.is_directory
                || used.path.is_empty()
            {
                return Some((*pool, path.clone()));
            }
        }
        let mut own =
            self.branches.iter().filter(|one| (one.server, one.filesystem) == (server, filesystem));
        own.find_map(|branch| {
            let path =
                used.path.strip_prefix(&branch.folder[..]).filter(|path| path.starts_with(b"/"))?;
            Some((branch.pool, path.to_vec()))
        })
    }

    pub fn name(
        &mut self,
        used: &FileUse,
        more: &Circumstances,
        usage: &DiskUsage,
        names_files: bool,
    ) -> Use {
        let (process, client_in_name) = process_name(&used.process);
        let client = more.client.or(client_in_name);
        let mut what = FileAccess {
            file: host_path(used.filesystem, &used.path, &usage.mounts),
            access: Some(if more.is_close { "close" } else { access_name(used.access) }.to_owned()),
            unit: self.units.of(&more.cgroup_path),
            script: script(&more.script),
            client: client.map(|address| address.to_string()),
            ..FileAccess::default()
        };
        if let Some(server) = &more.server {
            let requested = self.requested(used, server);
            what.requested_file =
                requested.and_then(|(pool, path)| host_path(pool, &path, &usage.fuse_mounts));
            match server.relay {
                Relay::Followed(_) => what.via = Some(escaped(&server.name)),
                Relay::OtherThread => what.unfollowed = Some(OTHER_THREAD.to_owned()),
                Relay::NoCaller => what.unfollowed = Some(NO_CALLER.to_owned()),
            }
            // ntfs-3g and its kin work on the device itself.
            if usage.mounts.iter().any(Mount::is_fuse) && more.device.is_some() {
                what.file = what.requested_file.take();
            }
        }
        let image = usage.images.iter().find(|image| match more.device {
            Some(device) => image.device == device,
            None => image.mounts.iter().any(|mount| mount.device == used.filesystem),
        });
        let mut access = used.access;
        if let Some(image) = image {
            what.requested_file =
                what.requested_file.or(host_path(used.filesystem, &used.path, &image.mounts));
            (what.file, what.via) =
                (Some(as_text(&image.file)), what.via.or(Some(image.name.clone())));
            // What goes straight to a loop device stays in the cache of its image.
            if access == Access::DirectWrite && (more.device.is_none() || image.mounts.is_empty()) {
                access = Access::Write;
            }
        } else if more.device.is_some() && !more.is_close && what.file.is_none() {
            what.access = None;
        }
        if !names_files {
            what.forget_files();
        }
        Use {
            process,
            pid: used.pid,
            submitter: more.server.as_ref().map_or(used.pid, |server| server.pid),
            cgroup: used.cgroup,
            is_kernel_thread: used.is_kernel_thread && client.is_none(),
            what,
            at: used.at,
            access,
            inode: used.inode,
            is_directory: used.is_directory,
            is_of_image: image.is_some(),
        }
    }
}

#[test]
fn a_path_starts_at_the_mount_that_shows_it_and_stays_text() {
    let mount = |subtree: &str, point: &str| Mount {
        device: Device(1),
        subtree: subtree.into(),
        point: point.into(),
        kind: "btrfs".into(),
        source: String::new(),
        options: String::new(),
    };
    let mounts = [mount("/@", "/"), mount("/@home", "/home")];
    for (path, shown) in [
        (&b"/@home/a\x1b\xff"[..], Some("/home/a\\u{1b}\u{fffd}")),
        (b"/@home", Some("/home")),
        (b"/@snap/a", Some("/@snap/a")),
        (b"deep/a", Some("…/deep/a")),
        (b"", None),
    ] {
        assert_eq!(host_path(Device(1), path, &mounts).as_deref(), shown);
    }
    assert_eq!(host_path(Device(1), &[1; 700], &mounts).unwrap().chars().count(), 401);
}

#[test]
fn an_address_in_the_name_of_smbd_counts_only_if_it_is_whole() {
    assert_eq!(process_name(b"smbd[192.168.1."), ("smbd".to_owned(), None));
    assert_eq!(process_name(b"smbd[10.0.0.5]\0\0"), ("smbd".to_owned(), "10.0.0.5".parse().ok()));
    assert_eq!(process_name(b"smbd-notifyd").0, "smbd-notifyd");
}
