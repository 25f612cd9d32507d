//! Where a path leads, found out without waking the disks on its way.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;

use super::filesystems::Filesystems;
use super::{may_sleep, whole_disk};

/// As many as the kernel follows.
const MAX_LINKS: usize = 40;

pub struct Resolved {
    pub path: PathBuf,
    /// The first part of it that could not be looked at, from which on links are not followed.
    pub unseen: Option<PathBuf>,
}

/// Follows the links in an absolute path beneath `root`, for as long as `may_look` allows.
pub fn resolve(root: &Path, path: &Path, may_look: impl Fn(&Path) -> bool) -> io::Result<Resolved> {
    let (mut reached, mut unseen, mut links) = (PathBuf::from("/"), None, 0);
    let mut ahead = Vec::from_iter(path.iter().rev().map(PathBuf::from));
    while let Some(name) = ahead.pop() {
        if name == Path::new("..") {
            reached.pop();
            continue;
        }
        reached.extend(Some(name).filter(|name| name != Path::new(".")));
        if unseen.is_some() || !may_look(&reached) {
            unseen.get_or_insert_with(|| reached.clone());
            continue;
        }
        match root.join(reached.strip_prefix("/").unwrap_or(&reached)).read_link() {
            Ok(target) if links < MAX_LINKS => {
                ahead.extend(target.iter().rev().map(PathBuf::from));
                links += usize::from(reached.pop());
            }
            Ok(_) => return Err(nix::Error::ELOOP.into()),
            Err(error) if error.kind() == ErrorKind::InvalidInput => {}
            Err(error) => return Err(error),
        }
    }
    Ok(Resolved { path: reached, unseen })
}

impl Filesystems {
    /// A path with its links followed as far as it lies on nothing that can sleep.
    pub fn resolve_quietly(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(self.follow_quietly(path)?.path)
    }

    fn follow_quietly(&self, path: &Path) -> io::Result<Resolved> {
        let is_awake = |disks: &[Device]| !disks.iter().copied().any(may_sleep);
        let may_look = |path: &Path| {
            // The root of a filesystem is in memory, and so is its name.
            path.parent().is_none_or(|folder| self.disks_holding(folder).is_some_and(is_awake))
                || path.starts_with("/dev")
                || self.holder(Path::new("/")).is_some_and(|root| root.kind == "overlay")
                    && self.holder(path).is_some_and(|mount| mount.point == Path::new("/"))
        };
        resolve(Path::new("/"), &std::path::absolute(path)?, may_look)
    }

    /// Where a path of a mergerfs pool would be on each branch, with that branch. Any other path is
    /// only itself.
    pub fn branches_of(&self, path: &Path) -> Vec<(PathBuf, PathBuf)> {
        let of_pool = || {
            let pool = self.holder(path).filter(|mount| mount.kind == "fuse.mergerfs")?;
            let within = pool.subtree.join(path.strip_prefix(&pool.point).ok()?);
            // A bind mount of a folder lacks the file through which mergerfs answers.
            let control = self.whole_mount_of(pool)?.point.join(".mergerfs");
            let listed = crate::system::extended_attribute(&control, c"user.mergerfs.branches");
            let listed = String::from_utf8(listed.ok()?).ok()?;
            let place = |branch: &str| {
                // Each ends in its mode, as in /mnt/disk1=RW.
                let branch = Path::new(branch.rsplit_once('=').map_or(branch, |parts| parts.0));
                let branch = self.resolve_quietly(branch).ok()?;
                Some((branch.iter().chain(within.iter().skip(1)).collect(), branch))
            };
            Some(listed.split(':').filter_map(place).collect())
        };
        of_pool().unwrap_or_else(|| vec![(path.to_owned(), path.to_owned())])
    }
}

/// The disks that a file or a folder is on, or the one that a device's node is on.
pub fn disks_at(path: &Path) -> io::Result<Vec<Device>> {
    let filesystems = Filesystems::read(Path::new("/"));
    let is_bare = path.parent() == Some(Path::new("")) && path.file_name().is_some();
    let Resolved { path, unseen } = filesystems.follow_quietly(path)?;
    // A mistyped name of a disk is no file just because nobody may look.
    if is_bare && unseen.is_some() {
        return Err(ErrorKind::NotFound.into());
    }
    if let Some(Ok(disk)) = path.starts_with("/dev").then(|| whole_disk(&path)) {
        return Ok(vec![disk]);
    }
    let places = filesystems.branches_of(&path);
    Ok(places.iter().flat_map(|(place, _)| filesystems.known_disks(place)).copied().collect())
}
