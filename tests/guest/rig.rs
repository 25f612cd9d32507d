//! Boots a kernel under emulation, runs a shell script in it, and brings back what that left in
//! /out. The root filesystem is busybox, the built binary and whatever tools the test names.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{BINARY, Metrics, PLAIN_DRIVE, QUICK_DRIVE, Scratch, path_from, succeed};

const DRIVERS: [&str; 6] = ["ahci", "sd_mod", "virtio_pci", "virtio_scsi", "virtio_blk", "nvme"];
/// Older kernels need these for ext4, XFS and LUKS. Newer ones have no such modules.
const FORMER_DRIVERS: [&str; 3] = ["crc32c_generic", "aes_generic", "ecb"];
/// The one kernel that is not for x86-64. Its guest has no tools.
pub const ARM64: &str = "arm64";
const DISK_BYTES: u64 = 1 << 30;
const BOOTS: usize = 3;
const TIME_LIMIT_SECONDS: u32 = 600;

/// Each disk's image, and the QEMU devices that attach it.
const DISKS: [(&str, &str); 4] = [
    (
        "sata",
        "-device ahci,id=ahci -device ide-hd,bus=ahci.0,drive=sata,rotation_rate=7200,\
         model=ST18000NM000J-2TV103,serial=SATA0001,wwn=0x5000c50000000001",
    ),
    (
        "scsi",
        "-device virtio-scsi-pci -device scsi-hd,drive=scsi,rotation_rate=7200,vendor=ACME,\
         product=Spinner,serial=SCSI0001,wwn=0x5000c50000000002",
    ),
    ("nvme", "-device nvme,drive=nvme,serial=NVME0001"),
    ("results", "-device virtio-blk-pci,drive=results"),
];

pub struct Guest<'a> {
    /// A folder under `DISKWATT_GUEST_KERNELS`.
    pub kernel: &'a str,
    /// Programs of this machine that the script needs.
    pub tools: &'a [&'a str],
    /// Modules that the script may `modprobe`.
    pub modules: &'a [&'a str],
    /// Runs under `set -e`, after tests/guest/init has defined its helpers.
    pub script: &'a str,
}

/// What a guest has beyond the usual.
#[derive(Default)]
pub struct Extras<'a> {
    /// Files of this machine, under the names that they get in the guest's root.
    pub files: &'a [(&'a str, PathBuf)],
    /// The ids of more disk images, and their sizes in MiB.
    pub images: &'a [(&'a str, u64)],
    /// More arguments for QEMU.
    pub devices: &'a str,
}

/// The guest's /out is `out/` in the scratch folder.
pub struct Results(pub Scratch);

impl Results {
    pub fn file(&self, name: &str) -> String {
        self.0.read(&format!("out/{name}"))
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.file(name)).unwrap()
    }

    /// What the script's `scrape NAME` saw.
    pub fn scrape(&self, name: &str) -> Metrics {
        Metrics(self.file(&format!("{name}.metrics")))
    }
}

fn copy_into(root: &Path, from: &Path, to: &Path) {
    let to = root.join(to.strip_prefix("/").unwrap_or(to));
    fs::create_dir_all(to.parent().unwrap()).unwrap();
    fs::copy(from, to).unwrap_or_else(|error| panic!("{}: {error}", from.display()));
}

fn install_program(root: &Path, program: &str) {
    let found = succeed(Command::new("sh").args(["-c", "command -v \"$0\"", program]));
    let path = Path::new(found.trim());
    copy_into(root, path, &Path::new("usr/bin").join(path.file_name().unwrap()));
    // ldd fails on a static program, which needs nothing.
    let libraries = Command::new("ldd").arg(path).output().unwrap().stdout;
    for library in
        String::from_utf8_lossy(&libraries).split_whitespace().filter(|w| w.starts_with('/'))
    {
        copy_into(root, Path::new(library), Path::new(library));
    }
}

