//! People who arrive later, whose access expires, and who are logged out.

use std::process::Command;

use crate::harness::*;

fn time_of(entry: &Value) -> chrono::DateTime<chrono::FixedOffset> {
    chrono::DateTime::parse_from_rfc3339(text(&entry["time"])).unwrap()
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn with_the_listener_a_first_token_has_the_group_and_drift_shows_at_once() {
    let nats = Nats::new().await;
    let realm = Realm::new(
        &["mira", "stranger"],
        json!({
            "registrationAllowed": true,
            "eventsListeners": ["tenure"],
            "attributes": {"tenure.nats.url": nats.url_for("listener")},
        }),
    )
    .await;
    let example: Value = std::fs::read_to_string(in_repository("deploy/example-realm.json")).unwrap().parse().unwrap();
    realm
        .change(
            &format!("DELETE /clients/{}", text(&realm.get("/clients?clientId=portal").await[0]["id"])),
            Value::Null,
        )
        .await;
    realm.change("POST /clients", example["clients"][1].clone()).await;
    let site = Site::new().with_nats(&nats).with_realm(&realm);
    let register = async |name: &str| {
        let output = tokio::process::Command::from(Command::new("python3"))
            .args([&in_repository("scripts/lib/register.py"), &realm.issuer(), name])
            .output()
            .await
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    };
    assert_eq!(register("early").await, "", "a login succeeds with Tenure down");

    let _worker = site.start().await;
    let newcomers = ["first", "second", "third"];
    site.ingest(&[&[grant("mira")], &newcomers.map(grant)[..]].concat()).await;
    site.await_idle(4).await;
    realm.place("PUT", "stranger", ICE).await;
    realm.place("DELETE", "mira", ICE).await;
    eventually(true, async || {
        site.errors("groups").await.contains("stranger") && site.errors("memberships").await.contains("no longer in")
    })
    .await;

    // The listener waits one second, which a busy machine can overrun.
    let mut first_tokens = Vec::new();
    for name in newcomers {
        first_tokens.push(register(name).await);
    }
    assert!(first_tokens.iter().filter(|groups| *groups == ICE).count() >= 2, "{first_tokens:?}");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn whoever_takes_a_name_gets_nothing_without_its_verified_address() {
    let realm = Realm::with_users(&NOBODY).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"require_verified_email": true}));
    let id = realm
        .change(
            "POST /users",
            json!({"username": "mira", "enabled": true, "email": "squatter@example.org", "emailVerified": true}),
        )
        .await;
    site.carry_out(&[grant("mira")]).await;
    assert_has(site.errors("memberships").await, "has another email");
    for (verified, expected) in [(false, "mira pending"), (true, "mira active")] {
        realm
            .change(&format!("PUT /users/{id}"), json!({"email": "Mira@example.org", "emailVerified": verified}))
            .await;
        site.run("cleanup sync_pending_memberships").await;
        site.settle().await;
        assert_eq!(site.states().await, [expected]);
    }
    assert_eq!(site.errors("memberships").await, "");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_membership_expires_across_a_restart() {
    let realm = Realm::with_users(&["mira", "ann"]).await;
    let site = Site::new().with_realm(&realm);
    site.carry_out(&[grant("mira"), grant("ann")]).await;
    let expiry = chrono::Utc::now() + chrono::Duration::seconds(4);
    site.carry_out(&[event(
        "membership.requested",
        json!({"user": "mira", "resource": "ice", "role": "Member", "expires_at": expiry.to_rfc3339()}),
    )])
    .await;
    let _worker = site.start().await;
    eventually(["hpc_ice_Member: ann"], async || realm.tree("/hpc").await).await;
    let revoking = site.json("log --type membership.revoking").await[0].take();
    assert!(
        revoking["data"]["reason"] == "expired" && time_of(&revoking) >= expiry - chrono::Duration::milliseconds(1),
        "{revoking}"
    );
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn deactivation_ends_sessions_and_offline_tokens_with_retry() {
    let realm = Realm::with_users(&["mira", "ann"]).await;
    realm
        .change(
            &format!("POST /users/{}/role-mappings/realm", realm.user_id("mira").await),
            json!([realm.get("/roles/offline_access").await]),
        )
        .await;
    let (offline, session, anns) = (
        realm.sign_in("mira", "portal", "offline_access").await,
        realm.sign_in("mira", "portal", "openid").await,
        realm.sign_in("ann", "portal", "openid").await,
    );
    assert!(realm.refreshes(&offline).await && realm.refreshes(&session).await);
    let proxy = Proxy::to(&realm.server).await;
    proxy.meet(2, "POST", "/logout", Fate::Answer(503, Value::Null));
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"url": proxy.url, "logout_on_deactivation": true}));
    site.carry_out(&[deactivate("mira")]).await;
    assert_eq!(
        [realm.refreshes(&offline).await, realm.refreshes(&session).await, realm.refreshes(&anns).await],
        [false, false, true]
    );
    assert_eq!(realm.get(&format!("/users/{}/consents", realm.user_id("mira").await)).await, json!([]));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_id_that_no_keycloak_user_can_have_costs_no_more_calls_and_says_why() {
    let realm = Realm::with_users(&["mira"]).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"logout_on_deactivation": true}));
    let ids = ["..", "a;b", "f:x", "count", "profile"];
    let identified =
        |id: &str, keycloak_id: &str| event("user.updated", json!({"user": {"id": id, "keycloak_id": keycloak_id}}));
    site.carry_out(&[ids.map(|id| identified(id, id)), ids.map(grant)].concat()).await;
    assert_eq!(site.errors("memberships").await.matches("cannot be a Keycloak user's").count(), ids.len());
    site.carry_out(&[identified("count", &realm.user_id("mira").await), deactivate("profile")]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: mira"]);
}
