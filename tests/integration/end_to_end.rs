//! From NATS to Keycloak and the backend.

use std::process::Command;

use crate::harness::model::{Access, person, plain_name};
use crate::harness::script::{Script, Services, Size};
use crate::harness::*;

crate::on_both_databases!(the_example_lifecycle_ends_as_described, random_events_survive_kills_and_an_outage);

async fn the_example_lifecycle_ends_as_described(site: Site) {
    let (nats, realm) = (Nats::new().await, Realm::with_users(&["olga", "mira", "ann", "anna", "tomas"]).await);
    let backend = Backend::with_accounts(&["glacier-ci", "tundra-backup"]).await;
    let site = site.with_nats(&nats).with_realm(&realm).with(backend.config());
    site.run("check").await;
    let mut worker = site.start().await;
    nats.stream("TENURE").await;
    for line in std::fs::read_to_string(in_repository("events/examples/lifecycle.jsonl")).unwrap().lines() {
        let subject = format!("tenure.events.{}", text(&line.parse::<Value>().unwrap()["type"]));
        let published = Command::new("nats")
            .args([
                "--no-context",
                "--server",
                &nats.url_for("publisher"),
                "publish",
                "--jetstream",
                "--no-templates",
                &subject,
                line,
            ])
            .output()
            .unwrap();
        assert!(published.status.success(), "{}", String::from_utf8_lossy(&published.stderr));
    }
    site.await_idle(24).await;

    assert_eq!(realm.tree("/platform/hpc").await, ["hpc_Viewer: mira", "hpc_ice_Member: ann", "hpc_ice_Owner: olga"]);
    assert_eq!(
        site.list("memberships", &["username", "state"]).await,
        ["ann active", "mira active", "newcomer pending", "olga active"]
    );
    assert_eq!(site.list("accounts --all", &["username", "state"]).await, ["glacier-ci ok", "tundra-backup closed"]);
    assert_eq!(backend.statuses(), ["glacier-ci active", "tundra-backup closed"]);
    assert_eq!(site.list("rejected", &["id"]).await, ["e-24"]);
    assert_has(
        worker.api.get("/metrics").await,
        "tenure_call_duration_seconds_count{connection=\\\"keycloak.default\\\",result=\\\"2xx\\\"}",
    );
    assert!(worker.process.end("TERM").await.success());
    assert_eq!(site.json("status").await["workers"], 0);
    site.run("verify").await;
}

/// Who is in which of the model's groups.
pub async fn access_in(realm: &Realm) -> Access {
    let groups = realm.tree("/hpc").await;
    let members = groups
        .iter()
        .map(|group| group.split_once(':').unwrap())
        .flat_map(|(name, members)| members.split_whitespace().map(|member| (plain_name(name), member.to_owned())));
    members.collect()
}

