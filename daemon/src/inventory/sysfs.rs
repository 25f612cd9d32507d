//! Where sysfs keeps a block device, and how its files are read.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;
use nix::sys::stat::{major, minor};

/// A device number as `stat` gives it.
pub fn device(number: u64) -> Option<Device> {
    Device::new(major(number), minor(number))
}

pub fn folder_of(device: Device) -> PathBuf {
    folder_under(Path::new("/"), device)
}

/// It does not exist if there is no such device.
pub fn folder_under(root: &Path, device: Device) -> PathBuf {
    let by_number = root.join(format!("sys/dev/block/{}:{}", device.major(), device.minor()));
    // Podman hides those links. Major 0 is that of the filesystems with no device.
    let is_hidden = || {
        device.major() != 0
            && !by_number.exists()
            && entries(root.join("sys/dev/block")).next().is_none()
    };
    let by_name =
        || entries(root.join("sys/class/block")).find(|folder| number(folder) == Some(device));
    is_hidden().then(by_name).flatten().unwrap_or(by_number)
}

/// The folder of the block device that a node under /dev, or a link to one, stands for.
pub fn folder_of_node(root: &Path, node: &str) -> Option<PathBuf> {
    // Looking up any other path could wake the disk that it is on.
    let node = root.join("dev").join(node.strip_prefix("/dev/")?);
    let number = node.metadata().ok().filter(|node| node.file_type().is_block_device());
    let folder = match number.and_then(|node| device(node.rdev())) {
        Some(device) => folder_under(root, device),
        // A container may lack the node.
        None => root.join("sys/class/block").join(name_of(&node)?),
    };
    folder.canonicalize().ok()
}

/// The folder of the whole disk, if `folder` is that of a partition.
pub fn whole(folder: &Path) -> PathBuf {
    if folder.join("partition").exists() { folder.join("..") } else { folder.to_owned() }
}

/// Nothing if the folder cannot be read.
pub fn entries(folder: PathBuf) -> impl Iterator<Item = PathBuf> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

/// A drive's own text, with nothing left in it that could upset a log or a terminal.
pub fn clean(bytes: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(bytes).replace(char::is_control, " ");
    let words: Vec<&str> = text.split_whitespace().collect();
    (!words.is_empty()).then(|| words.join(" "))
}

pub fn name_of(folder: &Path) -> Option<String> {
    clean(folder.file_name()?.as_encoded_bytes())
}

pub fn attribute(folder: &Path, name: &str) -> Option<String> {
    clean(&fs::read(folder.join(name)).ok()?)
}

pub fn is_set(folder: &Path, flag: &str) -> bool {
    attribute(folder, flag).is_some_and(|value| value == "1")
}

pub fn hexadecimal(folder: &Path, name: &str) -> Option<u64> {
    u64::from_str_radix(attribute(folder, name)?.strip_prefix("0x")?, 16).ok()
}

/// `8:16`.
pub fn parse_number(text: &str) -> Option<Device> {
    let (major, minor) = text.split_once(':')?;
    Device::new(major.parse().ok()?, minor.parse().ok()?)
}

pub fn number(folder: &Path) -> Option<Device> {
    parse_number(&attribute(folder, "dev")?)
}
