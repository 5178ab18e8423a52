//! Real NATS servers, started from the configurations in nats/.

use std::process::Command;

use async_nats::jetstream;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::{Process, eventually, free_port, in_repository, text};

pub const PASSWORD: &str = "nats-password-of-the-tests";

pub struct Nats {
    config: String,
    /// For each server, its client port and its cluster port.
    ports: Vec<(u16, u16)>,
    pub servers: Vec<Option<Process>>,
    pub folder: tempfile::TempDir,
}

impl Nats {
    pub const PASSWORD: &str = PASSWORD;

    /// `config` is a file in nats/. No server runs yet.
    pub fn stopped(config: &'static str, count: usize) -> Self {
        Self {
            config: in_repository(&format!("nats/{config}")),
            ports: (0..count).map(|_| (free_port(), free_port())).collect(),
            servers: (0..count).map(|_| None).collect(),
            folder: tempfile::tempdir().unwrap(),
        }
    }

    pub async fn new() -> Self {
        let mut nats = Self::stopped("single.conf", 1);
        nats.start(0).await;
        nats
    }

    /// One server with `settings` in place of the shipped accounts. Unless they list users, anyone may do anything.
    pub async fn plain(settings: &str) -> Self {
        let mut nats = Self::stopped("", 1);
        nats.config = nats.folder.path().join("plain.conf").display().to_string();
        let config = format!("listen: $NATS_LISTEN\nstore_dir: $NATS_STORE_DIR\njetstream: enabled\n{settings}");
        std::fs::write(&nats.config, config).unwrap();
        nats.start(0).await;
        nats
    }

    pub async fn start(&mut self, number: usize) {
        let (folder, (port, cluster_port)) = (self.folder.path(), self.ports[number]);
        let routes: Value =
            self.ports.iter().map(|(_, port)| format!("nats://route:{PASSWORD}@127.0.0.1:{port}")).collect();
        let mut command = Command::new("nats-server");
        command.args(["--config", &self.config]);
        command.envs(
            ["ADMIN", "TENURE", "PUBLISHER", "LISTENER", "READER", "ROUTE"]
                .map(|user| (format!("NATS_{user}_PASSWORD"), PASSWORD)),
        );
        command.envs([
            ("NATS_LISTEN", format!("127.0.0.1:{port}")),
            ("NATS_CLUSTER_LISTEN", format!("127.0.0.1:{cluster_port}")),
            ("NATS_SERVER_NAME", format!("node{number}")),
            ("NATS_ROUTES", routes.to_string()),
        ]);
        command.envs([
            ("NATS_STORE_DIR", self.store(number)),
            ("NATS_TLS_CERT_FILE", folder.join("server.pem")),
            ("NATS_TLS_KEY_FILE", folder.join("server.key")),
        ]);
        self.servers[number].insert(Process::start(&mut command, folder)).await_line("Server is ready").await;
    }

    pub fn store(&self, number: usize) -> std::path::PathBuf {
        self.folder.path().join(format!("store{number}"))
    }

    pub async fn stop(&mut self, number: usize) {
        self.servers[number].take().unwrap().end("TERM").await;
    }

    pub fn url_for(&self, user: &str) -> String {
        format!("nats://{user}:{PASSWORD}@127.0.0.1:{}", self.ports[0].0)
    }

    fn urls(&self) -> Vec<String> {
        self.ports.iter().map(|(port, _)| format!("nats://127.0.0.1:{port}")).collect()
    }

    pub fn config(&self) -> Value {
        json!({
            "enabled": true,
            "url": self.urls().join(","),
            "user": "tenure",
            "password": PASSWORD,
            "replicas": self.ports.len(),
        })
    }

    pub async fn jetstream(&self, user: &str) -> jetstream::Context {
        jetstream::new(
            async_nats::ConnectOptions::with_user_and_password(user.into(), PASSWORD.into())
                .connect(self.urls())
                .await
                .unwrap(),
        )
    }

