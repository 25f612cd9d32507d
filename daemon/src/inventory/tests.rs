//! The inventory, on sysfs trees that the tests lay out.

use std::fs;
use std::os::unix::fs::symlink;

use diskwatt_common::profile::Class;
use tempfile::TempDir;

use super::*;

struct Sysfs(TempDir);

impl Sysfs {
    fn new() -> Sysfs {
        let root = TempDir::new().unwrap();
        fs::create_dir_all(root.path().join("class/block")).unwrap();
        fs::create_dir(root.path().join("block")).unwrap();
        Sysfs(root)
    }

    fn add(&self, bus: &str, name: &str, number: &str, files: &[(&str, &[u8])]) -> PathBuf {
        let folder = self.0.path().join("devices").join(bus).join(name);
        for (file, content) in [("dev", number.as_bytes()), ("size", b"2048\n")].iter().chain(files)
        {
            fs::create_dir_all(folder.join(file).parent().unwrap()).unwrap();
            fs::write(folder.join(file), content).unwrap();
        }
        for listing in ["block", "class/block"] {
            symlink(&folder, self.0.path().join(listing).join(name)).unwrap();
        }
        folder
    }

    fn add_scsi(&self, bus: &str, name: &str, number: &str, files: &[(&str, &[u8])]) -> PathBuf {
        let usual: [(&str, &[u8]); 5] = [
            ("mq/0", b""),
            ("device/scsi_level", b"6\n"),
            ("device/type", b"0\n"),
            ("device/model", b"ST4000NM0023    \n"),
            ("queue/rotational", b"1\n"),
        ];
        self.add(bus, name, number, &[&usual[..], files].concat())
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.0.path().join("block").join(name)).unwrap();
    }

    fn inventory(&self) -> Inventory {
        Inventory::under(self.0.path())
    }
}

fn names_and_ids(inventory: &mut Inventory) -> Vec<String> {
    inventory.scan(&[]).iter().map(|disk| format!("{} {}", disk.name, disk.id)).collect()
}

const WWN: (&str, &[u8]) = ("device/wwid", b"naa.5000c500a1b2c3d4\n");

#[test]
fn only_real_disks_are_watched_unless_named() {
    let sysfs = Sysfs::new();
    sysfs.add_scsi("pci", "sdaa", "65:160", &[WWN]);
    sysfs.add("pci", "vda", "254:0", &[("device/vendor", b"0x1af4"), ("queue/rotational", b"1")]);
    sysfs.add_scsi("pci", "sr0", "11:0", &[("device/type", b"5")]);
    sysfs.add_scsi("usb1", "sdb", "8:16", &[("size", b"0")]);
    for (name, number) in [("loop0", "7:0"), ("dm-0", "253:0"), ("md0", "9:0"), ("zram0", "252:0")]
    {
        sysfs.add("virtual", name, number, &[]);
    }
    let mut inventory = sysfs.inventory();
    let found: Vec<_> =
        inventory.scan(&[]).into_iter().map(|disk| (disk.name, disk.class)).collect();
    assert_eq!(found, [("sdaa".to_owned(), Class::Hdd), ("vda".to_owned(), Class::Virtual)]);

    inventory.choose(&["md0".into()]).unwrap();
    assert_eq!(names_and_ids(&mut inventory), ["md0 md0"]);
    assert!(!inventory.scan(&[])[0].traceable);
}

#[test]
fn a_named_partition_means_its_disk_under_any_later_name() {
    let sysfs = Sysfs::new();
    let partition =
        sysfs.add_scsi("pci", "sda", "8:0", &[WWN, ("sda1/partition", b"1")]).join("sda1");
    symlink(partition, sysfs.0.path().join("class/block/sda1")).unwrap();
    let mut inventory = sysfs.inventory();
    inventory.choose(&["sda1".into()]).unwrap();
    sysfs.remove("sda");
    sysfs.add_scsi("pci", "sdb", "8:16", &[("device/wwid", b"naa.5000c50000000002")]);
    sysfs.add_scsi("pci", "sdc", "8:32", &[WWN]);
    assert_eq!(names_and_ids(&mut inventory), ["sdc naa.5000c500a1b2c3d4"]);
}

#[test]
fn paths_to_one_spindle_and_namespaces_of_one_drive_count_once() {
    let sysfs = Sysfs::new();
    sysfs.add_scsi("pci", "sda", "8:0", &[WWN]);
    sysfs.add_scsi("pci", "sdb", "8:16", &[WWN]);
    for (name, number) in [("nvme0n1", "259:0"), ("nvme0n2", "259:1")] {
        sysfs.add(
            "pci",
            name,
            number,
            &[("nsid", b"1"), ("device/serial", b"S1 "), ("device/model", b"Fast 9")],
        );
    }
    let mut inventory = sysfs.inventory();
    assert_eq!(names_and_ids(&mut inventory), ["sda naa.5000c500a1b2c3d4", "nvme0n1 Fast_9_S1"]);
    assert!(inventory.scan(&[]).iter().all(|disk| disk.paths.len() == 2));
}

#[test]
fn usb_disks_that_share_an_id_stay_apart_and_keep_what_they_were_given() {
    let sysfs = Sysfs::new();
    let mut inventory = sysfs.inventory();
    sysfs.add_scsi("usb1", "sdb", "8:16", &[WWN]);
    inventory.scan(&[]);
    sysfs.add_scsi("usb1", "sda", "8:0", &[WWN]);
    assert_eq!(
        names_and_ids(&mut inventory),
        ["sda naa.5000c500a1b2c3d4@sda", "sdb naa.5000c500a1b2c3d4"]
    );
    sysfs.remove("sdb");
    assert_eq!(names_and_ids(&mut inventory), ["sda naa.5000c500a1b2c3d4@sda"]);
}

#[test]
fn an_ata_model_is_read_whole_and_a_hostile_one_is_made_harmless() {
    let mut page = vec![b' '; 572];
    page[60 + 54..][..22].copy_from_slice(b"DW CDW04FEXP6-C86C0N  ");
    let sysfs = Sysfs::new();
    sysfs.add_scsi("pci", "sda", "8:0", &[("device/vpd_pg89", &page)]);
    sysfs.add_scsi("pci", "sdb", "8:16", &[("device/model", b"a\x1b[2J\nb\xff")]);
    let models: Vec<_> = sysfs.inventory().scan(&[]).into_iter().map(|disk| disk.model).collect();
    assert_eq!(models, ["WDC WD40EFPX-68CC6N0", "a [2J b\u{fffd}"]);
}
