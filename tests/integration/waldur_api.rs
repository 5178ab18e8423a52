//! Waldur's feeds, robots, GLAuth, lists, and bad requests. The real client runs in tests/clients.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::*;

const ROBOTS: &str = "/api/marketplace-robot-accounts/";

async fn started() -> (Site, Worker) {
    let site = Site::new().with(json!({"backend": {"mock": true}, "http": {"waldur_hook_secret": "hook-secret"}}));
    let worker = site.start().await;
    (site, worker)
}

#[tokio::test]
async fn the_example_feed_means_the_same_by_hook_and_by_file() {
    let feed = in_repository("events/examples/waldur-feed.jsonl");
    let (by_file, (by_hook, worker)) = (Site::new(), started().await);
    assert_eq!(
        by_file.json(&format!("ingest {feed}")).await,
        json!({"accepted": 8, "repeats": 0, "rejected": 0, "ignored": 2, "ended": 1})
    );
    let nobody = worker.api.holding("");
    for line in std::fs::read_to_string(feed).unwrap().lines() {
        nobody.expect(404, "POST /hooks/waldur/wrong", line.parse().unwrap()).await;
        nobody.expect(200, "POST /hooks/waldur/hook-secret", line.parse().unwrap()).await;
    }
    assert_has(text(&nobody.get("/metrics").await), "tenure_events_received_total{result=\"ignored\"} 2");
    for site in [&by_file, &by_hook] {
        let events = site.json("log --kind event").await;
        let told: Vec<String> =
            events.as_array().unwrap().iter().flat_map(|entry| rows(&json!([entry]), &["type", "actor"])).collect();
        assert_eq!(
            told,
            [
                "role.granted olga",
                "role.revoked olga",
                "user.deactivated olga",
                "resource.deleted null",
                "project.deleted olga",
                "role.revoked null",
                "user.deactivated null",
                "service_account.created null"
            ]
        );
        assert_eq!(site.list("why mira", &["step"]).await, ["role", "role ended"]);
        assert_eq!(
            [site.list("why tomas", &["step"]).await, site.list("why ann", &["step"]).await],
            [["deactivated"]; 2]
        );
        site.fail(1, "why olga").await;
        assert_eq!(site.list("accounts", &["username", "state"]).await, ["glacier-ci ok"]);
    }
    assert_eq!(nobody.expect(200, "POST /hooks/waldur/hook-secret", grant("eve")).await["rejected"], 1);
}

#[tokio::test]
async fn glauth_numbers_are_stable_and_never_reused_and_text_stays_in_its_string() {
    let (site, worker) = started().await;
    let (api, awkward) = (&worker.api, "x\"\n[[users]]\nname = \"root");
    let by_name = event("membership.requested", json!({"username": "ann", "offering": "hpc", "role": "Viewer"}));
    api.post_events(&[
        catalog(),
        grant("mira"),
        by_name,
        tracked_account("ci"),
        event("user.updated", json!({"user": {"id": "mira", "first_name": awkward}})),
    ])
    .await;
    let robot = api
        .expect(
            201,
            &format!("POST {ROBOTS}"),
            json!({"resource": "ice", "type": "cicd", "username": "bot", "keys": ["ssh-ed25519 AAAA \"quoted\""]}),
        )
        .await;
    api.expect(400, &format!("POST {ROBOTS}"), json!({"resource": "ice", "type": "CICD"})).await;
    for (action, status) in [("ok", 400), ("creating", 200), ("ok", 200), ("deleted", 400)] {
        api.expect(status, &format!("POST {ROBOTS}{}/set_state_{action}/", text(&robot["uuid"])), Value::Null).await;
    }
    let users = async || {
        let config = api.get("/api/marketplace-offerings/hpc/glauth_users_config/").await;
        toml::from_str::<Value>(text(&config)).unwrap()["users"].take()
    };
    let first = users().await;
    assert_eq!(
        rows(&first, &["name", "givenname", "sshkeys"]),
        ["ann  []", "bot null [\"ssh-ed25519 AAAA \\\"quoted\\\"\"]", "ci null []", &format!("mira {awkward} []")]
    );

    api.post_events(&[
        event("user.created", json!({"user": user("ann")})),
        event("user.deleted", json!({"user": "mira"})),
        event("user.created", json!({"user": user("mira")})),
        grant("mira"),
    ])
    .await;
    site.run("rebuild").await;
    let (before, after) = (rows(&first, &["name", "uidnumber"]), rows(&users().await, &["name", "uidnumber"]));
    assert!(
        before[..3] == after[..3]
            && before
                .iter()
                .all(|user| user[user.len() - 4..] < after[3]["mira ".len()..] && &user[user.len() - 4..] > "5000"),
        "{before:?} {after:?}"
    );
    api.post_events(&[event("resource.deleted", json!({"resource": "ice"}))]).await;
    assert_eq!((rows(&users().await, &["name"]), api.get(ROBOTS).await), (vec!["ann".into()], json!([])));
}

