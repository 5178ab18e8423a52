//! No event is lost, doubled or reordered, whatever the database does.

use std::process::Command;
use std::sync::atomic::Ordering;

use sqlx::Connection;

use crate::harness::script::{Script, Services, Size};
use crate::harness::*;

fn script() -> Script {
    Script::random(5, Size { people: 20, projects: 3, events: 600, shared_groups: false }, Services::Real)
}

async fn assert_whole(site: &Site, script: &Script) {
    let log = script.model(script.events.len()).log;
    eventually(log.len(), async || site.json("status").await["events"].take().as_u64().unwrap() as usize).await;
    assert_eq!(site.event_ids().await, log);
    site.run("verify").await;
}

async fn behind_a_relay(site: Site) -> (Site, Relay) {
    let mut url: url::Url = text(&site.config["database_url"]).parse().unwrap();
    let mut relay = Relay::to(url.as_str());
    url.set_port(Some(relay.port)).unwrap();
    relay.up().await;
    (site.with(json!({"database_url": url})), relay)
}

async fn await_states(site: &Site, states: &[&str]) {
    eventually(states, async || site.states().await).await;
}

/// The server's end stays open too, with the head's lock, since the silence falls within a commit.
#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn reading_resumes_after_postgres_falls_silent() {
    let nats = Nats::new().await;
    let direct = Site::on_postgres().await.with_nats(&nats);
    let mut holder = sqlx::PgConnection::connect(text(&direct.config["database_url"])).await.unwrap();
    let (site, relay) = behind_a_relay(direct).await;
    let mut worker = site.start().await;
    nats.stream("TENURE").await;
    sqlx::raw_sql("BEGIN; LOCK TABLE recall IN SHARE MODE").execute(&mut holder).await.unwrap();
    nats.publish(&[grant("mira")]).await;
    await_a_waiter(&mut holder, "recall").await;
    relay.silence();
    holder.close().await.unwrap();
    nats.publish(&[deactivate("mira")]).await;
    await_states(&site, &["mira revoked"]).await;
    assert!(worker.process.is_running());
    assert_has(worker.process.log(), "did not answer within");
}

/// The server's session then waits for the rest of the statement, and none of its timeouts applies.
#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn reading_resumes_after_a_silence_in_the_middle_of_a_statement() {
    let nats = Nats::new().await;
    let (site, relay) = behind_a_relay(Site::on_postgres().await.with_nats(&nats)).await;
    let _worker = site.start().await;
    relay.strands_a_statement.store(true, Ordering::Relaxed);
    nats.publish(&[grant("mira"), deactivate("mira")]).await;
    await_states(&site, &["mira revoked"]).await;
    assert!(!relay.strands_a_statement.load(Ordering::Relaxed));
}

async fn await_a_waiter(holder: &mut sqlx::PgConnection, table: &str) {
    let waiters = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = $1::regclass \
                   AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
    eventually(1, async || sqlx::query_scalar::<_, i64>(waiters).bind(table).fetch_one(&mut *holder).await.unwrap())
        .await;
}

/// The old server keeps its connections, and goes on answering on them.
#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn reading_resumes_on_the_server_that_the_address_now_leads_to() {
    let (nats, old, new) = (Nats::new().await, Postgres::new().await, Postgres::new().await);
    let on = |postgres: &Postgres| {
        Site::new().with(json!({"database_url": postgres.url().replace("verify-full&sslrootcert", "require&unused")}))
    };
    let ((site, relay), standby) = (behind_a_relay(on(&old).with_nats(&nats)).await, on(&new));
    let _worker = site.start().await;
    nats.publish(&[grant("mira")]).await;
    await_states(&site, &["mira pending"]).await;
    standby.run(&format!("restore {}", site.write("copy.jsonl", site.run("export").await))).await;
    relay.target.store(new.port, Ordering::Relaxed);
    on(&old).sql("ALTER SYSTEM SET default_transaction_read_only = on").await.unwrap();
    on(&old).sql("SELECT pg_reload_conf()").await.unwrap();
    nats.publish(&[deactivate("mira")]).await;
    await_states(&standby, &["mira revoked"]).await;
    standby.run("verify").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_statement_that_outlasts_the_usual_patience_still_commits() {
    let site = Site::on_postgres().await;
    site.settle().await;
    let slowly = "CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql \
                  AS 'BEGIN PERFORM pg_sleep(13); RETURN NULL; END'; \
                  CREATE TRIGGER slowly AFTER INSERT ON memberships EXECUTE FUNCTION dawdle()";
    site.sql(slowly).await.unwrap();
    site.ingest(&[grant("mira")]).await;
    assert_eq!(site.states().await, ["mira pending"]);
}

crate::on_both_databases!(text_that_the_database_refuses_is_one_events_rejection);

