//! Whatever one message holds, it leaves a trace and the revocation behind it is obeyed.

use crate::harness::*;

async fn assert_the_next_revocation_is_obeyed(site: &Site, nats: &Nats) {
    nats.publish(&[deactivate("mira")]).await;
    eventually(true, async || site.states().await.contains(&"mira revoked".to_owned())).await;
    assert_eq!(site.json("status").await["gaps"], 0);
}

async fn running(nats: &Nats) -> (Site, Worker) {
    let site = Site::new().with_nats(nats);
    site.settle().await;
    site.ingest(&[grant("mira")]).await;
    let worker = site.start().await;
    (site, worker)
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn messages_that_the_client_cannot_parse_are_read_all_the_same() {
    let nats = Nats::new().await;
    let (site, _worker) = running(&nats).await;
    let odd: [(&[u8], &[u8]); 8] = [
        (b"user.deleted", b"NATS/1.0\r\nNats-Msg-Id: J\xfcrgen\r\n\r\n"),
        (b"user.deleted", b"NATS/1.0\r\nNats-Msg-Id: J\xe4rgen\r\n\r\n"),
        (b"user.deleted", b"NATS/1.0\r\nRequest Id: 7\r\n\r\n"),
        (b"user.deleted", b"NATS/1.0\r\nReason: left\nthe company\r\n\r\n"),
        (b"user.deleted", b"NATS/1.0 100 Idle Heartbeat\r\n\r\n"),
        (b"user.deleted", b"NATS/1.0 404\r\n\r\n"),
        (b"user.deleted", b"HTTP/1.1\r\n\r\n"),
        (b"user.ge\xe4ndert", b"NATS/1.0\r\n\r\n"),
    ];
    // First each as the stream's last message, and then many in a row.
    for (count, (name, headers)) in (2..).zip(odd) {
        nats.publish_raw(name, headers, br#"{"user":"u9"}"#, 1).await;
        eventually(json!(count), async || site.json("status").await["events"].take()).await;
    }
    nats.publish_raw(odd[2].0, odd[2].1, br#"{"user":"u9"}"#, 1200).await;
    assert_the_next_revocation_is_obeyed(&site, &nats).await;
    assert_eq!(rows(&json!([site.json("status").await]), &["events", "rejected"]), ["1210 1"]);
    assert_eq!(site.list("log --kind event --limit 3 --type user.deleted", &["id"]).await[1..], ["Järgen", "Jürgen"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn odd_values_and_odd_keys_stop_nothing_and_vanish_nowhere() {
    let nats = Nats::new().await;
    let (site, _worker) = running(&nats).await;
    let nul = json!({"username": "eve", "offering": "o1", "role": {"id": "a\0b", "name": "Viewer"}});
    nats.publish(&[
        json!({"type": "user.updated", "time": "+262142-12-31 23:59 -05:00", "data": {"user": "u1"}}),
        event("membership.requested", nul),
    ])
    .await;
    nats.publish_raw(b"resource.deleted", b"NATS/1.0\r\n\r\n", br#"{"resource":"r2","object_type":"resource"}"#, 1)
        .await;
    assert_the_next_revocation_is_obeyed(&site, &nats).await;
    assert_eq!(rows(&json!([site.json("status").await]), &["events", "rejected"]), ["5 1"]);
    for command in ["verify", "rebuild", "review"] {
        site.run(command).await;
    }
    let copy = Site::new();
    copy.run(&format!("restore {}", copy.write("export.jsonl", site.run("export").await))).await;
    assert_eq!(copy.states().await, ["eve pending", "mira revoked"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn the_servers_limits_on_pulls_are_kept_to() {
    let nats = Nats::plain("jetstream {limits {max_request_batch: 2}}").await;
    nats.create_stream(json!({"consumer_limits": {"inactive_threshold": 5_000_000_000u64}})).await;
    let (site, worker) = running(&nats).await;
    nats.publish(&["a", "b", "c", "d", "e"].map(deactivate)).await;
    assert_the_next_revocation_is_obeyed(&site, &nats).await;
    assert!(!worker.process.log().contains("Exceeded"));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn messages_as_large_as_a_server_allows_are_passed() {
    // Asked for, these come in base64, and the server cuts the connection rather than send that much.
    let nats = Nats::plain("max_payload: 8MB\nmax_pending: 8MB").await;
    let (site, mut worker) = running(&nats).await;
    let large = format!(r#"{{"user":"u9","x":"{}"}}"#, "y".repeat(7 << 20));
    nats.publish_raw(b"user.deleted", b"NATS/1.0\r\n\r\n", large.as_bytes(), 1).await;
    eventually(1, async || site.json("status").await["rejected"].take()).await;
    assert_has(site.run("rejected --flagged").await, "the revocation was obeyed");
    worker.process.end("TERM").await;
    nats.publish(&[deactivate("ann")]).await;
    let _worker = site.start().await;
    assert_the_next_revocation_is_obeyed(&site, &nats).await;

    // No consumer can deliver this one either.
    nats.publish_raw(b"user.deleted", b"NATS/1.0\r\nRequest Id: 7\r\n\r\n", large.as_bytes(), 1).await;
    nats.publish(&[deactivate("tomas")]).await;
    eventually(5, async || site.json("status").await["events"].take()).await;
    assert_eq!(
        rows(&site.json("status").await["open_gaps"], &["reason"]),
        ["message 4 is too large for NATS to hand over"]
    );
}

#[tokio::test]
async fn a_large_event_over_http_is_refused_without_building_its_tree() {
    let site = Site::new();
    let worker = site.start().await;
    worker.api.post_events(&[grant("mira")]).await;
    let filling = r#"{"a":0},"#.repeat(1_900_000);
    let body = format!(r#"{{"type":"user.deactivated","data":{{"x":[{filling}0],"user":"mira"}}}}"#);
    let answer = Api::send(worker.api.request("POST /api/v1/events").body(body)).await;
    assert_has(&answer.body["results"][0]["reason"], "too large");
    assert_eq!(site.states().await, ["mira revoked"]);
    let status = std::fs::read_to_string(format!("/proc/{}/status", worker.process.id())).unwrap();
    let peak_kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse().ok());
    assert!(
        peak_kib.is_some_and(|peak: u64| peak < 500 << 10),
        "the tree takes a gigabyte, and this took {peak_kib:?} KiB"
    );
}
