//! Waiting for people who are not in Keycloak yet.

use std::time::Instant;

use crate::harness::*;

const POLL: &str = "/users?createdAfter";

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_thousand_people_are_waited_for_with_one_call_a_second() {
    let realm = Realm::with_users(&NOBODY).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"url": proxy.url}));
    let names = (0..999).map(model::person).chain(["zoe@Example.org".into()]);
    site.carry_out(&names.map(|name| grant(&name)).collect::<Vec<_>>()).await;
    proxy.forget_calls();
    let _worker = site.start().await;
    // A worker begins with one probe, and with finding out whether it can poll.
    for call in ["/users/00000000-", POLL] {
        eventually(true, async || !proxy.calls("GET", call).is_empty()).await;
    }
    let began = Instant::now();
    proxy.forget_calls();
    eventually(true, async || proxy.calls("GET", POLL).len() >= 3).await;
    assert!(proxy.calls("", "").len() as f64 <= began.elapsed().as_secs_f64() + 1.0);

    realm.add_user("zoe@example.org").await;
    let polls = proxy.calls("GET", POLL).len();
    eventually(1, async || proxy.calls("PUT", "").len()).await;
    let calls = proxy.calls("", "");
    let before_the_add =
        calls.iter().take_while(|call| !call.contains("username=zoe")).filter(|call| call.contains(POLL));
    assert!(before_the_add.count() <= polls + 1, "the next poll should find her: {calls:?}");
    eventually(["zoe@Example.org First Last"], async || {
        site.list("memberships --state active", &["username", "first_name", "last_name"]).await
    })
    .await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn someone_who_arrives_and_may_not_be_added_is_told_of_with_each_new_reason() {
    let realm = Realm::with_users(&NOBODY).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"require_verified_email": true}));
    site.carry_out(&[grant("mira")]).await;
    let _worker = site.start().await;
    let id = realm.change("POST /users", json!({"username": "mira", "enabled": true, "email": "x@example.org"})).await;
    site.await_error("has another email").await;
    realm.change(&format!("PUT /users/{id}"), json!({"email": "mira@example.org"})).await;
    site.await_error("has not verified").await;
    realm.change(&format!("PUT /users/{id}"), json!({"email": "mira@example.org", "emailVerified": true})).await;
    eventually(["mira active"], async || site.states().await).await;
}
