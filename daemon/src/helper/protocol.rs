//! What the two processes say to each other: lines of JSON, over a pair of sockets.

use std::io::{self, BufRead, Read, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::watcher::Finding;
use crate::host::Container;
use crate::inventory::Disk;
use crate::passthrough::{PowerStates, Reply, Sequence};

const LONGEST_LINE: u64 = 1 << 16;

/// A disk's name, and what changes when that name comes to mean another disk.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct Address {
    pub name: String,
    pub attachment: String,
}

impl Address {
    pub fn of(disk: &Disk) -> Address {
        Address { name: disk.name.clone(), attachment: disk.identity.attachment.clone() }
    }
}

#[derive(Deserialize, Serialize)]
pub enum Request {
    /// Each of these two is answered under its number, in any order.
    Run(u64, Address, Sequence),
    PowerStates(u64, Address),
    /// The disks that are to get no command, should the main process die.
    Quarantined(Vec<Address>),
    /// The disks whose programs and files the watcher is to name.
    WatchFiles(Vec<Address>),
    /// Each is answered unasked. The disks are those that are busy.
    NameContainers(Vec<Container>, Vec<u32>),
    Rescan,
    Reload,
    Exit,
}

#[derive(Deserialize, Serialize)]
pub enum Answer {
    Reply(Box<Reply>),
    PowerStates(Option<PowerStates>),
    /// This comes unasked, under the number 0.
    Finding(Finding),
}

pub fn send(mut stream: impl Write, message: &impl Serialize) -> io::Result<()> {
    stream.write_all((serde_json::to_string(message)? + "\n").as_bytes())
}

/// `None` once the other process is gone, or has said anything but a message.
pub fn receive<Message: DeserializeOwned>(stream: &mut impl BufRead) -> Option<Message> {
    let mut line = String::new();
    stream.take(LONGEST_LINE).read_line(&mut line).ok()?;
    serde_json::from_str(&line).ok()
}
