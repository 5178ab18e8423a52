//! No secret reaches the database, the logs or NATS.

use crate::credentials::{ACCOUNTS, account, managed, token};
use crate::device_flow::{activated, refresh};
use crate::harness::*;

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn no_key_or_secret_that_was_used_is_found_anywhere() {
    let (nats, realm, backend) =
        (Nats::new().await, Realm::with_users(&["mira"]).await, Backend::with_accounts(&NOBODY).await);
    let more = json!({
        "log": {"level": "trace"},
        "http": {"waldur_hook_secret": "hook-secret-of-the-tests"},
        "login": {"issuer": realm.issuer(), "client_id": "portal"},
    });
    let site = Site::new().with_nats(&nats).with_realm(&realm).with(backend.config()).with(more);
    let mut worker = site.start().await;
    let api = worker.api.clone();
    nats.stream("TENURE").await;
    let careless = event(
        "user.updated",
        json!({
            "user": {
                "id": "mira",
                "password": "in-an-event-of-the-tests",
                "more": [{"api_key": {"v": "in-an-event-of-the-tests"}}],
            },
        }),
    );
    api.post_events(&[catalog(), grant("mira"), role("mira", "admin", "project", "glacier"), careless.clone()]).await;
    assert_eq!(site.attempt_with("publish -", careless.to_string()).await.status, 0);
    api.holding("")
        .expect(200, "POST /hooks/waldur/hook-secret-of-the-tests", json!("password=in-an-event-of-the-tests"))
        .await;

    let mira = api.holding(&realm.access_token("mira").await);
    let made = mira
        .expect(
            201,
            "POST /api/marketplace-project-service-accounts/",
            json!({"project": "glacier", "token": "in-a-request-of-the-tests"}),
        )
        .await;
    let rotate = format!("POST /api/marketplace-project-service-accounts/{}/rotate_api_key/", text(&made["uuid"]));
    mira.expect(200, &rotate, Value::Null).await;
    backend.proxy.meet(
        1,
        "PUT",
        "",
        Fate::Answer(
            400,
            json!({"error": "bad backend-token-of-the-tests for backend-secret-of-the-tests", "apiKey": made["token"]}),
        ),
    );
    assert!(
        !mira.expect(400, &rotate, Value::Null).await.to_string().contains("400"),
        "only staff see what the backend said"
    );
    api.post_events(&[event("service_account.requested", json!({"account": "a2", "project": "glacier"}))]).await;
    let path = account(&mira, ACCOUNTS, json!({"name": "ci"})).await;
    let mut secrets =
        [&managed(&mira, &path).await[..], &[token(&mira, &path, "t").await, mira.token.clone()]].concat();
    let tokens = activated(&api).await.1;
    let successors = refresh(&api, &tokens).await;
    secrets.extend(
        [
            &tokens["access_token"],
            &tokens["refresh_token"],
            &tokens["device_code"],
            &tokens["user_code"],
            &successors["refresh_token"],
        ]
        .map(|secret| text(secret).to_owned()),
    );
    site.await_idle(7).await;
    let metrics = api.get("/metrics").await;
    worker.process.end("TERM").await;
    site.settle().await;

    secrets.extend(backend.books().keys.clone());
    secrets.extend(["tenure-signing.pem", "tenure-hmac.key"].map(|name| {
        std::fs::read_to_string(site.path(name))
            .unwrap()
            .lines()
            .find(|line| !line.starts_with('-'))
            .unwrap()
            .to_owned()
    }));
    // The config's secrets, and those put in events and requests, all end alike.
    secrets.push("-of-the-tests".into());
    assert_eq!(secrets.len(), 15);
    let file = |name: &str| String::from_utf8_lossy(&std::fs::read(site.path(name)).unwrap_or_default()).into_owned();
    let streams = json!([nats.messages("TENURE").await, nats.messages("TENURE_FACTS").await, metrics]).to_string();
    for (place, contents) in [
        ("database", file("tenure.db") + &file("tenure.db-wal")),
        ("export", site.run("export").await),
        ("log", worker.process.log()),
        ("NATS", streams),
    ] {
        assert_has(&contents, "account");
        secrets.iter().for_each(|secret| assert!(!contents.contains(secret), "the {place} has {secret}"));
    }
}
