//! Expected values are from the sources of the two hd-idles and from hdparm(8).

use super::*;

fn convert(file: &str) -> Result<(String, Vec<String>)> {
    from_hd_idle(file).map(|imported| (imported.to_toml(), imported.remarks))
}

#[test]
fn sections_follow_the_go_reading_and_each_difference_is_named() {
    let file = "# it's a comment\nSTART_HD_IDLE=true\nHD_IDLE_OPTS='-i 5'\n\
            HD_IDLE_OPTS=\"-i 0 -a sda \\\n -a /dev/disk/by-id/x -i5400 -c ata -a sda -i 9\"\n";
    let (config, remarks) = convert(file).unwrap();
    let expected = "defaults = { policy = 'never', control = false }
            disk = [{ path = '/dev/sda', policy = 'never', control = false },
                { path = '/dev/disk/by-id/x', policy = 'timeout:1h30m', control = true, \
                  transport = 'ata' }]";
    assert_eq!(config.parse::<toml::Table>(), expected.parse());
    for part in ["has no space", "only to the Go", "has no -i", "comes twice"] {
        assert!(remarks.iter().any(|remark| remark.contains(part)), "{part}: {remarks:?}");
    }
}

#[test]
fn the_default_command_set_carries_over_and_no_disk_is_stopped_that_hd_idle_left_running() {
    let options = "-c ata -l /x.log -i 0 -a sdx -c scsi -a /dev/sdx -i 600 -a /dev/sdy1 -i 600";
    let (config, _) = convert(&format!("HD_IDLE_OPTS='{options}'")).unwrap();
    let expected = "spin_log = '/x.log'
            defaults = { policy = 'never', control = false, transport = 'ata' }
            disk = [{ path = '/dev/sdx', policy = 'never', control = false, transport = 'scsi' }]";
    assert_eq!(config.parse::<toml::Table>(), expected.parse());
    let (config, _) = convert("HD_IDLE_OPTS='-i 600 -a /dev/sdy1 -i 0'").unwrap();
    let expected = "defaults = { policy = 'timeout:10m', control = true }
            disk = [{ path = '/dev/sdy1', policy = 'never', control = false }]";
    assert_eq!(config.parse::<toml::Table>(), expected.parse());
}

#[test]
fn a_disabled_hd_idle_turns_nothing_on_and_nonsense_is_refused() {
    for file in ["START_HD_IDLE=false", "HD_IDLE_OPTS=\"-h\"", "HD_IDLE_OPTS='-t /dev/sdx'"] {
        assert!(convert(file).unwrap().0.contains("\"timeout:10m\"\ncontrol = false"));
    }
    for (file, cause) in [
        ("HD_IDLE_OPTS='-i 10m'", "no number"),
        ("HD_IDLE_OPTS=\"-a", "quote"),
        ("HD_IDLE_OPTS=-a", "no value"),
        ("HD_IDLE_OPTS='-a -i 600'", "`-a` has no value"),
        ("HD_IDLE_OPTS=\"$MORE -a sdb\"", "expansion"),
        ("", "neither"),
    ] {
        assert!(convert(file).unwrap_err().to_string().contains(cause), "{file}");
    }
}

fn table(config: &str) -> toml::Table {
    config.parse().unwrap()
}

#[test]
fn hd_idle_is_read_from_wherever_it_is_started() {
    let expected = table(
        "defaults = { policy = 'never', control = false }
        disk = [{ path = '/dev/sdq', policy = 'timeout:2h', control = true }]",
    );
    for source in [
        "[Unit]\nDescription=hd-idle - it's a daemon\n[Service]\nExecStart=/bin/hd-idle -i 1\nExecStart=\n\
            ExecStart=-/usr/sbin/hd-idle -i 0 \\\n# a comment\n  -a sdq -i 7200\n",
        "[Service]\nEnvironment=\"OPTS=-i 0 -a sdq\" T=7200\nExecStart=/usr/sbin/hd-idle $OPTS -i ${T}\n",
        "-i 0\n-a sdq -i 7200\n",
        "apt-get install hd-idle -y\nhd-idle -t sdq\nhd-idle -i 0 -a sdq -i 7200>/dev/null\n",
        "#!/bin/sh\nkillall hd-idle\nsudo /usr/local/sbin/hd-idle -i 0 -a sdq -i 7200 >/dev/null 2>&1 &\nexit 0\n",
        "@reboot root hd-idle -i 0 -a sdq -i 7200; echo -i 5\n",
        "config hd-idle 'one'\n\toption disk 'sdq'\n\toption enabled \"1\"\n\toption idle_time_unit hours\n\
            \toption idle_time_interval '2'\n\nconfig hd-idle\n\toption disk 'sdr'\n\toption enabled '0'\n",
    ] {
        assert_eq!(table(&convert(source).unwrap().0), expected, "{source}");
    }
    let unit = "[Service]\nEnvironmentFile=/etc/default/hd-idle\nExecStart=/usr/sbin/hd-idle $HD_IDLE_OPTS";
    assert!(convert(unit).unwrap_err().to_string().contains("import /etc/default/hd-idle"));
}

