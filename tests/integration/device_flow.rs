//! The device flow and its rotating refresh tokens.

use crate::credentials::started;
use crate::harness::*;

const TENANT: &str = "/oauth/tenant/polar";
const LOOKUP: &str = "POST /cloudapi/1.0.0/deviceLookup";

pub async fn register(api: &Api, context: &str, name: &str, role: &str) -> String {
    let body = json!({
        "client_name": name,
        "software_id": "874df0da-aa5e-401d-aa78-07fcbd784ec5",
        "software_version": "1.0",
        "client_uri": "example.org",
        "scope": format!("urn:vcloud:role:{role}"),
    });
    text(&api.expect(200, &format!("POST {context}/register"), body).await["client_id"]).to_owned()
}

pub async fn request(api: &Api, context: &str, client: &str) -> Value {
    api.holding("").form(&format!("{context}/device_authorization"), &[("client_id", client)]).await.body
}

async fn poll(api: &Api, path: &str, codes: &Value) -> Value {
    api.holding("")
        .form(
            path,
            &[
                ("grant_type", "urn:ietf:params:oauth:grant-type:device_code"),
                ("device_code", text(&codes["device_code"])),
            ],
        )
        .await
        .body
}

pub async fn refresh(api: &Api, tokens: &Value) -> Value {
    api.holding("")
        .form(
            &format!("{TENANT}/token"),
            &[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))],
        )
        .await
        .body
}

/// A tenant's application that has its tokens: its client id, and those with its codes.
pub async fn activated(api: &Api) -> (String, Value) {
    let client = register(api, TENANT, "app", "Organization%20Administrator").await;
    let codes = request(api, TENANT, &client).await;
    api.expect(200, &format!("{LOOKUP}/grant"), json!({"userCode": codes["user_code"]})).await;
    let mut tokens = poll(api, &format!("{TENANT}/token"), &codes).await;
    (tokens["device_code"], tokens["user_code"]) = (codes["device_code"].clone(), codes["user_code"].clone());
    (client, tokens)
}

fn path_of(client: &str) -> String {
    format!("/cloudapi/1.0.0/serviceAccounts/urn:vcloud:serviceAccount:{client}")
}

#[tokio::test]
async fn cloud_directors_example_goes_through_each_stage_and_back() {
    let site = Site::new().with(json!({"roles": {"view": ["auditor"]}}));
    let worker = started(&site).await;
    let (api, polling) = (&worker.api, "/oauth/provider/device_authorization");
    let client = register(api, "/oauth/provider", "AVS", "System%20Administrator").await;
    let path = path_of(&client);
    let status = async || api.get(&path).await["status"].take();
    assert_eq!(api.expect(200, &format!("POST {path}/revoke"), Value::Null).await["status"], "CREATED");
    assert_eq!(request(api, TENANT, &client).await["error"], "invalid_client");

    let denied = request(api, "/oauth/provider", &client).await;
    assert_eq!(
        [
            poll(api, polling, &denied).await["error"].take(),
            poll(api, polling, &denied).await["error"].take(),
            status().await
        ],
        ["authorization_pending", "slow_down", "REQUESTED"]
    );
    api.expect(200, &format!("{LOOKUP}/deny"), json!({"userCode": denied["user_code"]})).await;
    assert_eq!([poll(api, polling, &denied).await["error"].take(), status().await], ["access_denied", "CREATED"]);

    let codes = request(api, "/oauth/provider", &client).await;
    let typed = json!({"userCode": text(&codes["user_code"]).to_lowercase().replace('-', "")});
    assert_eq!(api.expect(200, LOOKUP, typed.clone()).await["role"]["name"], "System Administrator");
    assert_eq!(api.expect(200, &format!("{LOOKUP}/grant"), typed).await["status"], "GRANTED");
    let tokens = poll(api, polling, &codes).await;
    assert_eq!([status().await, poll(api, polling, &codes).await["error"].take()], ["ACTIVE", "invalid_grant"]);
    let next = api
        .holding("")
        .expect(
            200,
            &format!(
                "POST /oauth/provider/token?grant_type=refresh_token&refresh_token={}",
                text(&tokens["refresh_token"])
            ),
            Value::Null,
        )
        .await;
    assert_ne!(next["refresh_token"], tokens["refresh_token"]);

    let itself = api.holding(text(&next["access_token"]));
    itself
        .expect(
            200,
            "POST /api/marketplace-provider-resources/ice/set_keycloak_scopes/",
            json!({"keycloak_available_scopes": [{"scope_id": "s"}]}),
        )
        .await;
    assert_eq!(site.list("log --type set_scopes", &["actor"]).await, [format!("urn:vcloud:serviceAccount:{client}")]);
    itself.expect(403, &format!("POST {path}/revoke"), Value::Null).await;
    let mut edited = api.get(&path).await;
    (edited["role"]["name"], edited["softwareVersion"]) = (json!("Auditor"), json!("2.0"));
    assert_eq!(
        rows(&json!([api.expect(200, &format!("PUT {path}"), edited).await]), &["softwareVersion", "status"]),
        ["2.0 ACTIVE"]
    );
    assert_eq!(rows(&itself.get("/api/v1/whoami").await["roles"], &["scope_type", "role"]), ["system view"]);
    assert_eq!(site.list("credentials", &["kind"]).await, ["device_grant"]);

    api.expect(200, &format!("POST {path}/revoke"), Value::Null).await;
    assert_eq!((status().await, api.accepts(&itself.token).await), (json!("CREATED"), false));
    api.expect(204, &format!("DELETE {path}"), Value::Null).await;
    assert!(!worker.process.log().contains(text(&tokens["refresh_token"])));
}

