//! Reconciling by file and over HTTP, holds, and undoing a mistake.

use crate::harness::*;
use crate::on_both_databases;

on_both_databases!(a_second_run_adds_no_entry_and_a_mass_absence_waits);

fn table(people: std::ops::Range<usize>) -> String {
    let rows: String = people.map(|number| format!("{},Member,ice\n", model::person(number))).collect();
    format!("Members\n\nUsername,Role,Resource\n{rows}")
}

async fn position(site: &Site) -> i64 {
    site.json("status").await["head"]["position"].as_i64().unwrap()
}

async fn members(site: &Site) -> usize {
    site.list("memberships --state pending", &["username"]).await.len()
}

fn counts(report: &Value) -> Vec<String> {
    rows(&json!([report]), &["granted", "revoked", "unchanged", "held", "conflicts"])
}

async fn with_100_members(site: &Site) -> String {
    site.ingest(&[catalog()]).await;
    let command = format!("reconcile {} --source hr", site.write("members.csv", table(0..100)));
    assert_eq!(counts(&site.json(&command).await), ["100 0 0 0 0"]);
    command
}

async fn a_second_run_adds_no_entry_and_a_mass_absence_waits(site: Site) {
    let command = with_100_members(&site).await;
    let before = position(&site).await;
    assert_eq!(counts(&site.json(&command).await), ["0 0 100 0 0"]);
    site.write("members.csv", table(3..101));
    assert_has(site.run(&format!("{command} --dry-run")).await, "person100");
    assert_eq!(position(&site).await, before);
    assert_eq!(counts(&site.json(&command).await), ["1 3 97 0 0"]);

    site.write("members.csv", table(50..101));
    assert_has(site.fail(1, &command).await, "tenure holds show");
    site.run("rebuild").await;
    assert_eq!((members(&site).await, &site.json("status").await["holds"]), (98, &json!(1)));
    assert_eq!(site.list("holds", &["source", "people"]).await, ["hr 47"]);
    let hold = site.list("holds", &["id"]).await.remove(0);
    assert_eq!(site.list(&format!("holds show {hold}"), &["who"]).await.len(), 47);
    site.run(&format!("holds approve {hold}")).await;
    assert_eq!((members(&site).await, site.json("holds").await), (51, json!([])));
    site.run("verify").await;
}

#[tokio::test]
async fn a_faulty_file_changes_nothing_and_names_the_line() {
    let site = Site::new();
    let command = with_100_members(&site).await;
    let before = position(&site).await;
    for (contents, fault) in [
        (String::new(), "lists nothing"),
        (table(0..0), "lists nothing"),
        (table(200..202) + "person7,Mem", "line 6"),
        (table(200..202) + "person7,,ice\n", "line 6"),
        (table(200..202) + ",Member,ice\n", "line 6: username or user is missing"),
        (table(200..202) + "person7,Member,\n", "line 6: offering or resource is missing"),
        (table(0..100).replace("Username", "User"), "give it as `username`"),
        ("username,team\nmira,blue\n".into(), "role; offering or resource"),
        (lines(&[grant("mira")]).trim_end().to_owned() + "\n{\"type\":", "line 2"),
        (lines(&[grant("mira"), revoke("mira")]), "line 2"),
    ] {
        site.write("members.csv", contents);
        assert_has(site.fail(1, &command).await, fault);
    }
    assert_eq!(position(&site).await, before);
}

#[tokio::test]
async fn the_list_of_memberships_is_a_table_and_anothers_revocation_stands() {
    let site = Site::new();
    let command = with_100_members(&site).await;
    site.write("members.csv", site.run("memberships --csv").await);
    let revocation = json!({"username": "person7", "resource": "ice", "role": "Member"});
    site.ingest(&[event("resource_user.deleted", revocation)]).await;
    assert_eq!(counts(&site.json(&command).await), ["0 0 99 0 1"]);
    assert_eq!(members(&site).await, 99);
}

