//! Making Keycloak, the backend, mail and NATS agree with the state.

mod api;
pub mod arrivals;
pub mod backend;
mod breaker;
pub mod facts;
mod failure;
pub mod hints;
pub mod keycloak;
pub mod mail;
mod runner;
pub mod sweeps;
pub mod transport;
pub mod waldur;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::api::ServiceKind;
use self::backend::{Backend, FollowingRedirects};
use self::breaker::Breaker;
pub use self::failure::{Failure, Fault};
use self::keycloak::Keycloak;
use self::mail::Mailer;
pub use self::runner::Runner;
use self::transport::{Http, Transport};
use self::waldur::Waldur;
use crate::config::{Config, ConfigError};
use crate::domain::ids::Text;
use crate::domain::work::{BACKEND_LANE, KEYCLOAK_LANES, MAIL_LANE};

/// The services that the config names. Making them calls nobody.
#[derive(Default)]
pub struct Services {
    pub keycloak: BTreeMap<Text, Keycloak>,
    pub backend: Option<Backend>,
    pub mail: Option<Mailer>,
    pub waldur: Option<Waldur>,
    lanes: Vec<Text>,
}

impl Services {
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        let mut services =
            Self { mail: config.smtp.as_ref().map(Mailer::new).transpose()?, lanes: config.lanes(), ..Self::default() };
        for (name, keycloak) in &config.keycloak {
            let http = Http::new(
                &format!("keycloak.{name}"),
                keycloak.ca_file.as_deref(),
                keycloak.ssl_verify.0,
                keycloak.timeout_seconds.0,
            )?;
            services.keycloak.insert(name.clone(), Keycloak::new(name, keycloak, Arc::new(http)));
        }
        services.backend = match &config.backend {
            Some(backend) if backend.mock.0 => Some(Backend::mock(backend, Arc::new(backend::StandIn::default()))),
            Some(backend) => Some(Backend::new(
                backend,
                Arc::new(FollowingRedirects(Http::new(
                    "backend",
                    backend.ca_file.as_deref(),
                    true,
                    backend.timeout_seconds.0,
                )?)),
            )),
            None => None,
        };
        services.waldur = config.waldur.as_ref().map(|it| Waldur::new(it, config.guard.limits())).transpose()?;
        Ok(services)
    }

    /// As the config says, with every Keycloak connection and the backend answered in this process.
    pub fn standing_in(
        config: &Config,
        keycloak: impl Fn(&str) -> Arc<dyn Transport>,
        backend: Arc<dyn Transport>,
    ) -> Self {
        Self {
            keycloak: config
                .keycloak
                .iter()
                .map(|(name, config)| (name.clone(), Keycloak::new(name, config, keycloak(name))))
                .collect(),
            backend: config.backend.as_ref().map(|config| Backend::mock(config, backend)),
            mail: None,
            waldur: None,
            lanes: config.lanes(),
        }
    }

    pub fn keycloak(&self, connection: &str) -> Result<&Keycloak, Failure> {
        let unknown = || {
            format!(
                "the Keycloak connection {connection:?} is unknown: add [keycloak.{connection}] to the config, \
                 or correct the offering's keycloak_connection"
            )
        };
        self.keycloak.get(connection).ok_or_else(|| Failure::new(Fault::Refused, unknown()))
    }

    pub fn backend(&self) -> Result<&Backend, Failure> {
        self.backend
            .as_ref()
            .ok_or_else(|| Failure::new(Fault::Refused, "there is no backend: add [backend] to the config"))
    }

    pub fn lanes(&self) -> impl Iterator<Item = Text> {
        self.lanes.iter().cloned()
    }

    /// Whether a service stands behind this lane.
    pub fn has(&self, lane: &str) -> bool {
        self.service(lane).is_some()
    }

    fn service(&self, lane: &str) -> Option<&dyn Service> {
        match lane {
            BACKEND_LANE => self.backend.as_ref().map(|backend| backend as _),
            MAIL_LANE => self.mail.as_ref().map(|mailer| mailer as _),
            _ => self.keycloak.get(lane.strip_prefix(KEYCLOAK_LANES)?).map(|keycloak| keycloak as _),
        }
    }
}

/// What the runner needs of whatever stands behind a lane.
#[async_trait::async_trait]
pub trait Service: Send + Sync {
    fn breaker(&self) -> &Breaker;
    /// One cheap call that changes nothing, made whether or not the breaker is open.
    async fn probe(&self) -> Result<(), Failure>;
}
