//! Streams and servers as operators set them up, and what `check`, `run` and `status` say of them.

use crate::harness::*;

/// The error of one of `status`'s connections, once it has one.
pub async fn await_failure(site: &Site, name: &str) -> String {
    let error = async || {
        let connections = site.json("status").await["connections"].take();
        let found = connections.as_array().unwrap().iter().find(|connection| connection["name"] == name);
        found.map(|connection| text(&connection["error"]).to_owned()).unwrap_or_default()
    };
    eventually(false, async || error().await.is_empty()).await;
    error().await
}

async fn await_no_failure(site: &Site) {
    eventually("", async || rows(&site.json("status").await["connections"], &["error"]).concat()).await;
}

async fn await_events(site: &Site, count: u64) {
    eventually(count, async || site.json("status").await["events"].take()).await;
}

fn denying(subject: &str) -> String {
    let user = |name: &str, more: &str| format!("{{user: {name}, password: {}{more}}}", Nats::PASSWORD);
    let tenure = user("tenure", &format!(", permissions {{publish {{deny: [\"{subject}\"]}}}}"));
    format!("authorization {{users: [{}, {}, {tenure}]}}", user("admin", ""), user("publisher", ""))
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_stream_that_cannot_be_read_shows_in_status_and_metrics_until_it_can() {
    let nats = Nats::new().await;
    nats.create_stream(json!({"retention": "workqueue"})).await;
    let site = Site::new().with_nats(&nats);
    let worker = site.start().await;
    assert_has(await_failure(&site, "nats.events").await, "is a work queue");
    assert_has(&site.json("status").await["advice"], "nats.events is failing");
    assert_has(text(&worker.api.get("/metrics").await), "tenure_connection_up{connection=\"nats.events\"} 0");
    nats.jetstream("admin").await.delete_stream("TENURE").await.unwrap();
    await_no_failure(&site).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn nats_being_down_shows_for_events_and_for_facts() {
    let mut nats = Nats::stopped("single.conf", 1);
    let site = Site::new().with_nats(&nats);
    let _worker = site.start().await;
    assert_has(await_failure(&site, "nats.events").await, "cannot connect to NATS");
    nats.start(0).await;
    await_no_failure(&site).await;
    nats.stop(0).await;
    assert_has(await_failure(&site, "nats.facts").await, "connection to NATS is lost");
    nats.start(0).await;
    await_no_failure(&site).await;
    assert_eq!(site.json("status").await["gaps"], 0);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn facts_are_not_synced_one_by_one_and_those_that_nats_loses_are_sent_again() {
    let mut nats = Nats::new().await;
    let site = Site::new().with_nats(&nats);
    site.carry_out(&[deactivate("mira")]).await;
    let mode = async |name| json!(nats.stream(name).await.cached_info().config.persist_mode);
    assert_eq!([mode("TENURE").await, mode("TENURE_FACTS").await], [Value::Null, json!("async")]);
    nats.stop(0).await;
    let (store, earlier) = (nats.store(0), site.path("earlier"));
    assert!(std::process::Command::new("cp").arg("-a").args([&store, &earlier]).status().unwrap().success());

    nats.start(0).await;
    let _worker = site.start().await;
    site.ingest(&[deactivate("ann")]).await;
    let suspended = async |nats: &Nats| {
        let facts = nats.messages("TENURE_FACTS").await.into_iter().filter(|fact| fact["type"] == "user.suspended");
        facts.map(|fact| fact["data"]["user"].clone()).collect::<Value>()
    };
    eventually(json!(["mira", "ann"]), async || suspended(&nats).await).await;
    nats.stop(0).await;
    std::fs::remove_dir_all(&store).unwrap();
    std::fs::rename(earlier, store).unwrap();
    nats.start(0).await;
    eventually(json!(["mira", "ann"]), async || suspended(&nats).await).await;
    assert_eq!(site.json("status").await["gaps"], 0);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn facts_that_cannot_flow_show_and_hold_no_event_back() {
    for (denied, check_sees_it) in [("$JS.API.STREAM.MSG.GET.TENURE_FACTS", true), ("tenure.facts.>", false)] {
        let nats = Nats::plain(&denying(denied)).await;
        let site = Site::new().with_nats(&nats);
        site.ingest(&[deactivate("mira")]).await;
        site.attempt("run --until-idle --timeout 5").await;
        let _worker = site.start().await;
        nats.publish(&[deactivate("ann")]).await;
        await_events(&site, 2).await;
        await_failure(&site, "nats.facts").await;
        assert_eq!(site.attempt("check").await.status, i32::from(check_sees_it));
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_fact_that_is_larger_than_its_stream_takes_holds_no_other_back() {
    let nats = Nats::new().await;
    nats.create_stream(json!({"name": "TENURE_FACTS", "subjects": ["tenure.facts.>"], "max_msg_size": 700})).await;
    let site = Site::new().with_nats(&nats);
    site.carry_out(&[deactivate(&"é".repeat(200)), deactivate("mira")]).await;
    let facts = nats.messages("TENURE_FACTS").await;
    assert_eq!([&facts[0]["data"]["omitted"], &facts[1]["data"]["user"]], ["too large: see the log", "mira"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn under_a_wrong_prefix_the_cursor_does_not_move() {
    for is_mirrored in [false, true] {
        let nats = Nats::plain("").await;
        let origin = if is_mirrored { "ORIGIN" } else { "TENURE" };
        nats.create_stream(json!({"name": origin, "subjects": ["platform.events.>"]})).await;
        if is_mirrored {
            nats.create_stream(json!({"subjects": [], "mirror": {"name": origin}})).await;
        }
        let site = Site::new().with_nats(&nats);
        let mut worker = site.start().await;
        let publisher = nats.jetstream("publisher").await;
        publisher.publish("platform.events.user.deleted", r#"{"user":"u1"}"#.into()).await.unwrap().await.unwrap();
        assert_has(await_failure(&site, "nats.events").await, "does not hold tenure.events.>");
        worker.process.end("TERM").await;
        assert_has(site.attempt("check").await.stdout, "nats.subject_prefix");
        assert_has(site.fail(1, "run --until-idle --timeout 2").await, "nats.subject_prefix");

        let site = site.with(json!({"nats": {"subject_prefix": "platform"}}));
        nats.jetstream("admin").await.delete_stream("TENURE_FACTS").await.unwrap();
        site.settle().await;
        assert_eq!(rows(&json!([site.json("status").await]), &["events", "gaps"]), ["1 0"]);
        await_no_failure(&site).await;
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn numbers_that_never_existed_and_other_subjects_are_no_gap() {
    let nats = Nats::plain("").await;
    nats.create_stream(json!({"first_seq": 1000, "subjects": ["tenure.events.*.*", "other.>"]})).await;
    let site = Site::new().with_nats(&nats);
    site.run("check").await;
    nats.publish(&[deactivate("mira")]).await;
    nats.jetstream("publisher").await.publish("other.events.x", "{}".into()).await.unwrap().await.unwrap();
    site.settle().await;
    nats.stream("TENURE").await.purge().await.unwrap();
    nats.publish(&[deactivate("ann")]).await;
    site.settle().await;
    assert_eq!(rows(&json!([site.json("status").await]), &["events", "gaps"]), ["2 0"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_mirror_with_a_filter_is_refused_and_read_all_the_same() {
    let nats = Nats::plain("").await;
    nats.create_stream(json!({"name": "ORIGIN"})).await;
    let mirror = json!({"name": "ORIGIN", "filter_subject": "tenure.events.user.>"});
    nats.create_stream(json!({"subjects": [], "mirror": mirror})).await;
    let site = Site::new().with_nats(&nats);
    assert_has(site.attempt("check").await.stdout, "mirror with a filter");
    let _worker = site.start().await;
    nats.publish(&[deactivate("mira")]).await;
    await_events(&site, 1).await;
    assert_has(await_failure(&site, "nats.events").await, "mirror with a filter");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_client_certificate_and_a_domain_reach_a_server_that_asks_for_them() {
    let site = Site::new();
    tls::write_certificates(&site.path(""));
    let [authority, certificate, key] = ["ca.pem", "server.pem", "server.key"].map(|name| site.path(name));
    let nats = Nats::plain(&format!(
        "jetstream {{domain: hub}}\n\
         tls {{ca_file: {authority:?}, cert_file: {certificate:?}, key_file: {key:?}, verify: true}}"
    ))
    .await;
    let site = site.with_nats(&nats).with(json!({"nats": {"ca_file": authority, "domain": "hub"}}));
    assert_has(site.attempt("check").await.stdout, "cannot connect to NATS");
    let site = site.with(json!({"nats": {"cert_file": certificate, "key_file": key}}));
    assert_eq!(site.attempt_with("publish -", lines(&[deactivate("mira")])).await.status, 0);
    site.settle().await;
    await_events(&site, 1).await;
    assert_has(site.with(json!({"nats": {"domain": "spoke"}})).attempt("check").await.stdout, "nats.domain");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn whatever_else_check_refuses_shows_as_failing() {
    let realm = Realm::with_users(&NOBODY).await;
    realm.set_right("DELETE", "service-account-tenure", "manage-users").await;
    realm.set_right("POST", "service-account-tenure", "view-users").await;
    let nowhere = format!("http://127.0.0.1:{}", free_port());
    let site = Site::new().with_realm(&realm).with(json!({
        "backend": {"url": nowhere, "token_url": nowhere, "client_id": "c", "client_secret": "s"},
        "smtp": {"url": nowhere.replace("http", "smtp"), "from": "tenure@example.org"},
        "login": {"issuer": nowhere, "client_id": "c"},
    }));
    site.ingest(&[offering(json!({"keycloak_connection": "campus"}))]).await;
    site.run("keys adopt").await;
    std::fs::remove_file(site.path("tenure-hmac.key")).unwrap();
    let mut worker = site.start().await;
    for (name, part) in [
        ("backend.probe", "cannot be reached"),
        ("mail", "cannot be reached"),
        ("login", "does not answer"),
        ("keys", "HMAC key"),
        ("keycloak.campus", "is unknown"),
        ("keycloak.default.rights", "manage-users"),
    ] {
        assert_has(await_failure(&site, name).await, part);
    }
    worker.process.end("TERM").await;

    // What an earlier config left failing is cleared.
    let mended = Site::new().with(json!({"database_url": format!("sqlite://{}", site.path("tenure.db").display())}));
    mended.ingest(&[offering(json!({"keycloak_enabled": false}))]).await;
    mended.run("keys adopt").await;
    let _worker = mended.start().await;
    await_no_failure(&mended).await;
}
