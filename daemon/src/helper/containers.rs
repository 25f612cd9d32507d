//! Reads a container's name from its runtime's own files, with no socket.
//!
//! Docker's file also holds the container's environment. Only the name is parsed out of it, and
//! only the name leaves this process. A path is followed name by name, and only as far as its disks
//! cannot sleep or are busy anyway.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;
use nix::libc;
use nix::unistd::{Uid, User};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::host::{Container, ContainerName, escaped};
use crate::inventory::{Filesystems, may_sleep, resolve};

const MAX_FILE_BYTES: u64 = 8 << 20;
const MAX_NAME_CHARS: usize = 128;
const PODMAN_DRIVERS: [&str; 4] = ["overlay", "vfs", "btrfs", "zfs"];
const GRANT: &str = "run it as root, or give the service /usr/share/diskwatt/containers.conf as \
    the guide says";

/// The error says why the name is not here.
type Lookup<T> = Result<T, ContainerName>;

/// The disks that a path with no links in it would disturb; `None` if that cannot be told.
type RestingDisks = Box<dyn Fn(&Path) -> Option<Vec<Device>>>;

pub struct RuntimeFiles {
    root: PathBuf,
    resting_disks: RestingDisks,
}

fn failure(error: io::Error) -> ContainerName {
    match error.kind() {
        ErrorKind::PermissionDenied => {
            ContainerName::Refused(format!("their runtime's files are closed to diskwatt; {GRANT}"))
        }
        _ => ContainerName::NotFound,
    }
}

/// The first name that is found, or else the reason that may yet lead to one.
fn first(lookups: impl Iterator<Item = Lookup<String>>) -> Lookup<String> {
    let mut best = ContainerName::NotFound;
    for lookup in lookups {
        match (lookup, &best) {
            (Ok(name), _) => return Ok(name),
            (Err(ContainerName::NotFound), _) | (_, ContainerName::WaitsFor(_)) => {}
            (Err(reason), _) => best = reason,
        }
    }
    Err(best)
}

impl RuntimeFiles {
    pub fn of_this_host(busy: Vec<Device>) -> RuntimeFiles {
        let filesystems = Filesystems::read(Path::new("/"));
        let resting_disks = move |path: &Path| {
            let disks = filesystems.disks_holding(path)?.iter().copied();
            Some(disks.filter(|disk| !busy.contains(disk) && may_sleep(*disk)).collect())
        };
        RuntimeFiles { root: "/".into(), resting_disks: Box::new(resting_disks) }
    }

    pub fn name(&self, container: &Container) -> ContainerName {
        if !Container::is_id(&container.id) {
            return ContainerName::NotFound;
        }
        let runtimes = [Self::in_docker, Self::in_podman, Self::in_kubernetes];
        let short = |name: String| escaped(name.as_bytes()).chars().take(MAX_NAME_CHARS).collect();
        let found = first(runtimes.iter().map(|look| look(self, container)));
        found.map_or_else(|reason| reason, |name| ContainerName::Found(short(name)))
    }

    /// Where a path leads, with no link left in it.
    fn resolve(&self, path: &Path) -> Lookup<PathBuf> {
        let resting = &self.resting_disks;
        let may_look = |part: &Path| resting(part).is_some_and(|disks| disks.is_empty());
        let found = resolve(&self.root, path, may_look).map_err(failure)?;
        match found.unseen.map(|part| resting(&part)) {
            None => Ok(self.root.join(found.path.strip_prefix("/").unwrap_or(&found.path))),
            Some(Some(disks)) => {
                Err(ContainerName::WaitsFor(disks.iter().map(|one| one.0).collect()))
            }
            Some(None) => Err(ContainerName::NotFound),
        }
    }

    fn open(&self, path: &Path) -> Lookup<impl Read + use<>> {
        let path = self.resolve(path)?;
        // A user may put a pipe or a device where their own runtime's file belongs.
        if !path.symlink_metadata().map_err(failure)?.is_file() {
            return Err(ContainerName::NotFound);
        }
        let flags = libc::O_NONBLOCK | libc::O_NOFOLLOW;
        let file = File::options().read(true).custom_flags(flags).open(path).map_err(failure)?;
        Ok(BufReader::new(file.take(MAX_FILE_BYTES)))
    }

    fn json<T: DeserializeOwned>(&self, path: &Path) -> Lookup<T> {
        serde_json::from_reader(self.open(path)?).or(Err(ContainerName::NotFound))
    }

    /// The folder of the system's settings and that of its data, or those of the container's user.
    fn folders(container: &Container) -> Lookup<[PathBuf; 2]> {
        let Some(user) = container.user else { return Ok(["/etc".into(), "/var/lib".into()]) };
        let user = User::from_uid(Uid::from_raw(user)).ok().flatten();
        let home = user.ok_or(ContainerName::NotFound)?.dir;
        Ok([home.join(".config"), home.join(".local/share")])
    }

    fn in_docker(&self, container: &Container) -> Lookup<String> {
        #[derive(Deserialize)]
        #[serde(rename_all = "kebab-case")]
        struct Settings {
            data_root: PathBuf,
        }
        #[derive(Deserialize)]
        #[serde(rename_all = "PascalCase")]
        struct Stored {
            name: String,
        }

        let [settings, data] = Self::folders(container)?;
        let chosen =
            self.json(&settings.join("docker/daemon.json")).map(|one: Settings| one.data_root);
        let of_snap = PathBuf::from("/var/snap/docker/common/var-lib-docker");
        let name = |folder: PathBuf| {
            let file = folder.join(format!("containers/{}/config.v2.json", container.id));
            self.json(&file).map(|one: Stored| one.name.trim_start_matches('/').to_owned())
        };
        first([chosen, Ok(data.join("docker")), Ok(of_snap)].into_iter().map(|one| name(one?)))
    }

