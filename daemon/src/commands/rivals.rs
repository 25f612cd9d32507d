//! The other tools on this host that spin disks down.

use std::fs::read_to_string;
use std::path::Path;

const PROCESSES: [&str; 5] =
    ["hd-idle", "hdd-spindown.sh", "spindown_timer.sh", "spindownd", "noflushd"];
const SHELLS: [&str; 4] = ["bash", "sh", "dash", "zsh"];
/// These set a drive's own timer, and leave no process to find.
const SETTINGS: [(&str, &str); 4] = [
    ("/etc/hdparm.conf", "spindown_time"),
    ("/etc/hdparm.conf", "force_spindown_time"),
    ("/etc/tlp.conf", "DISK_SPINDOWN_TIMEOUT_ON_AC"),
    // Unraid's own timer.
    ("/var/local/emhttp/var.ini", "spindownDelay"),
];
/// Each drive has a file there.
const UDISKS: &str = "/etc/udisks2";

/// A script that starts with `#!/usr/bin/env bash` has the shell's name, and its own as an argument.
fn rival(command_line: &str) -> Option<&'static str> {
    let words = command_line.split('\0').filter(|word| !word.starts_with('-'));
    let mut names = words.map(|word| word.rsplit('/').next().unwrap_or(word));
    let program = names.find(|name| !SHELLS.contains(name))?;
    PROCESSES.into_iter().find(|rival| *rival == program)
}

pub fn warnings() -> Vec<String> {
    let running =
        Path::new("/proc").read_dir().into_iter().flatten().flatten().filter_map(|process| {
            let rival = rival(&read_to_string(process.path().join("cmdline")).ok()?)?;
            Some(format!("{rival} (pid {})", process.file_name().display()))
        });
    let drives = Path::new(UDISKS).read_dir().into_iter().flatten().flatten();
    let drives = drives.map(|file| (file.path(), "StandbyTimeout"));
    let set = SETTINGS.into_iter().map(|(file, key)| (file.into(), key)).chain(drives).filter_map(
        |(file, key)| {
            let sets_a_time = |line: &str| {
                let value = line.split_once('=').filter(|setting| setting.0.trim() == key);
                value.is_some_and(|(_, value)| value.contains(|digit| ('1'..='9').contains(&digit)))
            };
            read_to_string(&file)
                .ok()?
                .lines()
                .any(sets_a_time)
                .then(|| format!("`{key}` in {}", file.display()))
        },
    );
    let warning = |rival| {
        format!("{rival} also spins disks down, outside the cycle budget; stop one of the two")
    };
    running.chain(set).map(warning).collect()
}

#[test]
fn a_script_is_known_by_its_argument_and_an_editor_of_it_is_no_rival() {
    let lines = [
        "bash\0-e\0/root/spindown_timer.sh\0-t\0",
        "/usr/sbin/hd-idle\0",
        "vi\0spindown_timer.sh\0",
    ];
    assert_eq!(lines.map(rival), [Some("spindown_timer.sh"), Some("hd-idle"), None]);
}
