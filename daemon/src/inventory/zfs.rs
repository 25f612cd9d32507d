//! The members of imported ZFS pools. The module does not publish them, and /dev/zfs needs rights.

use std::ffi::CStr;
use std::fs;
use std::path::{Path, PathBuf};

use super::sysfs::{self, entries};

/// Each imported pool, and the sysfs folders of its members. udev notes each device's pool. Where
/// there is no udev, the cache file that `zpool` keeps has their paths.
pub fn pools(root: &Path) -> Vec<(String, Vec<PathBuf>)> {
    let imported = entries(root.join("proc/spl/kstat/zfs")).filter(|entry| entry.is_dir());
    let with_members = |pool: String| {
        let mut members = noted_by_udev(root, &pool);
        if members.is_empty() {
            let cache = fs::read(root.join("etc/zfs/zpool.cache")).unwrap_or_default();
            let paths = cached_paths(&cache, &pool).unwrap_or_default();
            members.extend(paths.iter().filter_map(|path| sysfs::folder_of_node(root, path)));
        }
        (pool, members)
    };
    imported.filter_map(|folder| sysfs::name_of(&folder)).map(with_members).collect()
}

/// The notes are files called like `b8:16`. They write a space in a label as `_`.
fn noted_by_udev(root: &Path, pool: &str) -> Vec<PathBuf> {
    let wanted =
        ["E:ID_FS_TYPE=zfs_member".to_owned(), format!("E:ID_FS_LABEL={}", pool.replace(' ', "_"))];
    // An exported pool may have the same name. Older modules do not publish the GUID.
    let guid = sysfs::attribute(&root.join("proc/spl/kstat/zfs").join(pool), "guid");
    let wanted: Vec<_> =
        wanted.into_iter().chain(guid.map(|guid| format!("E:ID_FS_UUID={guid}"))).collect();
    let member = |note: PathBuf| {
        let number = note.file_name()?.to_str()?.strip_prefix('b')?;
        let lines = fs::read_to_string(&note).ok()?;
        let is_member = wanted.iter().all(|wanted| lines.lines().any(|line| line == wanted));
        sysfs::parse_number(number)
            .filter(|_| is_member)
            .map(|device| sysfs::folder_under(root, device))
    };
    entries(root.join("run/udev/data")).filter_map(member).collect()
}

/// The file is a list of named values in the machine's own byte order, with one nested list for
/// each pool. A nested list follows the entry that names it, and four zeros end a list. Each device
/// of a pool is a string called `path`.
pub fn cached_paths<'a>(cache: &'a [u8], pool: &str) -> Option<Vec<&'a str>> {
    const FILE_HEADER: usize = 12;
    const ENTRY_HEADER: usize = 16;
    const STRING: usize = 9;
    const LISTS: [usize; 2] = [19, 20];
    let number = |bytes: &[u8], at: usize| {
        Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?) as usize)
    };
    let text =
        |bytes: &'a [u8], at| CStr::from_bytes_until_nul(bytes.get(at..)?).ok()?.to_str().ok();
    let (mut rest, mut paths) = (cache.get(FILE_HEADER..)?, Vec::new());
    let (mut depth, mut is_in_pool) = (0_usize, false);
    loop {
        let length = number(rest, 0)?;
        let entry = rest.split_off(..length.max(4))?;
        if length == 0 {
            let Some(outer) = depth.checked_sub(1) else { return Some(paths) };
            depth = outer;
            continue;
        }
        let (name, kind) = (text(entry, ENTRY_HEADER)?, number(entry, 12)?);
        if depth == 0 {
            is_in_pool = name == pool;
        }
        if LISTS.contains(&kind) {
            depth = depth.checked_add(number(entry, 8)?)?;
        } else if is_in_pool && (name, kind) == ("path", STRING) {
            paths.push(text(entry, (ENTRY_HEADER + name.len() + 1).next_multiple_of(8))?);
        }
    }
}

#[test]
fn the_cache_that_openzfs_wrote_for_a_mirror_names_both_members() {
    let cache = include_bytes!("tests/zpool.cache");
    assert_eq!(cached_paths(cache, "tank"), Some(vec!["/dev/sdc1", "/dev/sdd1"]));
    assert_eq!(cached_paths(cache, "other"), Some(vec![]));
    assert!((0..cache.len() - 4).all(|length| cached_paths(&cache[..length], "tank").is_none()));
}