async fn random_events_survive_kills_and_an_outage(site: Site) {
    let script =
        Script::random(3, Size { people: 12, projects: 3, events: 1500, shared_groups: false }, Services::Real);
    let (nats, realm) = (Nats::new().await, Realm::with_users(&(0..12).map(person).collect::<Vec<_>>()).await);
    let mut keycloak = Relay::to(&realm.server);
    let site = site
        .with_nats(&nats)
        .with_realm(&realm)
        .with_keycloak(json!({"url": keycloak.url(), "settle_seconds": 5}))
        .with(json!({"backend": {"mock": true}}));
    nats.create_stream(json!({})).await;
    keycloak.up().await;
    for (round, events) in script.events.chunks(script.events.len().div_ceil(10)).enumerate() {
        let mut worker = site.start().await;
        match round {
            4 => keycloak.down().await,
            7 => keycloak.up().await,
            _ => {}
        }
        let (before, after) = events.split_at(events.len() - 20);
        nats.publish(before).await;
        eventually(true, async || worker.api.get("/api/v1/status").await["events"].as_u64() > Some(round as u64 * 100))
            .await;
        nats.publish(after).await;
        worker.process.kill();
    }
    site.settle().await;

    let model = script.model(script.events.len());
    assert_eq!(site.event_ids().await, model.log);
    assert!(model.access().len() > 10 && model.ever_granted.len() > model.access().len());
    assert_eq!(access_in(&realm).await, model.access());
    let closed: Vec<String> =
        model.accounts.into_iter().filter(|(_, project)| project.is_none()).map(|(account, _)| account).collect();
    let closed_here = site.list("accounts --state closed", &["id"]).await;
    assert!(closed.iter().all(|account| closed_here.contains(account)));
    site.run("verify").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn it_starts_with_everything_down_and_catches_up() {
    let (mut nats, realm) = (Nats::stopped("single.conf", 1), Realm::with_users(&["mira"]).await);
    let mut keycloak = Relay::to(&realm.server);
    let script = Script::grant_all_then_deactivate(0);
    let site = Site::new().with_nats(&nats).with_realm(&realm).with_keycloak(json!({"url": keycloak.url()}));
    let worker = site.start().await;
    assert_eq!([worker.api.get("/healthz").await, worker.api.get("/readyz").await], ["ok\n", "ready\n"]);
    let check = site.attempt("check").await;
    assert_eq!(check.status, 1);
    assert_has(&check.stdout, "cannot connect to NATS");
    assert_has(&check.stdout, "Keycloak cannot be reached");

    nats.start(0).await;
    nats.stream("TENURE").await;
    site.run(&format!(
        "publish {}",
        site.write("events.jsonl", lines(&[&script.events[..], &[grant("mira")]].concat()))
    ))
    .await;
    eventually(true, async || site.errors("memberships").await.contains("cannot be reached")).await;
    keycloak.up().await;
    site.await_idle(script.events.len() + 1).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: mira"]);
    assert_eq!(site.errors("memberships").await, "");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn private_authorities_and_both_logins_work_on_several_connections() {
    let (first, second) = (Realm::with_users(&["mira"]).await, Realm::with_users(&["mira", "keeper"]).await);
    second.set_right("POST", "keeper", "manage-users").await;
    second.access_token("keeper").await;
    let (mut nats, mut secured, postgres) =
        (Nats::stopped("single-tls.conf", 1), Relay::to(&first.server), Postgres::new().await);
    secured.tls = Some(tls::write_certificates(nats.folder.path()));
    let authority = nats.folder.path().join("ca.pem");
    secured.up().await;
    nats.start(0).await;
    let as_user = json!({
        "url": second.server,
        "realm": second.name,
        "user_realm": second.name,
        "username": "keeper",
        "password": "password",
    });
    let site = Site::new()
        .with_nats(&nats)
        .with_realm(&first)
        .with_keycloak(json!({"url": secured.url()}))
        .with(json!({"database_url": postgres.url(), "keycloak": {"second": as_user}}));
    assert_eq!(
        rows(&site.attempt("check --json").await.stdout.parse().unwrap(), &["name", "ok"]),
        ["config true", "database true", "keycloak.default false", "keycloak.second true", "nats false"]
    );

    let site = site.with_keycloak(json!({"ca_file": authority})).with(json!({"nats": {"ca_file": authority}}));
    site.run("check").await;
    let elsewhere = event(
        "membership.requested",
        json!({"username": "mira", "role": "Viewer", "offering": {"id": "cloud", "keycloak_connection": "second"}}),
    );
    site.run(&format!("publish {}", site.write("events.jsonl", lines(&[grant("mira"), elsewhere])))).await;
    site.settle().await;
    assert_eq!(
        [first.tree("/hpc").await, second.tree("/cloud").await],
        [["hpc_ice_Member: mira"], ["cloud_Viewer: mira"]]
    );

    // The revocation goes where the person was added, whatever has been renamed or reconfigured.
    first.change(&format!("PUT /groups/{}", first.group_id(ICE).await.unwrap()), json!({"name": "renamed"})).await;
    site.carry_out(&[
        offering(json!({"keycloak_connection": "second"})),
        event("user.updated", json!({"user": {"id": "mira", "username": "other"}})),
        revoke("mira"),
    ])
    .await;
    assert!(first.tree("/hpc").await.iter().all(|group| !group.contains("mira")));
}
