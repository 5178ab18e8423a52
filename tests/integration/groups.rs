//! Never the wrong person, and never someone else's object.

use crate::harness::*;

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn only_the_person_of_exactly_that_name_joins() {
    let realm = Realm::with_users(&["3l@example.org", "33l@example.org", "anna"]).await;
    let site = Site::new().with_realm(&realm);
    let by_id = event(
        "resource_user.created",
        json!({
            "user": {"id": "u", "username": "stale", "keycloak_id": realm.user_id("anna").await},
            "resource": "ice",
            "role": "test/lead",
        }),
    );
    site.carry_out(&[grant("3l@example.org"), grant("ann"), grant("service-account-tenure"), by_id]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: 3l@example.org", "hpc_ice_test_lead: anna"]);
    assert_has(site.errors("memberships").await, "a Keycloak client's");

    // A corrected id moves the access, and leaves none with the first holder.
    site.carry_out(&[event(
        "user.updated",
        json!({"user": {"id": "u", "keycloak_id": realm.user_id("33l@example.org").await}}),
    )])
    .await;
    assert_eq!(realm.tree("/hpc").await[1], "hpc_ice_test_lead: 33l@example.org");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_emptied_group_goes_unless_it_holds_what_is_someone_elses() {
    let realm = Realm::with_users(&["mira", "stranger"]).await;
    let site = Site::new().with_realm(&realm);
    let roles: Vec<Value> = (1..=15).map(|number| grant_role("mira", &format!("R{number:02}"))).collect();
    site.carry_out(&roles).await;
    realm.place("PUT", "stranger", "/hpc/hpc_ice_R14").await;
    realm.add_group("/hpc/hpc_ice_R15/by-hand").await;
    let kept = realm.group_id("/hpc/hpc_ice_R14").await;
    site.carry_out(&[deactivate("mira")]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_R14: stranger", "hpc_ice_R15:"]);
    assert_eq!(
        site.list("groups", &["state", "error"]).await,
        ["kept it has a subgroup", "kept it has members that Tenure did not add: stranger"]
    );

    site.carry_out(&[&[event("user.activated", json!({"user": "mira"}))], &roles[..]].concat()).await;
    assert_eq!((realm.tree("/hpc").await.len(), realm.group_id("/hpc/hpc_ice_R14").await), (15, kept));

    // A resource that is made again gets a group of its own, without the stranger.
    site.carry_out(&[event("resource.deleted", json!({"resource": "ice"})), catalog(), roles[13].clone()]).await;
    let tree = realm.tree("/hpc").await;
    assert!(
        tree[0].starts_with("hpc_ice_R14-") && tree[0].ends_with(": mira") && tree[1] == "hpc_ice_R14: stranger",
        "{tree:?}"
    );
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_doomed_group_goes_whole_only_without_a_stranger() {
    let people: Vec<String> = (0..10).map(model::person).collect();
    let realm = Realm::with_users(&people).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"url": proxy.url}));
    site.carry_out(&people[1..].iter().flat_map(|name| [grant(name), grant_role(name, "Shared")]).collect::<Vec<_>>())
        .await;
    realm.place("PUT", "person0", "/hpc/hpc_ice_Shared").await;
    site.carry_out(&[delete_project()]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Shared: person0"]);
    assert_eq!((proxy.calls("DELETE", "").len(), site.list("memberships", &["state"]).await.len()), (1 + 9, 0));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_shared_group_is_left_with_the_last_membership() {
    let realm = Realm::with_users(&["mira"]).await;
    let site = Site::new().with_realm(&realm);
    let on_moss =
        |name| event(name, json!({"user": "mira", "resource": {"id": "moss", "offering": "hpc"}, "role": "Member"}));
    site.carry_out(&[
        offering(json!({"keycloak_group_name_template": "${role_name}s"})),
        grant("mira"),
        on_moss("resource_user.created"),
    ])
    .await;
    site.carry_out(&[revoke("mira")]).await;
    assert_eq!(realm.tree("/hpc").await, ["Members: mira"]);
    site.carry_out(&[on_moss("resource_user.deleted")]).await;
    assert_eq!(realm.tree("/hpc").await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn revoking_what_was_deleted_by_hand_completes() {
    let realm = Realm::with_users(&["mira", "ann"]).await;
    let site = Site::new().with_realm(&realm);
    site.carry_out(&[grant("mira"), grant_role("ann", "Other")]).await;
    realm.change(&format!("DELETE /users/{}", realm.user_id("mira").await), Value::Null).await;
    realm.delete_group("/hpc/hpc_ice_Other").await;
    site.carry_out(&[deactivate("mira"), deactivate("ann")]).await;
    assert_eq!(site.states().await, ["ann revoked", "mira revoked"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn one_misconfigured_offering_holds_up_no_other() {
    let realm = Realm::with_users(&["mira"]).await;
    let site = Site::new().with_realm(&realm);
    let _worker = site.start().await;
    let cloud = |connection: &str| json!({"id": "cloud", "keycloak_connection": connection});
    site.ingest(&[
        event("membership.requested", json!({"username": "mira", "role": "Viewer", "offering": cloud("typo")})),
        grant("mira"),
    ])
    .await;
    eventually(["cloud pending", "hpc active"], async || site.list("memberships", &["offering", "state"]).await).await;
    eventually(true, async || site.errors("memberships").await.contains("connection \"typo\" is unknown")).await;
    site.ingest(&[event("offering.updated", json!({"offering": cloud("default")}))]).await;
    site.await_idle(3).await;
    assert_eq!(realm.tree("/cloud").await, ["cloud_Viewer: mira"]);
}
