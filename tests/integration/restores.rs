//! Going back to a backup, or to a standby that lacks the last commits.

use crate::credentials::{ACCOUNTS, account, managed, started};
use crate::device_flow::{activated, refresh};
use crate::harness::*;

const END_SESSIONS: &str = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity \
                            WHERE datname = current_database() AND pid <> pg_backend_pid()";

/// Stops the worker, and puts `backup` in a new database beside the same keys.
async fn restore(site: Site, mut worker: Worker, backup: String) -> (Site, Worker) {
    worker.process.kill();
    let site = site.with(json!({"database_url": format!("sqlite://{}.db", unique("restored"))}));
    site.run(&format!("restore {}", site.write("backup.jsonl", backup))).await;
    let worker = site.start().await;
    (site, worker)
}

async fn await_fact(nats: &Nats, name: &str) {
    eventually(true, async || nats.messages("TENURE_FACTS").await.iter().any(|fact| fact["type"] == name)).await;
}

/// Makes a named token, and returns its path.
async fn named_token(api: &Api, account: &str) -> (String, String) {
    let made = api.expect(201, &format!("POST {account}/tokens"), json!({"name": "k"})).await;
    (format!("{account}/tokens/{}", text(&made["id"])), text(&made["token"]).into())
}

async fn regenerate(api: &Api, path: &str) -> String {
    text(&api.expect(200, &format!("PUT {path}"), json!({})).await["token"]).into()
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn the_gap_lists_what_came_back_and_what_was_lost_and_replaced_tokens_stay_dead() {
    let (nats, realm) = (Nats::new().await, Realm::with_users(&["mira"]).await);
    let site = Site::new().with_nats(&nats).with_realm(&realm);
    let worker = started(&site).await;
    let (api, browser) = (&worker.api, Browser::signed_in(&worker.api).await);
    let staff =
        |is_staff| event("user.updated", json!({"user": {"id": "u1", "username": "olga", "is_staff": is_staff}}));
    api.post_events(&[role("ada", "admin", "project", "glacier"), staff(true)]).await;
    let ci = account(api, ACCOUNTS, json!({"name": "ci"})).await;
    let ((path, first), [secret, _]) = (named_token(api, &ci).await, managed(api, &ci).await);
    let backup = site.run("export").await;

    let (second, third) = (regenerate(api, &path).await, regenerate(api, &path).await);
    let name = api.get(&format!("{ci}/secrets")).await[0]["name"].take();
    api.expect(200, &format!("DELETE {ci}/secrets/{}", text(&name)), Value::Null).await;
    let moved = offering(json!({"organization": "other"}));
    api.post_events(&[moved, event("user.updated", json!({"user": {"id": "ada", "keycloak_id": "right"}}))]).await;
    let deletion = event("organization.deleted", json!({"organization": "desert"}));
    let revocation = event("role.revoked", json!({"user": "ada", "project": "glacier"}));
    api.post_events(&[revocation, staff(false), deletion, role("sam", "guest", "project", "glacier"), grant("mira")])
        .await;
    await_fact(&nats, "membership.activated").await;

    let (site, worker) = restore(site, worker, backup).await;
    assert!(!worker.api.accepts(&first).await);
    eventually(1, async || site.json("status").await["gaps"].take()).await;
    let gap = site.json("status").await["open_gaps"][0].take();
    for came_back in ["the role admin of ada in project:glacier", "the staff flag of olga", "the organization desert"] {
        assert_has(&gap["revocations"], came_back);
    }
    assert_has(&gap["revocations"], "the offering hpc of the provider provider");
    assert_has(&gap["revocations"], "the earlier Keycloak user of ada");
    assert_has(&gap["grants"], "mira in /hpc/hpc_ice_Member (added in Keycloak)");
    assert_has(&gap["grants"], "the role guest of sam");

    let api = &worker.api;
    assert!(api.accepts(&third).await && !browser.copy_for(api).is_signed_in().await);
    regenerate(api, &path).await;
    for replaced in [first, second, third, secret] {
        assert!(!api.accepts(&replaced).await);
    }
}

#[tokio::test]
async fn without_published_facts_regenerating_still_revives_no_token() {
    let site = Site::new();
    let worker = started(&site).await;
    let (path, _) = named_token(&worker.api, &account(&worker.api, ACCOUNTS, json!({"name": "ci"})).await).await;
    let backup = site.run("export").await;
    let leaked = regenerate(&worker.api, &path).await;
    let second = chrono::Utc::now().timestamp();

    let (_site, worker) = restore(site, worker, backup).await;
    eventually(true, async || chrono::Utc::now().timestamp() > second).await;
    let new = regenerate(&worker.api, &path).await;
    assert!(worker.api.accepts(&new).await && !worker.api.accepts(&leaked).await);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_grant_that_expired_meanwhile_is_removed() {
    let (nats, realm) = (Nats::new().await, Realm::with_users(&["ann", "guest"]).await.with_an_app().await);
    let site = Site::new().with_nats(&nats).with_realm(&realm).with_keycloak(json!({"settle_seconds": 1}));
    site.carry_out(&[grant("ann")]).await;
    let (backup, worker) = (site.run("export").await, site.start().await);
    site.await_idle(1).await;
    let expiry = chrono::Utc::now() + chrono::Duration::seconds(12);
    let terms = json!({"username": "guest", "resource": "ice", "role": "Member", "expires_at": expiry.to_rfc3339()});
    nats.publish(&[event("membership.requested", terms)]).await;
    eventually(["hpc_ice_Member: ann guest"], async || realm.tree("/hpc").await).await;
    eventually(true, async || json!(nats.messages("TENURE_FACTS").await).to_string().contains("guest")).await;
    worker.process.signal("STOP");
    eventually(true, async || chrono::Utc::now() > expiry).await;
    assert_eq!(realm.token_has("guest").await, [ICE]);

    let (site, _worker) = restore(site, worker, backup).await;
    site.await_idle(2).await;
    assert_eq!(
        (site.states().await, realm.token_has("guest").await),
        (vec!["ann active".into(), "guest revoked".into()], vec![])
    );
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn no_fact_is_skipped_when_the_log_goes_back_and_grows_again_under_a_running_worker() {
    let nats = Nats::new().await;
    let (site, standby) = (Site::on_postgres().await.with_nats(&nats), Site::new());
    let worker = started(&site).await;
    standby.run(&format!("restore {}", standby.write("backup.jsonl", site.run("export").await))).await;
    worker.api.post_events(&[deactivate("lost")]).await;
    await_fact(&nats, "user.suspended").await;

    let names = ["a", "b", "c", "d"];
    standby.ingest(&names.map(deactivate)).await;
    let file = site.write("standby.jsonl", standby.run("export").await);
    worker.process.signal("STOP");
    site.sql(END_SESSIONS).await.unwrap();
    site.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public").await.unwrap();
    site.run(&format!("restore {file}")).await;
    worker.process.signal("CONT");

    let suspended = async || {
        let facts = nats.messages("TENURE_FACTS").await;
        let users = facts.iter().filter(|fact| fact["type"] == "user.suspended");
        users.map(|fact| text(&fact["data"]["user"]).to_owned()).collect::<Vec<_>>()
    };
    eventually(["lost", "a", "b", "c", "d"], suspended).await;
    assert_has(&site.json("status").await["open_gaps"], "the user lost");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_device_grant_outlasts_two_restores_from_one_backup() {
    let nats = Nats::new().await;
    let mut site = Site::new().with_nats(&nats);
    let mut worker = started(&site).await;
    let (_, first) = activated(&worker.api).await;
    let backup = site.run("export").await;
    let newest = refresh(&worker.api, &refresh(&worker.api, &first).await).await;

    for round in 1..=2 {
        let rotations = async || {
            nats.messages("TENURE_FACTS").await.iter().filter(|fact| fact["type"] == "credential.rotated").count()
        };
        eventually(2 * round, rotations).await;
        (site, worker) = restore(site, worker, backup.clone()).await;
    }
    assert!(refresh(&worker.api, &newest).await["access_token"].is_string());
}
