//! Nothing that one tenant can choose gives it what is another's, or the cluster's.

use crate::credentials::{ACCOUNTS, account, managed, may, review, started};
use crate::harness::*;

#[tokio::test]
async fn a_reserved_namespace_gives_no_rights_once_it_is_no_longer_allowed() {
    let site = Site::new().with(json!({"tokens": {"allowed_namespaces": ["kube-system"]}}));
    let mut worker = site.start().await;
    let project = event("project.created", json!({"project": {"id": "p", "slug": "kube-system"}}));
    worker.api.post_events(&[project, role("dan", "owner", "project", "p")]).await;
    let path = account(&worker.api, "/api/v1/projects/p/serviceaccounts", json!({"name": "ci"})).await;
    let [token, _] = managed(&worker.api, &path).await;
    let rights = async |api: &Api| {
        let is_authenticated = review(api, &token, Value::Null).await["authenticated"] == true;
        [is_authenticated, may(api, "dan", "get", "secrets", "kube-system").await]
    };
    assert_eq!(rights(&worker.api).await, [true; 2]);
    worker.process.end("TERM").await;

    let site = site.with(json!({"tokens": {"allowed_namespaces": []}}));
    let worker = site.start().await;
    assert_eq!(rights(&worker.api).await, [false; 2]);
    assert_has(site.run("status").await, "the cluster's own namespace kube-system");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_provider_finds_its_own_members_and_others_only_by_an_exact_name() {
    let realm = Realm::with_users(&["provider", "anna", "anne"]).await;
    let login = json!({"login": {"issuer": realm.issuer(), "client_id": "portal"}});
    let site = Site::new().with_realm(&realm).with(login);
    site.carry_out(&[catalog(), grant("anna"), role("provider", "owner", "organization", "provider")]).await;
    let token = realm.access_token("provider").await;
    let found = async |worker: &Worker, query: &str| {
        let route = format!("/api/offering-keycloak-groups/search_remote_users/?offering_uuid=hpc&q={query}");
        rows(&worker.api.holding(&token).get(&route).await, &["username", "email"])
    };

    let mut worker = site.start().await;
    for query in ["*", "ann", "*example*"] {
        assert_eq!(found(&worker, query).await, ["anna anna@example.org"]);
    }
    assert_eq!(found(&worker, "ANNE").await, ["anne"]);
    assert_eq!(found(&worker, "anne@example.org").await, ["anne anne@example.org"]);
    worker.process.end("TERM").await;

    let site = site.with_keycloak(json!({"providers_may_search": true}));
    assert_eq!(found(&site.start().await, "ann").await, ["anna anna@example.org", "anne anne@example.org"]);
}

#[tokio::test]
async fn the_webhook_token_opens_the_two_webhooks_and_nothing_else() {
    let site = Site::new().with(json!({"http": {"webhook_token": "for-the-api-server"}}));
    let worker = started(&site).await;
    let path = account(&worker.api, ACCOUNTS, json!({"name": "ci", "group": "editors"})).await;
    let [token, _] = managed(&worker.api, &path).await;

    let api_server = worker.api.holding("for-the-api-server");
    let user = review(&api_server, &token, Value::Null).await["user"]["username"].take();
    assert!(may(&api_server, text(&user), "create", "configmaps", "glacier").await);
    assert!(!may(&api_server, text(&user), "get", "secrets", "kube-system").await);
    assert_eq!(review(&api_server, &api_server.token, Value::Null).await["authenticated"], false);
    for route in ["GET /api/v1/whoami", "GET /api/v1/status", "POST /oauth/introspect?token=t", "GET /registry/token"] {
        api_server.expect(401, route, Value::Null).await;
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_provider_learns_no_address_by_putting_someone_on_a_robot() {
    let realm = Realm::with_users(&["provider", "anna"]).await;
    let site = Site::new().with_realm(&realm).with(json!({"login": {"issuer": realm.issuer(), "client_id": "portal"}}));
    let worker = started(&site).await;
    let others = [role("provider", "owner", "organization", "provider"), role("olga", "owner", "project", "other")];
    worker.api.post_events(&[&others[..], &[grant("anna")]].concat()).await;

    let (provider, robots) =
        (worker.api.holding(&realm.access_token("provider").await), "/api/marketplace-robot-accounts/");
    let robot = json!({"resource": "ice", "type": "ci", "users": ["anna", "olga"]});
    provider.expect(201, &format!("POST {robots}"), robot).await;
    assert_eq!(rows(&provider.get(robots).await[0]["users"], &["uuid", "email"]), ["anna anna@example.org", "olga"]);
    assert_eq!(provider.get(&format!("{robots}?user_email=olga@")).await, json!([]));
    assert_eq!(provider.get("/api/users/olga/").await["email"], "");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_slug_gives_a_provider_no_hand_made_group_with_roles_and_none_of_another_providers() {
    let realm = Realm::with_users(&["dan", "anna"]).await;
    let site = Site::new().with_realm(&realm).with(json!({"login": {"issuer": realm.issuer(), "client_id": "portal"}}));
    let dans = |id: &str, base: &str| {
        event(
            "offering.created",
            json!({"offering": {"id": id, "keycloak_base_group": base, "organization": "desert"}}),
        )
    };
    let owner = role("dan", "owner", "organization", "desert");
    site.carry_out(&[catalog(), grant("anna"), owner, dans("staff", ""), dans("legacy", "hpc"), dans("lab", "")]).await;
    let worker = site.start().await;
    let dan = worker.api.holding(&realm.access_token("dan").await);

    let cases = [("staff", "/staff/admins", 403), ("legacy", "/hpc/legacy/team", 403), ("lab", "/lab/below/team", 403)];
    for (offering, path, status) in cases.into_iter().chain([("lab", "/lab/team", 201)]) {
        let id = realm.add_group(path).await;
        match path {
            "/staff/admins" => realm.map_role(path, "root").await,
            "/lab/below/team" => realm.map_role("/lab/below", "inherited").await,
            _ => {}
        }
        let body = json!({"offering_uuid": offering, "role_uuid": "M", "remote_group_id": id});
        dan.expect(status, "POST /api/offering-keycloak-groups/import_remote/", body).await;
    }
}

#[tokio::test]
async fn a_projects_id_does_not_capture_the_routes_of_anothers_namespace() {
    let site = Site::new();
    let worker = site.start().await;
    let projects = [json!({"id": "p1", "slug": "glacier"}), json!({"id": "glacier"})];
    worker.api.post_events(&projects.map(|project| event("project.created", json!({"project": project})))).await;
    account(&worker.api, ACCOUNTS, json!({"name": "ci"})).await;
    assert_eq!(site.list("accounts", &["scope"]).await, ["p1"]);
}
