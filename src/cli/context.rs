//! What commands share: the config, the database and a writer.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Result, bail};
use tokio_util::sync::CancellationToken;

use super::output::note;
use crate::audit::Source;
use crate::auth::ErasureKeyFile;
use crate::clock::Clock;
use crate::config::{Config, LogFormat};
use crate::domain::Input;
use crate::domain::input::Command;
use crate::domain::log::Fact;
use crate::store::{LONG_TIMEOUT, Missing, NoTables, Origin, Store, sqlite_file};
use crate::telemetry;
use crate::writer::{Handle, Writer};

#[derive(Debug, thiserror::Error)]
#[error("there is no database at {0}: check database_url and the working folder")]
pub struct NoDatabase(String);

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

    /// For `run`, `init` and `restore`, which are meant to make a database where there is none.
    pub async fn own_store(&self, timeout: Duration) -> Result<Store> {
        let url = self.config()?.database_url.expose();
        if let Some(mix_up) = self.mix_up(url) {
            note(format!("warning: {mix_up}; making a new one"));
        }
        let (store, _) = Store::open(url, Missing::Create, timeout).await?;
        store.require_writable().await?;
        Ok(store)
    }

    /// For any other command, where a new database is more likely a slip of the working folder.
    pub async fn store(&self) -> Result<Store> {
        self.open(Missing::Create).await
    }

    async fn open(&self, missing: Missing) -> Result<Store> {
        let url = self.config()?.database_url.expose();
        if let Some(mix_up) = self.mix_up(url) {
            bail!("{mix_up}\n  hint: run the command in that folder, or give database_url a full path");
        }
        let (store, origin) = Store::open(url, missing, LONG_TIMEOUT).await?;
        if origin == Origin::Made {
            note(format!("warning: there was no database, so a new and empty one was made at {}", whereabouts(url)));
        }
        Ok(store)
    }

    /// For audits, where an empty database made by a slip of the path would pass for a clean one.
    pub async fn existing_store(&self) -> Result<Store> {
        let url = self.config()?.database_url.expose();
        if sqlite_file(url).is_some_and(|file| !file.exists()) && self.mix_up(url).is_none() {
            bail!(NoDatabase(whereabouts(url)));
        }
        let opened = self.open(Missing::Refuse).await;
        opened.map_err(|error| if error.is::<NoTables>() { NoDatabase(whereabouts(url)).into() } else { error })
    }

    /// Names both places, if the SQLite file is absent here and the config's folder has one of that name.
    fn mix_up(&self, url: &str) -> Option<String> {
        let file = sqlite_file(url).filter(|file| !file.exists())?;
        let beside = self.config_path.as_ref()?.parent()?.join(&file).canonicalize().ok()?;
        Some(format!(
            "there is no database at {}, but there is one beside the config, {}",
            whereabouts(url),
            beside.display()
        ))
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
        store.require_writable().await?;
        let (mut writer, handle) = Writer::new(store.clone(), Clock::System);
        writer.attach_erasure_key(ErasureKeyFile::new(&self.config()?.tokens));
        let stop = CancellationToken::new();
        let writing = writer.spawn(stop.clone());
        let result = work(&handle).await;
        stop.cancel();
        writing.await?;
        store.close().await;
        result
    }

    /// A config that is only for reaching the database says nothing about the worker's.
    pub async fn configure_if_new(&self, writer: &Handle) -> Result<()> {
        let config = self.config()?;
        let is_a_workers = !config.keycloak.is_empty() || config.guard.event_people.is_some();
        if is_a_workers && writer.read(|state| state.settings.iter().next().is_none()).await? {
            obey(writer, Command::Configure(config.settings())).await?;
        }
        Ok(())
    }

    pub async fn obey(&self, command: Command) -> Result<Vec<Fact>> {
        self.with_writer(async |writer| obey(writer, command).await).await
    }
}

/// A SQLite file's full path, or PostgreSQL's address without its credentials and options.
pub fn whereabouts(url: &str) -> String {
    if let Some(file) = sqlite_file(url) {
        return std::path::absolute(&file).unwrap_or(file).display().to_string();
    }
    match url::Url::parse(url) {
        Ok(url) => format!("postgres://{}", &url[url::Position::BeforeHost..url::Position::AfterPath]),
        Err(_) => "database_url".to_owned(),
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
