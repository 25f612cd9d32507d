//! From the paths that a user names to the files that are meant.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{Problem, TraceError};

const CAPTURE_INFIX: &[u8] = b".blktrace.";
/// How many missing CPUs a warning lists.
const LISTED_CPUS: usize = 8;

pub(super) struct File {
    pub path: PathBuf,
    /// Whether it is one of a per-CPU set.
    pub in_capture: bool,
}

#[derive(Default)]
pub(super) struct Found {
    pub files: Vec<File>,
    pub warnings: Vec<String>,
    seen: std::collections::HashSet<PathBuf>,
}

/// Splits `sda.blktrace.3` into `sda` and 3.
fn capture_name(name: &OsStr) -> Option<(&[u8], u32)> {
    let name = name.as_bytes();
    let name = name.strip_suffix(b".gz").or(name.strip_suffix(b".zst")).unwrap_or(name);
    let infix = memchr::memmem::rfind(name, CAPTURE_INFIX)?;
    let cpu = std::str::from_utf8(&name[infix + CAPTURE_INFIX.len()..]).ok()?;
    Some((&name[..infix], cpu.parse().ok()?))
}

type Captures = BTreeMap<Vec<u8>, BTreeMap<u32, PathBuf>>;

fn captures_in(folder: &Path) -> io::Result<Captures> {
    let mut captures = Captures::new();
    let listed = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    for entry in listed.read_dir()? {
        let name = entry?.file_name();
        if let Some((stem, cpu)) = capture_name(&name) {
            captures.entry(stem.to_vec()).or_default().insert(cpu, folder.join(&name));
        }
    }
    Ok(captures)
}

/// The per-CPU set that `path` is a file or the stem of.
fn capture_around(path: &Path) -> Option<BTreeMap<u32, PathBuf>> {
    let name = path.file_name()?;
    let stem = match (capture_name(name), path.exists()) {
        (Some((stem, _)), true) => stem,
        (None, false) => name.as_bytes().strip_suffix(b".blktrace").unwrap_or(name.as_bytes()),
        _ => return None,
    };
    captures_in(path.parent()?).ok()?.remove(stem)
}

/// The other files that are replayed with `path`, as being of one per-CPU set.
pub fn siblings(path: &Path) -> Vec<PathBuf> {
    let set = capture_around(path).into_iter().flat_map(BTreeMap::into_values);
    set.filter(|file| file.file_name() != path.file_name()).collect()
}

impl Found {
    fn add(&mut self, path: &Path, in_capture: bool) -> bool {
        let new = self.seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_owned()));
        self.files.extend(new.then(|| File { path: path.to_owned(), in_capture }));
        new
    }

    fn add_capture(&mut self, files: &BTreeMap<u32, PathBuf>) {
        let added = files.values().filter(|path| self.add(path, true)).count();
        let Some((&last_cpu, last_path)) = files.last_key_value() else { return };
        let missing = (0..last_cpu).filter(|cpu| !files.contains_key(cpu)).take(LISTED_CPUS);
        let missing: Vec<String> = missing.map(|cpu| cpu.to_string()).collect();
        if added > 0 && !missing.is_empty() {
            self.warnings.push(format!(
                "{}: no file for CPU {}, so those events are missing",
                last_path.with_extension("*").display(),
                missing.join(", ")
            ));
        }
    }
}

pub(super) fn find(paths: &[PathBuf]) -> Result<Found, TraceError> {
    let mut found = Found::default();
    for path in paths {
        if path.is_dir() {
            let captures = captures_in(path).map_err(|error| Problem::Io(error).at(path))?;
            if captures.is_empty() {
                return Err(Problem::NoCapture.at(path));
            }
            captures.values().for_each(|files| found.add_capture(files));
        } else if let Some(files) = capture_around(path) {
            found.add_capture(&files);
        } else {
            found.add(path, false);
        }
    }
    Ok(found)
}
