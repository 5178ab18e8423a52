//! Every route, tried by every kind of caller with real Keycloak tokens.

use std::collections::BTreeSet;

use crate::credentials::{ACCOUNTS, account, token};
use crate::device_flow::{register, request};
use crate::harness::*;

/// A route, and who gets past its check of rights: nobody (N), an outsider (O), a viewer of the
/// project (V), its admin (A), the admin of the offering's organization (P), staff (S).
/// Console pages take a session and never a bearer token, so none of these does (-).
/// `console_rights.rs` tries them with sessions.
const TABLE: &str = "
NOVAPS GET /healthz, GET /readyz, GET /metrics
NOVAPS GET /openapi.json, GET /.well-known/openid-configuration, GET /openid/v1/jwks
NOVAPS POST /hooks/waldur/{secret}, POST /oauth/provider/device_authorization, POST /oauth/provider/token
NOVAPS POST /oauth/tenant/{organization}/device_authorization, POST /oauth/tenant/{organization}/token
NOVAPS GET /console/style.css, GET /console/login
OVAPS GET /api/v1/whoami, POST /apis/authentication.k8s.io/v1/tokenreviews, POST /oauth/introspect
S POST /api/v1/events, POST /api/v1/reconcile, GET /api/v1/status, POST /oauth/provider/register
VAS POST /apis/authorization.k8s.io/v1/subjectaccessreviews
VAS GET $project/, GET $project/{uuid}/
AS POST $project/, PUT $project/{uuid}/, PATCH $project/{uuid}/
AS POST $project/{uuid}/rotate_api_key/, DELETE $project/{uuid}/
S POST $project/{uuid}/attach/, POST $project/{uuid}/dismiss/
S POST $customer/{uuid}/attach/, POST $customer/{uuid}/dismiss/
PS GET $customer/, GET $customer/{uuid}/, POST $customer/, PUT $customer/{uuid}/, PATCH $customer/{uuid}/
PS POST $customer/{uuid}/rotate_api_key/, DELETE $customer/{uuid}/
VAPS GET $robots/, GET $robots/{uuid}/, GET $groups/, GET $groups/{uuid}/
VAPS GET $members/, GET $members/{uuid}/, GET $users/, GET $users/{uuid}/
PS POST $robots/, PUT $robots/{uuid}/, PATCH $robots/{uuid}/
PS POST $robots/{uuid}/set_state_creating/, POST $robots/{uuid}/set_state_ok/
PS POST $robots/{uuid}/set_state_erred/, POST $robots/{uuid}/set_state_deleted/
PS POST $robots/{uuid}/set_state_request_deletion/, DELETE $robots/{uuid}/
PS POST $groups/test_connection/, GET $groups/remote_groups/
PS GET $groups/remote_group_members/, GET $groups/search_remote_users/
PS GET $groups/sync_status/, POST $groups/import_remote/
PS POST $groups/{uuid}/pull_members/, POST $groups/{uuid}/set_backend_id/
PS POST $members/, POST $users/, DELETE $members/{uuid}/, DELETE $users/{uuid}/, DELETE $groups/{uuid}/
PS POST /api/marketplace-provider-resources/{uuid}/set_keycloak_scopes/
PS GET /api/marketplace-provider-resources/{uuid}/glauth_users_config/
PS GET /api/marketplace-resources/{uuid}/glauth_users_config/
PS GET /api/marketplace-offerings/{uuid}/glauth_users_config/
PS GET /api/marketplace-provider-offerings/{uuid}/glauth_users_config/
VAPS GET /api/marketplace-provider-offerings/{uuid}/, GET /api/marketplace-resources/{uuid}/
VAPS GET /api/marketplace-offering-user-roles/{uuid}/, GET /api/users/{uuid}/
VAS GET $own/serviceaccounts, GET $account, GET $own/members
AS POST $own/serviceaccounts, PUT $account, GET $account/tokens
AS POST $account/tokens, PUT $account/tokens/{token}, PATCH $account/tokens/{token}
AS GET $account/secrets, GET $account/secrets/{name}, GET $own/bindings, POST $own/bindings, GET $own/bindings/{binding}
AS DELETE $account/tokens/{token}, DELETE $account/secrets/{name}, DELETE $own/bindings/{binding}, DELETE $account
PS POST /oauth/tenant/{organization}/register, GET $cloud/serviceAccounts
PS GET $cloud/serviceAccounts/{urn}, PUT $cloud/serviceAccounts/{urn}
PS POST $cloud/deviceLookup, POST $cloud/deviceLookup/grant, POST $cloud/deviceLookup/deny
PS POST $cloud/serviceAccounts/{urn}/revoke, DELETE $cloud/serviceAccounts/{urn}
- GET /registry/token, POST /console/login, GET /console/authorize, GET /console/callback
- POST /console/logout, GET /, GET /console/search
- GET /console/people/{id}, GET /console/projects/{id}, GET /console/groups/{id}
- GET /console/accounts/{id}, GET /console/rejected, GET /console/holds, POST /console/holds
- GET /console/drift, POST /console/drift, GET /console/work
- POST /console/work, GET /console/device, POST /console/device
- GET /console/people, GET /console/projects, GET /console/groups, GET /console/memberships
- GET /console/log, GET /console/log/{position}
- GET /console/grant, POST /console/grant, GET /console/revoke, POST /console/revoke
- GET /console/repair, POST /console/repair, GET /console/retry, POST /console/retry
- GET /console/dismiss, POST /console/dismiss, GET /console/deactivate, POST /console/deactivate
- GET /console/activate, POST /console/activate, GET /console/erase, POST /console/erase
- POST /console/applications, POST /console/accounts/{id}/revoke
- GET /console/accounts, POST /console/accounts, POST /console/accounts/{id}/rotate, POST /console/accounts/{id}/close
";