#[tokio::test]
async fn a_repeated_refresh_gets_the_same_successor_and_an_older_token_ends_the_family() {
    let site = Site::new();
    let worker = started(&site).await;
    let api = &worker.api;
    let (client, first) = activated(api).await;
    let (one, other) = tokio::join!(refresh(api, &first), refresh(api, &first));
    assert!(one["refresh_token"].is_string() && one["refresh_token"] == other["refresh_token"], "{one} {other}");
    let forged = json!({"refresh_token": text(&first["refresh_token"]).replace(".1.", ".0.")});
    assert_eq!(refresh(api, &forged).await["error"], "invalid_grant");
    let third = refresh(api, &one).await;
    assert!(api.accepts(text(&first["access_token"])).await && api.accepts(text(&third["access_token"])).await);

    assert_eq!(
        [refresh(api, &first).await["error"].take(), refresh(api, &third).await["error"].take()],
        ["invalid_grant"; 2]
    );
    assert_eq!(
        (api.get(&path_of(&client)).await["status"].take(), api.accepts(text(&third["access_token"])).await),
        (json!("CREATED"), false)
    );
}

#[tokio::test]
async fn without_grace_the_token_just_spent_ends_the_family_too() {
    let site = Site::new().with(json!({"tokens": {"refresh_grace_seconds": 0}}));
    let worker = started(&site).await;
    let first = activated(&worker.api).await.1;
    let second = refresh(&worker.api, &first).await;
    assert_eq!(
        [refresh(&worker.api, &first).await["error"].take(), refresh(&worker.api, &second).await["error"].take()],
        ["invalid_grant"; 2]
    );
}

#[tokio::test]
async fn a_refresh_under_another_client_id_is_refused_and_spends_nothing() {
    let site = Site::new().with(json!({"tokens": {"refresh_grace_seconds": 0}}));
    let worker = started(&site).await;
    let (own, tokens) = activated(&worker.api).await;
    let other = register(&worker.api, TENANT, "other", "view").await;
    for (client, status) in [(other, 400), (own, 200)] {
        let form = [
            ("grant_type", "refresh_token"),
            ("refresh_token", text(&tokens["refresh_token"])),
            ("client_id", &client),
        ];
        assert_eq!(worker.api.holding("").form(&format!("{TENANT}/token"), &form).await.status, status);
    }
}

