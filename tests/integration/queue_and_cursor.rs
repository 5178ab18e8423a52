//! An edit to the work queue or the stream cursor could lose a revocation, so `verify` sees it and `rebuild` mends it.

use crate::harness::*;

crate::on_both_databases!(every_edit_to_the_queue_is_seen_and_mended, an_edited_cursor_skips_nothing);

async fn every_edit_to_the_queue_is_seen_and_mended(site: Site) {
    let backend = Backend::with_accounts(&["ci"]).await;
    let site = site.with(backend.config());
    site.ingest(&[tracked_account("ci"), delete_project()]).await;
    let queued = site.json("effects").await;
    for (edit, fault) in [
        ("DELETE FROM work", "is missing"),
        ("UPDATE work SET action = 'watch'", "is not what the log calls for"),
        ("UPDATE work SET lane = 'elsewhere'", "is not what the log calls for"),
        ("UPDATE work SET urgent = 2", "is not what the log calls for"),
        ("UPDATE work SET since = since + 1", "is not what the log calls for"),
        ("UPDATE work SET due = 9223372036854775807", "is put off"),
        ("UPDATE work SET due = due + 86400000000, attempts = 3", "is put off"),
        ("INSERT INTO work VALUES (999, 'backend', 'close_account', 1, 1, 1, 1, 0, 0)", "is not called for"),
    ] {
        site.sql(edit).await.unwrap();
        assert_has(site.fail(1, "verify").await, fault);
        site.run("rebuild").await;
        site.run("verify").await;
        assert_eq!(site.json("effects").await, queued, "{edit}");
    }
    for (edit, fault) in [
        ("UPDATE work SET holder = 42", "is leased to no replica"),
        ("INSERT INTO replicas VALUES (7, 4000000000000000, 4000000000000000, 1)", "replica 7 is listed as alive"),
    ] {
        site.sql(edit).await.unwrap();
        assert_has(site.fail(1, "verify").await, fault);
        site.run("rebuild").await;
        site.run("verify").await;
    }
    site.settle().await;
    assert_eq!(backend.statuses(), ["ci closed"]);
}

async fn an_edited_cursor_skips_nothing(site: Site) {
    let nats = Nats::new().await;
    let site = site.with_nats(&nats);
    nats.create_stream(json!({})).await;
    site.settle().await;
    let mut expected = Vec::new();
    for (id, is_rebuilt) in [("a", true), ("b", true), ("c", false)] {
        nats.publish(&[numbered_as(id)]).await;
        site.sql("UPDATE head SET cursor_sequence = cursor_sequence + 1").await.unwrap();
        assert_has(site.fail(1, "verify").await, "cursor is not where the reader left it");
        if is_rebuilt {
            site.run("rebuild").await;
            site.run("verify").await;
        }
        site.settle().await;
        expected.push(id);
        assert_eq!(site.event_ids().await, expected);
    }
    site.run("verify").await;
    assert_eq!(site.json("status").await["gaps"], 0);
}

fn numbered_as(id: &str) -> Value {
    json!({"id": id, "type": "user.deactivated", "data": {"user": id}})
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_exports_cursor_is_believed_only_with_its_digest() {
    let nats = Nats::new().await;
    let site = Site::new().with_nats(&nats);
    nats.create_stream(json!({})).await;
    nats.publish(&[numbered_as("a"), numbered_as("a")]).await;
    site.settle().await;
    let early = site.run("export").await;
    nats.publish(&[numbered_as("b")]).await;
    site.settle().await;
    let closing_line = |export: &str| export.lines().last().unwrap().parse::<Value>().unwrap();
    let later_cursor = closing_line(&site.run("export").await)["end"]["cursor"].take();
    nats.jetstream("admin").await.delete_stream("TENURE_FACTS").await.unwrap();

    for keeps_its_digest in [true, false] {
        let mut closing = closing_line(&early);
        closing["end"]["cursor"] = later_cursor.clone();
        if !keeps_its_digest {
            closing["end"].as_object_mut().unwrap().remove("cursor_digest");
        }
        let copy = Site::new().with_nats(&nats);
        copy.write("edited.jsonl", early.replace(early.lines().last().unwrap(), &closing.to_string()));
        assert_eq!(copy.attempt("verify edited.jsonl").await.status, i32::from(keeps_its_digest));
        copy.run("restore edited.jsonl").await;
        copy.settle().await;
        assert_eq!(copy.event_ids().await, ["a", "b"]);
    }
}
