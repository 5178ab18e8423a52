//! What a config must satisfy beyond the types of its values.

use super::{Config, ConfigError, Keycloak, Nats};

pub(super) fn require(holds: bool, key: &str, rule: &str) -> Result<(), ConfigError> {
    if holds { Ok(()) } else { Err(ConfigError(format!("{key}: {rule}"))) }
}

impl Config {
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        let database = self.database_url.expose();
        require(
            ["sqlite:", "postgres://", "postgresql://"].iter().any(|scheme| database.starts_with(scheme)),
            "database_url",
            "must begin with sqlite:// or postgres://",
        )?;
        require(
            !database.contains(":memory:") && !database.contains("mode=memory"),
            "database_url",
            "must name a file, since the log has to last",
        )?;
        self.nats.check()?;
        for (key, secret) in [
            ("http.operator_token", &self.http.operator_token),
            ("http.waldur_hook_secret", &self.http.waldur_hook_secret),
            ("http.webhook_token", &self.http.webhook_token),
        ] {
            require(
                secret.as_ref().is_none_or(|secret| !secret.expose().is_empty()),
                key,
                "is empty: give it a value, or leave it out",
            )?;
        }
        let tokens = self.http.webhook_token.as_ref().zip(self.http.operator_token.as_ref());
        require(
            tokens.is_none_or(|(webhook, operator)| !webhook.matches(operator.expose())),
            "http.webhook_token",
            "must differ from http.operator_token, or it could do everything",
        )?;
        self.keycloak.iter().try_for_each(|(name, keycloak)| keycloak.check(&format!("keycloak.{name}")))?;
        if let Some(backend) = self.backend.as_ref().filter(|backend| !backend.mock.0) {
            let given = [
                ("url", backend.url.is_set()),
                ("token_url", backend.token_url.is_set()),
                ("client_id", !backend.client_id.is_empty()),
                ("client_secret", backend.client_secret.is_some()),
            ];
            given.into_iter().try_for_each(|(key, given)| {
                require(given, &format!("backend.{key}"), "is missing, and mock is not true")
            })?;
        }
        if let Some(login) = &self.login {
            require(login.issuer.is_set(), "login.issuer", "is missing")?;
            require(!login.client_id.is_empty() || login.audience.is_some(), "login.client_id", "is missing")?;
        }
        let name = &self.checkpoints.name;
        require(
            !name.is_empty() && name.chars().all(|letter| letter.is_ascii_graphic() && letter != '+'),
            "checkpoints.name",
            "must be ASCII with no space or plus sign, such as tenure.example.org",
        )?;
        require(self.checkpoints.every_seconds.0.as_secs() > 0, "checkpoints.every_seconds", "must be at least 1")?;
        require(
            self.nats.max_age_days.is_none_or(|days| (1..=36_500).contains(&days.0)),
            "nats.max_age_days",
            "must be from 1 to 36500: leave it out to keep messages for good",
        )?;
        require(self.guard.percent.0 <= 100, "guard.percent", "must be from 0 to 100")?;
        require(self.guard.event_seconds.0.as_secs() > 0, "guard.event_seconds", "must be at least 1")?;
        if let Some(waldur) = &self.waldur {
            require(waldur.url.is_set(), "waldur.url", "is missing")?;
            require(waldur.token.as_ref().is_some_and(|it| !it.expose().is_empty()), "waldur.token", "is missing")?;
        }
        if let Some(smtp) = &self.smtp {
            require(!smtp.url.expose().is_empty(), "smtp.url", "is missing")?;
            require(!smtp.from.is_empty(), "smtp.from", "is missing")?;
        }
        Ok(())
    }
}

impl Nats {
    fn check(&self) -> Result<(), ConfigError> {
        let word = |text: &str| {
            !text.is_empty() && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter))
        };
        require(word(&self.stream), "nats.stream", "may hold only letters, digits, - and _")?;
        require(
            self.subject_prefix.split('.').all(word),
            "nats.subject_prefix",
            "must be words of letters, digits, - and _, joined by dots",
        )?;
        require(
            self.servers().is_some(),
            "nats.url",
            "must be addresses such as nats://127.0.0.1:4222, separated by commas",
        )?;
        require(self.domain.as_deref().is_none_or(word), "nats.domain", "may hold only letters, digits, - and _")?;
        require(
            self.cert_file.is_some() == self.key_file.is_some(),
            "nats.key_file",
            "goes together with nats.cert_file",
        )?;
        require((1..=5).contains(&self.replicas.0), "nats.replicas", "must be from 1 to 5")?;
        require(self.user.is_some() == self.password.is_some(), "nats.password", "goes together with nats.user")
    }
}

impl Keycloak {
    fn check(&self, table: &str) -> Result<(), ConfigError> {
        let key = |key: &str| format!("{table}.{key}");
        require(self.url.is_set(), &key("url"), "is missing")?;
        require(!self.realm.is_empty(), &key("realm"), "is missing")?;
        require((1..=256).contains(&self.concurrency.0), &key("concurrency"), "must be from 1 to 256")?;
        require(!self.timeout_seconds.0.is_zero(), &key("timeout_seconds"), "must be above 0")?;
        let is_a_path = |path: &String| path.len() > 1 && path.starts_with('/');
        require(
            self.allowed_parents.iter().all(is_a_path),
            &key("allowed_parents"),
            "must be groups' paths, such as \"/hpc\"",
        )?;
        if self.username.is_some() || self.password.is_some() {
            require(self.username.is_some(), &key("username"), "is missing")?;
            return require(self.password.is_some(), &key("password"), "is missing");
        }
        require(
            self.client_id.is_some(),
            &key("client_id"),
            "is missing: give client_id and client_secret, or username and password",
        )?;
        require(self.client_secret.is_some(), &key("client_secret"), "is missing")
    }
}
