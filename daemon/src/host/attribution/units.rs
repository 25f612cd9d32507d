//! From the path of a task's cgroup to the service, the container or the guest that people know it as.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::escaped;

const MAX_CONTAINERS: usize = 256;
const ID_DIGITS: usize = 64;
/// People know a container's id by this many digits.
const SHORT_ID_DIGITS: usize = 12;

/// A container whose name only its runtime's files have.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct Container {
    pub id: String,
    /// The user who runs it, if it is not the system's.
    pub user: Option<u32>,
}

impl Container {
    pub fn is_id(text: &str) -> bool {
        text.len() == ID_DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit())
    }

    /// What it is called with this name, or while it has none.
    pub fn unit(&self, name: Option<&str>) -> String {
        format!("container {}", name.or(self.id.get(..SHORT_ID_DIGITS)).unwrap_or_default())
    }
}

/// The names of the containers that have used one disk.
#[derive(Default)]
pub(super) struct Units {
    names: BTreeMap<Container, Option<String>>,
    /// Those whose names have yet to be asked for.
    pub unasked: Vec<Container>,
}

/// A guest or a system container, whose name is in the path.
fn machine(parent: &str, name: &str) -> Option<String> {
    let scope = name.strip_suffix(".scope").map(|scope| scope.replace("\\x2d", "-"));
    // libvirt puts a number before the name, which changes at each start.
    let of_libvirt =
        |driver| Some(scope.as_ref()?.strip_prefix(driver)?.split_once('-')?.1.to_owned());
    match parent {
        "lxc" | "lxc.payload" => Some(format!("container {name}")),
        "qemu.slice" => scope.map(|number| format!("VM {number}")),
        _ => of_libvirt("machine-qemu-").map(|name| format!("VM {name}")).or_else(|| {
            let name =
                name.strip_prefix("lxc.payload.").map(str::to_owned).or(of_libvirt("machine-lxc-"));
            name.map(|name| format!("container {name}"))
        }),
    }
}

impl Units {
    /// The outermost container or guest in the path, or else its innermost service.
    pub fn of(&mut self, cgroup_path: &[u8]) -> Option<String> {
        let path = escaped(cgroup_path);
        let (mut parent, mut user, mut service) = ("", None, None);
        for name in path.split('/') {
            if let Some(machine) = machine(std::mem::replace(&mut parent, name), name) {
                return Some(machine);
            }
            if let Some(id) = name.split(['-', '.', ':']).find(|part| Container::is_id(part)) {
                return Some(self.of_container(Container { id: id.to_owned(), user }));
            }
            match name.strip_prefix("user-").and_then(|rest| rest.strip_suffix(".slice")) {
                Some(number) => user = number.parse().ok(),
                None if name.ends_with(".service") && !name.starts_with("user@") => {
                    service = Some(name)
                }
                None => {}
            }
        }
        service.map(str::to_owned)
    }

    fn of_container(&mut self, container: Container) -> String {
        if !self.names.contains_key(&container) {
            if self.names.len() >= MAX_CONTAINERS {
                self.names.clear();
            }
            self.names.insert(container.clone(), None);
            self.unasked.push(container.clone());
        }
        container.unit(self.names.get(&container).and_then(Option::as_deref))
    }

    /// Returns whether this disk has known the container without its name.
    pub fn learn(&mut self, container: &Container, name: &str) -> bool {
        self.names.get_mut(container).is_some_and(|known| known.replace(name.to_owned()).is_none())
    }
}

#[test]
fn each_runtime_has_its_own_layout_and_the_outermost_container_counts() {
    let (mut units, id) = (Units::default(), "ab".repeat(32));
    for (path, expected) in [
        ("/system.slice/smbd.service", Some("smbd.service")),
        ("/system.slice/systemd-udevd.service/udev", Some("systemd-udevd.service")),
        ("/user.slice/user-1000.slice/session-3.scope", None),
        (
            "/user.slice/user-1000.slice/user@1000.service/app.slice/sync.service",
            Some("sync.service"),
        ),
        ("/system.slice/docker-ID.scope", Some("container abababababab")),
        ("/docker/ID", Some("container abababababab")),
        ("/machine.slice/libpod-ID.scope/container", Some("container abababababab")),
        ("/system.slice/web.service/libpod-payload-ID", Some("container abababababab")),
        (
            "/kubepods.slice/kubepods-pod1_2.slice/cri-containerd-ID.scope",
            Some("container abababababab"),
        ),
        ("/lxc.payload.media/system.slice/plex.service", Some("container media")),
        ("/lxc/101/ns/system.slice/docker-ID.scope", Some("container 101")),
        ("/qemu.slice/100.scope", Some("VM 100")),
        (
            "/machine.slice/machine-qemu\\x2d3\\x2dhome\\x2dassistant.scope/libvirt/emulator",
            Some("VM home-assistant"),
        ),
        ("", None),
    ] {
        assert_eq!(units.of(path.replace("ID", &id).as_bytes()).as_deref(), expected, "{path}");
    }
    let rootless =
        format!("/user.slice/user-1000.slice/user@1000.service/user.slice/libpod-{id}.scope");
    units.of(rootless.as_bytes());
    let containers = [None, Some(1000)].map(|user| Container { id: id.clone(), user });
    assert_eq!(units.unasked, containers);
    assert!(units.learn(&containers[1], "jellyfin") && !units.learn(&containers[1], "jellyfin"));
    assert_eq!(units.of(rootless.as_bytes()).unwrap(), "container jellyfin");
}