const PROJECT: &str = "/api/marketplace-project-service-accounts";
const CUSTOMER: &str = "/api/marketplace-customer-service-accounts";
const ROBOTS: &str = "/api/marketplace-robot-accounts";
const GROUPS: &str = "/api/offering-keycloak-groups";
const MEMBERS: &str = "/api/offering-keycloak-memberships";
const PREFIXES: [(&str, &str); 9] = [
    ("$project", PROJECT),
    ("$customer", CUSTOMER),
    ("$robots", ROBOTS),
    ("$groups", GROUPS),
    ("$members", MEMBERS),
    ("$users", "/api/marketplace-resource-users"),
    ("$account", "/api/v1/projects/{project}/serviceaccounts/{account}"),
    ("$own", "/api/v1/projects/{project}"),
    ("$cloud", "/cloudapi/1.0.0"),
];
pub const PEOPLE: [&str; 5] = ["outsider", "viewer", "admin", "provider", "staff"];

fn table() -> Vec<(&'static str, String)> {
    let lines = TABLE.trim().lines().map(|line| line.split_once(' ').unwrap());
    let routes = lines.flat_map(|(allowed, routes)| routes.split(", ").map(move |route| (allowed, route)));
    routes
        .map(|(allowed, route)| {
            (allowed, PREFIXES.iter().fold(route.to_owned(), |route, (short, long)| route.replace(short, long)))
        })
        .collect()
}

pub async fn started() -> (Site, Worker, Realm) {
    let realm = Realm::with_users(&[&PEOPLE[..], &["member"]].concat()).await;
    let more = json!({
        "backend": {"mock": true},
        "http": {"waldur_hook_secret": "hook"},
        "login": {"issuer": realm.issuer(), "client_id": "portal"},
    });
    let site = Site::new().with_realm(&realm).with(more);
    let worker = site.start().await;
    let staff = event("user.created", json!({"user": {"id": "staff", "username": "staff", "is_staff": true}}));
    let roles = [
        role("outsider", "admin", "project", "other"),
        role("viewer", "guest", "project", "glacier"),
        role("admin", "PROJECT.ADMIN", "project", "glacier"),
        role("provider", "owner", "organization", "provider"),
    ];
    worker
        .api
        .post_events(
            &[&[catalog(), staff, event("user.created", json!({"user": user("member")}))], &roles[..]].concat(),
        )
        .await;
    (site, worker, realm)
}