#[tokio::test]
async fn an_unknown_role_is_refused() {
    let site = Site::new();
    let worker = started(&site).await;
    let body = json!({"client_name": "app", "scope": "urn:vcloud:role:No%20Access"});
    assert_has(worker.api.expect(400, &format!("POST {TENANT}/register"), body).await, "roles.view");
    let path = path_of(&register(&worker.api, TENANT, "app", "PROJECT.MEMBER").await);
    worker.api.expect(400, &format!("PUT {path}"), json!({"role": "No Access"})).await;
    assert_eq!(worker.api.get(&path).await["role"]["right"], "edit");
}

#[tokio::test]
async fn an_organization_that_takes_anothers_name_changes_nothing_for_its_applications() {
    let site = Site::new();
    let worker = started(&site).await;
    let client = register(&worker.api, "/oauth/tenant/POLAR", "app", "view").await;
    let namesakes = [json!({"id": "POLAR"}), json!({"id": "other", "name": "Polar"})];
    worker.api.post_events(&namesakes.map(|other| event("organization.created", json!({"organization": other})))).await;
    assert!(request(&worker.api, "/oauth/tenant/POLAR", &client).await["user_code"].is_string());
    assert_eq!(request(&worker.api, "/oauth/tenant/other", &client).await["error"], "invalid_client");
}

#[tokio::test]
async fn the_console_registers_an_application_and_revokes_its_grant() {
    let site = Site::new();
    let worker = started(&site).await;
    let (api, browser) = (&worker.api, Browser::signed_in(&worker.api).await);
    assert_has(browser.page("/console/accounts").await, r#"<option value="polar">Polar</option>"#);
    let fields = [("organization", "polar"), ("name", "backup"), ("role", "edit")];
    let page = Api::send(browser.form("/console/applications", &fields)).await.headers["location"].clone();
    let client = api.get("/cloudapi/1.0.0/serviceAccounts").await["values"][0]["id"].take();
    assert_has(browser.page(page.to_str().unwrap()).await, text(&client).rsplit(':').next().unwrap());

    let (client, tokens) = activated(api).await;
    let page = format!("/console/accounts/{client}");
    assert_has(browser.page(&page).await, "Revoke its grant");
    assert_eq!(Api::send(browser.form(&format!("{page}/revoke"), &[])).await.status, 303);
    assert!(!api.accepts(text(&tokens["access_token"])).await);
}

crate::on_both_databases!(strangers_neither_grow_the_log_nor_disturb_a_grant_and_guesses_are_few);

async fn strangers_neither_grow_the_log_nor_disturb_a_grant_and_guesses_are_few(site: Site) {
    let worker = started(&site).await;
    let api = &worker.api;
    let ((active, tokens), waiting) = (activated(api).await, register(api, TENANT, "other", "view").await);
    let (first, log) = (request(api, TENANT, &waiting).await, site.entries_from_inputs().await);
    let (mut last, mut all) = (Value::Null, Vec::new());
    for _ in 0..30 {
        assert_eq!(request(api, TENANT, &active).await["error"], "unauthorized_client");
        last = request(api, TENANT, &waiting).await;
        assert_eq!(poll(api, &format!("{TENANT}/token"), &last).await["error"], "authorization_pending");
        all.push(last.clone());
    }
    for codes in all {
        api.expect(200, LOOKUP, json!({"userCode": codes["user_code"]})).await;
    }
    assert_eq!(site.entries_from_inputs().await, log);
    assert!(refresh(api, &tokens).await["access_token"].is_string());
    api.expect(200, LOOKUP, json!({"userCode": last["user_code"]})).await;
    api.expect(200, &format!("{LOOKUP}/grant"), json!({"userCode": first["user_code"]})).await;
    assert_eq!(poll(api, &format!("{TENANT}/token"), &last).await["error"], "invalid_grant");

    for _ in 0..10 {
        api.expect(404, LOOKUP, json!({"userCode": "BBBB-BBBB"})).await;
    }
    assert_eq!(
        api.expect(429, LOOKUP, json!({"userCode": first["user_code"]})).await["minorErrorCode"],
        "TOO_MANY_REQUESTS"
    );
}
