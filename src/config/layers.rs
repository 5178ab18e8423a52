//! The file, the environment over it, and the files that secrets are kept in.

use std::path::Path;

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::ConfigError;
use crate::decoding::{pasting_fault, read_text};

const DEFAULT_FILE: &str = "tenure.toml";
/// The keys that have a `<key>_file` form.
const SECRETS: [&str; 8] = [
    "token",
    "database_url",
    "url",
    "password",
    "client_secret",
    "operator_token",
    "waldur_hook_secret",
    "webhook_token",
];
/// In the environment, these are separated by commas or written as in TOML.
const LISTS: [&str; 8] =
    ["admin", "edit", "view", "public_key_files", "audiences", "allowed_namespaces", "allowed_parents", "offerings"];

pub fn read<T: DeserializeOwned>(
    path: Option<&Path>,
    environment: impl Iterator<Item = (String, String)>,
) -> Result<T, ConfigError> {
    let mut table = match path.or(Some(Path::new(DEFAULT_FILE)).filter(|path| path.exists())) {
        Some(path) => parse(path)?,
        None => Table::new(),
    };
    let mut variables = Vec::new();
    for (name, value) in environment.filter(|(name, _)| is_setting(name)) {
        let keys: Vec<String> = name["TENURE_".len()..].split("__").map(str::to_lowercase).collect();
        overlay(&mut table, &keys, value);
        variables.push((keys.join("."), name));
    }
    resolve(&mut table, "")?;
    serde_path_to_error::deserialize(table).map_err(|error| {
        let key = error.path().to_string();
        let variable =
            variables.iter().find(|(set, _)| set.starts_with(&key)).map(|(_, name)| format!(" (from {name})"));
        ConfigError(format!(
            "{key}{}: {}",
            variable.unwrap_or_default(),
            error.inner().message().replace("unknown field", "unknown key")
        ))
    })
}

/// Kubernetes sets `TENURE_PORT…` and `TENURE_SERVICE_…` beside any service called tenure.
fn is_setting(name: &str) -> bool {
    let injected = |key: &str| !key.contains("__") && key.split('_').any(|word| word == "PORT" || word == "SERVICE");
    name.strip_prefix("TENURE_").is_some_and(|key| key != "CONFIG" && !injected(key))
}

fn parse(path: &Path) -> Result<Table, ConfigError> {
    let text = read_text(path).map_err(|error| ConfigError(format!("{}: {error}", path.display())))?;
    // The parser's own message would show the line, which may hold a secret.
    text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let line = before.split('\n').count();
        let key = before
            .rsplit('\n')
            .next()
            .and_then(|line| line.split_once('='))
            .map(|(key, _)| format!(" {}:", key.trim()));
        let cause = text.lines().nth(line - 1).and_then(pasting_fault).unwrap_or(error.message());
        ConfigError(format!("{}:{line}:{} {cause}", path.display(), key.unwrap_or_default()))
    })
}

fn overlay(table: &mut Table, keys: &[String], value: String) {
    let [key, rest @ ..] = keys else { return };
    // A variable's name has neither the case nor the dashes that a connection's may have.
    let key = table.keys().find(|known| known.to_lowercase().replace('-', "_") == *key).unwrap_or(key).clone();
    if rest.is_empty() {
        table.remove(&key.strip_suffix("_file").map_or_else(|| format!("{key}_file"), str::to_owned));
        let list = || {
            value.parse().ok().filter(Value::is_array).unwrap_or_else(|| {
                value.split(',').map(str::trim).filter(|item| !item.is_empty()).collect::<Vec<_>>().into()
            })
        };
        let value = if LISTS.contains(&key.as_str()) { list() } else { Value::String(value) };
        table.insert(key, value);
    } else if let Value::Table(inner) = table.entry(key).or_insert_with(|| Value::Table(Table::new())) {
        overlay(inner, rest, value);
    }
}

/// Reads secrets from their files, and gives numbers the form that they have in the environment.
fn resolve(table: &mut Table, place: &str) -> Result<(), ConfigError> {
    for secret in SECRETS {
        let Some(path) = table.remove(&format!("{secret}_file")) else { continue };
        let config_error = |fault: String| ConfigError(format!("{place}{secret}_file: {fault}"));
        let path = path.as_str().ok_or_else(|| config_error("must be a path".into()))?;
        let text = read_text(Path::new(path)).map_err(|error| config_error(format!("{path}: {error}")))?;
        if table.insert(secret.into(), Value::String(text.trim_end_matches('\n').into())).is_some() {
            return Err(config_error(format!("cannot be given together with {secret}")));
        }
    }
    for (key, value) in table {
        match value {
            Value::Table(inner) => resolve(inner, &format!("{place}{key}."))?,
            Value::Integer(number) => *value = Value::String(number.to_string()),
            Value::Float(number) if key.ends_with("_seconds") => *value = Value::String(number.to_string()),
            _ => {}
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    fn config(text: &str, environment: &[(&str, &str)]) -> Result<Config, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let config: Config =
            read(Some(file.path()), environment.iter().map(|(name, value)| (name.to_string(), value.to_string())))
                .map_err(|error| error.0)?;
        config.check().map_err(|error| error.0).map(|()| config)
    }

    #[test]
    fn the_environment_overrides_the_file_in_either_form_of_a_secret() {
        let secret = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&secret, "from-file\n").unwrap();
        let text = "[keycloak.Main-Site]\nurl = 'https://sso.example.org'\nrealm = 2026\n\
                    client_id = 'c'\nclient_secret = 'old'\nssl_verify = 'False'";
        let environment = [
            ("TENURE_KEYCLOAK__MAIN_SITE__CLIENT_SECRET_FILE", secret.path().to_str().unwrap()),
            ("TENURE_KEYCLOAK__MAIN_SITE__CONCURRENCY", "4"),
            ("TENURE_PORT", "tcp://x"),
        ];
        let config = config(text, &environment).unwrap();
        let keycloak = &config.keycloak["Main-Site"];
        assert_eq!(
            (
                keycloak.client_secret.as_ref().unwrap().expose(),
                keycloak.concurrency.0,
                keycloak.ssl_verify.0,
                keycloak.realm.as_str()
            ),
            ("from-file", 4, false, "2026")
        );
    }

    #[test]
    fn a_mistake_names_its_key_and_shows_no_secret() {
        for (text, expected) in [
            ("[nats]\nurll = 'x'", "nats.urll: unknown key"),
            ("[http]\nlisten = 'everywhere'", "http.listen"),
            ("[keycloak.default]\nurl = 'https://x'\nrealm = 'r'", "keycloak.default.client_id: is missing"),
            (
                "[schedule]\ncleanup_orphaned_groups = '0 0 30 2 *'",
                "schedule.cleanup_orphaned_groups: \"0 0 30 2 *\" never fires",
            ),
            ("[http]\noperator_token = hunter2", ":2: operator_token:"),
            ("[backend]\nurl = 'https://me:hunter2@x'", "backend.url: must not hold"),
            ("database_url = 'mysql://me:hunter2@x'", "database_url: must begin"),
        ] {
            let error = config(text, &[]).unwrap_err();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
        }
        assert!(
            config("", &[("TENURE_NATS__ENABLED", "maybe")])
                .unwrap_err()
                .contains("nats.enabled (from TENURE_NATS__ENABLED)")
        );
    }
}
