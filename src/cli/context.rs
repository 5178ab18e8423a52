//! What commands share: the config, the database and a writer.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context as _, Result};
use tokio_util::sync::CancellationToken;

use crate::audit::Source;
use crate::clock::Clock;
use crate::config::{Config, LogFormat};
use crate::domain::Input;
use crate::domain::command::Command;
use crate::domain::fact::Fact;
use crate::ingest::items::Items;
use crate::store::{Missing, Store};
use crate::telemetry;
use crate::writer::{Handle, Writer};

pub struct Context {
    pub config_path: Option<PathBuf>,
    log_format: Option<LogFormat>,
    /// Read when first needed, so that a command on an export works whatever the config says.
    config: OnceLock<Config>,
}

impl Context {
    pub fn new(config_path: Option<PathBuf>, log_format: Option<LogFormat>) -> Self {
        Self { config_path, log_format, config: OnceLock::new() }
    }

    pub fn config(&self) -> Result<&Config> {
        if let Some(config) = self.config.get() {
            return Ok(config);
        }
        let mut config = Config::load(self.config_path.as_deref())?;
        config.log.format = self.log_format.unwrap_or(config.log.format);
        telemetry::start_logging(&config.log);
        Ok(self.config.get_or_init(|| config))
    }

    pub async fn store(&self) -> Result<Store> {
        Store::open(self.config()?.database_url.expose(), Missing::Create).await
    }

    /// For audits, where an empty database made by a slip of the path would pass for a clean one.
    pub async fn existing_store(&self) -> Result<Store> {
        Store::open(self.config()?.database_url.expose(), Missing::Refuse).await
    }

    pub async fn source(&self, export: Option<PathBuf>) -> Result<Source> {
        match export {
            Some(path) => Ok(Source::File(path)),
            None => Source::database(&self.existing_store().await?).await,
        }
    }

    /// Runs `work` with a writer that appends and queues, and leaves the calls to a worker.
    pub async fn with_writer<T>(&self, work: impl AsyncFnOnce(&Handle) -> Result<T>) -> Result<T> {
        let store = self.store().await?;
        let (writer, handle) = Writer::new(store.clone(), Clock::System);
        let stop = CancellationToken::new();
        let writing = tokio::spawn(writer.run(stop.clone()));
        let result = work(&handle).await;
        stop.cancel();
        writing.await?;
        store.close().await;
        result
    }

    pub async fn obey(&self, command: Command) -> Result<Vec<Fact>> {
        self.with_writer(async |writer| obey(writer, command).await).await
    }
}

pub async fn obey(writer: &Handle, command: Command) -> Result<Vec<Fact>> {
    Ok(writer.decide(Input::command(actor(), command)).await?.obeyed()?)
}

/// Whom the log names for a command: whoever the shell says is running it.
pub fn actor() -> String {
    ["SUDO_USER", "USER"]
        .iter()
        .find_map(|name| std::env::var(name).ok())
        .map_or("cli".into(), |user| format!("cli:{user}"))
}

/// The events in a file, where `-` is standard input.
pub fn events_in(path: &Path) -> Result<Items> {
    let items = if path == Path::new("-") {
        Items::new(std::io::stdin())
    } else {
        std::fs::File::open(path)
            .and_then(|file| Items::new(crate::audit::progress(file.metadata()?.len()).wrap_read(file)))
    };
    let mut items = items.with_context(|| format!("cannot read {}", path.display()))?;
    items.require_an_event().with_context(|| format!("nothing was taken from {}", path.display()))?;
    Ok(items)
}
