//! One walk of one tree. It reads names and attributes, opens no file, and changes no atime.
//!
//! The kernel charges a cache to the cgroup that first reads it, so what another program has cached
//! is not protected. The walk therefore pins each inode with a fanotify mark, which unlike a
//! descriptor leaves the mount free, and on ext4 has a folder's blocks dropped and read again.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, PosixFadviseAdvice, posix_fadvise, readlinkat};
use nix::libc;
use nix::sys::fanotify::{EventFFlags, Fanotify, InitFlags, MarkFlags, MaskFlags};
use nix::sys::stat::{Mode, fstat, fstatat};
use nix::sys::statvfs::FsFlags;

use super::tree::Tree;
use crate::inventory::sysfs;
use crate::system::{block_extents, extended_attribute};

/// In seconds. A changed folder's blocks cannot be dropped until they have been written back.
const WRITTEN_WITHIN: i64 = 120;
const FILES_BETWEEN_CHECKS: u64 = 256;

pub struct Walked {
    /// Folders count too.
    pub files: u64,
    pub is_cut_short: bool,
    /// Whether this branch of a pool lacks the folder.
    pub is_absent: bool,
    /// What could not be read first, and why.
    pub failure: Option<String>,
    /// In seconds since 1970.
    began: i64,
    /// The group that holds the marks. `None` without the right to have one.
    pins: Option<Rc<Fanotify>>,
}

pub struct Walk<'a> {
    tree: &'a Tree,
    walked: Walked,
    /// The device whose cache holds the folders' blocks, if those are to be taken over.
    device: Option<File>,
    /// What has not changed since then is pinned and charged already.
    settled_before: Option<i64>,
    spares_atimes: bool,
    reads_links: bool,
    fits: &'a dyn Fn(u64) -> bool,
}

fn open_device(tree: &Tree) -> Option<File> {
    let folder = sysfs::folder_of(tree.mount.device).canonicalize().ok();
    let name = folder
        .filter(|_| tree.mount.kind.starts_with("ext"))
        .and_then(|one| sysfs::name_of(&one))?;
    File::open(Path::new("/dev").join(name)).ok()
}

/// A mark that only ignores events never causes one.
fn pin(pins: &Fanotify, action: MarkFlags, folder: impl AsFd, path: &Path) -> nix::Result<()> {
    let flags = MarkFlags::FAN_MARK_DONT_FOLLOW
        | MarkFlags::FAN_MARK_IGNORED_MASK
        | MarkFlags::FAN_MARK_IGNORED_SURV_MODIFY;
    pins.mark(action | flags, MaskFlags::FAN_CLOSE_WRITE, folder, Some(path))
}

