//! A database and an export of each released format, which every later version must open, whole.
//! They are never made again: a new format adds its own.

use crate::harness::*;

async fn assert_whole(site: &Site) {
    let expected: Value =
        std::fs::read_to_string(in_repository("tests/fixtures/format-1.state.json")).unwrap().parse().unwrap();
    site.run(&format!("verify --head {}", text(&expected["hash"]))).await;
    let replayed = site.json("replay").await;
    for list in ["memberships", "groups", "accounts", "bindings", "credentials"] {
        // Later versions may add fields.
        let fields: Vec<&str> = expected[list][0].as_object().unwrap().keys().map(String::as_str).collect();
        assert_eq!(
            [site.list(list, &fields).await, rows(&replayed[list], &fields)],
            [rows(&expected[list], &fields), rows(&expected[list], &fields)]
        );
    }
    // What it has seen and revoked is still recalled.
    let repeated = site.attempt(&format!("ingest --json {}", in_repository("events/examples/lifecycle.jsonl"))).await;
    assert_eq!(repeated.stdout.parse::<Value>().unwrap()["repeats"], 25);
    let late = json!({
        "source": "portal",
        "time": "2026-03-02T09:00:00Z",
        "type": "resource_user.created",
        "data": {"user": "u-mira", "resource": "ice", "role": "Member"},
    });
    assert_has(site.attempt_with("ingest -", late.to_string()).await.stderr, "stale");
}

#[tokio::test]
async fn a_sqlite_database_of_format_1_opens() {
    let site = Site::new();
    std::fs::copy(in_repository("tests/fixtures/format-1.sqlite"), site.path("tenure.db")).unwrap();
    assert_whole(&site).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_postgres_database_of_format_1_opens() {
    let site = Site::on_postgres().await;
    site.sql(&std::fs::read_to_string(in_repository("tests/fixtures/format-1.postgres.sql")).unwrap()).await.unwrap();
    assert_whole(&site).await;
}

#[tokio::test]
async fn keycloak_ids_and_standing_revocations_are_derived_from_format_1() {
    let site = Site::new();
    std::fs::copy(in_repository("tests/fixtures/format-1.sqlite"), site.path("tenure.db")).unwrap();
    let olga_holds = async || site.states().await.contains(&"olga active".to_owned());
    site.ingest(&[event("user.updated", json!({"user": "u-olga"}))]).await;
    assert!(olga_holds().await);

    let identified = site.json("log --type user.identified").await;
    let users: Vec<&str> = identified.as_array().unwrap().iter().map(|entry| text(&entry["data"]["user"])).collect();
    assert_eq!(users, ["u-mira", "u-ann", "u-olga"]);

    // Her role in the project was revoked under format 1, and only one in its organization spares her.
    site.ingest(&[event("project.updated", json!({"project": {"id": "glacier", "organization": "other"}}))]).await;
    assert!(!olga_holds().await);
    site.run("verify").await;
}

crate::on_both_databases!(an_export_of_format_1_restores);

async fn an_export_of_format_1_restores(site: Site) {
    site.run(&format!("restore {}", in_repository("tests/fixtures/format-1.jsonl"))).await;
    assert_whole(&site).await;
}

/// The release stored a role id with a NUL in it, and could then open that database no more.
#[tokio::test]
async fn a_database_that_the_release_wedged_opens_again() {
    let site = Site::new();
    std::fs::copy(in_repository("tests/fixtures/format-1.wedged.sqlite"), site.path("tenure.db")).unwrap();
    site.run("verify").await;
    let worker = site.start().await;
    worker.api.post_events(&[deactivate("eve")]).await;
    assert_eq!(site.states().await, ["eve revoked"]);
}
