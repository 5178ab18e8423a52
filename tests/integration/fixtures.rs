//! A database and an export of each released format, which every later version must open, whole.
//! They are never made again: a new format adds its own.

use crate::harness::*;

fn fixture(name: &str) -> String {
    in_repository(&format!("tests/fixtures/{name}"))
}

async fn assert_whole(site: &Site, format: u8) {
    let expected: Value =
        std::fs::read_to_string(fixture(&format!("format-{format}.state.json"))).unwrap().parse().unwrap();
    let [note, key] = ["format-2.note", "format-2.verifier"].map(fixture);
    let signed = if format == 1 { String::new() } else { format!(" --checkpoint {note} --key {key}") };
    site.run(&format!("verify --head {}{signed}", text(&expected["hash"]))).await;
    let replayed = site.json("replay").await;
    for (list, rows_then) in expected.as_object().unwrap().iter().filter(|(_, value)| value.is_array()) {
        // Later versions may add fields.
        let fields: Vec<&str> = rows_then[0].as_object().unwrap().keys().map(String::as_str).collect();
        if list != "holds" {
            assert_eq!(rows(&replayed[list], &fields), rows(rows_then, &fields), "{list}");
        }
        if !["roles", "erasures", "rejected_revocations"].contains(&list.as_str()) {
            assert_eq!(site.list(list, &fields).await, rows(rows_then, &fields), "{list}");
        }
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
    std::fs::copy(fixture("format-1.sqlite"), site.path("tenure.db")).unwrap();
    assert_whole(&site, 1).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_postgres_database_of_format_1_opens() {
    let site = Site::on_postgres().await;
    site.sql(&std::fs::read_to_string(fixture("format-1.postgres.sql")).unwrap()).await.unwrap();
    assert_whole(&site, 1).await;
}

#[tokio::test]
async fn keycloak_ids_and_standing_revocations_are_derived_from_format_1() {
    let site = Site::new();
    std::fs::copy(fixture("format-1.sqlite"), site.path("tenure.db")).unwrap();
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
    site.run(&format!("restore {}", fixture("format-1.jsonl"))).await;
    assert_whole(&site, 1).await;
}

#[tokio::test]
async fn roles_from_format_1_are_granted_again_and_revoked() {
    let site = Site::new();
    std::fs::copy(fixture("format-1.sqlite"), site.path("tenure.db")).unwrap();
    let of_ann = |name| event(name, json!({"user": "u-ann", "project": "glacier", "role": "member"}));
    let roles = async || rows(&site.json("replay").await["roles"], &["person", "role"]);
    site.ingest(&[of_ann("role.granted")]).await;
    assert_eq!(roles().await, ["ann member", "olga owner"]);
    site.ingest(&[of_ann("role.revoked")]).await;
    assert_eq!(roles().await, ["olga owner"]);
    site.run("verify").await;
}

/// Its log goes on from that of format 1, with roles, a move, a hold, a rejected revocation and an erasure.
async fn assert_format_2_is_whole(site: &Site) {
    std::fs::copy(fixture("format-2.hmac"), site.path("tenure-hmac.key")).unwrap();
    assert_whole(site, 2).await;
    let late = event("resource_user.created", json!({"user": "u-ilse", "resource": "reef", "role": "Member"}));
    assert_has(site.attempt_with("ingest -", late.to_string()).await.stderr, "has been erased");

    // Her resource's project has left this organization.
    site.ingest(&[event("role.revoked", json!({"user": "u-noor", "organization": "ocean"}))]).await;
    assert!(site.states().await.contains(&"noor pending".to_owned()), "her role in the project spares her");
    site.ingest(&[event("role.revoked", json!({"user": "u-noor", "project": "lagoon", "role": {"id": 7}}))]).await;
    assert!(!site.states().await.contains(&"noor pending".to_owned()));
    site.run("verify").await;
}

#[tokio::test]
async fn a_sqlite_database_of_format_2_opens() {
    let site = Site::new();
    std::fs::copy(fixture("format-2.sqlite"), site.path("tenure.db")).unwrap();
    assert_format_2_is_whole(&site).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_postgres_database_of_format_2_opens() {
    let site = Site::on_postgres().await;
    site.sql(&std::fs::read_to_string(fixture("format-2.postgres.sql")).unwrap()).await.unwrap();
    assert_format_2_is_whole(&site).await;
}

#[tokio::test]
async fn an_export_of_format_2_restores() {
    let site = Site::new();
    site.run(&format!("restore {}", fixture("format-2.jsonl"))).await;
    assert_format_2_is_whole(&site).await;
}

/// The release stored a role id with a NUL in it, and could then open that database no more.
#[tokio::test]
async fn a_database_that_the_release_wedged_opens_again() {
    let site = Site::new();
    std::fs::copy(fixture("format-1.wedged.sqlite"), site.path("tenure.db")).unwrap();
    site.run("verify").await;
    let worker = site.start().await;
    worker.api.post_events(&[deactivate("eve")]).await;
    assert_eq!(site.states().await, ["eve revoked"]);
}
