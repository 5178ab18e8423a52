//! A PostgreSQL server of its own, for tests that restart it or need TLS.

use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use super::{Process, free_port, tls};

const NOBODY: u32 = 65_534;
pub const PASSWORD: &str = "database-password-of-the-tests";

pub struct Postgres {
    pub port: u16,
    server: Option<Process>,
    folder: tempfile::TempDir,
    /// PostgreSQL refuses to run as root.
    as_nobody: bool,
}

impl Postgres {
    /// It takes only connections with TLS and the password.
    pub async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().to_owned();
        let mut postgres =
            Self { port: free_port(), server: None, as_nobody: path.metadata().unwrap().uid() == 0, folder };
        tls::write_certificates(&path);
        std::fs::set_permissions(path.join("server.key"), PermissionsExt::from_mode(0o600)).unwrap();
        std::fs::write(path.join("password"), PASSWORD).unwrap();
        if postgres.as_nobody {
            [&path, &path.join("server.key")].iter().for_each(|path| chown(path, Some(NOBODY), Some(NOBODY)).unwrap());
        }
        let output = postgres
            .command("initdb")
            .args(["-D", "data", "-U", "tenure", "--pwfile=password", "--no-sync", "-E", "UTF8", "--locale=C"])
            .output()
            .expect("initdb is not on the PATH: run scripts/test");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        std::fs::write(path.join("data/pg_hba.conf"), "hostssl all all 127.0.0.1/32 scram-sha-256\n").unwrap();
        postgres.start().await;
        postgres
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path());
        if self.as_nobody {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    async fn start(&mut self) {
        let mut command = self.command("postgres");
        command.args([
            "-D",
            "data",
            "-p",
            &self.port.to_string(),
            "--listen_addresses=127.0.0.1",
            "--unix_socket_directories=",
            "--ssl=on",
            "--ssl_cert_file=../server.pem",
            "--ssl_key_file=../server.key",
        ]);
        self.server
            .insert(Process::start(&mut command, self.folder.path()))
            .await_line("ready to accept connections")
            .await;
    }

    /// Stops it at once, as in a crash, so that it has to recover.
    pub async fn restart(&mut self) {
        self.server.take().unwrap().end("QUIT").await;
        self.start().await;
    }

    pub fn url(&self) -> String {
        format!(
            "postgres://tenure:{PASSWORD}@127.0.0.1:{}/postgres?sslmode=verify-full&sslrootcert={}",
            self.port,
            self.folder.path().join("ca.pem").display()
        )
    }
}

impl Drop for Postgres {
    /// Killing only the first process would leave its children and its shared memory.
    fn drop(&mut self) {
        let _ = self.command("pg_ctl").args(["stop", "-D", "data", "-m", "immediate", "-W"]).output();
        for _ in 0..500 {
            if self.server.as_mut().is_some_and(Process::is_running) {
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
        }
    }
}

/// PgBouncer with its default settings.
pub struct PgBouncer {
    pub port: u16,
    _process: Process,
    _folder: tempfile::TempDir,
}

impl PgBouncer {
    pub async fn before(url: &str) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let server_port = url.parse::<url::Url>().unwrap().port().unwrap();
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={server_port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n"
        );
        std::fs::write(folder.path().join("settings"), settings).unwrap();
        std::fs::write(folder.path().join("users"), "\"postgres\" \"\"\n").unwrap();
        let mut command = Command::new("pgbouncer");
        command.arg("settings").current_dir(&folder);
        // It refuses to run as root.
        if folder.path().metadata().unwrap().uid() == 0 {
            chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
            command.arg("--user=nobody");
        }
        let mut process = Process::start(&mut command, folder.path());
        process.await_line("process up").await;
        Self { port, _process: process, _folder: folder }
    }
}
