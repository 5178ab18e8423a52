//! No revocation is lost, whatever Keycloak does.

use crate::harness::*;

const TRACEPARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

/// Mira and Ann are active, through a proxy.
async fn two_members() -> (Site, Realm, Proxy) {
    let realm = Realm::with_users(&["mira", "ann", "tomas"]).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"url": proxy.url}));
    site.carry_out(&[grant("mira"), grant("ann")]).await;
    proxy.forget_calls();
    (site, realm, proxy)
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_revocation_outlasts_an_outage_and_a_restart_and_goes_before_grants() {
    let (site, realm, proxy) = two_members().await;
    let mut relay = Relay::to(&proxy.url);
    let site = site.with_keycloak(json!({"url": relay.url(), "concurrency": 1}));
    let mut revocation = revoke("mira");
    revocation["traceparent"] = json!(TRACEPARENT);
    site.ingest(&[grant("tomas"), revocation]).await;
    assert_has(site.fail(1, "run --until-idle --timeout 2").await, "1 revocations unconfirmed");
    assert_eq!(site.states().await, ["ann active", "mira revoking", "tomas pending"]);

    let worker = site.start().await;
    assert_has(worker.api.get("/metrics").await, "tenure_unconfirmed_revocations 1");
    eventually(true, async || site.json("status").await["advice"].to_string().contains("keycloak.default is failing"))
        .await;
    relay.up().await;
    site.await_idle(4).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann tomas"]);
    let changes = proxy.calls("", "/groups/");
    assert!(changes[0].starts_with("DELETE") && changes[0].ends_with(TRACEPARENT), "{changes:?}");
    assert_has(worker.process.log(), TRACEPARENT);
    assert_eq!(
        site.list("log --type membership.failing", &["type"]).await.len(),
        site.list("log --type membership.failing", &["data"])
            .await
            .iter()
            .collect::<std::collections::BTreeSet<_>>()
            .len()
    );
    assert_has(site.run("why mira").await, "cannot be reached");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn nothing_but_keycloaks_own_word_completes_a_revocation() {
    let (site, realm, proxy) = two_members().await;
    site.ingest(&[revoke("mira")]).await;
    for (status, body, reason) in [
        (404, json!({"error": "Realm not found."}), "Realm not found"),
        (200, json!("a proxy's page"), "unexpected answer (200)"),
        (400, json!({"errorMessage": "read-only LDAP group"}), "read-only LDAP"),
    ] {
        proxy.meet(usize::MAX, "DELETE", "", Fate::Answer(status, body));
        let mut worker = site.start().await;
        site.await_error(reason).await;
        assert_eq!(site.states().await, ["ann active", "mira revoking"]);
        worker.process.end("TERM").await;
    }
    let effect = site.json("effects").await[0].take();
    assert!(effect["attempts"].as_u64() >= Some(3) && effect["next_try"].is_string(), "{effect}");
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann mira"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn work_waits_while_rights_are_withdrawn_and_empty_lists_are_not_believed() {
    let (site, realm, _proxy) = two_members().await;
    realm.set_right("DELETE", "service-account-tenure", "manage-users").await;
    assert_has(site.attempt("check").await.stdout, "manage-users");
    let _worker = site.start().await;
    site.ingest(&[revoke("mira"), grant("tomas")]).await;
    site.await_error("manage-users").await;
    assert_eq!(
        site.list("memberships", &["username", "state", "waiting"]).await,
        ["ann active false", "mira revoking false", "tomas pending false"]
    );
    realm.set_right("POST", "service-account-tenure", "manage-users").await;
    site.await_idle(4).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann tomas"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn retry_after_is_honoured_and_a_slow_answer_counts_as_none() {
    let (site, realm, proxy) = two_members().await;
    let site = site.with_keycloak(json!({"timeout_seconds": 3}));
    let _worker = site.start().await;
    proxy.meet(1, "DELETE", "", Fate::Hold);
    site.ingest(&[revoke("ann")]).await;
    site.await_idle(3).await;
    assert_has(site.run("why ann").await, "Keycloak did not answer");

    proxy.meet(1, "DELETE", "", Fate::Throttle(600));
    site.ingest(&[revoke("mira")]).await;
    site.await_error("answered 429").await;
    let effect = site.json("effects").await[0].take();
    let time = |field: &str| chrono::DateTime::parse_from_rfc3339(text(&effect[field])).unwrap();
    assert!((time("next_try") - time("since")).num_seconds() >= 600, "{effect}");
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: mira"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_create_whose_reply_is_lost_is_found_again_by_its_tag() {
    let (site, realm, proxy) = two_members().await;
    proxy.meet(1, "POST", "/children", Fate::LoseReply);
    site.carry_out(&[grant_role("tomas", "Owner")]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann mira", "hpc_ice_Owner: tomas"]);
    assert_eq!(
        (site.list("groups --role Owner", &["owned"]).await, proxy.calls("POST", "/children").len()),
        (vec!["true".to_owned()], 1)
    );
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_add_that_lands_after_its_removal_is_removed_again() {
    let (site, realm, proxy) = two_members().await;
    let site = site.with_keycloak(json!({"settle_seconds": 8}));
    proxy.meet(usize::MAX, "PUT", "", Fate::LandLate);
    let mut worker = site.start().await;
    site.ingest(&[grant("tomas")]).await;
    site.await_error("answered 504").await;
    site.ingest(&[revoke("tomas")]).await;
    eventually(["remove_again"], async || site.list("effects", &["action"]).await).await;
    worker.process.kill();
    proxy.release();
    eventually(["hpc_ice_Member: ann mira tomas"], async || realm.tree("/hpc").await).await;
    site.settle().await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann mira"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn sweeps_keep_removing_an_add_whose_worker_vanished() {
    let (site, realm, proxy) = two_members().await;
    proxy.meet(1, "PUT", "", Fate::Hold);
    let mut worker = site.start().await;
    site.ingest(&[grant("tomas")]).await;
    eventually(1, async || proxy.calls("PUT", "").len()).await;
    worker.process.kill();
    site.carry_out(&[revoke("tomas")]).await;
    proxy.release();
    eventually(["hpc_ice_Member: ann mira tomas"], async || realm.tree("/hpc").await).await;
    site.run("cleanup cleanup_orphaned_memberships").await;
    site.settle().await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann mira"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_refused_login_is_shared_and_not_hurried() {
    let (site, _realm, proxy) = two_members().await;
    let site = site.with_keycloak(json!({"client_secret": "wrong"}));
    site.ingest(&[revoke("mira"), revoke("ann"), grant("tomas")]).await;
    assert_has(site.fail(1, "run --until-idle --timeout 3").await, "refused Tenure's login");
    assert_eq!(proxy.calls("POST", "/token").len(), 1);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_second_removal_that_lands_late_does_not_undo_a_new_grant() {
    let (site, realm, proxy) = two_members().await;
    let site = site.with_keycloak(json!({"settle_seconds": 12}));
    let _worker = site.start().await;
    proxy.meet(1, "PUT", "", Fate::LoseReply);
    site.ingest(&[grant("tomas")]).await;
    site.await_idle(3).await;
    site.ingest(&[revoke("tomas")]).await;
    eventually(["remove_again"], async || site.list("effects", &["action"]).await).await;
    proxy.meet(1, "DELETE", "", Fate::LandLate);
    site.await_idle(4).await;

    site.ingest(&[grant("tomas")]).await;
    site.await_idle(5).await;
    proxy.release();
    eventually(1, async || site.list("log --type membership.settled", &["type"]).await.len()).await;
    site.await_idle(5).await;
    assert_eq!(proxy.calls("DELETE", "").len(), 3);
    assert_eq!(realm.with_an_app().await.token_has("tomas").await, [ICE]);
}
