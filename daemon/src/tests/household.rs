//! The visits of a home server's programs to its disks, for a month or less.

use diskwatt_common::event::{Device, Op};
use diskwatt_ebpf::{Access, Circumstances, FileUse, Submission};

use super::machine::Machine;
use crate::host::tests::rig::mount;
use crate::host::{Feed, Input};

/// A name that must stay text.
pub const MARKUP: &str = "<img src=x>";

/// The minute of the day, the program, its unit, what it does, and to which file.
type Visit<'a> = (u64, &'a str, &'a str, Access, &'a str);

/// A nightly scan, a film on most evenings, and on every fourth disk an indexer that never rests.
fn visits(disk: u64, day: u64) -> Vec<Visit<'static>> {
    let mut visits = vec![(
        3 * 60 + 10,
        "updatedb.plocat",
        "plocate-updatedb.service",
        Access::List,
        "/photos/2019",
    )];
    let shift = (disk * 37 + day * 53) % 90;
    if !(disk + day).is_multiple_of(3) {
        visits.extend((0..40).map(|step| {
            (
                19 * 60 + shift + 3 * step,
                "smbd",
                "smbd.service",
                Access::Read,
                "/films/Metropolis.mkv",
            )
        }));
    }
    if disk % 4 == 3 {
        visits.extend((0..288).map(|step| {
            (5 * step, "jellyfin", "jellyfin.service", Access::Sync, "/jellyfin/library.db-wal")
        }));
    }
    let (process, file) = if disk == 1 {
        (MARKUP, "/<script>alert(1)</script>")
    } else {
        ("rsync", "/backup/laptop/mail")
    };
    visits.push((12 * 60 + shift, process, "cron.service", Access::Lookup, file));
    visits
}

pub fn visit(machine: &mut Machine, disk: usize, visit: Visit) {
    visit_with(machine, disk, visit, Circumstances::default());
}

/// The disk's filesystem gets a number of its own, and is mounted if it is not yet.
pub fn visit_with(machine: &mut Machine, disk: usize, visit: Visit, mut more: Circumstances) {
    let (_, process, unit, access, file) = visit;
    let (device, filesystem) = (machine.slots[disk].disk.paths[0], Device(1000 + disk as u32));
    if machine.slots[disk].disk.usage.mounts.is_empty() {
        machine.slots[disk].disk.usage.mounts.push(mount(filesystem.0, "/srv", "ext4"));
        machine.scan();
    }
    let (at, pid, cgroup, is_kernel_thread, mut name) = (machine.now, 700, 0, false, [0; 16]);
    name[..process.len()].copy_from_slice(process.as_bytes());
    let (inode, is_directory) = (file.len() as u64, false);
    let (process, cgroup_name, path) = (process.into(), Vec::new(), file.into());
    more.cgroup_path = format!("/system.slice/{unit}").into();
    let (cgroup_path, server) = (more.cgroup_path.clone(), more.server.as_ref().map(|one| one.pid));
    #[rustfmt::skip]
    let used = FileUse {
        at, inode, filesystem, pid, access, is_directory, is_kernel_thread, process, cgroup,
        cgroup_name, path,
    };
    machine.step(Input::Feed(filesystem, Feed::File((used, more).into())));
    let pid = server.unwrap_or(pid);
    let task = Submission { at, device, pid, cgroup, is_kernel_thread, name, command: None };
    machine.feed(disk, Feed::Submission((task, cgroup_path).into()));
    machine.request(disk, if access == Access::Sync { Op::Write } else { Op::Read }, false);
}

/// `settings` are the config's top lines. The sixth disk is not controlled.
pub fn household(count: u8, hours: u64, settings: &str) -> Machine {
    let rules = "[defaults]; drive = 'generic-hdd'; probe = false; control = true; \
        policy = 'timeout:20m'; [[disk]]; id = 'naa.5'; control = false";
    let mut machine = Machine::new(count, &format!("{settings}; {rules}"));
    for day in 0..hours.div_ceil(24) {
        let of_disk = |disk| visits(disk, day).into_iter().map(move |visit| (visit, disk as usize));
        let mut all: Vec<_> = (0..count.into()).flat_map(of_disk).collect();
        all.sort();
        for (one, disk) in all.into_iter().filter(|(one, _)| day * 1440 + one.0 < hours * 60) {
            machine.wait_until(60 * (day * 1440 + one.0));
            visit(&mut machine, disk, one);
        }
        machine.store_history();
    }
    machine.wait_until(hours * 3600);
    machine
}
