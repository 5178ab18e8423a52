//! A process that ends with the test that started it.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use super::eventually;

pub struct Process {
    child: Child,
    log: PathBuf,
}

/// Below the range that the system gives to outgoing connections, so that it stays free across a restart.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let start = 10_000 + (std::process::id() % 20) as u16 * 1000;
    let mut ports = (0..1000).map(|_| start + TAKEN.fetch_add(1, Ordering::Relaxed) % 1000);
    ports.find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).expect("no port is free")
}

impl Process {
    pub fn start(command: &mut Command, folder: &Path) -> Self {
        let log = folder.join(super::unique("output") + ".log");
        let file = File::create(&log).unwrap();
        let child = command.stdin(Stdio::null()).stdout(file.try_clone().unwrap()).stderr(file).spawn();
        Self {
            child: child
                .unwrap_or_else(|error| panic!("cannot start {:?}: {error}; run scripts/test", command.get_program())),
            log,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    pub async fn await_line(&mut self, part: &str) -> String {
        eventually(true, async || {
            assert!(self.is_running(), "it has exited");
            self.log().split_inclusive('\n').any(|line| line.contains(part) && line.ends_with('\n'))
        })
        .await;
        self.log().lines().find(|line| line.contains(part)).unwrap().to_owned()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn signal(&self, name: &str) {
        assert!(Command::new("sh").args(["-c", &format!("kill -s {name} {}", self.id())]).status().unwrap().success());
    }

    pub async fn end(&mut self, signal: &str) -> ExitStatus {
        self.signal(signal);
        eventually(false, async || self.is_running()).await;
        self.child.wait().unwrap()
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!(
                "the output of process {} ended:\n{}",
                self.id(),
                lines[lines.len().saturating_sub(8)..].join("\n")
            );
        }
    }
}
