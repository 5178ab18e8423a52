//! Service accounts on the backend.

use crate::harness::*;

const ACCOUNTS: &str = "/api/marketplace-project-service-accounts/";

async fn started(more: Value) -> (Site, Worker, Backend) {
    let backend = Backend::with_accounts(&NOBODY).await;
    let site = Site::new().with(backend.config()).with(more);
    let worker = site.start().await;
    worker.api.post_events(&[catalog()]).await;
    (site, worker, backend)
}

async fn create(api: &Api, status: u16) -> Value {
    api.expect(
        status,
        &format!("POST {ACCOUNTS}"),
        json!({"project": "glacier", "preferred_identifier": "ci", "email": "ci@example.org"}),
    )
    .await
}

#[tokio::test]
async fn an_account_is_created_changed_rotated_and_closed_with_one_token() {
    let (site, worker, backend) = started(json!({})).await;
    let api = &worker.api;
    let made = create(api, 201).await;
    let one = format!("{ACCOUNTS}{}/", text(&made["uuid"]));
    assert_eq!(
        rows(&json!([made]), &["username", "state", "token"]),
        [format!("made-1 OK {}", backend.books().keys[0])]
    );
    assert_eq!(
        rows(&json!(backend.books().bodies), &["preferred_identifier", "scope_type", "scope_name", "scope_uuid"]),
        ["ci project Glacier glacier"]
    );
    assert_eq!(api.get(&one).await["token"], Value::Null);
    assert_eq!(
        api.expect(200, &format!("POST {one}rotate_api_key/"), Value::Null).await["token"],
        backend.books().keys[1]
    );

    backend.proxy.meet(1, "PUT", "", Fate::Answer(422, Value::Null));
    api.expect(400, &format!("PATCH {one}"), json!({"description": "unwelcome"})).await;
    assert_eq!(api.get(&one).await["state"], "OK");

    backend.proxy.meet(1, "PUT", "", Fate::Answer(500, Value::Null));
    api.expect(502, &format!("PATCH {one}"), json!({"description": "new"})).await;
    assert_eq!(api.get(&one).await["state"], "Erred");
    api.expect(409, &format!("POST {one}rotate_api_key/"), Value::Null).await;
    assert_eq!(api.expect(200, &format!("PATCH {one}"), json!({"description": "new"})).await["state"], "OK");
    assert_eq!(backend.books().bodies.last(), Some(&json!({"email": "ci@example.org", "description": "new"})));

    api.expect(204, &format!("DELETE {one}"), Value::Null).await;
    site.await_idle(1).await;
    assert_eq!((backend.statuses(), backend.proxy.calls("POST", "/token").len()), (vec!["made-1 closed".into()], 1));
    assert_eq!(
        site.list("log --kind command --actor operator", &["type"]).await,
        ["close_account", "create_backend_account", "rotate_key", "update_account"]
    );
}

#[tokio::test]
async fn an_event_creates_one_in_waldurs_own_form() {
    let (site, worker, backend) = started(json!({"backend": {"body": "waldur"}})).await;
    backend.proxy.meet(1, "POST", "/accounts", Fate::Throttle(1));
    let request = event(
        "service_account.requested",
        json!({"account": {"id": "a1", "name": "ci"}, "organization": "polar", "user": user("mira")}),
    );
    worker.api.post_events(&[offering(json!({"slug": "big"})), request]).await;
    eventually(["made-1 ok"], async || site.list("accounts", &["username", "state"]).await).await;
    assert_eq!(
        rows(
            &json!(backend.books().bodies),
            &["ownerUsername", "preferredIdentifier", "scopeType", "scopeOfferingSlugs"]
        ),
        ["mira ci customer [\"big\"]"]
    );
}

#[tokio::test]
async fn a_limit_holds_under_a_race_and_a_refused_create_takes_no_place() {
    let (_site, worker, backend) = started(json!({})).await;
    worker
        .api
        .post_events(&[event("project.updated", json!({"project": {"id": "glacier", "max_service_accounts": 3}}))])
        .await;
    backend.proxy.meet(1, "POST", "/accounts", Fate::Answer(400, json!({"error": "no"})));
    create(&worker.api, 400).await;
    let route = format!("POST {ACCOUNTS}");
    let answers =
        futures_util::future::join_all((0..10).map(|_| worker.api.call(&route, json!({"project": "glacier"})))).await;
    assert_eq!((answers.iter().filter(|answer| answer.status == 201).count(), backend.statuses().len()), (3, 3));
    assert_has(&create(&worker.api, 400).await["project"], "maximum of 3");
}

#[tokio::test]
async fn an_unanswered_create_is_never_repeated_and_an_operator_settles_it() {
    let (site, worker, backend) = started(json!({})).await;
    backend.proxy.meet(2, "POST", "/accounts", Fate::LoseReply);
    create(&worker.api, 502).await;
    worker.api.post_events(&[event("service_account.requested", json!({"account": "a2", "project": "glacier"}))]).await;
    eventually(["erred", "erred"], async || site.list("accounts", &["state"]).await).await;
    worker.api.post_events(&[delete_project()]).await;
    site.await_idle(3).await;
    assert_eq!(site.list("accounts", &["state"]).await, ["closing", "closing"]);

    let first = format!("POST {ACCOUNTS}{}/attach/", text(&site.json("accounts").await[0]["id"]));
    assert!(worker.api.expect(400, &first, json!({"username": "../x"})).await["username"].is_array());
    worker.api.expect(200, &first, json!({"username": "made-1"})).await;
    assert_has(site.fail(1, "accounts attach a2 ..").await, "may hold only");
    site.run("accounts dismiss a2").await;
    site.await_idle(3).await;
    assert_eq!(
        (backend.statuses(), site.json("accounts").await),
        (vec!["made-1 closed".into(), "made-2 active".into()], json!([]))
    );
}

