//! Realms that are federated with OpenLDAP.

use crate::harness::*;

pub struct Campus {
    pub site: Site,
    pub realm: Realm,
    pub slapd: Slapd,
    pub provider: String,
}

/// `people` are in the directory, and `local` is not.
pub async fn campus(people: &[impl AsRef<str>], mode: &str, imports: bool) -> Campus {
    let slapd = Slapd::with_people(free_port(), people).await;
    let realm = Realm::with_users(&["local"]).await.with_an_app().await;
    let provider = realm.federate(&slapd, mode, imports).await;
    Campus { site: Site::new().with_realm(&realm), realm, slapd, provider }
}

async fn a_revocation_waits_out_an_outage_and_a_provider_that_is_off(mode: &str, imports: bool) {
    let Campus { site, realm, mut slapd, provider } = campus(&["mira", "ann", "kim"], mode, imports).await;
    site.carry_out(&["mira", "ann", "kim"].map(grant)).await;
    assert_eq!(realm.token_has("ann").await, [ICE]);
    let _worker = site.start().await;
    let await_failing = async |name: &str| {
        eventually([format!("{name} revoking")], async || {
            site.list("memberships --failing", &["username", "state"]).await
        })
        .await
    };

    // Keycloak caches her, and then caches that she is in no group.
    let mira = format!("/users/{}", realm.user_id("mira").await);
    realm.get(&mira).await;
    slapd.stop();
    if imports {
        realm.get(&format!("{mira}/groups")).await;
    }
    site.ingest(&[revoke("mira")]).await;
    await_failing("mira").await;
    slapd.start().await;
    site.await_idle(4).await;
    assert_eq!(realm.token_has("mira").await, NOBODY);

    realm.switch_provider(&provider, false).await;
    site.ingest(&[revoke("ann")]).await;
    await_failing("ann").await;
    realm.switch_provider(&provider, true).await;
    site.await_idle(5).await;
    assert_eq!(site.states().await, ["ann revoked", "kim active", "mira revoked"]);
    assert_eq!([realm.token_has("ann").await, realm.token_has("kim").await], [vec![], vec![ICE]]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn outages_in_ldap_only_mode() {
    a_revocation_waits_out_an_outage_and_a_provider_that_is_off("LDAP_ONLY", true).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn outages_in_ldap_only_mode_without_import() {
    a_revocation_waits_out_an_outage_and_a_provider_that_is_off("LDAP_ONLY", false).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn outages_in_read_only_mode() {
    a_revocation_waits_out_an_outage_and_a_provider_that_is_off("READ_ONLY", true).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn outages_in_import_mode() {
    a_revocation_waits_out_an_outage_and_a_provider_that_is_off("IMPORT", true).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn federated_members_leave_a_doomed_group_one_by_one() {
    let people: Vec<String> = (0..8).map(model::person).collect();
    let Campus { site, realm, slapd: _slapd, .. } = campus(&people, "LDAP_ONLY", true).await;
    site.carry_out(&people.iter().map(|name| grant(name)).collect::<Vec<_>>()).await;
    site.carry_out(&[delete_project()]).await;
    for name in &people {
        assert_eq!(realm.token_has(name).await, NOBODY);
    }
    assert_eq!(realm.tree("/hpc").await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn the_revocation_of_someone_who_has_left_or_is_disabled_completes() {
    for imports in [true, false] {
        let Campus { site, realm, slapd, .. } = campus(&["mira", "ann", "kim"], "LDAP_ONLY", imports).await;
        site.carry_out(&["mira", "ann", "kim"].map(grant)).await;
        let ann = format!("PUT /users/{}", realm.user_id("ann").await);
        // Without import, Keycloak has nowhere to keep the flag.
        let set_enabled = async |enabled: bool| {
            if imports {
                realm.change(&ann, json!({"enabled": enabled})).await;
            }
        };
        slapd.delete("mira");
        set_enabled(false).await;
        site.carry_out(&[deactivate("mira"), deactivate("ann")]).await;
        set_enabled(true).await;
        assert_eq!(site.states().await, ["ann revoked", "kim active", "mira revoked"]);
        assert_eq!(realm.token_has("ann").await, NOBODY);
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_group_that_comes_back_from_the_directory_keeps_its_revocations_open() {
    let Campus { site, realm, slapd: _slapd, .. } = campus(&["mira"], "LDAP_ONLY", true).await;
    site.carry_out(&[grant("mira")]).await;
    realm.delete_group(ICE).await;
    let _worker = site.start().await;
    site.ingest(&[revoke("mira")]).await;
    site.await_error("Tenure did not put them there").await;
    assert_eq!((site.states().await, realm.token_has("mira").await), (vec!["mira revoking".into()], vec![ICE.into()]));

    realm.place("DELETE", "mira", ICE).await;
    site.await_idle(2).await;
    assert_eq!((site.states().await, realm.token_has("mira").await), (vec!["mira revoked".into()], vec![]));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn someone_whom_another_call_is_importing_is_not_taken_for_absent() {
    let Campus { site, realm, slapd: _slapd, .. } = campus(&["mira"], "LDAP_ONLY", true).await;
    let proxy = Proxy::to(&realm.server).await;
    proxy.meet(1, "GET", "username=mira", Fate::Answer(200, json!([])));
    site.with_keycloak(json!({"url": proxy.url})).carry_out(&[grant("mira")]).await;
    assert_eq!(realm.token_has("mira").await, [ICE]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_directory_that_has_forgotten_its_users_is_not_vouched_for_by_another() {
    let Campus { site, realm, slapd: _slapd, provider } = campus(&["mira"], "LDAP_ONLY", true).await;
    site.carry_out(&[grant("mira"), grant_role("local", "Owner")]).await;
    realm.change(&format!("POST /user-storage/{provider}/remove-imported-users"), Value::Null).await;
    realm.switch_provider(&provider, false).await;
    assert_eq!(rows(&json!([site.sweep("cleanup_orphaned_memberships").await]), &["checked", "unread"]), ["0 2"]);

    let other = Slapd::with_people(free_port(), &["bob"]).await;
    realm.federate(&other, "READ_ONLY", true).await;
    let _worker = site.start().await;
    site.ingest(&[revoke("mira")]).await;
    site.await_error("cannot confirm").await;
    realm.switch_provider(&provider, true).await;
    site.await_idle(3).await;
    assert_eq!(realm.token_has("mira").await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_directory_is_seen_to_answer_behind_many_local_users() {
    let Campus { site, realm, slapd, .. } = campus(&["mira", "zoe"], "LDAP_ONLY", true).await;
    let locals: Vec<_> = (0..110).map(|number| json!({"username": format!("a{number}")})).collect();
    realm.change("POST /partialImport", json!({"users": locals})).await;
    realm.user_id("zoe").await;
    site.carry_out(&[grant("mira")]).await;
    slapd.delete("mira");
    site.carry_out(&[revoke("mira")]).await;
    assert_eq!(site.states().await, ["mira revoked"]);
}

fn admin_of(offering: &str, username: &str) -> Value {
    let offering = json!({"id": offering, "keycloak_group_name_template": "$role_name"});
    event("membership.requested", json!({"username": username, "role": "Admin", "offering": offering}))
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn groups_that_the_mapper_would_merge_get_distinct_names() {
    let Campus { site, realm, slapd: _slapd, .. } = campus(&["mira", "ann"], "LDAP_ONLY", true).await;
    site.carry_out(&[admin_of("hpc", "mira"), admin_of("k8s", "ann")]).await;
    assert_eq!(realm.token_has("mira").await, ["/hpc/Admin"]);
    let anns = realm.token_has("ann").await;
    assert!(anns.len() == 1 && anns[0].starts_with("/k8s/Admin-"), "{anns:?}");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_add_that_the_mapper_sends_to_a_namesake_is_taken_back() {
    let Campus { site, realm, slapd: _slapd, .. } = campus(&["mira"], "LDAP_ONLY", true).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = site.with_keycloak(json!({"url": proxy.url, "distinct_group_names": false}));
    site.carry_out(&[admin_of("hpc", "local"), admin_of("k8s", "local")]).await;

    // Which of the two groups Keycloak shows varies from one read to the next, so the proxy decides.
    let other = realm.get("/group-by-path/k8s/Admin").await;
    let (hers, removal) =
        (format!("{}/groups?", realm.user_id("mira").await), format!("/groups/{}", text(&other["id"])));
    let mut answers = [json!([]), json!([other])].into_iter();
    proxy.set_rule(move |call| match call.contains(&hers).then(|| answers.next()).flatten() {
        Some(groups) => Fate::Answer(200, groups),
        None => Fate::Pass,
    });
    site.carry_out(&[admin_of("hpc", "mira")]).await;
    assert_eq!(site.list("memberships --user mira", &["state"]).await, ["pending"]);
    assert_has(site.errors("memberships").await, "the same last name");
    assert_eq!(proxy.calls("DELETE", &removal).len(), 1);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn nothing_is_flagged_or_deleted_while_the_directory_is_down() {
    let Campus { site, realm, mut slapd, .. } = campus(&["mira", "stranger"], "LDAP_ONLY", true).await;
    site.carry_out(&[grant("mira"), grant_role("local", "Owner")]).await;
    realm.place("PUT", "stranger", "/hpc/hpc_ice_Owner").await;
    slapd.stop();
    assert_eq!(rows(&json!([site.sweep("cleanup_orphaned_memberships").await]), &["checked", "found"]), ["0 0"]);
    assert_eq!(site.errors("memberships").await, "");

    let _worker = site.start().await;
    site.ingest(&[deactivate("local")]).await;
    eventually(true, async || site.errors("groups").await.contains("directory may be down")).await;
    slapd.start().await;
    site.await_idle(3).await;
    assert_eq!(site.errors("groups").await, "it has members that Tenure did not add: stranger");
    assert_eq!(realm.token_has("local").await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_page_that_a_leaver_makes_short_is_not_taken_for_the_last() {
    let people: Vec<String> = (100..603).map(model::person).collect();
    let Campus { site, realm, slapd, .. } = campus(&people, "IMPORT", true).await;
    site.carry_out(&people.iter().map(|name| grant(name)).collect::<Vec<_>>()).await;
    realm.add_user("zoe").await;
    realm.place("PUT", "zoe", ICE).await;
    slapd.delete("person107");

    site.sweep("cleanup_orphaned_memberships").await;
    assert_eq!(site.list("memberships --failing", &["username"]).await, ["person107"]);
    assert_has(site.errors("groups").await, "did not add: zoe");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn someone_who_joins_the_directory_is_found_and_nobody_else_is_imported() {
    let Campus { site, realm, slapd, .. } = campus(&["ann", "kim"], "READ_ONLY", true).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = site.with_keycloak(json!({"url": proxy.url}));
    // The poll may import those who are new in the directory. Without it, this is how an older server is watched.
    proxy.meet(usize::MAX, "GET", "count?createdAfter", Fate::Answer(200, json!(1)));
    site.carry_out(&[grant("mira")]).await;
    let before = realm.get("/users/count").await.as_u64().unwrap();
    let _worker = site.start().await;
    proxy.forget_calls();
    eventually(true, async || proxy.calls("GET", "username=mira").len() >= 2).await;

    slapd.add(&["mira"]);
    eventually(["mira active"], async || site.states().await).await;
    assert_eq!(realm.get("/users/count").await, before + 1);
    assert_eq!(proxy.calls("GET", "/users?"), proxy.calls("GET", "/users?username=mira"));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_federated_stranger_is_not_forgotten_during_an_outage() {
    let Campus { site, realm, mut slapd, .. } = campus(&["stranger"], "LDAP_ONLY", true).await;
    site.carry_out(&[grant("local")]).await;
    realm.place("PUT", "stranger", ICE).await;
    site.sweep("cleanup_orphaned_memberships").await;
    slapd.stop();
    assert_eq!(site.sweep("cleanup_orphaned_memberships").await["unread"], 1);
    assert_has(site.errors("groups").await, "stranger");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_lone_member_who_is_disabled_or_has_left_is_not_taken_for_an_outage() {
    let Campus { site, realm, slapd: _slapd, .. } = campus(&["mira", "other"], "LDAP_ONLY", true).await;
    site.carry_out(&[grant("mira")]).await;
    realm.change(&format!("PUT /users/{}", realm.user_id("mira").await), json!({"enabled": false})).await;
    assert_eq!(site.sweep("cleanup_orphaned_memberships").await["checked"], 1);

    for imports in [true, false] {
        let Campus { site, slapd, .. } = campus(&["mira", "other"], "LDAP_ONLY", imports).await;
        site.carry_out(&[grant("mira")]).await;
        slapd.delete("mira");
        site.carry_out(&[revoke("mira")]).await;
        assert_eq!(site.states().await, ["mira revoked"]);
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_revocation_outlasts_a_provider_that_is_deleted_and_added_again() {
    for imports in [true, false] {
        let Campus { site, realm, slapd, provider } = campus(&["mira", "ann"], "LDAP_ONLY", imports).await;
        site.carry_out(&[grant("mira"), grant("ann")]).await;
        realm.change(&format!("DELETE /components/{provider}"), Value::Null).await;
        let _worker = site.start().await;
        site.ingest(&[revoke("mira")]).await;
        site.await_error("directory is down or switched off").await;

        realm.federate(&slapd, "LDAP_ONLY", imports).await;
        site.await_idle(3).await;
        assert_eq!([realm.token_has("mira").await, realm.token_has("ann").await], [vec![], vec![ICE]]);
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_hand_made_namesake_gives_nobody_its_roles() {
    let Campus { site, realm, slapd, .. } = campus(&["ann"], "LDAP_ONLY", true).await;
    let by_hand = async |name: &str| {
        realm.add_group(name).await;
        realm.map_role(name, &unique("role-")).await;
    };
    // One is there before Tenure's group, whose first member is yet to come. The other comes after Tenure's.
    by_hand("/Admin").await;
    site.carry_out(&[admin_of("hpc", "mira"), grant("local")]).await;
    by_hand("/member").await;
    slapd.add(&["mira"]);
    site.sweep("sync_pending_memberships").await;
    site.carry_out(&[grant("ann")]).await;

    let miras = realm.token_has("mira").await;
    assert!(miras.len() == 1 && miras[0].starts_with("/hpc/Admin-"), "{miras:?}");
    assert_has(site.errors("memberships --user ann").await, "the same last name");
    assert_eq!(realm.token_has("ann").await, NOBODY);
}
