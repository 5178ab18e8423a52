//! No event is lost, doubled or reordered, whatever the database does.

use std::process::Command;
use std::sync::atomic::Ordering;

use crate::harness::model::{Script, Size};
use crate::harness::*;

fn script() -> Script {
    Script::random(
        &mut fastrand::Rng::with_seed(5),
        Size { people: 20, projects: 3, events: 600, shared_groups: false },
    )
}

async fn assert_whole(site: &Site, script: &Script) {
    let log = script.model(script.events.len()).log;
    eventually(log.len(), async || site.json("status").await["events"].take().as_u64().unwrap() as usize).await;
    assert_eq!(site.event_ids().await, log);
    site.run("verify").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn commits_whose_replies_are_lost_are_not_made_twice() {
    let (site, nats, script) = (Site::on_postgres().await, Nats::new().await, script());
    let mut url: url::Url = text(&site.config["database_url"]).parse().unwrap();
    let mut relay = Relay::to(url.as_str());
    url.set_port(Some(relay.port)).unwrap();
    relay.up().await;
    let site = site.with_nats(&nats).with(json!({"database_url": url}));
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
    let mut holder = <sqlx::PgConnection as sqlx::Connection>::connect(&postgres.url()).await.unwrap();
    sqlx::raw_sql("BEGIN; LOCK TABLE recall IN SHARE MODE").execute(&mut holder).await.unwrap();
    nats.publish(&script.events).await;
    eventually(1, async || {
        sqlx::query_scalar::<_, i64>("SELECT count(*) FROM pg_locks WHERE NOT granted")
            .fetch_one(&mut holder)
            .await
            .unwrap()
    })
    .await;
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