    fn in_podman(&self, container: &Container) -> Lookup<String> {
        #[derive(Deserialize)]
        struct Stored {
            id: String,
            #[serde(default)]
            names: Vec<String>,
        }

        let [settings, data] = Self::folders(container)?;
        let chosen = self.open(&settings.join("containers/storage.conf")).and_then(|file| {
            let table = io::read_to_string(file).ok().and_then(|text| text.parse().ok());
            let folder =
                |all: toml::Table| Some(all.get("storage")?.get("graphroot")?.as_str()?.into());
            table.and_then(folder).ok_or(ContainerName::NotFound)
        });
        let name = |file: PathBuf| {
            let own =
                self.json::<Vec<Stored>>(&file)?.into_iter().find(|one| one.id == container.id);
            own.and_then(|one| one.names.into_iter().next()).ok_or(ContainerName::NotFound)
        };
        let in_folder = |folder: Lookup<PathBuf>| {
            let folder = folder?;
            // A container that is removed when it ends is in the second list.
            let lists = |driver| {
                ["", "volatile-"].map(|kind| format!("{driver}-containers/{kind}containers.json"))
            };
            first(PODMAN_DRIVERS.iter().flat_map(lists).map(|list| name(folder.join(list))))
        };
        first([chosen, Ok(data.join("containers/storage"))].into_iter().map(in_folder))
    }

    /// The kubelet keeps a link for each, called POD_NAMESPACE_CONTAINER-ID.log.
    fn in_kubernetes(&self, container: &Container) -> Lookup<String> {
        let links = self.resolve(Path::new("/var/log/containers"))?.read_dir().map_err(failure)?;
        let end = format!("-{}.log", container.id);
        let name = |link: String| {
            let (pod, rest) = link.strip_suffix(&end)?.split_once('_')?;
            Some(format!("{pod}/{}", rest.split_once('_')?.1))
        };
        let mut links = links.flatten().filter_map(|link| link.file_name().into_string().ok());
        links.find_map(name).ok_or(ContainerName::NotFound)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each file is a path and its text, or its target after "-> ". /tank is on a disk at rest.
    fn name_among(files: &[(&str, &str)]) -> ContainerName {
        let (root, id) = (tempfile::tempdir().unwrap(), "ab".repeat(32));
        for (path, text) in files {
            let path = root.path().join(path.replace("ID", &id));
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            match text.strip_prefix("-> ") {
                Some(target) => std::os::unix::fs::symlink(target, path).unwrap(),
                None => std::fs::write(path, text.replace("ID", &id)).unwrap(),
            }
        }
        let resting =
            |path: &Path| Some(Vec::from_iter(path.starts_with("/tank").then_some(Device(8))));
        let files = RuntimeFiles { root: root.path().into(), resting_disks: Box::new(resting) };
        files.name(&Container { id, user: None })
    }

    const OF_DOCKER: &str = r#"{"Config": {"Env": ["KEY=secret"]}, "Name": "/sonarr"}"#;

    #[test]
    fn each_runtime_gives_the_name_wherever_its_data_is() {
        let of_podman = r#"[{"id": "other", "names": ["x"]}, {"id": "ID", "names": ["a\u001b"]}]"#;
        let moved = ("ssd/docker/containers/ID/config.v2.json", OF_DOCKER);
        for (files, name) in [
            (&[("var/lib/docker/containers/ID/config.v2.json", OF_DOCKER)][..], "sonarr"),
            (&[("etc/docker/daemon.json", r#"{"data-root": "/ssd/docker"}"#), moved], "sonarr"),
            (&[("var/lib/docker", "-> ../../ssd/docker"), moved], "sonarr"),
            (
                &[("var/lib/containers/storage/overlay-containers/containers.json", of_podman)],
                "a\\u{1b}",
            ),
            (
                &[
                    ("etc/containers/storage.conf", "[storage]\ngraphroot = '/p'"),
                    ("p/vfs-containers/volatile-containers.json", of_podman),
                ],
                "a\\u{1b}",
            ),
            (&[("var/log/containers/plex-0_media_server-ID.log", "-> /tank/log")], "plex-0/server"),
        ] {
            assert_eq!(name_among(files), ContainerName::Found(name.to_owned()), "{files:?}");
        }
    }

    #[test]
    fn a_disk_at_rest_is_waited_for_and_a_broken_file_names_nothing() {
        let resting = ("tank/docker/containers/ID/config.v2.json", OF_DOCKER);
        let linked = name_among(&[("var/lib/docker", "-> /tank/docker"), resting]);
        assert_eq!(linked, ContainerName::WaitsFor(vec![8]));
        for broken in [
            ("var/lib/docker", "-> docker"),
            ("var/lib/docker/containers/ID/config.v2.json", "{\"Name\": 1"),
            ("var/lib/docker/containers/ID/config.v2.json/a", ""),
        ] {
            assert_eq!(name_among(&[broken]), ContainerName::NotFound, "{broken:?}");
        }
    }
}
