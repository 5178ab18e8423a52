//! The settings in `tenure.toml` and the environment. docs/configuration.md describes them.

mod checks;
pub mod cron;
mod layers;
mod values;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use self::checks::require;
use self::cron::Schedule;
pub use self::values::{Address, Seconds, Secret};
use crate::domain::group::GroupPath;
use crate::domain::hold::EventLimit;
use crate::domain::ids::Text;
use crate::domain::input::lenient::{Count, Flag, parsed};
use crate::domain::operations::{Cleanup, Settings};
use crate::domain::reconcile::Limits;
use crate::domain::work::{BACKEND_LANE, EVENTS_LANE, FACTS_LANE, MAIL_LANE, keycloak_lane};

/// Wrong usage or a wrong config, for which the exit status is 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub String);

/// Declares tables in which an unknown key is an error, and a key may have a default.
macro_rules! tables {
    ($($(#[$meta:meta])* $name:ident { $($(#[$field_meta:meta])* $field:ident: $type:ty = $default:expr,)* })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    )*};
}

fn cron(expression: &str) -> Schedule {
    expression.parse().expect("the default schedules are valid")
}

tables! {
    Config {
        database_url: Secret = "sqlite://tenure.db".into(),
        log: Log = Log::default(),
        nats: Nats = Nats::default(),
        http: Http = Http::default(),
        keycloak: BTreeMap<Text, Keycloak> = BTreeMap::new(),
        backend: Option<Backend> = None,
        schedule: Schedules = Schedules::default(),
        smtp: Option<Smtp> = None,
        login: Option<Login> = None,
        registry: Registry = Registry::default(),
        roles: Roles = Roles::default(),
        tokens: Tokens = Tokens::default(),
        guard: Guard = Guard::default(),
        checkpoints: Checkpoints = Checkpoints::default(),
        waldur: Option<Waldur> = None,
    }

    Log {
        format: LogFormat = LogFormat::Text,
        #[serde(deserialize_with = "parsed")]
        level: tracing::Level = tracing::Level::INFO,
    }

    Nats {
        enabled: Flag = Flag(true),
        url: Secret = "nats://127.0.0.1:4222".into(),
        stream: String = "TENURE".into(),
        subject_prefix: String = "tenure".into(),
        replicas: Count = Count(1),
        /// How long the streams that Tenure creates keep a message. The default is for good.
        max_age_days: Option<Count> = None,
        user: Option<String> = None,
        password: Option<Secret> = None,
        credentials_file: Option<PathBuf> = None,
        ca_file: Option<PathBuf> = None,
        cert_file: Option<PathBuf> = None,
        key_file: Option<PathBuf> = None,
        /// JetStream's, for streams that are reached through a leaf node.
        domain: Option<String> = None,
    }

    Http {
        listen: SocketAddr = ([127, 0, 0, 1], 8470).into(),
        public_url: Option<Address> = None,
        operator_token: Option<Secret> = None,
        waldur_hook_secret: Option<Secret> = None,
        /// Opens Kubernetes' two webhooks, and nothing else.
        webhook_token: Option<Secret> = None,
    }

    Keycloak {
        url: Address = Address::default(),
        realm: Text = Text::default(),
        client_id: Option<String> = None,
        client_secret: Option<Secret> = None,
        username: Option<String> = None,
        password: Option<Secret> = None,
        /// Where Tenure logs in. The default is `master` for a user, and `realm` for a client.
        user_realm: Option<String> = None,
        ca_file: Option<PathBuf> = None,
        ssl_verify: Flag = Flag(true),
        concurrency: Count = Count(16),
        timeout_seconds: Seconds = Seconds::new(10),
        adopt_existing_groups: Flag = Flag(false),
        /// Paths below which groups may be made, although roles are inherited there.
        allowed_parents: Vec<String> = Vec::new(),
        /// Whether a new group gets a last name of its own in a realm with federated users.
        distinct_group_names: Flag = Flag(true),
        settle_seconds: Seconds = Seconds::new(30),
        logout_on_deactivation: Flag = Flag(false),
        require_verified_email: Flag = Flag(false),
        providers_may_search: Flag = Flag(false),
    }

    Backend {
        url: Address = Address::default(),
        token_url: Address = Address::default(),
        client_id: String = String::new(),
        client_secret: Option<Secret> = None,
        body: BackendBody = BackendBody::Documented,
        mock: Flag = Flag(false),
        ca_file: Option<PathBuf> = None,
        timeout_seconds: Seconds = Seconds::new(10),
    }

    Schedules {
        sync_pending_memberships: Schedule = cron("*/15 * * * *"),
        cleanup_orphaned_groups: Schedule = cron("0 * * * *"),
        cleanup_orphaned_memberships: Schedule = cron("0 * * * *"),
        verify_service_accounts: Schedule = cron("10 3 * * *"),
        reconcile_waldur: Schedule = cron("20 * * * *"),
    }

    /// When removals wait for approval.
    Guard {
        people: Count = Count(10),
        percent: Count = Count(10),
        event_people: Option<Count> = None,
        event_seconds: Seconds = Seconds::new(300),
    }

    Checkpoints {
        /// The start of each origin.
        name: String = "tenure".into(),
        key_file: PathBuf = "tenure-checkpoint.pem".into(),
        last_signed_file: PathBuf = "tenure-checkpoint.last".into(),
        every_seconds: Seconds = Seconds::new(60),
        witnesses: Vec<Address> = Vec::new(),
        ca_file: Option<PathBuf> = None,
    }

    Waldur {
        url: Address = Address::default(),
        token: Option<Secret> = None,
        /// Their ids. The default is all.
        offerings: Vec<Text> = Vec::new(),
        ca_file: Option<PathBuf> = None,
        timeout_seconds: Seconds = Seconds::new(60),
    }

    Smtp {
        url: Secret = "".into(),
        from: String = String::new(),
        support_email: String = String::new(),
        templates_dir: Option<PathBuf> = None,
        allow_plaintext_password: Flag = Flag(false),
    }

    Login {
        issuer: Address = Address::default(),
        client_id: String = String::new(),
        client_secret: Option<Secret> = None,
        /// The default is `client_id`.
        audience: Option<String> = None,
        username_claim: String = "preferred_username".into(),
        ca_file: Option<PathBuf> = None,
    }

    Registry {
        host: String = "localhost:5000".into(),
        /// The default is `host`.
        service: Option<String> = None,
    }

    /// The platform roles that give these rights. Any other gives `view`.
    Roles {
        admin: Vec<Text> =
            ["admin", "owner", "owners", "manager", "CUSTOMER.OWNER", "PROJECT.ADMIN", "PROJECT.MANAGER"]
                .map(Text::from)
                .into(),
        edit: Vec<Text> = ["edit", "editor", "editors", "member", "PROJECT.MEMBER"].map(Text::from).into(),
        /// Other roles that an application may be registered with.
        view: Vec<Text> = Vec::new(),
    }

    Tokens {
        private_key_file: PathBuf = "tenure-signing.pem".into(),
        public_key_files: Vec<PathBuf> = Vec::new(),
        hmac_key_file: PathBuf = "tenure-hmac.key".into(),
        named_token_algorithm: Algorithm = Algorithm::RS256,
        /// Put in tokens beside Tenure's own, such as a Kubernetes API server's.
        audiences: Vec<String> = Vec::new(),
        /// Those of `default`, `kube-*` and `openshift*` that a project may have.
        allowed_namespaces: Vec<Text> = Vec::new(),
        /// What a managed token's secret gives as `ca.crt`.
        ca_file: Option<PathBuf> = None,
        /// Whether a credential is replaced when someone who has seen it leaves.
        rotate_on_leave: Flag = Flag(false),
        refresh_grace_seconds: Seconds = Seconds::new(30),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BackendBody {
    Documented,
    Waldur,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub enum Algorithm {
    RS256,
    HS256,
}

impl Tokens {
    /// The contents of `ca_file`. They are handed out, so a file that also holds a key is refused.
    pub fn ca_certificates(&self) -> Result<Option<String>, ConfigError> {
        let Some(path) = &self.ca_file else { return Ok(None) };
        let pem = std::fs::read_to_string(path)
            .map_err(|error| ConfigError(format!("tokens.ca_file: cannot read {}: {error}", path.display())))?;
        require(pem.contains("-----BEGIN CERTIFICATE-----"), "tokens.ca_file", "holds no certificate in PEM")?;
        require(
            !pem.contains("PRIVATE KEY-----"),
            "tokens.ca_file",
            "holds a private key: give the certificates alone",
        )?;
        Ok(Some(pem))
    }

    /// The defaults, with the key files in `folder`.
    pub fn kept_in(folder: &Path) -> Self {
        let default = Self::default();
        Self {
            private_key_file: folder.join(&default.private_key_file),
            hmac_key_file: folder.join(&default.hmac_key_file),
            ..default
        }
    }
}

impl Checkpoints {
    /// The defaults, with the files in `folder`.
    pub fn kept_in(folder: &Path) -> Self {
        let default = Self::default();
        Self {
            key_file: folder.join(&default.key_file),
            last_signed_file: folder.join(&default.last_signed_file),
            ..default
        }
    }
}

impl Schedules {
    pub fn of(&self, job: Cleanup) -> &Schedule {
        match job {
            Cleanup::SyncPendingMemberships => &self.sync_pending_memberships,
            Cleanup::CleanupOrphanedGroups => &self.cleanup_orphaned_groups,
            Cleanup::CleanupOrphanedMemberships => &self.cleanup_orphaned_memberships,
            Cleanup::VerifyServiceAccounts => &self.verify_service_accounts,
            Cleanup::ReconcileWaldur => &self.reconcile_waldur,
        }
    }
}

impl Guard {
    pub fn limits(&self) -> Limits {
        Limits { people: self.people.0, percent: self.percent.0 }
    }
}

impl Config {
    /// Reads `path`, or else `tenure.toml` if there is one, and then the environment.
    pub fn load(path: Option<&Path>) -> Result<Self, ConfigError> {
        let environment =
            std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
        let config: Self = layers::read(path, environment)?;
        config.check()?;
        Ok(config)
    }

    /// The lanes of the services that it names.
    pub fn lanes(&self) -> Vec<Text> {
        let mut lanes: Vec<Text> = self.keycloak.keys().map(|name| keycloak_lane(name)).collect();
        lanes.extend(self.backend.as_ref().map(|_| BACKEND_LANE.into()));
        lanes.extend(self.smtp.as_ref().map(|_| MAIL_LANE.into()));
        if self.nats.enabled.0 {
            lanes.extend([EVENTS_LANE, FACTS_LANE].map(Text::from));
        }
        lanes
    }

    /// The part that rules depend on.
    pub fn settings(&self) -> Settings {
        let logout = self
            .keycloak
            .iter()
            .filter(|(_, keycloak)| keycloak.logout_on_deactivation.0)
            .map(|(name, _)| name.clone());
        Settings {
            mail: self.smtp.is_some(),
            logout: logout.collect(),
            admin_roles: self.roles.admin.clone(),
            edit_roles: self.roles.edit.clone(),
            view_roles: self.roles.view.clone(),
            rotate_on_leave: self.tokens.rotate_on_leave.0,
            event_limit: (self.guard.event_people)
                .map(|Count(people)| EventLimit { people, seconds: self.guard.event_seconds.0.as_secs() }),
            login: self.login_connections(),
            allowed_namespaces: self.tokens.allowed_namespaces.clone(),
        }
    }

    /// Those whose realm has the login issuer's name. The issuer's address may be a public one, so
    /// addresses are compared only to choose among several.
    fn login_connections(&self) -> Vec<Text> {
        let Some(issuer) = self.login.as_ref().and_then(|login| login.issuer.join(&[])) else { return Vec::new() };
        let issuer = percent_encoding::percent_decode_str(issuer.as_str().trim_end_matches('/')).decode_utf8_lossy();

        let namesakes =
            self.keycloak.iter().filter(|(_, keycloak)| issuer.ends_with(&format!("/realms/{}", keycloak.realm)));
        let (at_its_address, elsewhere): (Vec<_>, Vec<_>) = namesakes.partition(|(_, keycloak)| {
            issuer.starts_with(&format!("{}/", keycloak.url.to_string().trim_end_matches('/')))
        });
        let chosen = if at_its_address.is_empty() { elsewhere } else { at_its_address };
        chosen.into_iter().map(|(name, _)| name.clone()).collect()
    }
}

impl Nats {
    pub fn servers(&self) -> Option<Vec<async_nats::ServerAddr>> {
        self.url.expose().split(',').map(|url| url.trim().parse().ok()).collect()
    }
}

impl Keycloak {
    pub fn allows_parent(&self, path: &GroupPath) -> bool {
        self.allowed_parents.iter().any(|allowed| allowed.trim_end_matches('/') == path.to_string())
    }
}
