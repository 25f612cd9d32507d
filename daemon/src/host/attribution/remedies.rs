//! The setting that quiets a known culprit, from remedies.toml. It is printed, and never applied.

use std::path::Path;
use std::sync::LazyLock;

use regex_lite::Regex;
use serde::Deserialize;

use super::culprits::Culprit;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    process: Option<String>,
    access: Option<String>,
    file: Option<String>,
    mount: Option<String>,
    r#do: String,
}

/// The patterns for the process, the access, the file and the mount, and the remedy.
type Remedy = ([Option<Regex>; 4], String);

fn table() -> anyhow::Result<Vec<Remedy>> {
    #[derive(Deserialize)]
    struct File {
        remedy: Vec<Entry>,
    }

    let compile = |pattern: Option<String>| pattern.map(|text| Regex::new(&text)).transpose();
    let whole = |pattern: Option<String>| compile(pattern.map(|text| format!("^(?:{text})$")));
    let file: File = toml::from_str(include_str!("remedies.toml"))?;
    let remedy = |one: Entry| {
        Ok((
            [whole(one.process)?, whole(one.access)?, compile(one.file)?, compile(one.mount)?],
            one.r#do,
        ))
    };
    file.remedy.into_iter().map(remedy).collect()
}

/// `mounts` are those of the culprit's disk.
pub fn remedy(culprit: &Culprit, mounts: &[String]) -> Option<String> {
    static TABLE: LazyLock<Vec<Remedy>> = LazyLock::new(|| table().unwrap_or_default());
    let file = culprit.last.file.as_ref();
    let holds_file =
        |mount: &&String| file.map_or(mounts.len() == 1, |file| Path::new(file).starts_with(mount));
    let mount = mounts.iter().filter(holds_file).max_by_key(|mount| mount.len());
    let facts = [Some(&culprit.process), culprit.last.access.as_ref(), file, mount];
    let fits = |(pattern, fact): (&Option<Regex>, Option<&String>)| {
        pattern.as_ref().is_none_or(|pattern| fact.is_some_and(|fact| pattern.is_match(fact)))
    };
    let (_, text) = TABLE.iter().find(|remedy| remedy.0.iter().zip(facts).all(fits))?;
    Some(text.replace("{mount}", mount.map_or("this disk's filesystem", String::as_str)))
}

#[test]
fn a_program_with_a_setting_of_its_own_comes_before_the_kind_of_access() {
    use super::files::FileAccess;

    table().unwrap();
    let mounts = ["/mnt", "/mnt/data", "/mnt/database", "/mnt/My Book"].map(String::from);
    for (process, access, file, expected) in [
        ("updatedb.plocat", "atime", "/mnt/data/a", Some("add /mnt/data to PRUNEPATHS")),
        ("updatedb", "list", "/mnt/My Book/a", Some("mount the disk at a path with no space")),
        ("grep", "atime", "/mnt/database/a", Some("mount /mnt/database with `noatime`")),
        ("indexer", "write", "/mnt/index.db-wal", Some("move that database")),
        ("hddtemp", "command", "", Some("have it skip")),
        ("z_wr_iss", "", "", Some("ZFS wrote")),
        ("smbd", "read", "/mnt/film.log", None),
    ] {
        let last = FileAccess {
            file: Some(file.into()),
            access: Some(access.into()),
            ..FileAccess::default()
        };
        let found =
            remedy(&Culprit { process: process.into(), last, ..Culprit::default() }, &mounts);
        assert_eq!(found.as_deref().map(|text| &text[..expected.map_or(1, str::len)]), expected);
    }
}
