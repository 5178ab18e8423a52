//! One installation of Tenure: a folder, a config and a database.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use sqlx::{AssertSqlSafe, Connection};
use tokio::io::AsyncWriteExt;

use super::{Api, Nats, Process, Realm, eventually, lines, rows, text, unique, variable};

pub const OPERATOR_TOKEN: &str = "operator-token-of-the-tests";

pub struct Site {
    pub config: Value,
    folder: tempfile::TempDir,
}

pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

pub struct Worker {
    pub process: Process,
    /// As the operator.
    pub api: Api,
}

fn merge(into: &mut Value, more: Value) {
    match more {
        Value::Object(members) if into.is_object() => {
            members.into_iter().for_each(|(key, value)| merge(&mut into[key], value))
        }
        value => *into = value,
    }
}

impl Site {
    /// On SQLite, with no NATS, Keycloak or schedule.
    pub fn new() -> Self {
        let schedule = json!({
            "sync_pending_memberships": "",
            "cleanup_orphaned_groups": "",
            "cleanup_orphaned_memberships": "",
            "verify_service_accounts": "",
        });
        let http = json!({"listen": "127.0.0.1:0", "operator_token": OPERATOR_TOKEN});
        let config = json!({
            "database_url": "sqlite://tenure.db",
            "log": {"format": "json", "level": "debug"},
            "nats": {"enabled": false},
            "http": http,
            "schedule": schedule,
        });
        Self { config, folder: tempfile::tempdir().unwrap() }
    }

    pub async fn on_postgres() -> Self {
        let (server, name) = (variable("TEST_POSTGRES_URL"), unique("tenure"));
        let mut connection = sqlx::PgConnection::connect(&server).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(format!("CREATE DATABASE {name}"))).execute(&mut connection).await.unwrap();
        Self::new().with(json!({"database_url": format!("{}/{name}", server.rsplit_once('/').unwrap().0)}))
    }

    pub fn with(mut self, more: Value) -> Self {
        merge(&mut self.config, more);
        self
    }

    pub fn with_nats(self, nats: &Nats) -> Self {
        self.with(json!({"nats": nats.config()}))
    }

    pub fn with_realm(self, realm: &Realm) -> Self {
        self.with(json!({"keycloak": {"default": realm.config()}}))
    }

    /// More keys for `[keycloak.default]`.
    pub fn with_keycloak(self, more: Value) -> Self {
        self.with(json!({"keycloak": {"default": more}}))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name).display().to_string()
    }

    /// `arguments` are separated by spaces, and `~` stands for a space within one.
    pub fn command(&self, arguments: &str) -> Command {
        let config = self.write(&(unique("config") + ".toml"), toml::to_string(&self.config).unwrap());
        // The shell keeps a full disk from being a fatal signal.
        let mut command = Command::new("sh");
        command.args(["-c", "trap '' XFSZ; exec \"$@\"", "sh", env!("CARGO_BIN_EXE_tenure"), "--config", &config]);
        command.args(arguments.split(' ').map(|argument| argument.replace('~', " "))).current_dir(self.folder.path());
        command
    }

    pub async fn attempt_with(&self, arguments: &str, input: impl AsRef<[u8]>) -> Output {
        let mut child = tokio::process::Command::from(self.command(arguments))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let (_, output) = tokio::join!(async move { stdin.write_all(input.as_ref()).await }, child.wait_with_output());
        let output = output.unwrap();
        Output {
            status: output.status.code().unwrap(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    pub async fn attempt(&self, arguments: &str) -> Output {
        self.attempt_with(arguments, "").await
    }

    pub async fn run(&self, arguments: &str) -> String {
        let output = self.attempt(arguments).await;
        assert_eq!(output.status, 0, "tenure {arguments}: {}{}", output.stdout, output.stderr);
        output.stdout
    }

    /// Runs a command that must exit with `status`, and returns its stderr.
    pub async fn fail(&self, status: i32, arguments: &str) -> String {
        let output = self.attempt(arguments).await;
        assert_eq!(output.status, status, "tenure {arguments}: {}{}", output.stdout, output.stderr);
        output.stderr
    }

    pub async fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).await).unwrap()
    }

    pub async fn list(&self, arguments: &str, fields: &[&str]) -> Vec<String> {
        rows(&self.json(arguments).await, fields)
    }

    /// Each membership, revoked ones too, as its username and state.
    pub async fn states(&self) -> Vec<String> {
        self.list("memberships --all", &["username", "state"]).await
    }

    pub async fn errors(&self, list: &str) -> String {
        self.list(list, &["error"]).await.concat()
    }

    pub async fn ingest(&self, events: &[Value]) {
        let output = self.attempt_with("ingest -", lines(events)).await;
        assert_eq!(output.status, 0, "{}", output.stderr);
    }

    /// Runs a worker until nothing is left to do.
    pub async fn settle(&self) {
        self.run("run --until-idle --timeout 120").await;
    }

    pub async fn carry_out(&self, events: &[Value]) {
        self.ingest(events).await;
        self.settle().await;
    }

    /// Runs a cleanup job to its end, and returns its row in `status`.
    pub async fn sweep(&self, arguments: &str) -> Value {
        self.run(&format!("cleanup {arguments}")).await;
        self.settle().await;
        let jobs = self.json("status").await["jobs"].take();
        jobs.as_array().unwrap().iter().find(|job| arguments.starts_with(text(&job["name"]))).unwrap().clone()
    }

    /// Waits for a running worker to give a membership an error that has `part`.
    pub async fn await_error(&self, part: &str) {
        eventually(true, async || self.errors("memberships").await.contains(part)).await;
    }

    pub async fn start(&self) -> Worker {
        let mut process = Process::start(&mut self.command("run"), self.folder.path());
        let started: Value = process.await_line("\"started\"").await.parse().unwrap();
        Worker { api: Api::new(format!("http://{}", text(&started["address"])), OPERATOR_TOKEN), process }
    }

    /// Waits for a running worker to have this many events in the log, and nothing queued.
    pub async fn await_idle(&self, events: usize) {
        eventually((json!(events), json!(0), json!(0)), async || {
            let mut status = self.json("status").await;
            (status["events"].take(), status["lag"].take(), status["queued"].take())
        })
        .await;
    }

    pub async fn event_ids(&self) -> Vec<String> {
        self.json("log --kind event")
            .await
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| text(&entry["id"]).to_owned())
            .collect()
    }

    /// The type and hash of each entry, but for those that a worker writes by itself, in its own time.
    pub async fn entries_from_inputs(&self) -> Vec<String> {
        let mut entries = self.list("log", &["type", "hash"]).await;
        entries.retain(|entry| !["connection.", "log.", "start_origin"].iter().any(|own| entry.starts_with(own)));
        entries
    }

    pub fn is_on_sqlite(&self) -> bool {
        text(&self.config["database_url"]).starts_with("sqlite")
    }

    /// Goes to the database behind Tenure's back.
    pub async fn sql(&self, statements: &str) -> sqlx::Result<()> {
        let sql = sqlx::raw_sql(AssertSqlSafe(statements));
        if self.is_on_sqlite() {
            sql.execute(
                &mut sqlx::SqliteConnection::connect(&format!("sqlite://{}", self.path("tenure.db").display())).await?,
            )
            .await
            .map(drop)
        } else {
            sql.execute(&mut sqlx::PgConnection::connect(text(&self.config["database_url"])).await?).await.map(drop)
        }
    }
}
