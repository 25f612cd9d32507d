//! Where sysfs keeps a block device, and how its files are read.

use std::fs;
use std::path::{Path, PathBuf};

use diskwatt_common::event::Device;
use nix::sys::stat::{major, minor};

/// A device number as `stat` gives it.
pub fn device(number: u64) -> Option<Device> {
    Device::new(major(number), minor(number))
}

pub fn folder_of(device: Device) -> PathBuf {
    format!("/sys/dev/block/{}:{}", device.major(), device.minor()).into()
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

pub fn attribute(folder: &Path, name: &str) -> Option<String> {
    clean(&fs::read(folder.join(name)).ok()?)
}

pub fn is_set(folder: &Path, flag: &str) -> bool {
    attribute(folder, flag).is_some_and(|value| value == "1")
}

/// `8:16`.
pub fn parse_number(text: &str) -> Option<Device> {
    let (major, minor) = text.split_once(':')?;
    Device::new(major.parse().ok()?, minor.parse().ok()?)
}

pub fn number(folder: &Path) -> Option<Device> {
    parse_number(&attribute(folder, "dev")?)
}
