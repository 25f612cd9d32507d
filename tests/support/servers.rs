//! A real mergerfs and a real smbd, which end with the test.

use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Child, Scratch, wait_for};

pub struct Pool {
    pub point: PathBuf,
    _server: Child,
}

impl Pool {
    /// It is mounted at `pool` in the scratch folder.
    pub fn of(scratch: &Scratch, branches: &[&Path], options: &str) -> Pool {
        let point = scratch.path("pool");
        std::fs::create_dir_all(&point).unwrap();
        let mut command = scratch.command("mergerfs", &format!("-f -o minfreespace=1M,{options}"));
        command.arg(std::env::join_paths(branches).unwrap()).arg(&point);
        let pool = Pool { point, _server: Child::spawn(scratch, command) };
        wait_for("the pool", || {
            let mounts = std::fs::read_to_string("/proc/self/mounts").unwrap();
            mounts.contains(pool.point.to_str().unwrap()).then_some(())
        });
        pool
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.point).status();
    }
}

/// It shares one folder as `files`, on loopback.
pub struct Samba {
    config: PathBuf,
    port: u16,
    server: Child,
}

impl Samba {
    pub fn sharing(scratch: &Scratch, folder: &Path) -> Samba {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let own = scratch.path("samba");
        let places = ["lock directory", "state directory", "cache directory", "pid directory"];
        let places = places.iter().chain(&["private dir", "ncalrpc dir"]);
        let places: String = places.map(|key| format!("{key} = {}\n", own.display())).collect();
        scratch.write(
            "samba/smb.conf",
            format!(
                "[global]\n{places}interfaces = 127.0.0.1 ::1\nbind interfaces only = yes\n\
                smb ports = {port}\ndisable netbios = yes\nload printers = no\n\
                map to guest = bad user\nguest account = root\nlog file = {}/log\n\
                [files]\npath = {}\nguest ok = yes\nread only = no\n",
                own.display(),
                folder.display()
            ),
        );
        let config = own.join("smb.conf");
        // It ends its whole process group on the way out, and so has to make its own.
        let mut command = scratch.command("smbd", "--foreground --configfile");
        command.arg(&config).stdin(Stdio::null());
        let server = Child::spawn(scratch, command);
        wait_for("smbd", || TcpStream::connect(("127.0.0.1", port)).ok());
        Samba { config, port, server }
    }

    /// smbclient with these commands. Over loopback, a client has the address that it connects to.
    pub fn client(&self, address: &str, commands: &str) -> Command {
        let mut command = Command::new("smbclient");
        command.args(["//localhost/files", "-N", "-I", address, "-c", commands]);
        command.args(["-p", &self.port.to_string(), "-s"]).arg(&self.config);
        command
    }
}

impl Drop for Samba {
    fn drop(&mut self) {
        self.server.terminate();
    }
}
