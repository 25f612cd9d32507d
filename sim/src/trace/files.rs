//! From the paths that a user names to the captures that are meant, and their files.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{Problem, TraceError};

const CAPTURE_INFIX: &[u8] = b".blktrace.";
/// How many missing CPUs a warning lists.
const LISTED_CPUS: usize = 8;
/// How far below a folder without captures they are looked for.
const FOLDER_DEPTH: usize = 2;

type FilesByCpu = BTreeMap<u32, PathBuf>;

/// A per-CPU set, or a file that stands alone.
pub(super) struct Capture {
    /// Its folder and its stem.
    pub path: PathBuf,
    pub files: FilesByCpu,
    pub is_per_cpu: bool,
}

/// Splits `sda.blktrace.3` into `sda` and 3.
fn capture_name(name: &OsStr) -> Option<(&[u8], u32)> {
    let name = name.as_bytes();
    let name = name.strip_suffix(b".gz").or(name.strip_suffix(b".zst")).unwrap_or(name);
    let infix = memchr::memmem::rfind(name, CAPTURE_INFIX)?;
    let cpu = std::str::from_utf8(&name[infix + CAPTURE_INFIX.len()..]).ok()?;
    Some((&name[..infix], cpu.parse().ok()?))
}

fn sets_in(folder: &Path) -> io::Result<Vec<Capture>> {
    let mut sets = BTreeMap::<PathBuf, FilesByCpu>::new();
    let listed = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    for entry in listed.read_dir()? {
        let name = entry?.file_name();
        if let Some((stem, cpu)) = capture_name(&name) {
            let set = sets.entry(folder.join(OsStr::from_bytes(stem))).or_default();
            set.insert(cpu, folder.join(&name));
        }
    }
    Ok(sets.into_iter().map(|(path, files)| Capture { path, files, is_per_cpu: true }).collect())
}

/// Those in the folder, or else in the folders below it, such as one for each host.
fn sets_under(folder: &Path, depth: usize) -> io::Result<Vec<Capture>> {
    let mut sets = sets_in(folder)?;
    if sets.is_empty() && depth > 0 {
        let mut below: Vec<_> =
            folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
        below.sort();
        for folder in below.iter().filter(|path| path.is_dir()) {
            sets.extend(sets_under(folder, depth - 1)?);
        }
    }
    Ok(sets)
}

/// The per-CPU set that `path` is a file or the stem of.
fn set_around(path: &Path) -> Option<Capture> {
    let (name, folder) = (path.file_name()?, path.parent()?);
    let stem = match (capture_name(name), path.exists()) {
        (Some((stem, _)), true) => stem,
        (None, false) => name.as_bytes().strip_suffix(b".blktrace").unwrap_or(name.as_bytes()),
        _ => return None,
    };
    sets_in(folder).ok()?.into_iter().find(|set| set.path == folder.join(OsStr::from_bytes(stem)))
}

/// The other files that are replayed with `path`, as being of one per-CPU set.
pub fn siblings(path: &Path) -> Vec<PathBuf> {
    let set = set_around(path).into_iter().flat_map(|set| set.files.into_values());
    set.filter(|file| file.file_name() != path.file_name()).collect()
}

impl Capture {
    /// A set without CPU 0 may be the rest of another, saved under a different stem.
    fn is_completed_by(&self, rest: &Capture) -> bool {
        self.is_per_cpu
            && self.path.parent() == rest.path.parent()
            && rest.files.keys().all(|cpu| !self.files.contains_key(cpu))
    }

    pub fn warning(&self) -> Option<String> {
        let (&last_cpu, last_path) = self.files.last_key_value()?;
        let missing = (0..last_cpu).filter(|cpu| !self.files.contains_key(cpu)).take(LISTED_CPUS);
        let cpus = Vec::from_iter(missing.map(|cpu| cpu.to_string())).join(", ");
        let files = last_path.with_extension("*").display().to_string();
        (!cpus.is_empty())
            .then(|| format!("{files}: no file for CPU {cpus}, so those events are missing"))
    }
}

pub(super) fn find(paths: &[PathBuf]) -> Result<Vec<Capture>, TraceError> {
    let mut found = Vec::new();
    for path in paths {
        if path.is_dir() {
            let sets =
                sets_under(path, FOLDER_DEPTH).map_err(|error| Problem::Io(error).at(path))?;
            if sets.is_empty() {
                return Err(Problem::NoCapture.at(path));
            }
            found.extend(sets);
        } else {
            let files = [(0, path.clone())].into();
            let alone = || Capture { path: path.clone(), files, is_per_cpu: false };
            found.push(set_around(path).unwrap_or_else(alone));
        }
    }
    let mut seen = HashSet::new();
    let mut is_new = |path: &Path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.into()));
    found.iter_mut().for_each(|capture| capture.files.retain(|_, path| is_new(path)));
    found.retain(|capture| !capture.files.is_empty());
    let (mut captures, rests): (Vec<_>, Vec<_>) =
        found.into_iter().partition(|one| one.files.contains_key(&0));
    for mut rest in rests {
        let mut homes = captures.iter_mut().filter(|one| one.is_completed_by(&rest));
        match (homes.next(), homes.next()) {
            (Some(home), None) => home.files.append(&mut rest.files),
            _ => captures.push(rest),
        }
    }
    Ok(captures)
}