#[tokio::test]
async fn a_scope_deleted_in_the_middle_of_a_create_ends_with_the_account_closed() {
    let (site, worker, backend) = started(json!({})).await;
    backend.proxy.meet(1, "POST", "/accounts", Fate::Hold);
    let deleting = async {
        eventually(1, async || backend.proxy.calls("POST", "/accounts").len()).await;
        worker.api.post_events(&[delete_project()]).await;
        backend.proxy.release();
    };
    let (refusal, ()) = tokio::join!(create(&worker.api, 409), deleting);
    site.await_idle(2).await;
    assert_eq!((backend.statuses(), refusal["token"].is_null()), (vec!["made-1 closed".into()], true));
}

#[tokio::test]
async fn a_worker_that_dies_in_a_create_leaves_it_erred() {
    let (site, mut worker, backend) = started(json!({"backend": {"timeout_seconds": 1.5}})).await;
    backend.proxy.meet(1, "POST", "/accounts", Fate::Hold);
    worker.api.post_events(&[event("service_account.requested", json!({"account": "a1", "project": "glacier"}))]).await;
    eventually(1, async || backend.proxy.calls("POST", "/accounts").len()).await;
    worker.process.kill();
    let _worker = site.start().await;
    eventually(["erred"], async || site.list("accounts", &["state"]).await).await;
    assert_eq!(backend.proxy.calls("POST", "/accounts").len(), 1);
}

crate::on_both_databases!(fifty_accounts_close_through_an_outage_and_a_kill);

async fn fifty_accounts_close_through_an_outage_and_a_kill(site: Site) {
    let names: Vec<String> = (0..50).map(|number| format!("account{number}")).collect();
    let backend = Backend::with_accounts(&names).await;
    let site = site.with(backend.config());
    let mut worker = site.start().await;
    backend.proxy.set_rule(|_| Fate::Answer(503, Value::Null));
    worker
        .api
        .post_events(&names.iter().map(|name| tracked_account(name)).chain([delete_project()]).collect::<Vec<_>>())
        .await;
    eventually(50, async || site.json("status").await["failing"].take()).await;
    worker.process.kill();
    assert_eq!(site.list("accounts", &["state"]).await, ["closing"; 50]);
    backend.proxy.meet(5, "PUT", "/close", Fate::LoseReply);
    site.settle().await;
    assert_eq!(site.list("accounts --all", &["state"]).await, ["closed"; 50]);
    assert!(backend.statuses().iter().all(|status| status.ends_with("closed")));
}

#[tokio::test]
async fn a_404_is_believed_only_when_the_backend_knows_another_account() {
    let (site, worker, backend) = started(json!({})).await;
    worker
        .api
        .post_events(&[tracked_account("absent"), event("service_account.deleted", json!({"account": "absent"}))])
        .await;
    eventually(true, async || site.errors("accounts").await.contains("backend.url may be wrong")).await;
    assert_eq!(site.list("accounts", &["state"]).await, ["closing"]);
    create(&worker.api, 201).await;
    worker.api.post_events(&[tracked_account("vanished")]).await;
    site.run("cleanup verify_service_accounts").await;
    site.await_idle(4).await;
    assert_eq!(
        site.list("accounts --all", &["username", "state"]).await,
        ["absent closed", "made-1 ok", "vanished erred"]
    );

    backend.books().accounts.insert("vanished".into(), "active");
    site.run("cleanup verify_service_accounts").await;
    eventually(["ok", "ok"], async || site.list("accounts", &["state"]).await).await;
}

#[tokio::test]
async fn a_closing_slash_or_a_redirect_leaves_no_account_creating() {
    let (backend, elsewhere) = (Backend::with_accounts(&NOBODY).await, Backend::with_accounts(&NOBODY).await);
    let site = Site::new().with(backend.config());
    let site = site.with(json!({"backend": {"url": format!("{}/accounts/", backend.proxy.url)}}));
    for (name, fate) in [
        ("slash", Fate::Pass),
        ("moved", Fate::Redirect(301, "/accounts".into())),
        ("abroad", Fate::Redirect(307, format!("{}/accounts", elsewhere.proxy.url))),
    ] {
        backend.proxy.meet(9, "POST", "/accounts/ ", fate);
        site.carry_out(&[event("service_account.requested", json!({"account": name, "project": "glacier"}))]).await;
    }
    assert_eq!(site.list("accounts", &["id", "state"]).await, ["abroad erred", "moved ok", "slash ok"]);
    assert_has(site.errors("accounts").await, "(307): check the address in [backend]");
    assert_eq!((backend.statuses().len(), elsewhere.proxy.calls("", "").len()), (2, 0));
}

#[tokio::test]
async fn a_backend_that_refuses_the_probe_and_wants_closing_slashes_still_closes() {
    let backend = Backend::with_accounts(&["ci"]).await;
    backend.proxy.set_rule(|call| match call.trim_end() {
        "GET /accounts/tenure-probe" => Fate::Answer(403, json!({})),
        "PUT /accounts/ci/close/" => Fate::Answer(200, json!({"serviceAccount": {"status": "closed"}})),
        "POST /token" => Fate::Pass,
        _ => Fate::Answer(404, json!({})),
    });
    let site = Site::new().with(backend.config());
    site.carry_out(&[tracked_account("ci"), delete_project()]).await;
    assert_eq!(site.list("accounts --all", &["state"]).await, ["closed"]);
}
