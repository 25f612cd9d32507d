//! Which datasets and volumes of a ZFS pool have been written, from the counters that the module
//! keeps in memory. They are read only after the pool's disks have worked.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;
use diskwatt_common::units::Time;

use crate::host::{Feed, Input, escaped};
use crate::inventory::{Disk, sysfs};
use crate::system::Pacer;

const POOLS: &str = "/proc/spl/kstat/zfs";
const MAX_NAMED: usize = 3;

#[derive(Default)]
struct Pool {
    disks: Vec<Device>,
    has_worked: bool,
    /// Each dataset's writes and removals so far.
    changes: BTreeMap<String, u64>,
    readings: Pacer,
}

#[derive(Default)]
pub struct DatasetSource(BTreeMap<PathBuf, Pool>);

/// Each line has a key, a type and a value.
fn parse(table: &str) -> Option<(String, u64)> {
    let value = |key: &str| {
        let rest = table.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(' '))?;
        Some(rest.trim_start().split_once(' ')?.1.trim())
    };
    let counts =
        ["writes", "nunlinks"].into_iter().filter_map(|key| value(key)?.parse::<u64>().ok());
    Some((escaped(value("dataset_name")?.as_bytes()), counts.fold(0, u64::saturating_add)))
}

fn changes_in(pool: &Path) -> BTreeMap<String, u64> {
    let is_dataset =
        |file: &PathBuf| sysfs::name_of(file).is_some_and(|name| name.starts_with("objset-"));
    let files = sysfs::entries(pool.to_owned()).filter(is_dataset);
    files.filter_map(|file| parse(&std::fs::read_to_string(file).ok()?)).collect()
}

impl DatasetSource {
    pub fn watch<'a>(&mut self, disks: impl Iterator<Item = &'a Disk>) {
        let mut earlier = std::mem::take(&mut self.0);
        for disk in disks {
            for name in disk.usage.pools.iter().filter_map(|pool| pool.strip_prefix("zfs:")) {
                let pool = self.0.entry(Path::new(POOLS).join(name)).or_insert_with_key(|folder| {
                    let changes = earlier.remove(folder).map(|pool| pool.changes);
                    Pool {
                        changes: changes.unwrap_or_else(|| changes_in(folder)),
                        ..Pool::default()
                    }
                });
                pool.disks.extend(&disk.paths);
            }
        }
    }

    pub fn note_work(&mut self, disk: Device) {
        self.0.values_mut().for_each(|pool| pool.has_worked |= pool.disks.contains(&disk));
    }

    pub fn read(&mut self, now: Time, sink: &mut impl FnMut(Input)) {
        for (folder, pool) in self.0.iter_mut().filter(|one| one.1.has_worked) {
            let Some(changes) = pool.readings.run(now, || changes_in(folder)) else { continue };
            let gain = |(name, &count): (&String, &u64)| {
                (count.saturating_sub(pool.changes.get(name).copied().unwrap_or(0)), name.clone())
            };
            let mut written: Vec<_> = changes.iter().map(gain).filter(|one| one.0 > 0).collect();
            written.sort_by(|a, b| b.cmp(a));
            let names =
                Vec::from_iter(written.into_iter().take(MAX_NAMED).map(|one| one.1)).join(", ");
            (pool.changes, pool.has_worked) = (changes, false);
            for &disk in pool.disks.iter().filter(|_| !names.is_empty()) {
                sink(Input::Feed(disk, Feed::Datasets(now, names.clone())));
            }
        }
    }
}
