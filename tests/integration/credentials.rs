//! Named tokens, managed secrets, bindings, reviews and keys.

use base64::prelude::*;

use crate::harness::*;

pub const ACCOUNTS: &str = "/api/v1/projects/glacier/serviceaccounts";

pub async fn started(site: &Site) -> Worker {
    let worker = site.start().await;
    worker.api.post_events(&[catalog()]).await;
    worker
}

/// Makes an account, and returns its path.
pub async fn account(api: &Api, accounts: &str, body: Value) -> String {
    format!("{accounts}/{}", text(&api.expect(201, &format!("POST {accounts}"), body).await["id"]))
}

pub async fn token(api: &Api, account: &str, name: &str) -> String {
    text(&api.expect(201, &format!("POST {account}/tokens"), json!({"name": name})).await["token"]).to_owned()
}

/// An account's API token and registry password.
pub async fn managed(api: &Api, account: &str) -> [String; 2] {
    let secrets = api.get(&format!("{account}/secrets")).await;
    let value = |key: &str| {
        secrets.as_array().unwrap().iter().find_map(|secret| secret["stringData"][key].as_str()).unwrap().to_owned()
    };
    [
        value("token"),
        text(&value(".dockerconfigjson").parse::<Value>().unwrap()["auths"]["localhost:5000"]["password"]).to_owned(),
    ]
}

fn part(token: &str, index: usize) -> Value {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(index).unwrap()).unwrap()).unwrap()
}

pub async fn review(api: &Api, token: &str, audiences: Value) -> Value {
    api.expect(
        200,
        "POST /apis/authentication.k8s.io/v1/tokenreviews",
        json!({"spec": {"token": token, "audiences": audiences}}),
    )
    .await["status"]
        .take()
}

pub async fn may(api: &Api, user: &str, verb: &str, resource: &str, namespace: &str) -> bool {
    let spec =
        json!({"user": user, "resourceAttributes": {"namespace": namespace, "verb": verb, "resource": resource}});
    let review =
        api.expect(200, "POST /apis/authorization.k8s.io/v1/subjectaccessreviews", json!({"spec": spec})).await;
    review["status"]["allowed"] == true
}

async fn registry(api: &Api, password: &str) -> Option<Value> {
    registry_in(api, "glacier", password).await
}

async fn registry_in(api: &Api, namespace: &str, password: &str) -> Option<Value> {
    let route = format!("GET /registry/token?service=localhost:5000&scope=repository:{namespace}/app:pull,push");
    let request = api.holding("").request(&route);
    let answer = Api::send(request.basic_auth("serviceaccount", Some(password))).await;
    (answer.status != 401).then(|| part(text(&answer.body["token"]), 1)["access"][0]["actions"].take())
}

#[tokio::test]
async fn kubermatics_examples() {
    let site = Site::new();
    let worker = started(&site).await;
    let api = &worker.api;
    let path = account(api, ACCOUNTS, json!({"name": "test", "group": "editors"})).await;
    let conflict = api.expect(409, &format!("POST {ACCOUNTS}"), json!({"name": "test", "group": "viewers"})).await;
    assert_eq!(conflict["error"]["code"], 409);
    api.expect(400, &format!("POST {ACCOUNTS}"), json!({"name": "other", "group": "owners"})).await;
    api.expect(
        200,
        &format!("PUT {path}"),
        json!({"name": "renamed", "group": "viewers", "id": path.rsplit('/').next()}),
    )
    .await;
    assert_eq!(
        rows(&api.get(ACCOUNTS).await, &["name", "group", "status", "username"]),
        ["renamed viewers-glacier Active system:serviceaccount:glacier:test"]
    );

    let first = token(api, &path, "test").await;
    api.expect(409, &format!("POST {path}/tokens"), json!({"name": "test"})).await;
    let listed = api.get(&format!("{path}/tokens")).await[0].take();
    let (one, claims) = (format!("{path}/tokens/{}", text(&listed["id"])), part(&first, 1));
    assert!(
        listed.get("token").is_none()
            && (claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap()) / 86_400 == 1096
    );
    let second = api.expect(200, &format!("PUT {one}"), Value::Null).await;
    let third = api.expect(200, &format!("PUT {one}"), json!({"name": "new name", "id": listed["id"]})).await;
    assert_eq!(api.expect(200, &format!("PATCH {one}"), json!({"name": "last"})).await.get("token"), None);
    assert_eq!(
        [
            api.accepts(&first).await,
            api.accepts(text(&second["token"])).await,
            api.accepts(text(&third["token"])).await
        ],
        [false, false, true]
    );
    api.expect(200, &format!("DELETE {one}"), Value::Null).await;
    assert!(!api.accepts(text(&third["token"])).await);
    api.expect(200, &format!("DELETE {path}"), Value::Null).await;
    assert_eq!(
        [api.get(ACCOUNTS).await, site.json("credentials").await, site.json("bindings").await],
        [json!([]), json!([]), json!([])]
    );
    assert_eq!(
        site.list("credentials --all", &["kind", "state"]).await,
        ["api_token revoked", "named_token revoked", "registry revoked"]
    );
}

