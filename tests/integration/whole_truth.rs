//! What `why`, `review`, `replay` and dry runs must not leave out or mix up.

use crate::harness::*;

fn flags(name: &str, is_staff: bool) -> Value {
    event("user.updated", json!({"user": {"id": format!("u-{name}"), "username": name, "is_staff": is_staff}}))
}

/// From the database, which must say the same as its export.
async fn audit(site: &Site, command: &str) -> Value {
    site.write("log.jsonl", site.run("export").await);
    let (found, exported) = (site.json(command).await, site.json(&format!("{command} log.jsonl")).await);
    assert_eq!(found, exported, "{command}");
    found
}

async fn steps(site: &Site, name: &str) -> Vec<String> {
    let story = audit(site, &format!("why {name}")).await;
    let told = |step: &Value| rows(&json!([step]), &["step", "who", "what"]).concat();
    story.as_array().unwrap().iter().map(told).collect()
}

#[tokio::test]
async fn flags_and_platform_roles_are_in_every_audit_with_their_ends() {
    let site = Site::new();
    let dry_run = async |event: Value| {
        let file = site.write("event.json", event.to_string());
        site.list(&format!("ingest {file} --dry-run"), &["who", "change", "what"]).await
    };
    assert_eq!(dry_run(flags("sam", true)).await, ["sam gains staff rights"]);
    let roles = [role("olga", "owner", "organization", "polar"), role("olga", "member", "project", "glacier")];
    site.ingest(&[&[catalog(), flags("sam", true)], &roles[..]].concat()).await;
    let held = ["olga member glacier", "olga owner polar", "sam staff"];
    assert_eq!(rows(&audit(&site, "replay").await["roles"], &["person", "role", "scope"]), held);
    let losses = ["olga loses member in project Glacier", "olga loses owner in organization Polar"];
    assert_eq!(dry_run(deactivate("olga")).await, losses);

    site.ingest(&[deactivate("olga"), flags("sam", false)]).await;
    assert_eq!(steps(&site, "sam").await, ["raised sam staff rights", "lowered sam staff rights"]);
    assert_eq!(steps(&site, "olga").await.iter().filter(|step| step.starts_with("role ended")).count(), 2);
    let of_the_project = ["role olga member in project Glacier", "role ended olga member in project Glacier"];
    assert_eq!(steps(&site, "Glacier").await, of_the_project);
    let access = audit(&site, "review").await["roles"].take();
    let ended = ["olga role member user deactivated", "olga role owner user deactivated", "sam staff staff revoked"];
    assert_eq!(rows(&access, &["person", "kind", "role", "reason"]), ended);
    assert!(!rows(&access, &["until"]).contains(&"null".to_owned()));
    assert_eq!(audit(&site, "replay").await["roles"], json!([]));
}

#[tokio::test]
async fn kinds_that_share_an_id_are_told_apart() {
    let site = Site::new();
    let numbered = |id: u8, name: &str, resource: u8| {
        let resource = json!({"id": resource, "project": resource, "offering": "hpc"});
        event("resource_user.created", json!({"user": {"id": id, "username": name}, "role": "M", "resource": resource}))
    };
    site.ingest(&[numbered(1, "mira", 2), numbered(2, "ann", 1), event("project.deleted", json!({"project": 1}))])
        .await;
    assert_eq!(steps(&site, "mira").await, ["granted mira M on 2"]);
    assert_eq!(steps(&site, "1 --kind person").await, ["granted mira M on 2"]);
    let mut told = rows(&audit(&site, "why 1").await, &["subject", "who"]);
    told.dedup();
    assert_eq!(told, ["person mira", "project", "project ann", "resource", "resource ann"]);
    assert_eq!(rows(&audit(&site, "replay --person 1").await["memberships"], &["username"]), ["mira"]);
}