impl Walk<'_> {
    /// `fits` says whether there is room for more than so many files.
    pub fn over(
        tree: &Tree,
        earlier: Option<&Walked>,
        is_protected: bool,
        fits: &dyn Fn(u64) -> bool,
    ) -> Walked {
        let flags = InitFlags::FAN_CLOEXEC | InitFlags::FAN_UNLIMITED_MARKS;
        let new_pins = || Fanotify::init(flags, EventFFlags::O_RDONLY).ok().map(Rc::new);
        let pins = earlier.map_or_else(new_pins, |earlier| earlier.pins.clone());
        // An unmount takes the marks with it, and all that was charged.
        let is_same_mount = pins.as_ref().is_none_or(|pins| {
            let [removed, _] = [MarkFlags::FAN_MARK_REMOVE, MarkFlags::FAN_MARK_ADD]
                .map(|action| pin(pins, action, AT_FDCWD, &tree.top));
            removed.is_ok()
        });
        let began = jiff::Timestamp::now().as_second();
        let mut walk = Walk {
            walked: Walked {
                files: 0,
                is_cut_short: false,
                is_absent: false,
                failure: None,
                began,
                pins,
            },
            device: is_protected.then(|| open_device(tree)).flatten(),
            settled_before: earlier
                .filter(|_| is_same_mount)
                .map(|earlier| earlier.began - WRITTEN_WITHIN),
            spares_atimes: tree.spares_atimes(),
            reads_links: tree.flags().intersects(FsFlags::ST_NOATIME | FsFlags::ST_RDONLY),
            tree,
            fits,
        };
        let on_the_way = tree.root.ancestors().skip(1).filter(|one| one.starts_with(&tree.top));
        on_the_way.for_each(|folder| drop(walk.folder(folder)));
        walk.walked.files = 0;
        let mut ahead = vec![tree.root.clone()];
        while let Some(folder) = ahead.pop().filter(|_| !walk.walked.is_cut_short) {
            match walk.folder(&folder) {
                Ok(subfolders) => ahead.extend(subfolders),
                // It has gone meanwhile, or is on another branch of the pool.
                Err(Errno::ENOENT) if folder != tree.top => {
                    walk.walked.is_absent |= folder == tree.root
                }
                Err(error) => {
                    let why = match error {
                        Errno::EPERM => "only its owner and root can leave its atime as it is",
                        error => error.desc(),
                    };
                    let failure = || format!("{folder:?} is left out, as others may be: {why}");
                    walk.walked.failure.get_or_insert_with(failure);
                }
            }
        }
        walk.walked
    }

    /// Returns the folders in it.
    fn folder(&mut self, path: &Path) -> nix::Result<Vec<PathBuf>> {
        let mut flags = OFlag::O_RDONLY | OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
        flags.set(OFlag::O_NOATIME, !self.spares_atimes);
        let mut folder = Dir::open(path, flags, Mode::empty())?;
        self.take_over_blocks(&folder)?;
        let name = |entry: nix::dir::Entry| (entry.ino(), entry.file_name().to_bytes().to_vec());
        let mut names: Vec<_> =
            folder.iter().map(|entry| entry.map(name)).collect::<Result<_, _>>()?;
        // In this order the inodes are read with the fewest seeks.
        names.sort_unstable();
        let mut subfolders = Vec::new();
        for name in names
            .iter()
            .map(|one| OsStr::from_bytes(&one.1))
            .filter(|&one| one != "." && one != "..")
        {
            if self.walked.files.is_multiple_of(FILES_BETWEEN_CHECKS)
                && !(self.fits)(self.walked.files)
            {
                self.walked.is_cut_short = true;
                break;
            }
            let whole = path.join(name);
            if !self.tree.borders.contains(&whole)
                && self.entry(&folder, name, &whole) == Ok(libc::S_IFDIR)
            {
                subfolders.push(whole);
            }
        }
        subfolders.reverse();
        Ok(subfolders)
    }

    /// Reads all that `ls -l` would, and returns the file's type.
    fn entry(&mut self, folder: &Dir, name: &OsStr, whole: &Path) -> nix::Result<libc::mode_t> {
        let flags = AtFlags::AT_SYMLINK_NOFOLLOW | AtFlags::AT_NO_AUTOMOUNT;
        let kind = fstatat(folder, name, flags)?.st_mode & libc::S_IFMT;
        self.walked.files += 1;
        // The answers do not matter, only that they are cached.
        let _ = extended_attribute(whole, c"system.posix_acl_access");
        if kind == libc::S_IFLNK && self.reads_links {
            let _ = readlinkat(folder, name);
        }
        if let Some(pins) = self.walked.pins.as_ref().filter(|_| !self.tree.mount.is_fuse()) {
            let _ = pin(pins, MarkFlags::FAN_MARK_ADD, folder, Path::new(name));
        }
        Ok(kind)
    }

    /// Drops a folder's clean blocks from the device's cache, so that reading it charges them to us.
    fn take_over_blocks(&self, folder: &Dir) -> nix::Result<()> {
        let changed = fstat(folder)?.st_ctime;
        let is_new = self.settled_before.is_none_or(|settled| changed >= settled);
        if let Some(device) = self.device.as_ref().filter(|_| is_new) {
            for (start, length) in block_extents(folder.as_fd()).unwrap_or_default() {
                let advice = PosixFadviseAdvice::POSIX_FADV_DONTNEED;
                // Only whole pages are dropped, and a block may be smaller.
                let (first, end) = (start / 4096 * 4096, (start + length).next_multiple_of(4096));
                let _ = posix_fadvise(device, first as i64, (end - first) as i64, advice);
            }
        }
        Ok(())
    }
}