#[tokio::test]
async fn openshifts_examples() {
    let site = Site::new();
    let worker = started(&site).await;
    let api = &worker.api;
    api.post_events(
        &["top-secret", "managers"]
            .map(|slug| event("project.created", json!({"project": {"id": format!("id-{slug}"), "slug": slug}}))),
    )
    .await;
    let robot = account(api, "/api/v1/projects/id-top-secret/serviceaccounts", json!({"name": "robot"})).await;
    account(api, "/api/v1/projects/managers/serviceaccounts", json!({"name": "boss"})).await;
    let (robots_name, boss) = ("system:serviceaccount:top-secret:robot", "system:serviceaccount:managers:boss");
    let rights = async || {
        [
            may(api, robots_name, "get", "pods", "top-secret").await,
            may(api, boss, "list", "pods", "top-secret").await,
            may(api, boss, "create", "pods", "top-secret").await,
        ]
    };
    assert_eq!(rights().await, [false; 3]);
    for (subject, role, expected) in [
        (robots_name, "view", [true, false, false]),
        ("system:serviceaccounts", "view", [true, true, false]),
        ("system:serviceaccounts:managers", "edit", [true; 3]),
    ] {
        api.expect(201, "POST /api/v1/projects/top-secret/bindings", json!({"subject": subject, "role": role})).await;
        assert_eq!(rights().await, expected);
    }
    assert!(!may(api, robots_name, "get", "secrets", "top-secret").await);

    let [api_token, password] = managed(api, &robot).await;
    assert_eq!(managed(api, &robot).await, [api_token.clone(), password.clone()]);
    assert_eq!(
        review(api, &api_token, Value::Null).await["user"]["groups"],
        json!(["system:serviceaccounts", "system:serviceaccounts:top-secret"])
    );
    assert_eq!((part(&api_token, 1).get("exp"), api.accepts(&password).await), (None, false));
    let name = text(&api.get(&format!("{robot}/secrets")).await[0]["name"]).to_owned();
    api.expect(200, &format!("DELETE {robot}/secrets/{name}"), Value::Null).await;
    assert!(
        name.starts_with("robot-token-")
            && !api.accepts(&api_token).await
            && api.accepts(&managed(api, &robot).await[0]).await
    );
}

crate::on_both_databases!(every_credential_dies_with_its_scope_on_every_replica);