#[tokio::test]
async fn a_rejected_revocation_is_shown_until_it_is_settled() {
    let site = Site::new();
    site.ingest(&[catalog(), grant("mira"), grant("ann")]).await;
    let without_a_role = event("resource_user.deleted", json!({"user": "mira", "resource": "ice"}));
    site.attempt_with("ingest -", without_a_role.to_string()).await;

    assert_eq!(steps(&site, "mira@example.org").await, ["granted mira Member on ice", "rejected"]);
    assert_eq!(steps(&site, "ann").await, ["granted ann Member on ice"]);
    for command in ["review", "replay", "review --person mira", "replay --project Glacier"] {
        let rejected = audit(&site, command).await["rejected_revocations"].take();
        assert_eq!(rows(&rejected, &["type"]), ["resource_user.deleted"], "{command}");
    }
    assert_eq!(audit(&site, "review --person ann").await["rejected_revocations"], json!([]));
    assert_has(site.run("replay --csv").await, "rejected_revocation,mira,");

    site.run(&format!("rejected dismiss {}", site.list("rejected", &["position"]).await[0])).await;
    assert_has(&steps(&site, "mira").await[2], "dismissed  the event #");
    assert_eq!(audit(&site, "replay").await["rejected_revocations"], json!([]));
    assert_eq!(rows(&audit(&site, "review").await["rejected_revocations"], &["settled"]), ["dismissed"]);
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_review_follows_moves_and_shows_drift_and_what_outlasted_a_rejection() {
    let realm = Realm::with_users(&["mira", "ann", "eve"]).await;
    let site = Site::new().with_realm(&realm);
    let stray = json!({"user": user("ann"), "role": "Member", "resource": {"id": "moss", "offering": "hpc"}});
    site.carry_out(&[catalog(), grant("mira"), event("resource_user.created", stray)]).await;
    let moved =
        |id| event("resource.updated", json!({"resource": {"id": id, "project": {"id": "p2", "name": "Fjord"}}}));
    site.carry_out(&[moved("ice"), moved("moss")]).await;

    for project in ["p2", "Fjord"] {
        let review = audit(&site, &format!("review --project {project}")).await;
        assert_eq!(rows(&review["access"], &["person", "project"]), ["ann Fjord", "mira Fjord"]);
        assert_eq!(review["filter"]["project"], project);
    }
    let before = audit(&site, "review --project Glacier").await["access"].take();
    assert_eq!(rows(&before, &["person", "former_projects"]), ["mira [\"Glacier\"]"]);
    assert_has(site.run("review --project Glacier").await, "Filtered: this lists only the project \"Glacier\"");
    site.run("review --person ann --html review.html").await;
    assert_has(std::fs::read_to_string(site.path("review.html")).unwrap(), "Filtered: this lists only the person");

    let group = realm.group_id(ICE).await.unwrap();
    realm.change(&format!("PUT /users/{}/groups/{group}", realm.user_id("eve").await), Value::Null).await;
    realm.change(&format!("DELETE /users/{}/groups/{group}", realm.user_id("mira").await), Value::Null).await;
    site.sweep("cleanup_orphaned_memberships").await;
    site.attempt_with("ingest -", event("user.deactivate", json!({"user": "ann"})).to_string()).await;
    for command in ["review", "replay"] {
        let found = rows(&audit(&site, command).await["drift"], &["person", "found"]);
        assert!(
            found.len() == 2 && found[0].ends_with("did not add: eve") && found[1].starts_with("mira"),
            "{found:?}"
        );
    }
    assert_eq!(rows(&audit(&site, "review --person eve").await["drift"], &["group"]), [ICE]);
    let doubts = rows(&audit(&site, "review").await["access"], &["person", "doubt"]);
    assert!(doubts[0].starts_with("ann user.deactivate (#") && doubts[1] == "mira", "{doubts:?}");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_dismissed_account_is_no_confirmed_revocation() {
    let unreachable = format!("http://127.0.0.1:{}", free_port());
    let backend = json!({"url": unreachable, "token_url": unreachable, "client_id": "c", "client_secret": "s"});
    let site = Site::new().with(json!({"backend": backend}));
    site.ingest(&[catalog(), tracked_account("ci"), event("service_account.deleted", json!({"account": "ci"}))]).await;
    let _worker = site.start().await;
    eventually(0, async || site.attempt("accounts dismiss ci").await.status).await;

    let review = site.json("review").await;
    assert_eq!(rows(&json!([review["time_to_revoke"]]), &["confirmed", "dismissed"]), ["0 1"]);
    assert_eq!(review["accounts"][0]["until"], Value::Null);
    assert_eq!(rows(&site.json("replay").await["dismissed"], &["person", "what"]), ["ci account in project Glacier"]);
}

#[tokio::test]
async fn a_rejected_event_that_lowers_a_flag_is_a_rejected_revocation() {
    let site = Site::new();
    site.ingest(&[flags("sam", true)]).await;
    let faulty = |is_staff| event("user.updated", json!({"user": {"id": "u-sam", "is_staff": is_staff, "email": []}}));
    site.attempt_with("ingest -", lines(&[faulty(true), faulty(false)])).await;
    assert_eq!(site.json("status").await["rejected_revocations"], 1);
    assert_eq!(steps(&site, "sam").await, ["raised sam staff rights", "rejected"]);
    assert_has(&audit(&site, "review").await["roles"][0]["doubt"], "user.updated (#");
}

#[tokio::test]
async fn a_reviews_filter_finds_former_names_and_keeps_two_lives_of_an_id_apart() {
    let site = Site::new();
    let project = |verb: &str, name| event(&format!("project.{verb}"), json!({"project": {"id": "p1", "name": name}}));
    let named = |id, name| event("user.updated", json!({"user": {"id": id, "username": name}}));
    site.ingest(&[project("created", "Old"), role("mira", "member", "project", "p1"), project("updated", "Renamed")])
        .await;
    site.ingest(&[named("mira", "mira2"), named("u2", "mira"), project("deleted", "Renamed")]).await;
    site.ingest(&[project("created", "Fresh"), role("ann", "member", "project", "p1")]).await;
    for (filter, expected) in [
        ("--project Old", &["mira2"][..]),
        ("--project Fresh", &["ann"]),
        ("--project p1", &["ann", "mira2"]),
        ("--person mira", &["mira2"]),
    ] {
        assert_eq!(rows(&audit(&site, &format!("review {filter}")).await["roles"], &["person"]), expected, "{filter}");
    }
}

#[tokio::test]
async fn the_standing_of_a_bare_username_is_in_its_history() {
    let site = Site::new();
    site.ingest(&[event("user.deactivated", json!({"username": "noor"}))]).await;
    site.run("activate noor").await;
    assert_eq!(steps(&site, "noor").await, ["deactivated noor", "activated noor"]);
}
