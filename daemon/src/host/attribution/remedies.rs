//! The setting that quiets a known culprit, from remedies.toml. It is printed, and never applied.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::LazyLock;

use regex_lite::{Captures, Regex};
use serde::Deserialize;

use super::culprit::Culprit;
use crate::inventory::{Disk, Mount, sysfs};

/// What is known of a culprit and its disk, under the names that remedies.toml explains.
type Facts = BTreeMap<&'static str, String>;

/// Says in words what `diskwatt warm` would take on a filesystem.
type MemoryToWarm = fn(Option<&Mount>) -> String;

struct Remedy {
    patterns: Vec<(String, Regex)>,
    text: String,
}

struct Table {
    remedies: Vec<Remedy>,
    warm: Remedy,
    placeholder: Regex,
}

impl Table {
    fn read() -> anyhow::Result<Table> {
        #[derive(Deserialize)]
        struct Entry {
            r#do: String,
            #[serde(flatten)]
            patterns: BTreeMap<String, String>,
        }
        #[derive(Deserialize)]
        struct File {
            remedy: Vec<Entry>,
            warm: Entry,
        }

        let compile = |(fact, text): (String, String)| {
            let is_part = fact == "file" || fact == "mount";
            Ok((fact, Regex::new(&if is_part { text } else { format!("^(?:{text})$") })?))
        };
        let remedy = |one: Entry| {
            let patterns = one.patterns.into_iter().map(compile).collect::<anyhow::Result<_>>()?;
            Ok(Remedy { patterns, text: one.r#do })
        };
        let file: File = toml::from_str(include_str!("remedies.toml"))?;
        let remedies = file.remedy.into_iter().map(remedy).collect::<anyhow::Result<_>>()?;
        Ok(Table { remedies, warm: remedy(file.warm)?, placeholder: Regex::new(r"\{([a-z_]+)\}")? })
    }

    fn fill(&self, Remedy { patterns, text }: &Remedy, facts: &Facts) -> Option<String> {
        let fits = |(fact, pattern): &(String, Regex)| {
            facts.get(fact.as_str()).is_some_and(|value| pattern.is_match(value))
        };
        let value = |found: &Captures| facts.get(found.get(1)?.as_str());
        let applies = patterns.iter().all(fits)
            && self.placeholder.captures_iter(text).all(|found| value(&found).is_some());
        let filled = |found: &Captures| value(found).cloned().unwrap_or_default();
        applies.then(|| self.placeholder.replace_all(text, filled).into_owned())
    }
}

/// The mount that holds the file, or the only one if no file is known.
fn holder<'a>(file: Option<&String>, mounts: &[&'a Mount]) -> Option<&'a Mount> {
    let holds = |mount: &&Mount| {
        file.map_or(mounts.len() == 1, |file| Path::new(file).starts_with(&mount.point))
    };
    mounts.iter().copied().filter(holds).max_by_key(|mount| mount.point.as_os_str().len())
}

/// The folder that a program lists, as it knows it: in the pool, if it came through one.
fn listed_folder(Culprit { what, folder, .. }: &Culprit, top: Option<&String>) -> Option<String> {
    let in_pool = || {
        let below = Path::new(what.file.as_ref()?).strip_prefix(folder.as_ref()?).ok()?;
        let above = Path::new(what.requested_file.as_ref()?).ancestors().nth(below.iter().count());
        above.map(|folder| folder.display().to_string())
    };
    let found = if what.is_through_pool() { in_pool() } else { folder.clone() };
    let within = found.filter(|folder| top.is_some_and(|top| folder.starts_with(top)));
    Some(shlex::try_quote(within.as_ref().or(top)?).ok()?.replace('"', "\\\""))
}

