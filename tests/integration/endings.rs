//! What has ended stays ended: sessions, a leaver's credentials, and what had an id before.

use crate::credentials::{ACCOUNTS, account, managed, started};
use crate::device_flow::{register, request};
use crate::harness::*;

/// People can sign in to its console.
async fn portal(people: &[&str], config: Value) -> (Site, Worker, Realm) {
    let realm = Realm::with_users(people).await;
    let login = json!({"login": {"issuer": realm.issuer(), "client_id": "portal"}, "backend": {"mock": true}});
    let site = Site::on_postgres().await.with_realm(&realm).with(login).with(config);
    let worker = started(&site).await;
    realm.allow_console(&worker.api.url).await;
    (site, worker, realm)
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_session_ends_for_good_on_every_replica() {
    let (site, worker, realm) = portal(&["ada", "sam"], json!({})).await;
    let (api, other) = (&worker.api, site.start().await);
    api.post_events(&["ada", "sam"].map(|name| role(name, "admin", "project", "glacier"))).await;

    for mut browser in [Browser::signed_in(api).await, Browser::of_person(api, &realm, "ada").await] {
        let copy = browser.copy_for(&other.api);
        assert!(copy.is_signed_in().await);
        assert_has(browser.submit("/console/logout", &[]).await.body, "<h1>Sign in");
        assert!(!copy.is_signed_in().await);
    }
    assert_eq!(realm.get(&format!("/users/{}/sessions", realm.user_id("ada").await)).await, json!([]));

    let before = Browser::of_person(api, &realm, "sam").await;
    api.post_events(&[deactivate("sam"), event("user.activated", json!({"user": "sam"}))]).await;
    assert!(!before.copy_for(&other.api).is_signed_in().await);
    assert!(Browser::of_person(api, &realm, "sam").await.is_signed_in().await);
    site.run("verify").await;
}

#[tokio::test]
async fn sending_the_form_of_a_key_page_again_makes_no_other_key() {
    let site = Site::new().with(json!({"backend": {"mock": true}}));
    let worker = started(&site).await;
    let mut browser = Browser::signed_in(&worker.api).await;
    let first_csrf = browser.csrf.clone();
    let mut send_twice = async |path: &str, fields: &[(&str, &str)]| {
        let csrf = browser.csrf.clone();
        assert_has(browser.submit(path, fields).await.body, "Copy it now");
        let mut reload = browser.clone();
        reload.csrf = csrf;
        assert_has(reload.submit(path, fields).await.body, "sent already");
    };

    send_twice("/console/accounts", &[("scope", "project:glacier"), ("name", "ci")]).await;
    let ids = site.list("accounts", &["id"]).await;
    send_twice(&format!("/console/accounts/{}/rotate", ids[0]), &[]).await;
    assert_eq!((ids.len(), site.list("log --type account.key_rotated", &["type"]).await.len()), (1, 1));
    browser.csrf = first_csrf;
    assert_has(browser.submit("/console/logout", &[]).await.body, "<h1>Sign in");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn what_a_leaver_may_hold_is_listed_and_can_be_replaced() {
    let (site, mut worker, realm) = portal(&["sue"], json!({})).await;
    let (api, tenant) = (&worker.api, "/oauth/tenant/polar");
    api.post_events(&[role("sue", "owner", "organization", "polar")]).await;
    let sue = api.holding(&realm.access_token("sue").await);
    let [token, _] = managed(&sue, &account(api, ACCOUNTS, json!({"name": "ci"})).await).await;
    let codes = request(api, tenant, &register(api, tenant, "app", "view").await).await;
    sue.expect(200, "POST /cloudapi/1.0.0/deviceLookup/grant", json!({"userCode": codes["user_code"]})).await;
    let poll = [("grant_type", "device_code"), ("device_code", text(&codes["device_code"]))];
    let device = api.holding("").form(&format!("{tenant}/token"), &poll).await.body["access_token"].take();
    assert_eq!(
        site.list("log --actor sue --kind command", &["type"]).await,
        ["grant_device", "read_secrets", "sign_in"]
    );

    api.post_events(&[event("role.revoked", json!({"user": "sue", "organization": "polar"}))]).await;
    let exposed = async |site: &Site| {
        rows(&site.json("status").await["exposed_credentials"], &["person", "account_name", "kind"])
    };
    assert_eq!(exposed(&site).await, ["sue app device_grant", "sue ci api_token", "sue ci registry"]);
    assert_eq!(site.run("why sue").await.matches("sue has left, and may still hold it").count(), 3);
    assert!(api.accepts(&token).await && api.accepts(text(&device)).await);
    worker.process.end("TERM").await;

    let site = site.with(json!({"tokens": {"rotate_on_leave": true}}));
    let worker = site.start().await;
    assert!(!worker.api.accepts(&token).await && !worker.api.accepts(text(&device)).await);
    assert_eq!(exposed(&site).await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn what_is_made_again_under_an_id_gets_nothing_of_the_old_ones() {
    let (site, worker, realm) = portal(&["dan", "tom"], json!({})).await;
    let (api, accounts, members) =
        (&worker.api, "/api/marketplace-project-service-accounts/", "/api/offering-keycloak-memberships/");
    api.post_events(&[role("tom", "old-role", "project", "glacier"), grant("tom")]).await;
    let account = api.expect(201, &format!("POST {accounts}"), json!({"project": "glacier"})).await["uuid"].take();
    site.await_idle(3).await;
    let group = api.get(members).await[0]["group_uuid"].take();
    let then = chrono::Utc::now().format("%Y-%m-%dT%H:%M:%S%.6fZ");

    // In one commit, so that Tom's removal is confirmed only after the new project is there.
    let again = |kind: &str, attributes: Value| event(&format!("{kind}.created"), json!({kind: attributes}));
    api.post_events(&[
        delete_project(),
        event("organization.deleted", json!({"organization": "provider"})),
        again("organization", json!("provider")),
        again("project", json!({"id": "glacier", "organization": "provider"})),
        role("dan", "owner", "organization", "provider"),
    ])
    .await;
    site.await_idle(8).await;

    let (dan, browser) = (api.holding(&realm.access_token("dan").await), Browser::of_person(api, &realm, "dan").await);
    assert_eq!(dan.get(accounts).await, json!([]));
    dan.expect(403, &format!("POST {members}"), json!({"offering": "hpc", "role": "M", "username": "dan"})).await;
    for page in [format!("accounts/{}", text(&account)), format!("groups/{}", text(&group))] {
        assert_eq!(browser.get(&format!("/console/{page}")).await.status, 404, "{page}");
    }
    assert_eq!(browser.get(&format!("/console/projects/glacier?at={then}")).await.status, 400);
    let (own, staffs) = ("/console/projects/glacier", Browser::signed_in(api).await);
    for old in ["old-role", "hpc_ice_Member"] {
        assert!(!browser.page(own).await.contains(old) && staffs.page(own).await.contains(old), "{old}");
    }

    api.post_events(&[event("user.deleted", json!({"user": "tom"})), again("user", user("tom"))]).await;
    assert!(!Browser::of_person(api, &realm, "tom").await.page("/console/people/tom").await.contains("old-role"));
}