impl Guest<'_> {
    pub fn run(&self) -> Results {
        self.run_with(&Extras::default())
    }

    pub fn run_with(&self, extras: &Extras) -> Results {
        (0..BOOTS).find_map(|_| self.boot(extras)).expect("the guest reset itself every time")
    }

    /// `None` if the guest reset itself without a word, as it may on resuming under emulation, or
    /// if one emulated CPU ran a breakpoint that the other had already patched out of the kernel. A
    /// script that fails, a hang and any other kernel panic all fail the test at once.
    fn boot(&self, Extras { files, images, devices }: &Extras) -> Option<Results> {
        let scratch = Scratch::new();
        files
            .iter()
            .for_each(|(name, file)| copy_into(&scratch.path("root"), file, Path::new(name)));
        let kernel = path_from("DISKWATT_GUEST_KERNELS").join(self.kernel);
        let release =
            kernel.join("lib/modules").read_dir().unwrap().next().unwrap().unwrap().file_name();
        let release = release.to_str().unwrap();
        self.pack_root(&scratch, &kernel, release);

        let (emulator, console) = match self.kernel {
            ARM64 => ("qemu-system-aarch64 -M virt -cpu cortex-a72", "ttyAMA0"),
            _ => ("qemu-system-x86_64", "ttyS0"),
        };
        let mut arguments = format!(
            "{TIME_LIMIT_SECONDS} {emulator} -accel tcg -nic none -smp 2 -m 2048 -no-reboot \
             -trace enable=ide_*exec_cmd,file=trace -trace enable=execute_ncq_command_read,file=trace \
             -display none -vga none \
             -serial file:console -initrd initramfs -kernel {}/boot/vmlinuz-{release}",
            kernel.display()
        );
        for (image, devices) in DISKS {
            fs::File::create(scratch.path(image)).unwrap().set_len(DISK_BYTES).unwrap();
            arguments += &format!(
                " -drive file={image},id={image},format=raw,if=none,discard=unmap {devices}"
            );
        }
        for (image, mib) in *images {
            fs::File::create(scratch.path(image)).unwrap().set_len(mib << 20).unwrap();
            arguments += &format!(" -drive file={image},id={image},format=raw,if=none");
        }
        let mut qemu = scratch.command("timeout", &format!("{arguments} {devices}"));
        let ended =
            qemu.args(["-append", &format!("console={console} quiet panic=-1")]).output().unwrap();
        let console = fs::read(scratch.path("console")).unwrap_or_default();
        let console = String::from_utf8_lossy(&console);
        scratch.run("tar", "-xf results");
        let status = fs::read_to_string(scratch.path("out/exit-status")).ok();
        let is_emulators_fault = console.trim().is_empty() || console.contains("int3: 0000 [#1]");
        if status.is_none() && is_emulators_fault && ended.status.success() {
            eprintln!("the {} guest reset itself, and is booted again", self.kernel);
            return None;
        }
        assert_eq!(status.as_deref(), Some("0\n"), "{console}\n{ended:?}");
        Some(Results(scratch))
    }

    fn pack_root(&self, scratch: &Scratch, kernel: &Path, release: &str) {
        let root = scratch.path("root");
        if self.kernel == ARM64 {
            copy_into(&root, &kernel.join("bin/busybox"), Path::new("usr/bin/busybox"));
            // A guest that boots Debian gets it from a package.
            if !root.join("debian.tar").exists() {
                copy_into(
                    &root,
                    &path_from("DISKWATT_ARM64_BINARY"),
                    Path::new("usr/bin/diskwatt"),
                );
            }
        } else {
            ["busybox", BINARY]
                .iter()
                .chain(self.tools)
                .for_each(|tool| install_program(&root, tool));
        }
        let query = |wanted: &[&str]| {
            format!(
                "--config /dev/null --all --show-depends --dirname {} --set-version {release} {}",
                kernel.display(),
                wanted.join(" ")
            )
        };
        let former = scratch.command("modprobe", &query(&FORMER_DRIVERS)).output().unwrap().stdout;
        let listing = scratch.run("modprobe", &query(&[&DRIVERS, self.modules].concat()))
            + &String::from_utf8(former).unwrap();
        let modules: BTreeSet<_> =
            listing.lines().filter_map(|line| line.strip_prefix("insmod ")).collect();
        for module in modules.iter().map(|module| Path::new(module.trim())) {
            copy_into(&root, module, module.strip_prefix(kernel).unwrap());
        }
        scratch.run("find", "root -name *.ko.xz -exec unxz {} +");
        scratch.run("depmod", &format!("--basedir root {release}"));
        copy_into(&root, &crate::support::in_project("tests/guest/init"), Path::new("init"));
        scratch.write("root/drivers", [&DRIVERS[..], &FORMER_DRIVERS].concat().join(" "));
        scratch.write("root/plain.toml", PLAIN_DRIVE);
        scratch.write("root/quick.toml", QUICK_DRIVE);
        scratch.write("root/script", self.script);
        succeed(
            scratch
                .command("sh", "-c")
                .arg("cd root && find . | cpio --quiet -o -H newc > ../initramfs"),
        );
    }
}