fn facts(culprit: &Culprit, disk: &Disk, memory_to_warm: MemoryToWarm) -> Facts {
    let Culprit { process, what, folder, only_lists, .. } = culprit;
    let point = |mount: &Mount| sysfs::clean(mount.point.as_os_str().as_encoded_bytes());
    let filesystem = holder(what.file.as_ref(), &Vec::from_iter(&disk.usage.mounts));
    let mount = filesystem.and_then(point);
    let pools = disk.usage.fuse_mounts.iter().filter(|mount| mount.kind == "fuse.mergerfs");
    let pool = holder(what.requested_file.as_ref(), &Vec::from_iter(pools)).and_then(point);
    // Nobody moves a whole disk to an SSD.
    let is_below = |folder: &String| mount.as_ref().is_some_and(|mount| folder.len() > mount.len());
    let top = if what.is_through_pool() { &pool } else { &mount };
    let saving =
        culprit.yearly_kwh().filter(|&kwh| kwh > 0.0).map(|kwh| format!("{kwh:.1} kWh a year"));
    let facts = [
        ("listed", only_lists.then(|| listed_folder(culprit, top.as_ref())).flatten()),
        ("memory", only_lists.then(|| memory_to_warm(filesystem))),
        ("saving", saving.or(Some("these wakes".to_owned()))),
        ("recurs", Some((culprit.visits >= 3).to_string())),
        ("process", Some(process.clone())),
        ("access", what.access.clone()),
        ("file", what.file.clone()),
        ("folder", folder.clone().filter(is_below)),
        ("unit", what.unit.clone()),
        ("script", what.script.clone()),
        ("via", what.via.clone()),
        ("client", what.client.clone()),
        ("unfollowed", what.unfollowed.clone()),
        ("device", Some(disk.node().display().to_string())),
        ("serial", disk.usage.udev_serial.clone()),
        ("pool", pool.or(Some("the pool".to_owned()))),
        ("mount", mount.or(Some("this disk's filesystem".to_owned()))),
    ];
    facts.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

pub fn remedy(culprit: &Culprit, disk: &Disk, memory_to_warm: MemoryToWarm) -> Option<String> {
    static TABLE: LazyLock<Option<Table>> = LazyLock::new(|| Table::read().ok());
    let (table, facts) = (TABLE.as_ref()?, facts(culprit, disk, memory_to_warm));
    let own = table.remedies.iter().find_map(|remedy| table.fill(remedy, &facts));
    own.into_iter().chain(table.fill(&table.warm, &facts)).reduce(|own, warm| own + "; or " + &warm)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::host::tests::rig::{disk, mount};
    use crate::inventory::Bus;

    /// `facts` are keys of a culprit's JSON with their values, as in "access=read, file=/a".
    fn remedy_for(process: &str, facts: &str) -> String {
        let mut disk = disk(Bus::Ata);
        disk.usage.udev_serial = Some("ZR5".to_owned());
        let points = ["/mnt", "/mnt/data", "/mnt/database", "/mnt/My Book"];
        disk.usage.mounts = points.map(|point| mount(1, point, "ext4")).into();
        disk.usage.fuse_mounts = vec![mount(2, "/pool", "fuse.mergerfs")];
        let mut culprit = json!(Culprit { process: process.into(), ..Culprit::default() });
        for (key, value) in facts.split(", ").filter_map(|fact| fact.split_once('=')) {
            culprit[key] = value.into();
        }
        culprit["only_lists"] =
            (culprit["access"] == "list" || culprit["access"] == "lookup").into();
        remedy(&serde_json::from_value(culprit).unwrap(), &disk, |_| String::new())
            .unwrap_or("none".to_owned())
    }

    #[test]
    fn a_program_with_a_setting_of_its_own_comes_before_the_kind_of_access() {
        for (process, facts, expected) in [
            ("updatedb.plocat", "access=atime, file=/mnt/data/a", "add /mnt/data to PRUNEPATHS"),
            ("updatedb", "access=list, file=/mnt/My Book/a", "at a path with no space"),
            ("updatedb", "access=list, via=mergerfs, requested_file=/pool/a", "add /pool to PRUNE"),
            ("grep", "access=atime, file=/mnt/database/a", "mount /mnt/database with `noatime`"),
            ("indexer", "access=write, file=/mnt/index.db-wal, folder=/mnt", "move that database"),
            ("indexer", "access=sync, file=/mnt/a/b.db, folder=/mnt/a", "with all of /mnt/a"),
            ("hddtemp", "access=command", "have it skip"),
            ("smartd", "access=command", "`/dev/sdaa -a -n standby`"),
            ("udisksd", "access=command", "ENV{ID_SERIAL}==\"ZR5\""),
            ("hdparm", "access=command, unit=tuned.service", "dynamic_tuning = 0"),
            ("z_wr_iss", "", "spa_flush_txg_time"),
            ("zpool", "access=read", "2.4.0"),
            ("jellyfin", "access=lookup, via=mergerfs", "10.11"),
            ("Sonarr", "access=list, unit=container tv", "After Manual Refresh"),
            ("qbittorrent-nox", "access=write, file=/mnt/a/b.log", "incomplete"),
            ("snapraid", "access=read, file=/mnt/snapraid.content", "first `content` line"),
            ("app", "access=sync, file=/mnt/a/b, folder=/mnt/a, unit=container x", "container x"),
            ("stat", "access=lookup, via=mergerfs, requested_file=/pool/a", "options of /pool"),
            ("mergerfs", "access=read, unfollowed=the thread", "process-thread-count=-1"),
            ("smbd", "access=list, client=192.0.2.7", "192.0.2.7"),
            (
                "scan",
                "access=list, file=/mnt/data/a/b, folder=/mnt/data/a",
                "FOLDERS=\"/mnt/data/a\"",
            ),
            (
                "scan",
                "access=list, file=/mnt/My Book/a, folder=/mnt/My Book",
                "FOLDERS=\"'/mnt/My Book'\"",
            ),
            (
                "Radarr",
                "access=lookup, via=mergerfs, file=/mnt/data/a/b, folder=/mnt/data/a, requested_file=/pool/a/b",
                "Refresh`; or keep its folders in memory: put `FOLDERS=\"/pool/a\"`",
            ),
            ("parted", "access=close, via=udev", "nowatch"),
            ("smbd", "access=read, file=/mnt/film.log, client=192.0.2.7", "none"),
        ] {
            let found = remedy_for(process, facts);
            assert!(found.contains(expected), "{process}, {facts}: {found}");
        }
    }

    #[test]
    fn every_entry_uses_only_facts_that_exist() {
        let (table, source) = (Table::read().unwrap(), include_str!("remedies.toml"));
        for Remedy { patterns, text } in table.remedies.iter().chain([&table.warm]) {
            let filled = table.placeholder.captures_iter(text).map(|found| found[1].to_owned());
            for fact in patterns.iter().map(|pattern| pattern.0.clone()).chain(filled) {
                let is_given = include_str!("remedies.rs").contains(&format!("(\"{fact}\", "));
                assert!(is_given && source.contains(&format!("\n# {fact} ")), "{fact}");
            }
        }
    }
}