async fn text_that_the_database_refuses_is_one_events_rejection(site: Site) {
    let nats = Nats::new().await;
    let site = site.with_nats(&nats);
    site.settle().await;
    site.sql("ALTER TABLE log ADD COLUMN fussy INT CHECK (data NOT LIKE '%Ł%' AND data NOT LIKE '%taboo%')")
        .await
        .unwrap();
    nats.publish(&[
        grant("mira"),
        grant("Łukasz"),
        json!({"id": "taboo", "type": "user.updated", "data": {"user": "mira"}}),
        json!({"id": "Ł1", "type": "user.deactivated", "data": {"user": {"id": "mira", "last_name": "Łoś"}}}),
        grant("ann"),
    ])
    .await;
    let _worker = site.start().await;
    await_states(&site, &["ann pending", "mira revoked"]).await;
    assert_eq!(site.list("rejected", &["type"]).await, ["resource_user.created"]);
    assert_eq!(site.list("rejected --flagged", &["type", "id"]).await, [r"user.deactivated \u{141}1"]);
    assert_has(site.run("rejected").await, "the database refuses its text");
    assert_eq!(
        rows(&site.json("status").await["open_gaps"], &["reason"]),
        ["message 3 could not be stored, not even as rejected"]
    );
    site.run("verify").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn commits_whose_replies_are_lost_are_not_made_twice() {
    let (site, nats, script) = (Site::on_postgres().await, Nats::new().await, script());
    let (site, relay) = behind_a_relay(site.with_nats(&nats)).await;
    let _worker = site.start().await;
    nats.stream("TENURE").await;
    for events in script.events.chunks(200) {
        relay.commits_to_lose.store(1, Ordering::Relaxed);
        nats.publish(events).await;
        eventually(true, async || relay.commits_to_lose.load(Ordering::Relaxed) == 0 || events.len() < 200).await;
    }
    assert_whole(&site, &script).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn postgres_may_crash_in_the_middle_of_a_batch() {
    let (mut postgres, nats, script) = (Postgres::new().await, Nats::new().await, script());
    let site = Site::new().with_nats(&nats).with(json!({"database_url": postgres.url()}));
    let mut worker = site.start().await;
    nats.stream("TENURE").await;
    // A batch appends to the log before it queues work, so this lock stops one halfway.
    let mut holder = sqlx::PgConnection::connect(&postgres.url()).await.unwrap();
    sqlx::raw_sql("BEGIN; LOCK TABLE recall IN SHARE MODE").execute(&mut holder).await.unwrap();
    nats.publish(&script.events).await;
    await_a_waiter(&mut holder, "recall").await;
    postgres.restart().await;
    assert_whole(&site, &script).await;
    assert!(worker.process.is_running());
    eventually(200, async || worker.api.call("GET /readyz", Value::Null).await.status).await;
}

/// The limit on file size stands in for a full disk: SQLite's writes fail in the same place.
#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_full_disk_under_sqlite_refuses_changes_and_loses_none() {
    let (nats, script) = (Nats::new().await, script());
    let site = Site::new().with_nats(&nats).with(json!({"log": {"level": "info"}}));
    let mut worker = site.start().await;
    nats.stream("TENURE").await;
    let limit = |worker: &Worker, bytes: &str| {
        assert!(
            Command::new("prlimit")
                .args([format!("--pid={}", worker.process.id()), format!("--fsize={bytes}:")])
                .status()
                .unwrap()
                .success()
        )
    };
    limit(&worker, &(site.path("tenure.db-wal").metadata().unwrap().len() + 100_000).to_string());
    nats.publish(&script.events).await;
    worker.process.await_line("nothing can be committed").await;
    let refused = worker
        .api
        .call("POST /api/v1/events", json!((0..500).map(model::person).map(|name| grant(&name)).collect::<Vec<_>>()))
        .await;
    assert!(refused.status == 503 && refused.headers.contains_key("retry-after"));
    limit(&worker, "unlimited");
    assert_whole(&site, &script).await;
}

#[tokio::test]
async fn several_processes_write_one_new_sqlite_file() {
    let site = Site::new();
    let batches: Vec<Vec<Value>> =
        (0..4).map(|batch| (0..200).map(|number| grant(&format!("person{batch}x{number}"))).collect()).collect();
    futures_util::future::join_all(batches.iter().map(|events| site.ingest(events))).await;
    assert_eq!((site.states().await.len(), site.list("groups", &["path"]).await), (800, vec![ICE.to_owned()]));
    site.run("verify").await;
}

crate::on_both_databases!(the_database_refuses_to_change_the_log);

async fn the_database_refuses_to_change_the_log(site: Site) {
    site.ingest(&[
        grant("mira"),
        json!({"type": "user.updated", "actor": "nul\u{0}", "data": {"user": {"id": "u", "username": "nul\u{0}"}}}),
    ])
    .await;
    let emptying = if site.is_on_sqlite() { "INSERT OR REPLACE INTO log SELECT * FROM log" } else { "TRUNCATE log" };
    for statement in ["UPDATE log SET actor = 'x'", "DELETE FROM log WHERE position = 1", emptying] {
        assert_has(site.sql(statement).await.unwrap_err(), "append-only");
    }
    site.run("verify").await;
    site.sql("UPDATE head SET format = 99").await.unwrap();
    assert_has(site.fail(1, "status").await, "format 99");
}
