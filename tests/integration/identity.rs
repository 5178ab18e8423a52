//! The right Keycloak user, when names differ, change hands or are used again.

use crate::harness::*;

async fn renamable(usernames: &[&str]) -> Realm {
    Realm::new(usernames, json!({"editUsernameAllowed": true})).await
}

/// The holder of a username becomes `NAME.before`, and a newcomer gets it.
async fn take_over(realm: &Realm, name: &str) {
    let id = realm.user_id(name).await;
    let mut renamed = realm.get(&format!("/users/{id}")).await;
    renamed["username"] = json!(format!("{name}.before"));
    renamed["email"] = json!(format!("{name}.before@example.org"));
    realm.change(&format!("PUT /users/{id}"), renamed).await;
    realm.add_user(name).await;
}

fn noted(user: Value) -> Value {
    event("user.updated", json!({"user": user}))
}

fn on_ice(name: &str, mut data: Value, role: &str) -> Value {
    (data["resource"], data["role"]) = (json!({"id": "ice", "project": "glacier", "offering": "hpc"}), json!(role));
    event(name, data)
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_newcomer_under_an_old_name_gets_neither_groups_nor_rights() {
    let realm = renamable(&["olga", "mira"]).await;
    let site = Site::new().with_realm(&realm).with(json!({"login": {"issuer": realm.issuer(), "client_id": "portal"}}));
    let worker = site.start().await;
    worker.api.post_events(&[grant("olga"), noted(json!({"id": "olga", "is_staff": true}))]).await;
    worker.api.post_events(&[role("mira", "admin", "project", "glacier")]).await;
    site.await_idle(3).await;
    // Olga is known by an add, and Mira by signing in.
    assert!(worker.api.accepts(&realm.access_token("mira").await).await);

    for name in ["olga", "mira"] {
        take_over(&realm, name).await;
        assert!(!worker.api.accepts(&realm.access_token(name).await).await, "the new {name} got in");
    }
    worker.api.post_events(&[grant_role("olga", "Root"), grant_role("mira", "Root")]).await;
    site.await_idle(5).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: olga.before", "hpc_ice_Root: mira.before olga.before"]);
    worker.api.holding(&realm.access_token("olga.before").await).get("/api/v1/status").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_grant_waits_while_its_name_leads_to_another_user() {
    let realm = Realm::with_users(&["alex"]).await;
    let site = Site::new().with_realm(&realm);
    site.carry_out(&[
        noted(json!({"id": "u2", "username": "alex.b", "keycloak_id": realm.user_id("alex").await})),
        event("user.deactivated", json!({"user": "u2"})),
        on_ice("resource_user.created", json!({"user": {"id": "u1", "username": "alex"}}), "Admin"),
    ])
    .await;
    assert_eq!(site.states().await, ["alex pending"]);
    assert_has(site.errors("memberships").await, "is known to be the user");
    assert_has(site.run("rejected --flagged").await, "is known to be the user");
    assert_has(site.run("why u1").await, "is known to be the user");

    site.carry_out(&[event("user.deleted", json!({"user": "u2"}))]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Admin: alex"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn what_a_keycloak_name_was_granted_ends_with_the_user_who_has_that_id() {
    let realm = Realm::with_users(&["ann", "j\u{fc}rgen"]).await;
    let site = Site::new().with_realm(&realm);
    let requested = |name: &str, role: &str| on_ice("membership.requested", json!({"username": name}), role);
    site.carry_out(&[
        noted(json!({"id": "u1", "username": "ann@uni.example", "keycloak_id": realm.user_id("ann").await})),
        requested("ann", "Member"),
        requested("ju\u{308}rgen", "Member"),
    ])
    .await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann j\u{fc}rgen"]);

    site.carry_out(&[event("user.deactivated", json!({"user": "u1"})), requested("ann", "Owner")]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: j\u{fc}rgen"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_id_of_one_realm_takes_nobody_out_of_another() {
    let (first, second) = (Realm::with_users(&["mira"]).await, Realm::with_users(&["mira", "mira.k"]).await);
    let site = Site::new().with_realm(&first).with(json!({"keycloak": {"other": second.config()}}));
    let offering = json!({"id": "k8s", "keycloak_connection": "other"});
    let elsewhere = event("membership.requested", json!({"user": "mira", "offering": offering, "role": "Member"}));
    site.carry_out(&[grant("mira"), elsewhere]).await;

    site.carry_out(&[noted(json!({"id": "mira", "keycloak_id": first.user_id("mira").await}))]).await;
    assert_eq!(second.tree("/k8s").await, ["k8s_Member: mira"]);

    site.carry_out(&[noted(json!({"id": "mira", "keycloak_ids": {"other": second.user_id("mira.k").await}}))]).await;
    assert_eq!(second.tree("/k8s").await, ["k8s_Member: mira.k"]);
    assert_eq!(first.tree("/hpc").await, ["hpc_ice_Member: mira"]);
}

#[tokio::test]
async fn a_revocation_that_may_have_missed_is_shown_wherever_an_operator_looks() {
    let site = Site::new();
    site.ingest(&[on_ice("resource_user.created", json!({"user": {"id": "u1", "username": "mira"}}), "Member")]).await;
    let by_wrong_key =
        site.attempt_with("ingest -", event("user.deactivated", json!({"user": "mira"})).to_string()).await;
    assert_has(by_wrong_key.stderr, "send it as data.username");
    assert_has(site.attempt("status").await.stdout, "--flagged");
    assert_has(site.run("rejected --flagged").await, "send it as data.username");
    assert_has(site.run("why mira").await, "send it as data.username");

    let by_name = event("user.deactivated", json!({"username": "mira"})).to_string();
    let counts: Value = site.attempt_with("ingest - --json", by_name).await.stdout.parse().unwrap();
    assert_eq!(counts["ended"], 1);
}