#[tokio::test]
async fn ingest_takes_a_table_with_its_source() {
    let site = Site::new();
    site.ingest(&[catalog()]).await;
    site.run(&format!("ingest {} --source hr --no-mail", site.write("members.csv", table(0..1)))).await;
    assert_eq!(site.json("memberships").await[0]["sources"], json!(["hr"]));
}

#[tokio::test]
async fn a_hold_from_a_posted_table_is_shown_and_approved_in_the_console() {
    let site = Site::new();
    with_100_members(&site).await;
    let worker = site.start().await;
    let post = async |query: &str| {
        Api::send(worker.api.request(&format!("POST /api/v1/reconcile?{query}")).body(table(0..50))).await
    };
    assert_eq!(post("source=hr&dryrun").await.status, 400);
    assert_eq!(counts(&post("source=hr&dry-run").await.body), ["0 0 50 50 0"]);
    assert_eq!(site.json("holds").await, json!([]));
    let legacy = worker.api.request("POST /api/v1/reconcile?source=lab&dry_run");
    let legacy = legacy.body(&b"username,role,resource\nren\xe9,Member,ice\n"[..]);
    assert_has(&Api::send(legacy).await.body["warnings"], "Windows-1252");

    let held = post("source=hr").await.body;
    let mut browser = Browser::signed_in(&worker.api).await;
    assert_has(browser.page("/console/holds").await, "person99");
    eventually(true, async || browser.page("/metrics").await.contains("\ntenure_holds 1\n")).await;
    browser.submit("/console/holds", &[("hold", text(&held["hold"])), ("action", "approve")]).await;
    assert_eq!(members(&site).await, 50);
}