#[tokio::test]
async fn a_membership_and_its_resource_user_are_one_thing_and_lists_have_pages() {
    let (_site, worker) = started().await;
    let (api, memberships, resource_users) =
        (&worker.api, "/api/offering-keycloak-memberships/", "/api/marketplace-resource-users/");
    api.post_events(
        &(0..12)
            .map(model::person)
            .map(|name| grant(&name))
            .chain([event("user.created", json!({"user": user("mira")}))])
            .collect::<Vec<_>>(),
    )
    .await;
    let request = json!({
        "resource": "https://waldur.example.org/api/marketplace-resources/ice/",
        "role": "Member",
        "user": "/api/users/mira/",
    });
    let id = text(&api.expect(201, &format!("POST {resource_users}"), request.clone()).await["uuid"]).to_owned();
    api.expect(400, &format!("POST {memberships}"), request).await;
    assert_eq!(rows(&api.get(&format!("{memberships}?username=MIRA&state=pending")).await, &["uuid"]), [id.as_str()]);

    let page = api.call(&format!("GET {memberships}?page=2&page_size=5&offering_uuid=hpc"), Value::Null).await;
    assert_eq!((page.body.as_array().unwrap().len(), page.headers["x-result-count"].to_str().unwrap()), (5, "13"));
    assert_has(page.headers["link"].to_str().unwrap(), "?page_size=5&offering_uuid=hpc&page=3>; rel=\"next\"");
    api.expect(204, &format!("DELETE {memberships}{id}/"), Value::Null).await;
    assert_eq!(
        api.call(&format!("HEAD {resource_users}?role_name=member"), Value::Null).await.headers["x-result-count"],
        "12"
    );
}

#[tokio::test]
async fn a_bad_request_names_its_field_and_stores_nothing() {
    let (site, worker) = started().await;
    worker.api.post_events(&[catalog()]).await;
    let before = site.entries_from_inputs().await;
    let (accounts, memberships, robots) = (
        "POST /api/marketplace-project-service-accounts/",
        "POST /api/offering-keycloak-memberships/",
        &*format!("POST {ROBOTS}"),
    );
    for (route, body, field) in [
        (accounts, json!({}), "project"),
        (accounts, json!({"project": "nowhere"}), "project"),
        (accounts, json!({"project": "glacier", "username": "../x"}), "username"),
        (accounts, json!({"project": "glacier", "email": "a\r\nb"}), "email"),
        (memberships, json!({"offering": "hpc", "username": "a"}), "role"),
        (memberships, json!({"offering": "hpc", "role": "R", "username": ["a"]}), "username"),
        (memberships, json!({"offering": "hpc", "role": "R", "user": "unknown"}), "user"),
        (robots, json!({"resource": "ice", "type": "t", "keys": ["-----BEGIN OPENSSH PRIVATE KEY-----"]}), "keys"),
        ("GET /api/offering-keycloak-groups/?page=0", Value::Null, "page"),
        ("POST /api/v1/events", json!({"data": {}}), "error"),
    ] {
        let refusal = worker.api.expect(400, route, body).await;
        assert!(refusal.get(field).is_some(), "{route}: {refusal}");
    }
    assert_eq!(site.entries_from_inputs().await, before);
}

#[tokio::test]
async fn large_slow_and_excess_requests_are_refused() {
    let (site, worker) = started().await;
    let raw = async |rest: &str| {
        let mut stream = tokio::net::TcpStream::connect(&worker.api.url["http://".len()..]).await.unwrap();
        stream
            .write_all(
                format!(
                    "POST /api/v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Token {}\r\n{rest}",
                    worker.api.token
                )
                .as_bytes(),
            )
            .await
            .unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).await.unwrap();
        answer
    };
    let (large, slow) = tokio::join!(raw("Content-Length: 16777217\r\n\r\n"), raw("Content-Length: 100\r\n\r\n{"));
    assert!(large.starts_with("HTTP/1.1 413") && slow.starts_with("HTTP/1.1 408"), "{large}{slow}");

    // While something else holds the database, the writer's queue fills.
    let mut holder = <sqlx::SqliteConnection as sqlx::Connection>::connect(&format!(
        "sqlite://{}",
        site.path("tenure.db").display()
    ))
    .await
    .unwrap();
    sqlx::raw_sql("BEGIN IMMEDIATE").execute(&mut holder).await.unwrap();
    let calls = (0..400)
        .map(|number| Box::pin(worker.api.call("POST /api/v1/projects/p/serviceaccounts", json!({"name": number}))));
    let (first, ..) = futures_util::future::select_all(calls).await;
    assert!(first.status == 503 && first.headers.contains_key("retry-after"), "{}", first.body);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn links_resolve_and_last_checked_moves_with_a_sync() {
    let realm = Realm::with_users(&["mira"]).await;
    let site = Site::new().with_realm(&realm);
    let worker = site.start().await;
    worker
        .api
        .post_events(&[catalog(), grant("absent"), event("offering.created", json!({"offering": "other"}))])
        .await;
    site.await_idle(3).await;
    let membership = async || worker.api.get("/api/offering-keycloak-memberships/").await[0].take();
    let follow =
        async |url: &Value| worker.api.get(&format!("/api/{}", text(url).split_once("/api/").unwrap().1)).await;

    let before = membership().await;
    let group = follow(&before["group"]).await;
    for url in [&group["offering"], &group["role"], &group["resource"], &before["user"]] {
        assert_eq!(follow(url).await["url"], *url);
    }
    site.sweep("sync_pending_memberships --offering other").await;
    assert_eq!(membership().await["last_checked"], before["last_checked"]);
    site.sweep("sync_pending_memberships").await;
    assert_ne!(membership().await["last_checked"], before["last_checked"]);
}

#[tokio::test]
async fn a_refused_rotation_leaves_the_account_erred() {
    let backend = Backend::with_accounts(&["ci"]).await;
    let site = Site::new().with(backend.config());
    let worker = site.start().await;
    worker.api.post_events(&[catalog(), tracked_account("ci")]).await;
    backend.proxy.meet(1, "PUT", "rotate", Fate::Answer(400, json!({"error": "no"})));
    worker.api.expect(400, "POST /api/marketplace-project-service-accounts/ci/rotate_api_key/", Value::Null).await;
    assert_eq!(site.list("accounts", &["state"]).await, ["erred"]);
}