/// Makes what a route is about, and returns the route as it is called, with a body that suits it.
async fn prepare(api: &Api, route: &str) -> (String, Value) {
    let name = unique("name");
    let mut body = json!({
        "project": "glacier",
        "customer": "provider",
        "resource": "ice",
        "type": name,
        "role": name,
        "user": "member",
        "name": name,
        "subject": name,
        "token": "t",
        "q": "m",
        "offering_uuid": "hpc",
        "role_uuid": name,
        "keycloak_available_scopes": [],
        "client_name": name,
        "scope": "urn:vcloud:role:view",
        "spec": {"user": "u", "resourceAttributes": {"namespace": "glacier"}},
    });
    let make =
        async |collection: &str, body: &Value| api.expect(201, &format!("POST {collection}/"), body.clone()).await;
    let mut fill = vec![
        ("{project}", "glacier".to_owned()),
        ("{organization}", "provider".into()),
        ("{secret}", "hook".into()),
        ("{id}", "glacier".into()),
        ("{position}", "1".into()),
    ];
    if let Some(collection) = [PROJECT, CUSTOMER, ROBOTS].into_iter().find(|collection| route.contains(collection)) {
        fill.push(("{uuid}", text(&make(collection, &body).await["uuid"]).into()));
    } else if route.contains("keycloak-") || route.contains("resource-users") {
        let membership = make(MEMBERS, &body).await;
        let group = format!("{GROUPS}/{}/", text(&membership["group_uuid"]));
        eventually(true, async || api.get(&group).await["backend_id"] != "").await;
        let remote = api.get(&group).await["backend_id"].take();
        (body["group_id"], body["backend_id"], body["remote_group_id"]) = (remote.clone(), remote.clone(), remote);
        fill.push(("{uuid}", text(&membership[if route.contains(GROUPS) { "group_uuid" } else { "uuid" }]).into()));
    } else if route.contains("user-roles") {
        let group = make(MEMBERS, &body).await["group_uuid"].take();
        fill.push(("{uuid}", text(&api.get(&format!("{GROUPS}/{}/", text(&group))).await["role_uuid"]).into()));
    } else if route.contains("/api/users/") {
        fill.push(("{uuid}", "member".into()));
    } else if route.contains("/projects/{project}") {
        let path = account(api, ACCOUNTS, json!({"name": unique("account"), "group": "viewers"})).await;
        token(api, &path, "t").await;
        let first = async |list: String, field: &str| text(&api.get(&list).await[0][field]).to_owned();
        fill.extend([
            ("{token}", first(format!("{path}/tokens"), "id").await),
            ("{name}", first(format!("{path}/secrets"), "name").await),
        ]);
        fill.extend([
            ("{binding}", first("/api/v1/projects/glacier/bindings".into(), "id").await),
            ("{account}", path.rsplit('/').next().unwrap().into()),
        ]);
        body["role"] = json!("view");
    } else if route.contains("/cloudapi") {
        let client = register(api, "/oauth/tenant/provider", &unique("app"), "view").await;
        body["userCode"] = request(api, "/oauth/tenant/provider", &client).await["user_code"].take();
        fill.push(("{urn}", client));
    }

    fill.push(("{uuid}", if route.contains("offerings/") { "hpc" } else { "ice" }.into()));
    let route = fill.iter().fold(route.to_owned(), |route, (slot, value)| route.replace(slot, value));
    let query = ["offering_uuid", "group_id", "q", "token"]
        .map(|key| format!("{key}={}", body[key].as_str().unwrap_or_default()))
        .join("&");
    (format!("{route}?{query}"), body)
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn each_route_lets_in_exactly_whom_it_should() {
    let (_site, worker, realm) = started().await;
    let paths = worker.api.get("/openapi.json").await["paths"].take();
    let served = paths.as_object().unwrap().iter().flat_map(|(path, methods)| {
        methods.as_object().unwrap().keys().map(move |method| format!("{} {path}", method.to_uppercase()))
    });
    let (served, listed): (BTreeSet<String>, BTreeSet<String>) =
        (served.collect(), table().into_iter().map(|(_, route)| route).collect());
    assert_eq!(
        served.symmetric_difference(&listed).collect::<Vec<_>>(),
        Vec::<&String>::new(),
        "the table and the server differ"
    );

    let mut callers = vec![('N', worker.api.holding(""))];
    for (letter, name) in "OVAPS".chars().zip(PEOPLE) {
        callers.push((letter, worker.api.holding(&realm.access_token(name).await)));
    }
    let mut wrong = Vec::new();
    for (allowed, route) in table() {
        let mut prepared = prepare(&worker.api, &route).await;
        for (letter, caller) in &callers {
            let answer = caller.call(&prepared.0, prepared.1.clone()).await;
            let shows_nothing = answer.body == json!([]) || answer.body["values"] == json!([]);
            let got_in = !matches!(answer.status, 303 | 401 | 403 | 404) && !shows_nothing;
            if got_in != allowed.contains(*letter)
                || answer.status >= 500
                || *letter == 'N' && !got_in && allowed != "-" && answer.status != 401
            {
                wrong.push(format!("{letter} {route}: {} {}", answer.status, answer.body));
            }
            if got_in && !route.starts_with("GET") {
                prepared = prepare(&worker.api, &route).await;
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_token_counts_only_from_the_issuer_for_tenure_and_for_its_own_person() {
    let (site, worker, realm) = started().await;
    let (api, tokens) = (&worker.api, realm.sign_in("admin", "portal", "openid").await);
    let foreign = Realm::with_users(&["admin"]).await.access_token("admin").await;
    for bad in [
        &tokens["id_token"],
        &tokens["refresh_token"],
        &realm.sign_in("admin", "elsewhere", "openid").await["access_token"],
        &json!(foreign),
    ] {
        assert!(!api.accepts(text(bad)).await);
    }
    assert!(api.accepts(text(&tokens["access_token"])).await);
    let staff = api.holding(&realm.access_token("staff").await);
    staff.post_events(&[json!({"type": "user.updated", "actor": "hr", "data": {"user": "u"}})]).await;
    assert_eq!(site.list("log --actor hr", &["caller"]).await, ["staff"]);

    // Someone else takes the name in Keycloak.
    realm.change(&format!("DELETE /users/{}", realm.user_id("staff").await), Value::Null).await;
    realm.add_user("staff").await;
    assert!(!api.accepts(&realm.access_token("staff").await).await);
    api.post_events(&[deactivate("admin")]).await;
    assert!(!api.accepts(text(&tokens["access_token"])).await);

    realm.change("PUT ", json!({"accessTokenLifespan": 1})).await;
    let short_lived = realm.access_token("viewer").await;
    eventually(false, async || api.accepts(&short_lived).await).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_provider_stays_within_its_offering_and_below_the_systems_role() {
    let (site, worker, realm) = started().await;
    let (api, provider) = (&worker.api, worker.api.holding(&realm.access_token("provider").await));
    api.post_events(&[event("membership.requested", json!({"user": "member", "offering": "cloud", "role": "Admin"}))])
        .await;
    site.await_idle(8).await;
    let (outside, inside, anothers) = (
        realm.add_group("/admins").await,
        realm.add_group("/hpc/ours").await,
        realm.group_id("/cloud/cloud_Admin").await.unwrap(),
    );
    let import = async |caller: &Api, status, id: &str| {
        caller
            .expect(
                status,
                &format!("POST {GROUPS}/import_remote/"),
                json!({"offering_uuid": "hpc", "role_uuid": unique("role"), "remote_group_id": id}),
            )
            .await
    };
    assert_eq!(
        rows(&provider.get(&format!("{GROUPS}/remote_groups/?offering_uuid=hpc")).await, &["path"]),
        ["/hpc/ours"]
    );
    provider
        .expect(403, &format!("GET {GROUPS}/remote_group_members/?offering_uuid=hpc&group_id={outside}"), Value::Null)
        .await;
    for (caller, status, id) in [
        (&provider, 403, &outside),
        (&provider, 403, &anothers),
        (api, 400, &anothers),
        (&provider, 201, &inside),
        (api, 201, &outside),
    ] {
        import(caller, status, id).await;
    }
    assert_eq!(rows(&provider.get(&format!("{GROUPS}/")).await, &["name"]), ["admins", "ours"]);

    provider
        .expect(
            403,
            "POST /oauth/tenant/provider/register",
            json!({"client_name": "app", "scope": "urn:vcloud:role:System%20Administrator"}),
        )
        .await;
    let client = register(api, "/oauth/tenant/provider", "app", "System%20Administrator").await;
    provider
        .expect(
            403,
            "POST /cloudapi/1.0.0/deviceLookup/grant",
            json!({"userCode": request(api, "/oauth/tenant/provider", &client).await["user_code"]}),
        )
        .await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn where_people_choose_their_usernames_a_name_alone_signs_nobody_in() {
    let realm = Realm::with_users(&["olga", "boss"]).await;
    let site = Site::new().with_realm(&realm).with_keycloak(json!({"require_verified_email": true}));
    let site = site.with(json!({"login": {"issuer": realm.issuer(), "client_id": "portal"}}));
    let worker = site.start().await;
    let staff = |name: &str, email: &str| {
        event("user.created", json!({"user": {"id": name, "username": name, "email": email, "is_staff": true}}))
    };
    worker.api.post_events(&[staff("olga", "Olga@example.org"), staff("boss", "the.real.one@example.org")]).await;
    assert!(worker.api.accepts(&realm.access_token("olga").await).await);
    assert!(!worker.api.accepts(&realm.access_token("boss").await).await);
}