async fn every_credential_dies_with_its_scope_on_every_replica(site: Site) {
    let (first, second) = (started(&site).await, site.start().await);
    let (api, other) = (&first.api, &second.api);
    // The project is made again, and so needs a slug that the first did not have.
    let delete_organization = event("organization.deleted", json!({"organization": "polar"}));
    for (slug, deletion) in [("glacier", delete_project()), ("thaw", delete_organization)] {
        api.post_events(&[event(
            "project.created",
            json!({"project": {"id": "glacier", "slug": slug, "organization": "polar"}}),
        )])
        .await;
        let path = account(api, ACCOUNTS, json!({"name": "ci", "group": "editors"})).await;
        let ([api_token, password], named) = (managed(api, &path).await, token(api, &path, "named").await);
        let checks = async || {
            let introspected = other.form("/oauth/introspect", &[("token", &named)]).await.body["active"] == true;
            let reviewed = review(other, &api_token, json!(["tenure"])).await["authenticated"] == true;
            [
                other.accepts(&named).await,
                reviewed,
                introspected,
                registry_in(other, slug, &password).await == Some(json!(["pull", "push"])),
                may(other, &format!("system:serviceaccount:{slug}:ci"), "get", "pods", slug).await,
            ]
        };
        let device = if deletion["type"] == "organization.deleted" {
            Some(crate::device_flow::activated(api).await.1)
        } else {
            None
        };
        assert_eq!(checks().await, [true; 5]);
        site.ingest(&[deletion]).await;
        assert_eq!(checks().await, [false; 5]);
        if let Some(tokens) = device {
            assert!(!other.accepts(text(&tokens["access_token"])).await);
            assert_eq!(crate::device_flow::refresh(other, &tokens).await["error"], "invalid_grant");
        }
    }
}

#[tokio::test]
async fn an_account_never_manages_and_is_held_to_its_resources() {
    let site = Site::new();
    let worker = started(&site).await;
    let (api, name) = (&worker.api, "system:serviceaccount:glacier:ci");
    let path = account(api, ACCOUNTS, json!({"name": "ci", "group": "viewers", "maxResources": 1})).await;
    let [own, password] = managed(api, &path).await;
    assert_eq!(registry(api, &password).await, Some(json!(["pull"])));
    api.expect(201, "POST /api/v1/projects/glacier/bindings", json!({"subject": name, "role": "admin"})).await;
    let itself = api.holding(&own);
    assert_eq!(
        rows(&itself.get("/api/v1/projects/glacier/members").await, &["name", "role"]),
        [format!("{name} admin")]
    );
    for route in [
        format!("POST {ACCOUNTS}"),
        format!("POST {path}/tokens"),
        format!("GET {path}/secrets"),
        "POST /api/v1/projects/glacier/bindings".into(),
        "POST /api/v1/events".into(),
    ] {
        itself.expect(403, &route, json!({"name": "x", "subject": "x", "role": "view"})).await;
    }
    assert!(may(api, name, "create", "resources", "glacier").await);
    api.post_events(&[event("resource.updated", json!({"resource": {"id": "ice", "owner": path.rsplit('/').next()}}))])
        .await;
    assert!(
        !may(api, name, "create", "resources", "glacier").await
            && may(api, name, "update", "resources", "glacier").await
    );
    assert_has(api.expect(409, &format!("DELETE {path}"), Value::Null).await, ": ice");
    api.post_events(&[event("resource.updated", json!({"resource": {"id": "ice", "owner": null}}))]).await;
    api.expect(200, &format!("DELETE {path}"), Value::Null).await;
}

