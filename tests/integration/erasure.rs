//! Erasing a person, and what can and cannot be passed off as an erasure.

use sha2::{Digest, Sha256};

use crate::checkpoints::checkpoint;
use crate::harness::*;

crate::on_both_databases!(nothing_of_theirs_is_left_and_all_else_is_as_it_was, a_log_of_format_1_is_erased_too);

const ID: &str = "4326F5FA-12CA-85C9-21C7-D3278CFD68D5";
/// In lower case.
const VALUES: [&str; 7] = ["4326f5fa", "mirjam", "mtamm", "õunapuu", "\\u00d5unapuu", "old-address", "kc-4711"];

fn by(actor: &str, id: &str, mut event: Value) -> Value {
    (event["actor"], event["id"], event["source"]) = (json!(actor), json!(id), json!("portal"));
    event["time"] = json!("2026-03-02T09:00:00Z");
    event
}

/// Mirjam has had two usernames and two addresses, has acted on others, and is mentioned in free text.
fn story() -> Vec<Value> {
    let her = json!({"id": ID, "username": "mtamm", "email": "old-address@example.org", "keycloak_id": "kc-4711"});
    let renamed = json!({"id": ID, "username": "Mirjam", "email": "mirjam@example.org", "last_name": "Õunapuu"});
    let account = json!({"id": "ci", "username": "ci", "description": "Ask Õunapuu", "email": "MIRJAM@example.org"});
    let events = [
        ("olga", catalog()),
        ("olga", event("membership.requested", json!({"username": "MTAMM", "resource": "ice", "role": "Member"}))),
        ("olga", event("role.granted", json!({"user": her, "project": "glacier", "role": "manager"}))),
        ("mtamm", grant("ann")),
        ("olga", event("user.updated", json!({"user": renamed}))),
        ("Mirjam@Example.org", grant("bob")),
        ("mirjam", revoke("bob")),
        ("olga", event("service_account.created", json!({"account": account, "project": "glacier", "user": ID}))),
        ("olga", event("user.promoted", json!({"who": "mirjam"}))),
        ("olga", event("resource_user.created", json!({"user": ID, "resource": "nowhere", "role": "Member"}))),
    ];
    events.into_iter().enumerate().map(|(number, (actor, event))| by(actor, &format!("e-{number}"), event)).collect()
}

async fn ready_to_erase(site: &Site) {
    site.attempt_with("ingest -", lines(&story()) + "{\"type\":\"user.updated\",\"data\":\"\\u00d5unapuu\n").await;
    site.run("grant ann --role Admin --resource ice --reason asked~by~Mirjam").await;
    site.run("deactivate mirjam --reason is~ill").await;
}

/// The export, and the database's files or a dump of it, in lower case.
async fn all_that_is_stored(site: &Site) -> String {
    let mut stored = Vec::new();
    if site.is_on_sqlite() {
        ["tenure.db", "tenure.db-wal"]
            .iter()
            .for_each(|name| stored.extend(std::fs::read(site.path(name)).unwrap_or_default()));
    } else {
        let mut dump = std::process::Command::new("pg_dump");
        let dump =
            dump.env("PGOPTIONS", "-c bytea_output=escape").arg(text(&site.config["database_url"])).output().unwrap();
        assert!(dump.status.success(), "{}", String::from_utf8_lossy(&dump.stderr));
        stored = dump.stdout;
    }
    (site.run("export").await + &String::from_utf8_lossy(&stored)).to_lowercase()
}