#[tokio::test]
async fn a_sources_revocations_wait_from_the_one_that_passes_the_limit() {
    let site = Site::new().with(json!({"guard": {"event_people": 3}}));
    let people: Vec<String> = (0..8).map(model::person).collect();
    site.ingest(&people.iter().map(|name| grant(name)).collect::<Vec<_>>()).await;
    site.ingest(&people.iter().map(|name| deactivate(name)).collect::<Vec<_>>()).await;
    assert_eq!(site.list("holds", &["source", "people"]).await, ["none 5"]);
    site.run(&format!("holds dismiss {}", site.list("holds", &["id"]).await[0])).await;
    assert_eq!((members(&site).await, site.json("holds").await), (5, json!([])));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn one_undo_gives_500_people_their_groups_and_roles_back_less_a_real_leaver() {
    let people: Vec<String> = (0..500).map(model::person).collect();
    let each = |event: fn(&str) -> Value| people.iter().map(|name| event(name)).collect::<Vec<_>>();
    let realm = Realm::with_users(&people).await;
    let site = Site::new().with_realm(&realm);
    let in_the_group = async || {
        let Some(id) = realm.group_id(ICE).await else { return Vec::new() };
        rows(&realm.get(&format!("/groups/{id}/members?max=1000&briefRepresentation=true")).await, &["username"])
    };
    site.carry_out(&[each(|name| role(name, "member", "project", "glacier")), each(grant)].concat()).await;
    let mut stayers = in_the_group().await;
    assert_eq!(stayers.len(), 500);
    stayers.retain(|name| name != "person7");

    let from = position(&site).await + 1;
    site.ingest(&each(deactivate)).await;
    let to = position(&site).await;
    site.carry_out(&[event("user.deleted", json!({"user": "person7"}))]).await;
    assert_eq!(in_the_group().await, NOBODY);

    let undone = site.json(&format!("undo {from} {to}")).await;
    assert_eq!(rows(&json!([undone]), &["memberships", "roles"]), ["499 499"]);
    assert_has(&undone["left_out"], "person7");
    site.settle().await;
    assert_eq!(in_the_group().await, stayers);
    site.run("verify").await;
}

#[tokio::test]
async fn rows_that_have_expired_are_absent_and_so_pass_the_guard() {
    let site = Site::new();
    let command = with_100_members(&site).await;
    site.write(
        "members.csv",
        table(0..100).replace("Resource", "Resource,Expires at").replace("ice", "ice,2020-01-01"),
    );
    assert_has(site.fail(1, &command).await, "tenure holds show");
    assert_eq!(members(&site).await, 100);
}

#[tokio::test]
async fn an_approval_spares_a_person_and_a_resource_that_a_later_grant_has_named() {
    let site = Site::new();
    let people: Vec<String> = (0..20).map(model::person).collect();
    site.ingest(&people.iter().map(|name| grant(name)).collect::<Vec<_>>()).await;
    let file = site.write("list.jsonl", lines(&[offering(json!({}))]));
    site.fail(1, &format!("reconcile {file} --source none --covers users,resources,projects")).await;
    site.ingest(&[grant_role("person3", "Viewer")]).await;
    site.run(&format!("holds approve {}", site.list("holds", &["id"]).await[0])).await;
    assert_eq!(site.list("memberships --state pending", &["username"]).await, ["person3", "person3"]);
}

#[tokio::test]
async fn an_undo_lets_back_someone_who_is_known_by_username_alone() {
    let site = Site::new();
    let command = with_100_members(&site).await;
    let mistake = position(&site).await + 1;
    site.ingest(&[event("user.deactivated", json!({"username": "person7"}))]).await;
    assert_eq!(site.json(&format!("undo {mistake}")).await["left_out"], json!([]));
    assert_eq!(counts(&site.json(&command).await), ["0 0 100 0 0"]);
}

#[tokio::test]
async fn an_undo_leaves_out_what_was_granted_again_and_has_expired() {
    let site = Site::new();
    site.ingest(&[catalog(), grant("mira")]).await;
    let mistake = position(&site).await + 1;
    let request = |mut data: Value| {
        (data["user"], data["resource"], data["role"]) = ("mira".into(), "ice".into(), "Member".into());
        event("membership.requested", data)
    };
    site.ingest(&[revoke("mira"), request(json!({})), request(json!({"expires_at": "2020-01-01"}))]).await;
    site.ingest(&[catalog()]).await;
    assert_has(&site.json(&format!("undo {mistake}")).await["left_out"], "it has expired");
    assert_eq!(members(&site).await, 0);
}

#[tokio::test]
async fn a_listing_does_not_raise_a_flag_that_anothers_deactivation_lowered() {
    let site = Site::new();
    let staff = lines(&[event("user.created", json!({"user": {"id": "mira", "username": "mira", "is_staff": true}}))]);
    let command = format!("reconcile {} --source hr", site.write("users.jsonl", &staff));
    site.run(&command).await;
    site.ingest(&[deactivate("mira"), event("user.activated", json!({"user": "mira"}))]).await;
    site.write("users.jsonl", &staff);
    assert_has(&site.json(&command).await["left_out"], "has lowered is_staff");
}

#[tokio::test]
async fn of_rows_that_overlap_the_longest_counts_and_a_second_run_adds_no_entry() {
    let site = Site::new();
    site.ingest(&[catalog()]).await;
    let rows = "username,role,resource,expires_at\nmira,Member,ice,2091-01-01\nMira,member,ice,2090-01-01\n";
    let command = format!("reconcile {} --source hr", site.write("members.csv", rows));
    site.run(&command).await;
    let before = position(&site).await;
    site.run(&command).await;
    assert_eq!(position(&site).await, before);
    assert_has(site.list("memberships", &["expires_at"]).await.concat(), "2091-01-01");
}

#[tokio::test]
async fn a_name_in_place_of_an_id_and_a_misspelt_source_are_pointed_out() {
    let site = Site::new();
    site.ingest(&[offering(json!({"name": "Clusters"})), grant("mira")]).await;
    let file = site.write("members.csv", "username,role,offering,resource\nann,M,Clusters,\nbea,M,,Ice cluster\n");
    let said = site.fail(0, &format!("reconcile {file} --source nnoe --dry-run")).await;
    for part in ["is the name of \"hpc\"", "The sources are none", "M of bea on the id \"Ice cluster\""] {
        assert_has(&said, part);
    }
}