#[test]
fn a_name_that_hd_idle_would_not_match_is_said_so_and_mended_where_it_can_be() {
    for (name, path) in [
        ("wwn-0x5000c500", "/dev/disk/by-id/wwn-0x5000c500"),
        ("disk/by-id/usb-X-0:0", "/dev/disk/by-id/usb-X-0:0"),
        ("UUID=12ab", "/dev/disk/by-uuid/12ab"),
        (
            "0b7a5e1c-1111-2222-3333-444455556666",
            "/dev/disk/by-uuid/0b7a5e1c-1111-2222-3333-444455556666",
        ),
        ("/dev/nvme0n1", "/dev/nvme0n1"),
    ] {
        let (config, remarks) = convert(&format!("-i 0 -a {name} -i 60")).unwrap();
        assert_eq!(table(&config)["disk"][0]["path"].as_str(), Some(path));
        assert!(remarks[0].contains("matches nothing in hd-idle"), "{remarks:?}");
    }
    assert_eq!(convert("-i 0 -a /dev/disk/by-id/ata-X -i 60").unwrap().1, [""; 0]);
}

#[test]
fn hdparms_standby_times_are_decoded_in_each_of_their_ranges() {
    for (code, policy) in [
        (0, "never"),
        (1, "timeout:5s"),
        (240, "timeout:20m"),
        (241, "timeout:30m"),
        (251, "timeout:5h30m"),
        (252, "timeout:21m"),
        (253, "timeout:8h"),
        (255, "timeout:21m15s"),
    ] {
        for text in [
            format!("/dev/sdq {{\n\tspindown_time = {code} # why\n}}"),
            format!("/dev/sdq\n{{ force_spindown_time={code} }}"),
            format!("command_line {{\n hdparm -q -S{code} /dev/sdq\n}}"),
            format!("ACTION==\"add\", RUN+=\"/sbin/hdparm -qS {code} /dev/sdq\""),
        ] {
            let disk = &table(&from_hdparm(&text).unwrap().to_toml())["disk"][0];
            assert_eq!(
                (disk["policy"].as_str(), disk["control"].as_bool()),
                (Some(policy), Some(code > 0)),
                "{text}"
            );
        }
    }
    for (text, cause) in [
        ("/dev/sdq {\nspindown_time = 254\n}", "line 2: 254"),
        ("spindown_time = 20m", "line 1: `20m`"),
        ("/dev/sdq {\nspindown_time = 1", "not closed"),
        ("HD_IDLE_OPTS='-i 5'", "no setting of hdparm"),
    ] {
        let error = format!("{:#}", from_hdparm(text).err().unwrap());
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn hdparms_global_settings_become_the_defaults_and_the_rest_is_named() {
    let text = "quiet\nspindown_time = 120\n/dev/sdq {\napm = 127\nwrite_cache = off\n}\n/dev/sdr {\nspindown_time = 0\n}";
    let imported = from_hdparm(text).unwrap();
    let expected = "defaults = { policy = 'timeout:10m', control = true }
        disk = [{ path = '/dev/sdr', policy = 'never', control = false }]";
    assert_eq!(table(&imported.to_toml()), table(expected));
    for part in ["`apm = 127`", "`write_cache = off`"] {
        assert!(imported.remarks.iter().any(|remark| remark.contains(part)), "{part}");
    }
}

#[test]
fn no_option_of_hd_idle_is_lost_in_silence() {
    let file = "START_HD_IDLE=true\nHD_IDLE_OPTS=\"-i 600 \\\n# \\\n -a sdd -i 0\"\n\
        HD_IDLE_OPTS+=' -a sde -i 0'";
    let (config, remarks) = convert(file).unwrap();
    let expected = "defaults = { policy = 'timeout:10m', control = true }
        disk = [{ path = '/dev/sdd', policy = 'never', control = false }]";
    assert_eq!(table(&config), table(expected));
    for part in ["`#` is no option", "`HD_IDLE_OPTS+=` is left out"] {
        assert!(remarks.iter().any(|remark| remark.contains(part)), "{part}: {remarks:?}");
    }
}

#[test]
fn of_a_script_only_what_sets_a_disks_time_counts() {
    let expected = table(
        "defaults = { policy = 'never', control = false }
        disk = [{ path = '/dev/disk/by-id/x', policy = 'timeout:10m', control = true }]",
    );
    for (script, remark) in [
        ("Description=Run hdparm -S 1 on it\nExecStart=SET\nExecStop=hdparm -S 0 DISK", None),
        ("case $1 in\nstart) SET ;;\nstop) hdparm -S 0 DISK;;\nesac", None),
        ("echo 'hdparm -S 1 is next'; SET || echo \"hdparm -S 120 failed\"", None),
        ("echo start && sh -c 'SET'", None),
        ("0 7 * * * hdparm -S 60 DISK\n0 23 * * * SET", Some("an earlier time of 300 s")),
        ("SET\nhdparm -S 180 /dev/sd{b,c}", Some("is no one disk")),
    ] {
        let script = script.replace("SET", "/sbin/hdparm -S 120 DISK");
        let imported = from_hdparm(&script.replace("DISK", "/dev/disk/by-id/x")).unwrap();
        assert_eq!(table(&imported.to_toml()), expected, "{script}");
        assert_eq!(imported.remarks.len(), remark.iter().count(), "{:?}", imported.remarks);
        assert!(remark.is_none_or(|remark| imported.remarks[0].contains(remark)), "{script}");
    }
}