#[tokio::test]
async fn a_bad_token_is_refused_without_a_hint() {
    use jsonwebtoken::{Algorithm, EncodingKey, Header, encode};
    let site = Site::new();
    let worker = started(&site).await;
    let api = &worker.api;
    let good = token(api, &account(api, ACCOUNTS, json!({"name": "ci"})).await, "t").await;
    let private = EncodingKey::from_rsa_pem(&std::fs::read(site.path("tenure-signing.pem")).unwrap()).unwrap();
    let signed = |algorithm, key: &EncodingKey, claim: &str, value: Value| {
        let mut claims = part(&good, 1);
        claims[claim] = value;
        encode(&Header { kid: Some(text(&part(&good, 0)["kid"]).into()), ..Header::new(algorithm) }, &claims, key)
            .unwrap()
    };
    assert!(api.accepts(&signed(Algorithm::RS256, &private, "extra", json!(1))).await);
    let public_as_secret = EncodingKey::from_secret(site.run("keys certificate").await.as_bytes()).unwrap();
    for bad in [
        signed(Algorithm::RS256, &private, "exp", json!(1)),
        signed(Algorithm::RS256, &private, "aud", json!(["elsewhere"])),
        signed(Algorithm::RS256, &private, "generation", json!(2)),
        signed(Algorithm::RS256, &private, "padding", json!("x".repeat(20_000))),
        signed(Algorithm::RS512, &private, "extra", json!(1)),
        signed(Algorithm::HS256, &public_as_secret, "extra", json!(1)),
        format!("{}.{}.", BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#), good.split('.').nth(1).unwrap()),
        format!("{}AAAA", &good[..good.len() - 4]),
        "..".into(),
    ] {
        assert_eq!(
            api.holding(&bad).expect(401, "GET /api/v1/whoami", Value::Null).await["error"]["message"],
            "the token is not valid"
        );
        assert_eq!(review(api, &bad, Value::Null).await, json!({"authenticated": false}));
    }
    assert_eq!(review(api, &good, json!(["elsewhere"])).await, json!({"authenticated": false}));
}

#[tokio::test]
async fn keys_rotate_and_a_replica_with_other_keys_issues_nothing() {
    use std::os::unix::fs::PermissionsExt;
    let site = Site::new();
    let first = started(&site).await;
    let path = account(&first.api, ACCOUNTS, json!({"name": "ci"})).await;
    let old = token(&first.api, &path, "old").await;
    assert_eq!(
        ["tenure-signing.pem", "tenure-hmac.key"]
            .map(|name| site.path(name).metadata().unwrap().permissions().mode() & 0o777),
        [0o600; 2]
    );

    let site = site.with(json!({"tokens": {"private_key_file": "new.pem"}}));
    assert_has(
        site.start().await.api.expect(503, &format!("POST {path}/tokens"), json!({"name": "new"})).await,
        "issues no tokens",
    );
    assert_has(site.attempt("check").await.stdout, "issues no tokens");
    let site =
        site.with(json!({"tokens": {"public_key_files": ["tenure-signing.pem"], "named_token_algorithm": "HS256"}}));
    let rotated = site.start().await;
    let (symmetric, [new, _]) = (token(&rotated.api, &path, "new").await, managed(&rotated.api, &path).await);
    assert_eq!(
        [rotated.api.accepts(&old).await, rotated.api.accepts(&new).await, rotated.api.accepts(&symmetric).await],
        [true; 3]
    );
    assert_eq!(
        (part(&symmetric, 0)["alg"].take(), rotated.api.get("/openid/v1/jwks").await["keys"].as_array().unwrap().len()),
        (json!("HS256"), 2)
    );
    first.api.expect(503, &format!("POST {path}/tokens"), json!({"name": "stale"})).await;

    let site = site.with(json!({"tokens": {"private_key_file": "after-a-leak.pem", "public_key_files": []}}));
    site.run("keys adopt").await;
    let adopted = site.start().await;
    assert!(!adopted.api.accepts(&new).await && adopted.api.accepts(&managed(&adopted.api, &path).await[0]).await);
    site.write("short.key", "short");
    assert_has(site.with(json!({"tokens": {"hmac_key_file": "short.key"}})).fail(2, "run").await, "at least 32 bytes");
}

#[tokio::test]
async fn a_managed_tokens_secret_carries_the_configured_ca() {
    let site = Site::new();
    let pem = "-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----\n";
    let file = site.write("ca.pem", format!("{pem}-----BEGIN PRIVATE KEY-----"));
    let site = site.with(json!({"tokens": {"ca_file": file}}));
    assert_has(site.fail(2, "run").await, "tokens.ca_file: holds a private key");

    site.write("ca.pem", pem);
    let worker = started(&site).await;
    let secrets =
        worker.api.get(&format!("{}/secrets", account(&worker.api, ACCOUNTS, json!({"name": "ci"})).await)).await;
    assert_eq!([&secrets[0]["stringData"]["ca.crt"], &secrets[1]["stringData"]["ca.crt"]], [&json!(pem), &Value::Null]);
    assert_eq!(secrets[0]["data"]["ca.crt"], BASE64_STANDARD.encode(pem));
}
