//! Sweeps flag, and change nothing.

use crate::harness::*;

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_sweep_reads_each_list_once_and_only_a_repair_changes_anything() {
    let people: Vec<String> = (0..30).map(model::person).collect();
    let realm = Realm::with_users(&people).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"url": proxy.url}));
    site.carry_out(
        &people[1..].iter().map(|name| grant(name)).chain([grant_role("person1", "Owner")]).collect::<Vec<_>>(),
    )
    .await;
    realm.place("PUT", "person0", ICE).await;
    realm.place("DELETE", "person2", ICE).await;
    realm.delete_group("/hpc/hpc_ice_Owner").await;
    let drifted = realm.tree("/hpc").await;

    proxy.forget_calls();
    assert_eq!(
        rows(
            &json!([site.sweep("cleanup_orphaned_groups").await, site.sweep("cleanup_orphaned_memberships").await]),
            &["checked", "found"]
        ),
        ["2 1", "2 3"]
    );
    assert_eq!((proxy.calls("", "/groups").len(), proxy.calls("", "/admin/")), (2 + 2, proxy.calls("GET", "/admin/")));
    assert_eq!(realm.tree("/hpc").await, drifted);
    assert_eq!(site.list("memberships --failing", &["username", "state"]).await, ["person1 active", "person2 active"]);
    assert_eq!(site.list("groups", &["role", "state"]).await, ["Member ready", "Owner unlinked"]);

    site.sweep("cleanup_orphaned_memberships --repair").await;
    let repaired = realm.tree("/hpc").await;
    assert!(
        repaired[0].contains("person0 ") && repaired[0].contains("person2 ") && repaired[1] == "hpc_ice_Owner: person1",
        "{repaired:?}"
    );
    assert_eq!(
        [site.errors("memberships").await, site.errors("groups").await],
        ["", "it has members that Tenure did not add: person0"]
    );
    realm.place("DELETE", "person0", ICE).await;
    site.sweep("cleanup_orphaned_memberships").await;
    assert_eq!(site.errors("groups").await, "");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_failed_list_concludes_nothing() {
    let realm = Realm::with_users(&["mira"]).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"url": proxy.url}));
    site.carry_out(&[grant("mira")]).await;
    for (status, body) in [
        (200, json!("a proxy's page")),
        (500, Value::Null),
        (403, Value::Null),
        (404, json!({"error": "Realm not found."})),
    ] {
        proxy.meet(usize::MAX, "GET", "/members", Fate::Answer(status, body));
        assert_eq!(rows(&json!([site.sweep("cleanup_orphaned_memberships").await]), &["checked", "unread"]), ["0 1"]);
        assert_eq!([site.errors("memberships").await, site.errors("groups").await], ["", ""]);
    }
}

crate::on_both_databases!(a_firing_happens_once_however_many_replicas_run);

async fn a_firing_happens_once_however_many_replicas_run(site: Site) {
    let site = site.with(json!({"schedule": {"cleanup_orphaned_groups": "* * * * * *"}}));
    let _workers = [site.start().await, site.start().await];
    site.ingest(&[event("cleanup.requested", json!({"job": "sync_pending_memberships"}))]).await;
    eventually(true, async || site.json("log --type job.finished").await.as_array().unwrap().len() >= 4).await;
    let mut firings = site.list("log --type job.fired", &["data"]).await;
    let count = firings.len();
    firings.dedup();
    assert_eq!(firings.len(), count);
    assert_has(site.json("log --type job.finished").await, "sync_pending_memberships");
}