async fn found(site: &Site, values: &[&'static str]) -> Vec<&'static str> {
    let stored = all_that_is_stored(site).await;
    values.iter().copied().filter(|value| stored.contains(value)).collect()
}

async fn audited(site: &Site) -> Vec<String> {
    let review = site.json("review").await;
    let fields = ["kind", "id", "project", "role", "resource", "from", "until", "reason"];
    [rows(&review["access"], &fields), rows(&review["roles"], &fields), site.list("log", &["hash"]).await].concat()
}

async fn nothing_of_theirs_is_left_and_all_else_is_as_it_was(site: Site) {
    ready_to_erase(&site).await;
    site.run("keys adopt").await;
    checkpoint(&site, "note").await;
    let (head, before) = (site.json("status").await["head"].take(), audited(&site).await);
    let steps = site.list("why mirjam", &["position", "step"]).await;
    assert_eq!(found(&site, &VALUES).await, VALUES);

    let plan = site.json("erase mirjam@example.org --dry-run").await;
    assert_eq!(site.json("status").await["head"], head);
    let done = site.json("erase mirjam --reason Mirjam~asked").await;
    assert_eq!((&done["entries"], &done["pseudonym"]), (&plan["entries"], &plan["pseudonym"]));
    assert_has(&done["warnings"], "cannot be retried");
    assert_eq!(done["elsewhere"].to_string().contains("WAL"), !site.is_on_sqlite());
    assert_eq!(found(&site, &[&VALUES[..], &["is ill"]].concat()).await, NOBODY);

    let pseudonym = text(&done["pseudonym"]);
    let after = audited(&site).await;
    assert_eq!((after.len(), before.iter().all(|row| after.contains(row))), (before.len() + 1, true));
    let mut told = site.list(&format!("why {pseudonym}"), &["position", "step"]).await;
    told.retain(|step| !steps.contains(step));
    assert_eq!(told, [format!("{} erased", done["position"])]);
    for audit in ["review", "replay --at 5", "verify"] {
        assert_has(site.run(audit).await, &format!("{pseudonym} stands for a person who was erased"));
    }
    assert_has(site.fail(0, "why bob").await, ", by cli");

    site.write("log.jsonl", site.run("export").await);
    let with_head = format!("verify log.jsonl --head {}", text(&head["hash"]));
    assert_has(site.fail(1, &with_head).await, "a head cannot vouch");
    site.run(&format!("{with_head} --allow-erased")).await;
    site.run(&format!("{with_head} --checkpoint note --key key")).await;
    let state = site.json("replay").await;
    site.run("rebuild").await;
    assert_eq!(site.json("verify --checkpoint note --key key").await["unvouched"], 0);
    assert_eq!(site.json("replay").await, state);
    assert!(site.sql("UPDATE log SET actor = ''").await.is_err());
    let copy = Site::new();
    copy.run(&format!("restore {}", site.path("log.jsonl").display())).await;
    assert_eq!(copy.json("replay").await, state);
}

async fn a_log_of_format_1_is_erased_too(site: Site) {
    if site.is_on_sqlite() {
        std::fs::copy(in_repository("tests/fixtures/format-1.sqlite"), site.path("tenure.db")).unwrap();
    } else {
        site.sql(&std::fs::read_to_string(in_repository("tests/fixtures/format-1.postgres.sql")).unwrap())
            .await
            .unwrap();
    }
    // Its keys are not among the fixtures.
    site.run("keys adopt").await;
    checkpoint(&site, "note").await;
    assert_eq!(found(&site, &["tomas"]).await, ["tomas"]);
    assert_has(site.run("erase tomas").await, "written without a salt");
    assert_eq!(found(&site, &["tomas"]).await, NOBODY);
    assert_has(site.run("verify --checkpoint note --key key").await, "had no salt");
    site.run("rebuild").await;
    site.run("verify --checkpoint note --key key").await;
}

#[tokio::test]
async fn only_someone_whose_access_has_ended_is_erased_and_they_stay_so() {
    let site = Site::new();
    site.attempt_with("ingest -", lines(&story())).await;
    assert_has(site.fail(1, "erase mirjam").await, "deactivate them first");
    assert_has(site.fail(1, "erase mirjm").await, "Close to it");
    let deactivation = site.json("deactivate mirjam").await["position"].take();
    let pseudonym = site.json("erase mirjam").await["pseudonym"].take();
    for again in [ID, &format!("id:{ID}"), "mirjam@example.org", text(&pseudonym)] {
        assert_has(site.run(&format!("erase {again}")).await, "erased already");
    }

    let again = site.attempt_with("ingest - --json", lines(&story())).await;
    assert_eq!(again.stdout.parse::<Value>().unwrap()["repeats"], story().len());
    let her = json!({"id": ID, "username": "mirjam", "email": "old-address@example.org"});
    let late = [
        by(
            "mirjam",
            "late-mirjam",
            event("resource_user.created", json!({"user": her, "resource": "ice", "role": "M"})),
        ),
        event("membership.requested", json!({"username": "MTAMM", "resource": "ice", "role": "M"})),
        event("user.created", json!({"user": her})),
        event("user.activated", json!({"user": pseudonym})),
        event("role.granted", json!({"user": her, "project": ["no id"]})),
        event("user.updated", json!({"id": ID, "email": ["mirjam@example.org"]})),
        event("user.deleted", json!({"user": her})),
        event("user.deactivated", json!({"user": "mirjam"})),
        event(
            "service_account.created",
            json!({"account": {"id": "cd", "username": "cd"}, "project": "glacier", "user": her}),
        ),
    ];
    let counts: Value = site.attempt_with("ingest - --json", lines(&late)).await.stdout.parse().unwrap();
    assert_eq!((&counts["rejected"], &counts["accepted"]), (&json!(6), &json!(3)));
    let table = site.write("hr.csv", "username,role,resource\nmirjam,M,ice\nann,M,ice\n");
    assert_eq!(site.json(&format!("reconcile {table} --source hr")).await["conflicts"], 1);
    assert_has(site.fail(1, &format!("activate {}", text(&pseudonym))).await, "has been erased");
    assert_eq!(site.json(&format!("undo {deactivation}")).await["memberships"], 0);
    assert_eq!(found(&site, &VALUES).await, NOBODY);

    // The name is free for someone else.
    site.ingest(&[grant("mirjam")]).await;
    assert_eq!(site.list("memberships --person mirjam", &["state"]).await, ["pending"]);
    site.ingest(&[event("user.deleted", json!({"user": her}))]).await;
    assert_eq!(site.list("memberships --person mirjam", &["state"]).await, ["pending"]);
    assert_eq!(found(&site, &["4326f5fa", "old-address"]).await, NOBODY);
    site.run("verify").await;
}

#[tokio::test]
async fn other_peoples_events_are_repeats_or_new_as_they_would_have_been() {
    let site = Site::new();
    let mut untimed = by("mira", "e-2", revoke("ann"));
    untimed["time"] = Value::Null;
    let sent = [by("olga", "mira-17", grant("bob")), untimed, by("hr", "batch-9", deactivate("mira"))];
    site.ingest(&sent).await;
    site.ingest(&[grant("ann"), grant("eve")]).await;
    site.run("revoke bob --all").await;
    site.run("erase mira").await;

    site.ingest(&sent).await;
    site.ingest(&[by("hr", "batch-9", deactivate("eve"))]).await;
    assert_eq!(site.states().await, ["ann pending", "bob revoked", "eve revoked"]);

    let account = json!({"id": "ci", "username": "ci", "email": "mira@example.org"});
    let late = [
        by(
            "hr",
            "a-1",
            event("service_account.created", json!({"account": account, "project": "glacier", "user": "mira"})),
        ),
        by("hr", "a-2", event("resource.removed", json!({"resource": "ice", "user": "mira"}))),
    ];
    site.attempt_with("ingest -", lines(&[late.clone(), late].concat())).await;
    assert_eq!(site.list("rejected --open", &["type"]).await, ["resource.removed"]);
    assert_eq!(found(&site, &["mira"]).await, NOBODY);
}

#[tokio::test]
async fn later_events_are_matched_by_each_name_and_address_and_a_common_word_hides_nobody_else() {
    let site = Site::new();
    let bare = |name: &str| json!({"username": name, "email": "n@example.org", "resource": "ice", "role": "M"});
    let numbered = event("user.deleted", json!({"user": {"id": 42, "username": "mira"}}));
    let common = event("user.deleted", json!({"user": {"id": 43, "username": "user"}}));
    site.ingest(&[catalog(), event("membership.requested", bare("noor")), numbered, common]).await;
    site.ingest(&[by("hr", "b-1", deactivate("bob"))]).await;
    for command in ["deactivate noor", "erase noor", "erase mira", "erase user"] {
        site.run(command).await;
    }
    let late = [
        event("membership.requested", bare("n@example.org")),
        by("mira", "del-mira", event("user.deleted", json!({"user": 42}))),
    ];
    site.attempt_with("ingest -", lines(&late)).await;
    assert_eq!(found(&site, &["mira", "noor", "n@example.org"]).await, NOBODY);
    assert_eq!(site.list("log --type user.deactivated", &["erased"]).await, ["false"]);
}

#[tokio::test]
async fn a_mention_is_found_in_keys_and_encodings_and_an_open_revocation_of_another_is_not_lost() {
    let site = Site::new();
    let events = [
        grant("mira"),
        event("membership.requested", json!({"username": "mira@example.org"})),
        event("team.listed", json!({"members": {"mira": 1}})),
        event("team.listed", json!(r#"{"note":"left:\nmira"}"#)),
        json!({"type": "team.listed", "data_base64": "eyJ1c2VyIjoibWlyYSIsIGN1dA=="}),
        by("mira@example.org", "e-1", event("user.removed", json!({"user": "bob"}))),
        deactivate("mira"),
    ];
    site.attempt_with("ingest -", lines(&events)).await;
    assert_has(site.fail(1, "erase mira").await, "names someone else");
    site.run(&format!("rejected dismiss {}", site.list("log --type user.removed", &["position"]).await[0])).await;
    site.run("erase mira").await;
    assert_eq!(found(&site, &["mira", "eyj1c2vyijoibwlyy"]).await, NOBODY);
}

#[tokio::test]
async fn namesakes_and_similar_names_are_left_alone() {
    let site = Site::new();
    let person = |id: u8, username: &str, last_name: &str| {
        let user = json!({"id": id, "username": username, "first_name": "Mira", "last_name": last_name});
        by(
            username,
            &id.to_string(),
            event("resource_user.created", json!({"user": user, "resource": "ice", "role": "Member"})),
        )
    };
    let project = event("project.created", json!({"project": {"id": 7, "slug": "mira"}}));
    site.ingest(&[catalog(), project, person(7, "mira", "Tamm"), event("user.deleted", json!({"user": 7}))]).await;
    let own_end = site.json("status").await["head"]["position"].as_u64().unwrap();
    site.ingest(&[person(17, "mira.k", "Kask"), person(70, "miranda", "Tammsaar"), person(71, "samira", "Mets")]).await;
    site.ingest(&[event("user.created", json!({"user": {"id": 8, "username": "mira"}})), person(8, "mira", "Org")])
        .await;
    site.run("grant mira.k --role Admin --resource ice --reason 7~days,~for~mira.k").await;
    let staff = event("user.updated", json!({"user": {"id": "mira", "is_staff": true}}));
    site.ingest(&[by("mira.smith", "a", grant("ann")), by("mira@other.org", "b", staff)]).await;
    let others = site.json(&format!("log --from {}", own_end + 1)).await;

    let said = site.run("erase id:7").await;
    assert_has(&said, "\"mira\" is someone else's too");
    assert_has(&said, "\"mira.smith\" stays");
    let count = others.as_array().unwrap().len();
    assert_eq!(site.json(&format!("log --from {} --limit {count}", own_end + 1)).await, others);
    assert_eq!(site.list("log --type project.created", &["erased"]).await, ["false"]);
    assert!(!site.run(&format!("log --limit {own_end} --json")).await.contains("Mira"));
    assert_eq!(site.list("people", &["id"]).await.len(), 7);
}

#[tokio::test]
async fn a_name_that_two_have_had_erases_neither() {
    let site = Site::new();
    let named = |name, id: &str| event(name, json!({"user": {"id": id, "username": "mira"}}));
    site.ingest(&[named("user.deleted", "u1"), named("user.created", "u2"), named("user.deactivated", "u2")]).await;
    assert_has(site.fail(1, "erase mira").await, "could be any of id:u1, id:u2");
    site.run("erase u2").await;
    assert_has(site.fail(1, "erase mira").await, "could be any of id:u1, erased-");
}

fn digest_of(entry: &Value, data: &str) -> Vec<u8> {
    if let Some(kept) = entry["data"]["erased"]["digest"].as_str() {
        return hex::decode(kept).unwrap();
    }
    let time = chrono::DateTime::parse_from_rfc3339(text(&entry["time"])).unwrap().timestamp_micros();
    let [position, cause] = ["position", "cause"].map(|name| entry[name].as_i64().unwrap().to_be_bytes());
    let [kind, name, actor, body] =
        ["kind", "type", "actor", "body"].map(|name| entry[name].as_str().unwrap_or_default().as_bytes());
    let fields = [&position[..], &time.to_be_bytes(), kind, name, actor, &cause, data.as_bytes(), body];
    Sha256::digest(fields.map(|field| [&(field.len() as u64).to_be_bytes(), field].concat()).concat()).to_vec()
}

/// Computes every hash again, as a forger would.
fn rechained(export: &str) -> String {
    let mut hash = vec![0; 32];
    let rechain = |line: &str| {
        let entry: Value = line.parse().unwrap();
        if let Some((_, data)) = line.split_once(",\"data\":") {
            hash = Sha256::digest([hash.clone(), digest_of(&entry, &data[..data.len() - 1])].concat()).to_vec();
        }
        let old = entry["hash"].as_str().or(entry["end"]["hash"].as_str());
        let line = old.map_or(line.to_owned(), |old| line.replacen(old, &hex::encode(&hash), 1));
        line.split_once(",\"cursor_digest\"").map_or(line.clone(), |(rest, _)| format!("{rest}}}}}")) + "\n"
    };
    export.lines().map(rechain).collect()
}

#[tokio::test]
async fn no_other_change_passes_for_an_erasure() {
    let site = Site::new();
    ready_to_erase(&site).await;
    checkpoint(&site, "note").await;
    let pseudonym = site.json("erase mirjam").await["pseudonym"].take();
    let export = site.run("export").await;
    let fault_in = async |forged: String| {
        assert_ne!(forged, export);
        site.write("forged.jsonl", rechained(&forged));
        site.fail(1, "verify forged.jsonl --checkpoint note --key key").await
    };
    site.write("same.jsonl", rechained(&export));
    site.run("verify same.jsonl --checkpoint note --key key").await;

    let line_of =
        |name: &str| export.lines().find(|line| line.contains(name) && line.contains("\"erased\":{")).unwrap();
    let changed =
        |name: &str, from: &str, to: &str| export.replace(line_of(name), &line_of(name).replacen(from, to, 1));
    let her = format!("\"user\":{pseudonym}");
    assert_has(fault_in(changed("role.noted", &her, "\"user\":\"ann\"")).await, "is not the erasure's pseudonym");
    assert_has(fault_in(changed("role.granted", ",\"data\":", ",\"body\":\"{}\",\"data\":")).await, "has a body");
    let without_erasure: Vec<&str> = export.lines().collect();
    let erasure = without_erasure[without_erasure.len() - 2];
    let harmless =
        format!("{},\"data\":{{\"position\":1,\"hash\":\"\"}}}}", erasure.split_once(",\"data\":").unwrap().0);
    let harmless = harmless.replace("person.erased", "log.head");
    assert_has(fault_in(export.replace(erasure, &harmless)).await, "no later person.erased names it");

    for forged in [
        changed("role.noted", "manager", "guest"),
        changed("role.noted", "\"time\":\"20", "\"time\":\"19"),
        changed("role.noted", "role.noted", "role.ended"),
        changed("\"grant\"", "\"ann\"", "\"bob\""),
        changed("\"grant\"", "\"ann\"", &pseudonym.to_string()),
    ] {
        assert_has(fault_in(forged).await, "are not as it left them");
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn it_waits_for_keycloak_and_is_safe_beside_running_replicas() {
    let realm = Realm::with_users(&["mirjam", "ann"]).await;
    for site in [Site::new(), Site::on_postgres().await] {
        let site = site.with_realm(&realm);
        site.carry_out(&[catalog(), grant("mirjam")]).await;
        site.run("deactivate mirjam").await;
        assert_has(site.fail(1, "erase mirjam").await, "is not confirmed");

        let workers = [site.start().await, site.start().await];
        site.run("deactivate mirjam --wait").await;
        let keycloak_id = realm.user_id("mirjam").await;
        site.run("erase mirjam").await;
        for worker in &workers {
            worker.api.call("POST /api/v1/events", grant("mirjam")).await;
        }
        assert_eq!(site.json("status").await["rejected"], 2);
        site.run("grant ann --new --role Member --resource ice --wait").await;
        site.run("revoke ann --all --wait").await;
        let stored = all_that_is_stored(&site).await;
        assert!(!stored.contains("mirjam") && !stored.contains(&keycloak_id));
        site.run("verify").await;
    }
}

#[tokio::test]
async fn a_killed_erasure_has_changed_all_or_nothing_and_is_finished_by_running_it_again() {
    let site = Site::new();
    let acted = (0..400).map(|number| by("mirjam", &format!("g-{number}"), grant(&format!("p{number}"))));
    site.ingest(&acted.chain([deactivate("mirjam")]).collect::<Vec<_>>()).await;
    site.run("keys adopt").await;

    // It is killed once it has the write lock, which nothing else here takes.
    let mut erasing = Process::start(&mut site.command("erase mirjam"), &site.path(""));
    let url = format!("sqlite://{}", site.path("tenure.db").display());
    let mut own = <sqlx::SqliteConnection as sqlx::Connection>::connect(&url).await.unwrap();
    sqlx::raw_sql("PRAGMA busy_timeout = 0").execute(&mut own).await.unwrap();
    let mut times_locked = 0;
    while times_locked < 20 && erasing.is_running() {
        let is_locked = sqlx::raw_sql("BEGIN IMMEDIATE; ROLLBACK").execute(&mut own).await.is_err();
        times_locked = if is_locked { times_locked + 1 } else { 0 };
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    erasing.kill();
    drop(own);

    let erasures = site.json("verify").await["erasures"].as_array().unwrap().len();
    assert_eq!(site.run("export").await.matches("\"actor\":\"mirjam\"").count(), [400, 0][erasures]);
    assert!(site.sql("UPDATE log SET actor = ''").await.is_err());
    site.run("erase mirjam").await;
    assert_eq!(found(&site, &["mirjam"]).await, NOBODY);
}
