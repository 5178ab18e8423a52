//! The connection to NATS, and Tenure's two streams.

mod consumer;
mod message;
mod requirements;

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Result, anyhow};
use async_nats::jetstream::context::GetStreamErrorKind;
use async_nats::jetstream::stream::{self, PersistenceMode, Stream};
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{Client, ConnectOptions};

pub use self::consumer::Consumer;
pub use self::message::{Message, Undeliverable, nanos};
use crate::config::{self, ConfigError};
use crate::domain::ids::Position;
use crate::domain::time::Timestamp;

/// The permissions in nats/ let Tenure alone subscribe to these inboxes.
const INBOX_PREFIX: &str = "_INBOX_tenure";
const ANSWER_WITHIN: Duration = Duration::from_secs(3);
/// The first server that lets one stream go without `sync_interval: always`, if it has a single replica.
const SKIPS_SYNCS_FROM: [u32; 3] = [2, 12, 0];

pub const CONNECTION_LOST: &str = "the connection to NATS is lost";

/// A fact as it is published.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct CloudEvent<'a> {
    pub specversion: &'a str,
    /// The entry's hash.
    pub id: String,
    pub source: &'a str,
    #[serde(rename = "type")]
    pub name: &'a str,
    pub time: Timestamp,
    pub sequence: Position,
    pub datacontenttype: &'a str,
    #[serde(borrow)]
    pub data: &'a serde_json::value::RawValue,
}

#[derive(Clone)]
pub struct Nats {
    pub client: Client,
    pub jetstream: jetstream::Context,
    config: config::Nats,
}

impl Nats {
    /// Fails if no server answers now.
    pub async fn connect(config: &config::Nats) -> Result<Self> {
        let client = options(config).await?.connect(config.servers().unwrap_or_default()).await;
        let client = client.map_err(|error| {
            anyhow!(
                "cannot connect to NATS: {error}\n  \
                 hint: check nats.url and its credentials, and that nats-server runs with JetStream (-js)"
            )
        })?;
        let api = config.domain.as_ref().map_or("$JS.API".to_owned(), |domain| format!("$JS.{domain}.API"));
        let jetstream = jetstream::ContextBuilder::new().timeout(ANSWER_WITHIN).api_prefix(api).build(client.clone());
        Ok(Self { client, jetstream, config: config.clone() })
    }

    /// `kind` is `events`, `facts` or `hints`.
    pub fn subject(&self, kind: &str, rest: &str) -> String {
        format!("{}.{kind}.{rest}", self.config.subject_prefix)
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    /// While the connection is down, that is the cause of whatever fails.
    pub fn cause_of(&self, error: anyhow::Error) -> anyhow::Error {
        if self.is_connected() { error } else { anyhow!(CONNECTION_LOST) }
    }

    /// More than any message takes, with its subject.
    pub fn largest_delivery(&self) -> usize {
        self.client.max_payload() + (64 << 10)
    }

    /// Goes up with each reconnection, however brief.
    pub fn connections_made(&self) -> u64 {
        self.client.statistics().connects.load(Ordering::Relaxed)
    }

    pub fn events_name(&self) -> String {
        self.config.stream.clone()
    }

    pub fn facts_name(&self) -> String {
        format!("{}_FACTS", self.config.stream)
    }

    pub async fn events(&self) -> Result<Stream> {
        self.stream(self.events_name(), "events", None).await
    }

    /// Facts are sent again from the log if NATS loses its last ones, so it need not sync each.
    pub async fn facts(&self) -> Result<Stream> {
        let may_skip_syncs = self.config.replicas.0 == 1 && self.is_at_least(&SKIPS_SYNCS_FROM);
        self.stream(self.facts_name(), "facts", may_skip_syncs.then_some(PersistenceMode::Async)).await
    }

    /// `None` if the server says that there is no such stream.
    pub async fn existing(&self, name: &str) -> Result<Option<Stream>> {
        match self.jetstream.get_stream(name).await {
            Ok(stream) => Ok(Some(stream)),
            Err(error) if is_not_found(&error.kind()) => Ok(None),
            Err(error) => Err(anyhow!(
                "cannot read the stream {name} ({error}): JetStream must be on, nats.domain right, \
                 and Tenure's user needs the permissions in nats/"
            )),
        }
    }

    /// Creates the stream if it is absent, and never alters one that exists.
    async fn stream(&self, name: String, kind: &str, persist_mode: Option<PersistenceMode>) -> Result<Stream> {
        if let Some(stream) = self.existing(&name).await? {
            return Ok(stream);
        }
        let config = stream::Config {
            name: name.clone(),
            subjects: vec![self.subject(kind, ">")],
            num_replicas: self.config.replicas.0 as usize,
            max_age: self.config.max_age_days.map_or(Duration::ZERO, |days| Duration::from_hours(24) * days.0),
            persist_mode,
            ..stream::Config::default()
        };
        self.jetstream.create_stream(config).await.map_err(|error| anyhow!("cannot create the stream {name}: {error}"))
    }
}

/// Also checks the files that the config names.
pub async fn options(config: &config::Nats) -> Result<ConnectOptions, ConfigError> {
    let mut options = ConnectOptions::new()
        .name("tenure")
        .custom_inbox_prefix(INBOX_PREFIX)
        .connection_timeout(ANSWER_WITHIN)
        .ping_interval(Duration::from_secs(2))
        .reconnect_delay_callback(|attempts| Duration::from_millis(100 * attempts.saturating_sub(1).min(10) as u64));
    let in_url = config
        .servers()
        .unwrap_or_default()
        .iter()
        .find_map(|server| Some((server.username()?.to_owned(), server.password().map(str::to_owned))));
    let decoded = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    options = match (&config.user, &config.password, in_url) {
        (Some(user), Some(password), _) => options.user_and_password(user.clone(), password.expose().to_owned()),
        (_, _, Some((user, Some(password)))) => options.user_and_password(decoded(&user), decoded(&password)),
        (_, _, Some((token, None))) => options.token(decoded(&token)),
        _ => options,
    };
    if let Some(path) = &config.credentials_file {
        options = options
            .credentials_file(path)
            .await
            .map_err(|error| ConfigError(format!("nats.credentials_file: {}: {}", path.display(), error.kind())))?;
    }
    if let Some(path) = &config.ca_file {
        options = options.add_root_certificates(readable("ca_file", path)?).require_tls(true);
    }
    if let (Some(certificate), Some(key)) = (&config.cert_file, &config.key_file) {
        let (certificate, key) = (readable("cert_file", certificate)?, readable("key_file", key)?);
        options = options.add_client_certificate(certificate, key).require_tls(true);
    }
    Ok(options)
}

fn readable(key: &str, path: &Path) -> Result<PathBuf, ConfigError> {
    std::fs::File::open(path).map_err(|error| ConfigError(format!("nats.{key}: {}: {error}", path.display())))?;
    Ok(path.to_owned())
}

fn is_not_found(kind: &GetStreamErrorKind) -> bool {
    matches!(kind, GetStreamErrorKind::JetStream(error) if error.error_code() == ErrorCode::STREAM_NOT_FOUND)
}
