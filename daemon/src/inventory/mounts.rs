//! What is mounted where.

use std::path::PathBuf;

pub struct Mount {
    pub source: String,
    pub point: PathBuf,
    pub kind: String,
    pub options: String,
}

/// In the order in which they were mounted; none if that cannot be read.
pub fn mounts() -> Vec<Mount> {
    let table = std::fs::read("/proc/self/mounts").unwrap_or_default();
    String::from_utf8_lossy(&table).lines().filter_map(parse).collect()
}

fn parse(line: &str) -> Option<Mount> {
    // The backslash comes last, so that it starts no other escape.
    let escapes = [("\\040", " "), ("\\011", "\t"), ("\\012", "\n"), ("\\134", "\\")];
    let unescape = |word: &str| {
        escapes.iter().fold(word.to_owned(), |word, (code, plain)| word.replace(code, plain))
    };
    let mut words = line.split(' ').map(unescape);
    Some(Mount {
        source: words.next()?,
        point: words.next()?.into(),
        kind: words.next()?,
        options: words.next()?,
    })
}

#[test]
fn the_kernels_escapes_are_undone_once() {
    let mount = parse(r"tank/a /mnt/my\040disk\011\134040 zfs rw,xattr 0 0").unwrap();
    assert_eq!(mount.point, PathBuf::from("/mnt/my disk\t\\040"));
    assert_eq!([mount.source, mount.kind, mount.options], ["tank/a", "zfs", "rw,xattr"]);
}
