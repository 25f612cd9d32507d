//! The other tools on this host that spin disks down.

use std::fs::read_to_string;
use std::path::Path;

const PROCESSES: [&str; 5] =
    ["hd-idle", "hdd-spindown.sh", "spindown_timer.", "spindownd", "noflushd"];
/// These set a drive's own timer, and leave no process to find.
const SETTINGS: [(&str, &str); 3] = [
    ("/etc/hdparm.conf", "spindown_time"),
    ("/etc/hdparm.conf", "force_spindown_time"),
    ("/etc/tlp.conf", "DISK_SPINDOWN_TIMEOUT_ON_AC"),
];

pub fn warnings() -> Vec<String> {
    let running =
        Path::new("/proc").read_dir().into_iter().flatten().flatten().filter_map(|process| {
            let name = read_to_string(process.path().join("comm")).ok()?;
            let rival = PROCESSES.into_iter().find(|rival| *rival == name.trim_end())?;
            Some(format!("{rival} (pid {})", process.file_name().display()))
        });
    let set = SETTINGS.into_iter().filter_map(|(file, key)| {
        let sets_a_time = |line: &str| {
            let value = line.split_once('=').filter(|setting| setting.0.trim() == key);
            value.is_some_and(|(_, value)| value.contains(|digit| ('1'..='9').contains(&digit)))
        };
        read_to_string(file).ok()?.lines().any(sets_a_time).then(|| format!("`{key}` in {file}"))
    });
    let warning = |rival| {
        format!("{rival} also spins disks down, outside the cycle budget; stop one of the two")
    };
    running.chain(set).map(warning).collect()
}
