//! What a program did to a file, and on whose behalf: the part that wakes and culprits share.

use serde::{Deserialize, Serialize};

/// The units whose jobs have nothing to do with each other.
const SCHEDULERS: [&str; 5] =
    ["cron.service", "crond.service", "cronie.service", "anacron.service", "atd.service"];

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct FileAccess {
    /// From the host's root where the mount is known, and else from the filesystem's.
    pub file: Option<String>,
    /// What the program asked for, where it reached `file` through a pool or an image.
    pub requested_file: Option<String>,
    /// `read`, `lookup`, `list`, `write`, `sync`, `metadata`, `atime`, `close` or `command`.
    pub access: Option<String>,
    /// The systemd unit, the container or the virtual machine that the program ran in.
    pub unit: Option<String>,
    /// The script that the program runs, or that started it.
    pub script: Option<String>,
    /// The server that worked for the program, or else the device above the disk that it used.
    pub via: Option<String>,
    /// The address of the remote client that the program worked for.
    pub client: Option<String>,
    /// Why the program, which is a server, is named in place of its client.
    pub unfollowed: Option<String>,
    /// The ZFS dataset or volume that was written, where no file is known.
    pub dataset: Option<String>,
    /// Whether another program or file may have been the one.
    #[serde(default)]
    pub probably: bool,
}

/// What tells one culprit from another.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct CulpritKey {
    pub process: String,
    pub unit: Option<String>,
    pub script: Option<String>,
    pub client: Option<String>,
}

impl CulpritKey {
    pub fn of(process: &str, what: &FileAccess) -> CulpritKey {
        // A service's script is known only if it started after the daemon, so it would split one.
        let is_told_by_unit = what.unit.as_deref().is_some_and(|unit| !SCHEDULERS.contains(&unit));
        CulpritKey {
            // kworker/u8:2 and kworker/3:1 are one pool.
            process: if process.starts_with("kworker/") { "kworker" } else { process }.to_owned(),
            unit: what.unit.clone(),
            script: what.script.clone().filter(|_| !is_told_by_unit),
            client: what.client.clone(),
        }
    }

    /// As in "find from /root/backup.sh in cron.service".
    pub fn in_words(&self) -> String {
        let CulpritKey { process, unit, script, client } = self.clone();
        FileAccess { unit, script, client, ..FileAccess::default() }.who_and_where(&process)
    }
}

impl FileAccess {
    pub fn verb(&self) -> Option<&'static str> {
        Some(match self.access.as_deref()? {
            "command" => "sending commands such as SMART polls",
            "close" => "closing the device, which udev then read",
            "read" => "reading",
            "lookup" => "looking up",
            "list" => "listing",
            "write" => "writing",
            "sync" => "syncing",
            "atime" => "updating the atime of",
            _ => "changing",
        })
    }

    /// As in "writing /tank/index.db".
    pub fn in_words(&self) -> Option<String> {
        let (verb, file) = (self.verb()?, self.file.as_deref().or(self.dataset.as_deref()));
        Some(match (self.access.as_deref()?, &self.requested_file, file) {
            ("command" | "close", ..) => verb.to_owned(),
            ("lookup", Some(requested), Some(file)) if self.is_through_pool() => {
                format!("{verb} {requested}, which the pool sought here as {file}")
            }
            (_, Some(requested), Some(file)) => format!("{verb} {requested} ({file})"),
            (_, requested, file) => {
                format!("{verb} {}", requested.as_deref().or(file).unwrap_or("a file"))
            }
        })
    }

    /// Whether its server looks for a path on one disk after another.
    pub fn is_through_pool(&self) -> bool {
        matches!(self.via.as_deref(), Some("mergerfs" | "shfs"))
    }

    /// The name of its program, as far as that can be relied on.
    pub fn hedged(&self, process: &str) -> String {
        format!("{}{process}", if self.probably { "probably " } else { "" })
    }

    /// As in "smbd for 192.168.1.20 via mergerfs".
    pub fn who(&self, process: &str) -> String {
        // A script that starts with #! gives its name to its process.
        let is_news = |script: &&String| {
            script.rsplit('/').next().is_some_and(|name| !name.starts_with(process))
        };
        let parts = [
            ("from", self.script.as_ref().filter(is_news)),
            ("for", self.client.as_ref()),
            ("via", self.via.as_ref()),
        ];
        let parts = parts.into_iter().filter_map(|(word, name)| Some(format!(" {word} {}", name?)));
        self.hedged(process) + &parts.collect::<String>()
    }

    /// The same with its unit, unless that is only a share's server.
    pub fn who_and_where(&self, process: &str) -> String {
        let mut text = FileAccess { via: None, ..self.clone() }.who(process);
        text.extend(
            self.unit.iter().filter(|_| self.client.is_none()).map(|unit| format!(" in {unit}")),
        );
        text.extend(self.via.iter().map(|via| format!(" via {via}")));
        text
    }

    pub fn forget_files(&mut self) {
        (self.file, self.requested_file, self.script, self.dataset) = (None, None, None, None);
    }
}