    /// Makes the stream of events from its file in nats/streams, with `changes`.
    pub async fn create_stream(&self, changes: Value) {
        let mut config: Value =
            std::fs::read_to_string(in_repository("nats/streams/events.json")).unwrap().parse().unwrap();
        config["num_replicas"] = json!(self.ports.len());
        config.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let admin = self.jetstream("admin").await;
        eventually(true, async || {
            admin
                .request::<_, _, Value>(format!("STREAM.CREATE.{}", text(&config["name"])), &config)
                .await
                .is_ok_and(|answer| answer["error"].is_null())
        })
        .await;
    }

    pub async fn stream(&self, name: &str) -> jetstream::stream::Stream {
        let admin = self.jetstream("admin").await;
        eventually(true, async || admin.get_stream(name).await.is_ok()).await;
        admin.get_stream(name).await.unwrap()
    }

    /// Publishes in order, each until it is stored.
    pub async fn publish(&self, events: &[Value]) {
        let publisher = self.jetstream("publisher").await;
        for event in events {
            let (subject, body) = (format!("tenure.events.{}", text(&event["type"])), event.to_string());
            eventually(true, async || {
                async { publisher.publish(subject.clone(), body.clone().into()).await?.await }.await.is_ok()
            })
            .await;
        }
    }

    /// Publishes `count` copies of bytes that a client library would refuse to send.
    pub async fn publish_raw(&self, event_type: &[u8], headers: &[u8], body: &[u8], count: usize) {
        let mut link = BufReader::new(TcpStream::connect(("127.0.0.1", self.ports[0].0)).await.unwrap());
        let login = json!({"verbose": false, "headers": true, "user": "publisher", "pass": PASSWORD});
        link.write_all(format!("CONNECT {login}\r\nSUB _INBOX.raw 1\r\n").as_bytes()).await.unwrap();
        let sizes = format!(" _INBOX.raw {} {}\r\n", headers.len(), headers.len() + body.len());
        let message = [b"HPUB tenure.events.", event_type, sizes.as_bytes(), headers, body, b"\r\n"].concat();
        link.write_all(&message.repeat(count)).await.unwrap();
        let (mut answers, mut stored) = (link.lines(), 0);
        while stored < count {
            let line = tokio::time::timeout(super::PATIENCE, answers.next_line()).await.unwrap().unwrap().unwrap();
            assert!(!line.starts_with("-ERR") && !line.contains("\"error\""), "{line}");
            stored += usize::from(line.contains("\"seq\""));
        }
    }

    /// As [`Self::publish`], many at a time. Each names the sequence that it follows, so after a
    /// failure nothing later has been stored, and publishing goes on from the stream's end.
    pub async fn publish_quickly(&self, events: &[Value]) {
        let (publisher, admin) = (self.jetstream("publisher").await, self.jetstream("admin").await);
        let end = async || loop {
            if let Ok(stream) = admin.get_stream("TENURE").await {
                return stream.cached_info().state.last_sequence;
            }
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        };
        let publishing = async {
            let first = end().await;
            while let Some(rest) = events.get((end().await - first) as usize..).filter(|rest| !rest.is_empty()) {
                let mut acknowledgements = Vec::new();
                for (event, follows) in rest.iter().take(500).zip(first + (events.len() - rest.len()) as u64..) {
                    let message = jetstream::message::PublishMessage::build()
                        .payload(event.to_string().into())
                        .expected_last_sequence(follows);
                    acknowledgements.extend(
                        publisher
                            .send_publish(format!("tenure.events.{}", text(&event["type"])), message)
                            .await
                            .map(IntoFuture::into_future),
                    );
                }
                futures_util::future::join_all(acknowledgements).await;
            }
        };
        tokio::time::timeout(5 * super::PATIENCE, publishing).await.expect("the stream takes no messages");
    }

    /// Every message of a stream, as JSON.
    pub async fn messages(&self, name: &str) -> Vec<Value> {
        let (stream, mut messages) = (self.stream(name).await, Vec::new());
        for sequence in stream.cached_info().state.first_sequence.max(1)..=stream.cached_info().state.last_sequence {
            let message = stream.get_raw_message(sequence).await.unwrap();
            let mut body: Value = serde_json::from_slice(&message.payload).unwrap();
            body["subject"] = json!(message.subject.as_str());
            messages.push(body);
        }
        messages
    }
}
