//! Realms that are imported again, renamed or gone, and that have role mappings or permissions of their own.

use crate::harness::*;

/// Mira and Ann are active.
async fn two_members() -> (Site, Realm) {
    let realm = Realm::with_users(&["mira", "ann", "kim"]).await.with_an_app().await;
    let site = Site::new().with_realm(&realm);
    site.carry_out(&[grant("mira"), grant("ann")]).await;
    (site, realm)
}

/// Makes the user again, under a new id.
pub async fn import_user(realm: &Realm, name: &str, groups: &[&str]) {
    let mut user = realm.get(&format!("/users/{}", realm.user_id(name).await)).await;
    (user["id"], user["groups"]) = (Value::Null, json!(groups));
    realm.change("POST /partialImport", json!({"ifResourceExists": "OVERWRITE", "users": [user]})).await;
}

/// Makes the group again under a new id, with Mira and Ann in it.
async fn import_group(realm: &Realm, keeps_its_tag: bool) {
    let old = realm.get(&format!("/groups/{}", realm.group_id(ICE).await.unwrap())).await;
    realm.delete_group(ICE).await;
    let attributes = if keeps_its_tag { &old["attributes"] } else { &Value::Null };
    let group = json!({"name": old["name"], "attributes": attributes});
    realm.change(&format!("POST /groups/{}/children", text(&old["parentId"])), group).await;
    for name in ["mira", "ann"] {
        realm.place("PUT", name, ICE).await;
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_local_user_is_removed_with_one_call() {
    let (site, realm) = two_members().await;
    let proxy = Proxy::to(&realm.server).await;
    site.with_keycloak(json!({"url": proxy.url})).carry_out(&[revoke("mira")]).await;
    // A worker begins with one probe.
    let mut calls = proxy.calls("", "/admin/");
    calls.retain(|call| !call.contains("/users/00000000-"));
    assert!(calls.len() == 1 && calls[0].starts_with("DELETE"), "{calls:?}");
    assert_eq!(realm.token_has("mira").await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_revocation_follows_a_user_or_a_group_to_its_new_id() {
    for (new_user, new_group) in [(true, false), (false, true), (true, true)] {
        let (site, realm) = two_members().await;
        if new_user {
            import_user(&realm, "mira", &[ICE]).await;
        }
        if new_group {
            import_group(&realm, true).await;
        }
        site.carry_out(&[deactivate("mira")]).await;
        assert_eq!(site.states().await, ["ann active", "mira revoked"]);
        assert_eq!([realm.token_has("mira").await, realm.token_has("ann").await], [vec![], vec![ICE]]);
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_group_with_a_new_id_is_not_taken_for_one_that_went_whole() {
    let people: Vec<String> = ["mira".into(), "ann".into()].into_iter().chain((0..6).map(model::person)).collect();
    let realm = Realm::with_users(&people).await.with_an_app().await;
    let site = Site::new().with_realm(&realm);
    site.carry_out(&people.iter().map(|name| grant(name)).collect::<Vec<_>>()).await;
    import_group(&realm, true).await;
    site.carry_out(&[delete_project()]).await;
    assert_eq!((realm.token_has("mira").await, realm.tree("/hpc").await), (vec![], vec![]));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_repair_ties_a_membership_to_a_new_id_only_if_that_user_is_in_the_group() {
    let (site, realm) = two_members().await;
    import_user(&realm, "mira", &[ICE]).await;
    import_user(&realm, "ann", &[]).await;
    site.sweep("cleanup_orphaned_memberships --repair").await;
    assert_eq!(site.states().await, ["ann pending", "mira active"]);
    assert_has(site.errors("memberships").await, "who had this is gone");
    assert_eq!(realm.token_has("ann").await, NOBODY);

    realm.place("PUT", "ann", ICE).await;
    site.sweep("cleanup_orphaned_memberships --repair").await;
    site.carry_out(&[revoke("mira")]).await;
    assert_eq!(site.states().await, ["ann active", "mira revoked"]);
    assert_eq!(realm.token_has("mira").await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_group_that_has_lost_its_tag_is_left_alone_and_the_revocation_can_be_dismissed() {
    let (site, realm) = two_members().await;
    import_group(&realm, false).await;
    let _worker = site.start().await;
    site.ingest(&[revoke("mira")]).await;
    site.await_error("Tenure did not put them there").await;
    assert_eq!(realm.token_has("mira").await, [ICE]);

    let id = async |name: &str| site.list(&format!("memberships --user {name}"), &["id"]).await.concat();
    assert_has(
        site.fail(1, &format!("memberships dismiss {} --reason x", id("ann").await)).await,
        "has not been revoked",
    );
    site.run(&format!("memberships dismiss {} --reason kept~by~the~dean", id("mira").await)).await;
    assert_eq!(site.states().await, ["ann active", "mira dismissed"]);
    site.await_idle(3).await;
    assert_has(site.run("why mira").await, "never confirmed: kept by the dean");

    let review = site.json("review --person mira").await;
    assert_eq!(rows(&review["access"], &["until", "dismissal_reason"]), ["null kept by the dean"]);
    assert_eq!(rows(&json!([review["time_to_revoke"]]), &["confirmed", "still_open", "dismissed"]), ["0 0 1"]);
    site.run("review --html review.html").await;
    assert_has(std::fs::read_to_string(site.path("review.html")).unwrap(), "may still have it");
    site.run("verify").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_renamed_realm_is_followed() {
    let (site, mut realm) = two_members().await;
    realm.rename().await;
    let site = site.with_realm(&realm);
    site.carry_out(&[revoke("mira"), grant("kim")]).await;
    assert_eq!(rows(&json!([site.sweep("cleanup_orphaned_memberships").await]), &["checked", "found"]), ["1 0"]);
    assert_eq!([realm.token_has("mira").await, realm.token_has("kim").await], [vec![], vec![ICE]]);
    site.carry_out(&[delete_project()]).await;
    assert_eq!((realm.token_has("ann").await, realm.tree("/hpc").await), (vec![], vec![]));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn in_a_renamed_realm_a_repair_does_not_go_to_whoever_has_taken_a_name() {
    let (site, mut realm) = two_members().await;
    realm.rename().await;
    realm.delete_group(ICE).await;
    import_user(&realm, "mira", &[]).await;
    let site = site.with_realm(&realm);
    site.sweep("cleanup_orphaned_memberships --repair").await;
    assert_eq!(site.states().await, ["ann active", "mira pending"]);
    assert_eq!([realm.token_has("mira").await, realm.token_has("ann").await], [vec![], vec![ICE]]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_revocation_follows_a_tagged_group_to_a_new_id_and_path() {
    let (site, realm) = two_members().await;
    import_group(&realm, true).await;
    realm.change(&format!("PUT /groups/{}", realm.group_id("/hpc").await.unwrap()), json!({"name": "compute"})).await;
    site.carry_out(&[revoke("mira")]).await;
    assert_eq!(realm.token_has("mira").await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn revocations_in_a_realm_that_is_gone_stay_open_until_they_are_dismissed() {
    let (site, realm) = two_members().await;
    realm.change("DELETE ", Value::Null).await;
    let site = site.with_realm(&Realm::with_users(&["mira", "ann"]).await);
    let _worker = site.start().await;
    site.ingest(&[delete_project()]).await;
    site.await_error("if that is gone for good, dismiss this").await;

    let ids = site.list("memberships --state revoking", &["id"]).await.join(" ");
    site.run(&format!("memberships dismiss {ids} --reason gone")).await;
    site.await_idle(3).await;
    assert_eq!(site.list("memberships --state dismissed", &["username"]).await, ["ann", "mira"]);
    assert_eq!(site.list("groups", &["path"]).await, NOBODY);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_group_with_roles_or_attributes_outlasts_its_members_and_serves_the_next() {
    let (site, realm) = two_members().await;
    site.carry_out(&["Attribute", "Client", "Plain"].map(|role| grant_role("mira", role))).await;
    realm.map_role(ICE, "role-user").await;
    let route =
        async |role: &str| format!("/groups/{}", realm.group_id(&format!("/hpc/hpc_ice_{role}")).await.unwrap());
    let mut group = realm.get(&route("Attribute").await).await;
    group["attributes"]["quota"] = json!(["10"]);
    realm.change(&format!("PUT {}", route("Attribute").await), group).await;
    let client = text(&realm.get("/clients?clientId=realm-management").await[0]["id"]).to_owned();
    let role = json!([realm.get(&format!("/clients/{client}/roles/view-events")).await]);
    realm.change(&format!("POST {}/role-mappings/clients/{client}", route("Client").await), role).await;

    site.carry_out(&[deactivate("mira"), deactivate("ann")]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Attribute:", "hpc_ice_Client:", "hpc_ice_Member:"]);
    assert_eq!(site.list("groups", &["state", "error"]).await, ["kept"; 3]);
    site.carry_out(&[grant("kim")]).await;
    assert_eq!([realm.token_has("mira").await, realm.token_has("kim").await], [vec![], vec![ICE, "role-user"]]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn no_group_is_made_where_it_would_inherit_roles_unless_that_is_allowed() {
    let (site, realm) = two_members().await;
    realm.add_group("/support/plain").await;
    realm.map_role("/support", "role-helpdesk").await;
    realm.map_role("/hpc", "role-hpc").await;
    let under = |id: &str, base: &str, slug: &str| {
        let offering = json!({"id": id, "keycloak_base_group": base, "slug": slug});
        event("membership.requested", json!({"username": "kim", "role": "V", "offering": offering}))
    };
    let mut worker = site.start().await;
    site.ingest(&[under("a", "", "support"), under("b", "support", "plain"), under("c", "", "hpc")]).await;
    eventually(3, async || site.errors("memberships").await.matches("has roles").count()).await;
    site.ingest(&[under("d", "hpc", "hpc_ice_Member")]).await;
    site.await_error("another role's group").await;
    assert_eq!(realm.token_has("kim").await, NOBODY);

    // The offering that already has groups under /hpc goes on.
    site.ingest(&[grant_role("mira", "Owner")]).await;
    eventually(["active"], async || site.list("memberships --role Owner", &["state"]).await).await;

    worker.process.end("TERM").await;
    let site = site.with_keycloak(json!({"allowed_parents": ["/support/plain"]}));
    let _worker = site.start().await;
    eventually(["active"], async || site.list("memberships --offering b", &["state"]).await).await;
    assert_eq!(realm.token_has("kim").await, ["/support/plain/b_V", "role-helpdesk"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_sweep_flags_a_subgroup_since_its_members_keep_the_roles() {
    let (site, realm) = two_members().await;
    realm.map_role(ICE, "role-user").await;
    let leads = format!("{ICE}/leads");
    realm.add_group(&leads).await;
    realm.place("PUT", "mira", &leads).await;
    site.carry_out(&[revoke("mira")]).await;
    assert_eq!(realm.token_has("mira").await, [&leads, "role-user"]);

    for job in ["cleanup_orphaned_groups", "cleanup_orphaned_memberships"] {
        assert_eq!(site.sweep(job).await["found"], 1);
        assert_eq!(site.errors("groups").await, "it has a subgroup");
    }
    realm.delete_group(&leads).await;
    site.sweep("cleanup_orphaned_groups").await;
    assert_eq!(site.errors("groups").await, "");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn someone_from_before_email_was_the_username_is_found_by_either_name() {
    let realm = Realm::with_users(&["mira", "ann"]).await;
    realm.change("PUT ", json!({"registrationEmailAsUsername": true})).await;
    let site = Site::new().with_realm(&realm);
    site.carry_out(&[grant("mira"), grant("ann@example.org"), grant("mir")]).await;
    assert_eq!(site.states().await, ["ann@example.org active", "mir pending", "mira active"]);
    // Only newer servers report them under their addresses.
    assert_eq!(realm.tree("/hpc").await.concat().replace("@example.org", ""), "hpc_ice_Member: ann mira");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn under_fine_grained_permissions_nothing_is_deleted_and_the_reason_is_shown() {
    let (site, realm) = two_members().await;
    realm.place("PUT", "kim", ICE).await;
    realm.change("PUT ", json!({"adminPermissionsEnabled": true})).await;
    let server = text(&realm.get("/clients?clientId=admin-permissions").await[0]["id"]).to_owned();
    let route = |rest: &str| format!("POST /clients/{server}/authz/resource-server/{rest}");
    let tenure = realm.user_id("service-account-tenure").await;
    for (name, logic) in [("allow", "POSITIVE"), ("deny", "NEGATIVE")] {
        realm.change(&route("policy/user"), json!({"name": name, "logic": logic, "users": [tenure]})).await;
    }
    for (policy, kind, scopes, ids) in [
        ("allow", "Groups", json!(["view", "manage", "view-members", "manage-membership"]), json!([])),
        ("allow", "Users", json!(["view", "manage-group-membership"]), json!([])),
        ("deny", "Users", json!(["view"]), json!([realm.user_id("kim").await])),
    ] {
        let permission = json!({
            "name": unique(kind),
            "resourceType": kind,
            "scopes": scopes,
            "resources": ids,
            "policies": [policy],
        });
        realm.change(&route("permission/scope"), permission).await;
    }
    for (method, role) in [("DELETE", "manage-users"), ("POST", "query-users"), ("POST", "query-groups")] {
        realm.set_right(method, "service-account-tenure", role).await;
    }

    let check = site.attempt("check").await;
    assert_eq!(check.status, 1);
    assert_has(check.stdout, "role manage-users");
    let _worker = site.start().await;
    site.ingest(&[revoke("mira"), revoke("ann")]).await;
    // Keycloak 26.4 denies these removals. Newer servers make them, and hide Kim from the group's list.
    let errors = async || site.errors("memberships").await + &site.errors("groups").await;
    eventually(true, async || errors().await.contains("role manage-users")).await;
    let is_revoked = site.states().await.contains(&"mira revoked".into());
    assert_eq!(realm.token_has("mira").await.is_empty(), is_revoked);
    assert_eq!(realm.token_has("kim").await, [ICE]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn check_tells_the_version_and_keycloaks_own_reasons() {
    assert_has(Site::new().run("check").await, "none is configured");
    let realm = Realm::with_users(&NOBODY).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"url": proxy.url}));
    let words = site.run("check").await;
    for part in ["see all users and groups", "hides the number", "supports 23 and newer"] {
        assert_has(&words, part);
    }

    let admin = json!({"url": realm.server, "realm": realm.name, "username": "admin", "password": "admin"});
    let stated = Site::new().with_keycloak(admin).run("check").await;
    assert_has(stated, if words.contains("26.6 or newer") { "version 26.7." } else { "version 26.4." });

    proxy.meet(usize::MAX, "GET", "/children", Fate::Answer(405, json!({"error": "HTTP 405 Method Not Allowed"})));
    assert_has(site.attempt("check").await.stdout, "cannot list a group's children");
    let site = site.with_keycloak(json!({"client_secret": "wrong"}));
    assert_has(site.attempt("check").await.stdout, "Invalid client credentials");
}
