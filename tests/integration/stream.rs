//! The stream: bad messages, gaps, and a database that goes back to a backup.

use async_nats::jetstream::stream::ClusterInfo;
use futures_util::StreamExt;

use crate::harness::*;

fn numbered(numbers: std::ops::RangeInclusive<u32>) -> Vec<Value> {
    numbers.map(|number| json!({"id": number, "type": "user.updated", "data": {"user": number}})).collect()
}

fn ids(numbers: impl IntoIterator<Item = u32>) -> Vec<String> {
    numbers.into_iter().map(|number| number.to_string()).collect()
}

/// A site that has read events 1 to 3.
async fn three_read() -> (Site, Nats) {
    let nats = Nats::new().await;
    let site = Site::new().with_nats(&nats);
    site.settle().await;
    nats.publish(&numbered(1..=3)).await;
    site.settle().await;
    (site, nats)
}

async fn acknowledge_the_only_gap(site: &Site, reason: &str) -> Value {
    site.settle().await;
    let mut status = site.json("status").await;
    assert_eq!(status["gaps"], 1, "{status}");
    assert_has(&status["open_gaps"][0]["reason"], reason);
    site.run(&format!("acknowledge {}", status["open_gaps"][0]["position"])).await;
    site.settle().await;
    assert_eq!(site.json("status").await["gaps"], 0);
    status["open_gaps"][0].take()
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn bad_messages_are_stored_as_rejected_and_the_next_goes_on() {
    let (site, nats) = three_read().await;
    let publisher = nats.jetstream("publisher").await;
    let deep = format!("{{\"user\":\"u\",\"x\":{}{}}}", "[".repeat(40), "]".repeat(40));
    let large = json!({"user": "u", "x": "y".repeat(1 << 20)}).to_string();
    for (name, body) in [
        ("user.updated", &b"\xff\0{"[..]),
        ("user.exploded", b"{}"),
        ("role.granted", br#"{"user":"u"}"#),
        ("user.updated", deep.as_bytes()),
        ("user.updated", large.as_bytes()),
        ("user.updated", br#"{"user":"plain"}"#),
    ] {
        publisher.publish(format!("tenure.events.{name}"), body.to_vec().into()).await.unwrap().await.unwrap();
    }
    site.settle().await;
    let reasons = site.json("rejected").await;
    for (index, part) in
        ["not valid JSON", "type: \\\"user.exploded\\\"", "data.role: is missing", "41 levels deep", "1 MiB"]
            .iter()
            .enumerate()
    {
        assert_has(&reasons[index]["reason"], part);
    }
    assert_eq!(rows(&json!([site.json("status").await]), &["events", "rejected"]), ["9 5"]);
    assert_eq!(rows(&json!(nats.messages("TENURE_FACTS").await), &["type"]), ["event.rejected"; 5]);
    site.run(&format!("verify {}", site.write("export.jsonl", site.run("export").await))).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn purged_and_deleted_messages_are_a_gap_that_is_read_past() {
    let (site, nats) = three_read().await;
    nats.publish(&numbered(4..=7)).await;
    let stream = nats.stream("TENURE").await;
    stream.purge().sequence(6).await.unwrap();
    acknowledge_the_only_gap(&site, "messages 4 to 5").await;
    nats.publish(&numbered(8..=10)).await;
    stream.delete_message(9).await.unwrap();
    acknowledge_the_only_gap(&site, "messages 9 to 9").await;
    nats.publish(&numbered(11..=11)).await;
    stream.delete_message(11).await.unwrap();
    acknowledge_the_only_gap(&site, "messages 11 to 11").await;
    assert_eq!(site.event_ids().await, ids([1, 2, 3, 6, 7, 8, 10]));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_stream_that_is_replaced_under_a_running_worker_is_a_gap() {
    let (site, nats) = three_read().await;
    let mut worker = site.start().await;
    nats.publish(&numbered(4..=4)).await;
    site.await_idle(4).await;
    worker.process.signal("STOP");
    nats.jetstream("admin").await.delete_stream("TENURE").await.unwrap();
    nats.create_stream(json!({})).await;
    nats.publish(&numbered(5..=10)).await;
    worker.process.signal("CONT");
    site.await_idle(10).await;
    worker.process.end("TERM").await;
    acknowledge_the_only_gap(&site, "replaced or rolled back").await;
    assert_eq!(site.event_ids().await, ids(1..=10));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_stream_that_is_rolled_back_behind_the_cursor_is_a_gap() {
    let (site, mut nats) = three_read().await;
    nats.stop(0).await;
    assert!(
        std::process::Command::new("cp")
            .arg("-a")
            .args([nats.store(0), site.path("backup")])
            .status()
            .unwrap()
            .success()
    );
    nats.start(0).await;
    nats.publish(&numbered(4..=6)).await;
    site.settle().await;
    nats.stop(0).await;
    std::fs::remove_dir_all(nats.store(0)).unwrap();
    std::fs::rename(site.path("backup"), nats.store(0)).unwrap();
    nats.start(0).await;
    acknowledge_the_only_gap(&site, "replaced or rolled back").await;
    nats.publish(&numbered(7..=8)).await;
    site.settle().await;
    assert_eq!((site.event_ids().await, site.json("status").await["gaps"].take()), (ids(1..=8), json!(0)));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn after_a_move_to_another_server_all_that_it_holds_is_read() {
    let new = Nats::new().await;
    new.create_stream(json!({})).await;
    new.publish(&numbered(3..=7)).await;
    let (site, _old) = three_read().await;
    let site = site.with_nats(&new);
    acknowledge_the_only_gap(&site, "replaced or rolled back").await;
    assert_eq!(site.event_ids().await, ids(1..=7));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_older_stream_is_told_apart_even_with_a_hole_at_the_cursor() {
    let new = Nats::new().await;
    new.create_stream(json!({})).await;
    new.publish(&numbered(4..=7)).await;
    new.stream("TENURE").await.delete_message(3).await.unwrap();
    let (site, _old) = three_read().await;
    let site = site.with_nats(&new);
    site.settle().await;
    assert_eq!(site.event_ids().await, ids([1, 2, 3, 4, 5, 7]));
    assert_has(&site.json("status").await["open_gaps"][0]["reason"], "replaced or rolled back");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_cursor_without_its_time_still_tells_its_stream_from_another() {
    let (site, nats) = three_read().await;
    let forget = "UPDATE head SET cursor_nanos = 0, stream_created = 0, cursor_sum = cursor_sequence";
    site.sql(forget).await.unwrap();
    site.settle().await;
    assert_eq!(site.json("status").await["gaps"], 0);
    site.sql(forget).await.unwrap();
    nats.jetstream("admin").await.delete_stream("TENURE").await.unwrap();
    nats.create_stream(json!({})).await;
    nats.publish(&numbered(4..=7)).await;
    acknowledge_the_only_gap(&site, "replaced or rolled back").await;
    assert_eq!(site.event_ids().await, ids(1..=7));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_replaced_stream_counts_even_where_its_numbers_fit() {
    let (site, nats) = three_read().await;
    // The first goes on from the cursor, and the last replaces one that never had a message.
    for changes in [json!({"first_seq": 4}), json!({}), json!({})] {
        nats.jetstream("admin").await.delete_stream("TENURE").await.unwrap();
        nats.create_stream(changes).await;
        acknowledge_the_only_gap(&site, "replaced or rolled back").await;
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_restart_of_the_server_after_all_has_aged_out_is_no_gap() {
    let (site, mut nats) = three_read().await;
    nats.stream("TENURE").await.purge().await.unwrap();
    for number in 4..=5 {
        nats.stop(0).await;
        nats.start(0).await;
        site.settle().await;
        nats.publish(&numbered(number..=number)).await;
        site.settle().await;
        nats.stream("TENURE").await.purge().await.unwrap();
    }
    assert_eq!((site.event_ids().await, site.json("status").await["gaps"].take()), (ids(1..=5), json!(0)));
}

/// The follower stands still and then catches up, with the reader's consumer on it.
#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_follower_that_lags_is_no_gap() {
    let mut nats = Nats::stopped("cluster.conf", 3);
    for number in 0..3 {
        nats.start(number).await;
    }
    nats.create_stream(json!({})).await;
    let (mut stream, site) = (nats.stream("TENURE").await, Site::new().with_nats(&nats));
    let _worker = site.start().await;
    let node = |cluster: &Option<ClusterInfo>| cluster.as_ref()?.leader.as_ref()?.strip_prefix("node")?.parse().ok();
    let mut follower: Option<usize> = None;
    // The server chooses a consumer's node at random, and the reader replaces one that is deleted.
    eventually(true, async || {
        let Some(Ok(consumer)) = stream.consumers().next().await else { return false };
        let leader = stream.info().await.ok().and_then(|info| node(&info.cluster));
        follower = node(&consumer.cluster).filter(|own| leader.is_some_and(|leader| leader != *own));
        follower.is_some() || stream.delete_consumer(&consumer.name).await.is_ok_and(|_| false)
    })
    .await;
    nats.publish(&numbered(1..=1)).await;
    site.await_idle(1).await;
    let follower = nats.servers[follower.unwrap()].as_ref().unwrap();
    follower.signal("STOP");
    nats.publish(&numbered(2..=3)).await;
    site.await_idle(3).await;
    follower.signal("CONT");
    nats.publish(&numbered(4..=4)).await;
    site.await_idle(4).await;
    assert_eq!((site.event_ids().await, site.json("status").await["gaps"].take()), (ids(1..=4), json!(0)));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_restored_database_catches_up_and_lists_what_the_stream_cannot_give() {
    let (nats, realm, backend) =
        (Nats::new().await, Realm::with_users(&["mira", "ann", "tomas"]).await, Backend::with_accounts(&NOBODY).await);
    let set_up = |site: Site| site.with_nats(&nats).with_realm(&realm).with(backend.config());
    let lost = set_up(Site::new());
    lost.carry_out(&[grant("mira"), grant("tomas")]).await;
    let backup = lost.run("export").await;
    nats.publish(&[
        grant("ann"),
        grant_role("ann", "Owner"),
        event("service_account.requested", json!({"account": "ci", "project": "glacier"})),
    ])
    .await;
    lost.settle().await;
    lost.carry_out(&[revoke("mira")]).await;
    nats.publish(&[deactivate("ann")]).await;

    let restored = set_up(Site::on_postgres().await);
    restored.run(&format!("restore {}", restored.write("backup.jsonl", backup))).await;
    let gap = acknowledge_the_only_gap(&restored, "what came over HTTP or from files").await;
    assert_has(&gap["revocations"], "mira in /hpc/hpc_ice_Member");
    assert_eq!(
        realm.tree("/hpc").await,
        ["hpc_ice_Member: tomas"],
        "Ann was added by the lost log, and revoked before this one could add her"
    );
    assert_eq!(
        (backend.statuses(), restored.list("accounts", &["state"]).await),
        (vec!["made-1 active".into()], vec!["erred".into()])
    );
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn while_consumers_cannot_be_made_it_backs_off_and_leaves_no_pile() {
    let nats = Nats::new().await;
    nats.create_stream(json!({"max_consumers": 1})).await;
    let mut stream = nats.stream("TENURE").await;
    stream
        .create_consumer(async_nats::jetstream::consumer::pull::Config {
            durable_name: Some("other".into()),
            ..Default::default()
        })
        .await
        .unwrap();
    let site = Site::new().with_nats(&nats);
    let mut worker = site.start().await;
    nats.publish(&numbered(1..=3)).await;
    worker.process.await_line("cannot create a consumer").await;
    eventually(3, async || site.json("status").await["lag"].take()).await;
    stream.delete_consumer("other").await.unwrap();
    site.await_idle(3).await;
    assert_eq!(
        (
            stream.info().await.unwrap().state.consumer_count,
            worker.process.log().matches("cannot create a consumer").count()
        ),
        (1, 1)
    );
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_stream_that_would_lose_events_is_refused_and_left_as_it_is() {
    for (retention, reason) in [("workqueue", "is a work queue"), ("interest", "interest retention")] {
        let nats = Nats::new().await;
        nats.create_stream(json!({"retention": retention})).await;
        let site = Site::new().with_nats(&nats);
        assert_has(site.attempt("check").await.stdout, reason);
        assert_has(site.fail(1, "run --until-idle --timeout 2").await, reason);
        assert_eq!(json!(nats.stream("TENURE").await.cached_info().config.retention), retention);
    }
}
