//! `tenure check`

use anyhow::{Context as _, Result, ensure};
use serde::Serialize;

use super::Context;
use super::output::{Format, Json, Listing};
use crate::auth::{Keys, Login};
use crate::config;
use crate::domain::catalog::Offering;
use crate::domain::credential::Keyring;
use crate::domain::table::Record;
use crate::domain::work::{BACKEND_LANE, MAIL_LANE, keycloak_lane};
use crate::effects::keycloak::Keycloak;
use crate::effects::waldur::Waldur;
use crate::effects::{Service, Services};
use crate::nats::{Consumer, Nats};
use crate::store::{Store, TIMEOUT};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    json: Json,
}

#[derive(Default, Serialize)]
struct Finding {
    name: String,
    ok: bool,
    result: &'static str,
    detail: String,
}

fn finding(name: &str, result: Result<String>) -> Finding {
    let (ok, detail) =
        (result.is_ok(), result.unwrap_or_else(|error| super::message(&error).replace("\n  hint:", ";")));
    Finding { name: name.into(), ok, result: if ok { "ok" } else { "FAILED" }, detail }
}

pub async fn run(Arguments { json }: Arguments, context: &Context) -> Result<()> {
    let config = context.config()?;
    let services = Services::new(config)?;
    crate::nats::options(&config.nats).await?;
    let (keys, store) = (Keys::load(&config.tokens)?, context.store().await);
    let mut findings = vec![finding("config", Ok("read".into()))];
    findings.push(finding("database", async { database(store?, &services, &keys).await }.await));
    if config.nats.enabled.0 {
        findings.push(finding("nats", nats(&config.nats).await));
    }
    for (name, keycloak) in &services.keycloak {
        let result = check_keycloak(keycloak).await.with_context(|| keycloak.config.url.to_string());
        findings.push(finding(&keycloak_lane(name), result));
    }
    if services.keycloak.is_empty() {
        let words = "none is configured, so no membership can be carried out: add [keycloak.default]";
        findings.push(Finding { result: "note", ..finding("keycloak", Ok(words.into())) });
    }
    if let Some(backend) = &services.backend {
        let words = if config.backend.as_ref().is_some_and(|backend| backend.mock.0) {
            "mock mode: no real account is touched"
        } else {
            "gives a token, and takes it"
        };
        findings.push(finding(
            BACKEND_LANE,
            backend.probe().await.map(|()| words.into()).context("check backend.url and backend.token_url"),
        ));
    }
    if let Some(mailer) = &services.mail {
        findings.push(finding(
            MAIL_LANE,
            mailer.probe().await.map(|()| "answers, and the templates render".into()).context("check smtp.url"),
        ));
    }
    if let Some(waldur) = &config.waldur {
        let result = Waldur::new(waldur, config.guard.limits())?.check().await;
        findings.push(finding("waldur", result.map(|()| "takes the token, which may see everything".into())));
    }
    if let Some(login) = &config.login {
        let result = Login::new(login)?.check().await.map(|()| "publishes its keys".into());
        findings.push(finding("login", result.with_context(|| format!("check login.issuer, {}", login.issuer))));
    }
    let failed = findings.iter().filter(|finding| !finding.ok).count();
    Listing::of(Format { json: json.json, csv: false }, &["name", "result", "detail"], findings)?;
    ensure!(failed == 0, "{failed} of the checks failed");
    Ok(())
}

async fn database(store: Store, services: &Services, keys: &Keys) -> Result<String> {
    store.require_writable().await?;
    let mut session = store.write(TIMEOUT).await.context("cannot write")?;
    let head = session.head().await?;
    let state = session.load(|table| [Offering::TABLE, Keyring::TABLE].contains(&table)).await?;
    keys.mismatch(&state.keyring()).map_or(Ok(()), Err)?;
    for connection in state.connections_in_use() {
        let users = state.offerings.iter().filter(|offering| !offering.deleted && offering.connection() == connection);
        let offering = users.map(|offering| offering.id.as_str()).next().unwrap_or_default();
        services.keycloak(&connection).with_context(|| format!("the offering \"{offering}\""))?;
    }
    Ok(format!("writable, with {} entries in the log", head.position))
}

async fn nats(config: &config::Nats) -> Result<String> {
    let nats = Nats::connect(config).await?;
    let version = nats.client.server_info().version;
    let (events, facts) = (nats.existing(&nats.events_name()).await?, nats.existing(&nats.facts_name()).await?);
    nats.require_dependable(events.as_ref())?;
    if let Some(facts) = &facts {
        nats.require_publishable(facts)?;
        nats.message_from(facts, facts.cached_info().state.last_sequence + 1).await?;
    }
    let Some(events) = events else {
        return Ok(format!("nats-server {version}; the stream {} will be created", nats.events_name()));
    };
    nats.require_readable(&events).await?;
    let next = events.cached_info().state.last_sequence + 1;
    nats.message_from(&events, next).await?;
    Consumer::create(&events, next).await?;
    Ok(format!("nats-server {version}; the stream {} can be read", nats.events_name()))
}

async fn check_keycloak(keycloak: &Keycloak) -> Result<String> {
    keycloak.check_rights().await?;
    let version = keycloak.check_version().await?;
    Ok(format!("may manage and see all users and groups in the realm {}; {version}", keycloak.realm()))
}
