//! Replay, why, review, export, restore, verify and rebuild.

use crate::harness::*;

crate::on_both_databases!(
    each_change_to_the_database_is_caught,
    a_rebuild_is_safe_beside_a_worker_and_when_killed,
    replay_to_each_position_equals_the_lists_then
);

/// The example lifecycle, as a worker carried it out on real services.
fn stored_export() -> String {
    std::fs::read_to_string(in_repository("tests/fixtures/format-1.jsonl")).unwrap()
}

async fn restored(site: Site) -> Site {
    site.run(&format!("restore {}", site.write("export.jsonl", stored_export()))).await;
    site
}

async fn lists(site: &Site) -> [Value; 4] {
    [
        site.json("memberships").await,
        site.json("groups").await,
        site.json("accounts").await,
        site.json("bindings").await,
    ]
}

async fn replayed(site: &Site, arguments: &str) -> [Value; 4] {
    let mut state = site.json(&format!("replay {arguments}")).await;
    ["memberships", "groups", "accounts", "bindings"].map(|list| state[list].take())
}

async fn replay_to_each_position_equals_the_lists_then(site: Site) {
    let script = script::Script::random(
        1,
        script::Size { people: 3, projects: 2, events: 30, shared_groups: false },
        script::Services::Real,
    );
    let mut seen = Vec::new();
    for event in &script.events {
        site.attempt_with("ingest -", event.to_string()).await;
        seen.push((site.json("status").await["head"]["position"].take(), lists(&site).await));
    }
    site.write("export.jsonl", site.run("export").await);
    for (index, (position, then)) in seen.into_iter().enumerate() {
        assert_eq!(
            replayed(&site, &format!("{}--at {position}", ["", "export.jsonl "][index % 2])).await,
            then,
            "at {position}"
        );
    }
}

#[tokio::test]
async fn a_time_is_understood_aloud_or_refused_by_name() {
    let site = restored(Site::new()).await;
    let activation = site.json("log --type membership.activated").await[0].take();
    let time = chrono::DateTime::parse_from_rfc3339(text(&activation["time"])).unwrap();
    let elsewhere = time.with_timezone(&chrono::FixedOffset::east_opt(7200).unwrap()).format("%F~%T%.6f~%:z");
    for source in ["", "export.jsonl "] {
        assert_has(&replayed(&site, &format!("{source}--at {elsewhere}")).await[0], "\"active\"");
        assert_eq!(replayed(&site, &format!("{source}--at 2001-01-01")).await[0], json!([]));
    }
    assert_has(site.run("replay --at 2099-06-30").await, "As of 2099-06-30T23:59:59.999999Z");
    assert_has(site.fail(2, "replay --at 01/02/2026").await, "\"01/02/2026\" is ambiguous");
    assert_has(site.fail(1, "replay --at 20260630").await, "taken as a position");
}

#[tokio::test]
async fn why_tells_the_chain_from_the_database_or_the_export() {
    let site = restored(Site::new()).await;
    let steps = async |name: &str| {
        let story = site.json(&format!("why {name}")).await;
        assert_eq!(story, site.json(&format!("why {name} export.jsonl")).await);
        story
            .as_array()
            .unwrap()
            .iter()
            .map(|step| format!("{}: {}", text(&step["step"]), text(&step["detail"])))
            .collect::<Vec<_>>()
    };
    let tomas = steps("Tomas").await;
    for (step, start) in tomas.iter().zip([
        "granted: resource_user.created from portal (#",
        "active: confirmed by Keycloak after ",
        "deactivated",
        "revoking: user.deactivated from portal",
        "revoked: confirmed by Keycloak after ",
    ]) {
        assert!(step.starts_with(start) && tomas.len() == 5, "{tomas:?}");
    }
    assert_has(steps("olga").await.concat(), "kept: spared by the role owner in the organization Polar Institute");
    assert_has(steps("tundra-backup").await.concat(), "closed: confirmed by the backend after");
    assert_has(steps("/platform/hpc/hpc_moss_Admin").await.concat(), "deleted: confirmed by Keycloak");
    assert_has(steps("system:serviceaccount:glacier:robot").await.concat(), "issued: create_token, by operator");
    assert_eq!(steps("Tundra").await.iter().filter(|step| step.starts_with("revoked")).count(), 2);
    assert_has(site.fail(1, "why nobody").await, "\"nobody\"");
}

#[tokio::test]
async fn a_review_has_intervals_and_figures_and_keeps_names_as_text() {
    let site = restored(Site::new()).await;
    site.ingest(&[
        event("user.updated", json!({"user": {"id": "u-ann", "username": "=cmd()<script>"}})),
        event("user.deactivated", json!({"user": "u-olga"})),
    ])
    .await;
    let review = site.json("review").await;
    assert_eq!(rows(&json!([review["time_to_revoke"]]), &["confirmed", "still_open"]), ["5 1"]);
    assert!(review["time_to_revoke"]["median_seconds"].as_f64() <= review["time_to_revoke"]["worst_seconds"].as_f64());
    assert_eq!(
        rows(&site.json("review --person mira").await["access"], &["project", "role", "reason"]),
        [" Viewer", "Glacier Member role revoked", "Tundra Member project deleted"]
    );
    assert_has(rows(&review["accounts"], &["person", "reason"]).join(","), "tundra-backup project deleted");
    assert_eq!(site.json("review --to 2001-01-01").await["access"], json!([]));
    assert!(
        rows(&site.json("review --from 2099-01-01").await["access"], &["until"]).iter().all(|until| until == "null")
    );
    for list in ["review", "memberships"] {
        assert_has(site.run(&format!("{list} --csv")).await, "\n'=cmd()<script>,");
    }
    site.run("review --html review.html").await;
    let page = std::fs::read_to_string(site.path("review.html")).unwrap();
    assert!(page.contains("=cmd()&lt;script&gt;") && !page.contains("<script") && !page.contains("src="));
}

#[tokio::test]
async fn each_change_to_an_export_is_caught_and_restores_nothing() {
    let (site, export) = (Site::new(), stored_export());
    let whole: Vec<&str> = export.lines().collect();
    let changed = |change: &dyn Fn(&mut Vec<String>)| {
        let mut lines: Vec<String> = whole.iter().map(ToString::to_string).collect();
        change(&mut lines);
        lines.join("\n")
    };
    for (file, expected) in [
        (
            changed(&|lines| lines[20] = lines[20].replacen("\"actor\":\"", "\"actor\":\"x", 1)),
            "line 21: position 20: the entry does not match its hash",
        ),
        (changed(&|lines| _ = lines.remove(20)), "line 21: position 20: the entry is missing"),
        (changed(&|lines| lines.swap(20, 21)), "line 21: position 20: the entry is missing or out of order"),
        (changed(&|lines| lines.truncate(21)), "line 21: position 21: the export is cut off"),
        (
            export[..export.match_indices('\n').nth(20).unwrap().0 - 30].to_owned(),
            "line 21: position 20: the line is cut off",
        ),
        (changed(&|lines| lines[0] = lines[0].replace(":1", ":3")), "line 1: the export is in format 3"),
        (lines(&[grant("mira")]), "line 1: this is not a Tenure export"),
    ] {
        site.write("bad.jsonl", file);
        for command in ["verify", "restore", "replay --at 1"] {
            assert_has(site.fail(1, &format!("{command} bad.jsonl")).await, expected);
        }
        assert_eq!(site.json("log").await, json!([]));
    }

    // Cut off, with a closing line to match, it shows only against a head that was kept elsewhere.
    let hash_at = |line: usize| text(&whole[line].parse::<Value>().unwrap()["hash"]).to_owned();
    let closing = json!({"end": {"position": 20, "hash": hash_at(20), "cursor": {"sequence": 0, "nanos": 0}}});
    site.write("short.jsonl", format!("{}\n{closing}", whole[..21].join("\n")));
    site.run(&format!("verify short.jsonl --head {}", hash_at(15))).await;
    assert_has(site.fail(1, &format!("verify short.jsonl --head {}", hash_at(30))).await, "cut off or rewritten");

    site.write(
        "windows.jsonl",
        format!("\u{feff}{}", export.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    site.run("restore windows.jsonl").await;
    // The first and last lines are those of the present format.
    let again = site.run("export").await;
    let again: Vec<&str> = again.lines().collect();
    assert_eq!(again[1..again.len() - 1], whole[1..whole.len() - 1]);
    assert_has(site.fail(1, "restore windows.jsonl").await, "not empty");
}

#[tokio::test]
#[ignore = "needs Python: run scripts/test"]
async fn a_stranger_can_check_the_chain_from_the_docs_alone() {
    let site = restored(Site::new()).await;
    site.attempt_with("ingest -", b"\xff not text\n").await;
    let export = site.run("export").await;
    let check = |contents: &str| {
        std::process::Command::new("python3")
            .args([in_repository("tests/check_chain.py"), site.write("checked.jsonl", contents)])
            .output()
            .unwrap()
    };
    assert_eq!(
        String::from_utf8_lossy(&check(&export).stdout).trim(),
        text(&site.json("status").await["head"]["hash"])
    );
    assert!(!check(&export.replacen("mira", "mara", 1)).status.success());
}

async fn each_change_to_the_database_is_caught(site: Site) {
    let site = restored(site).await;
    site.ingest(&[event("user.deactivated", json!({"user": "u-ann"}))]).await;
    let sound = lists(&site).await;
    for (statement, expected) in [
        ("UPDATE memberships SET record = replace(record, 'olga', 'eve')", "of the read model memberships differs"),
        ("UPDATE memberships SET record = replace(record, 'tomas', 'eve')", "of the read model memberships differs"),
        ("INSERT INTO users VALUES ('eve', 1, '{}')", "the read model users has"),
        ("DELETE FROM recall WHERE high > 0", "the read model recall differs"),
        ("DELETE FROM work", "is missing"),
        ("DROP TABLE accounts", "accounts"),
    ] {
        site.sql(statement).await.unwrap();
        assert_has(site.fail(1, "verify").await, expected);
        site.run("rebuild").await;
        site.run("verify").await;
        assert_eq!(lists(&site).await, sound);
    }
    site.sql(if site.is_on_sqlite() {
        "DROP TRIGGER log_refuses_updates; DROP TRIGGER log_refuses_deletes"
    } else {
        "DROP TRIGGER log_is_append_only ON log"
    })
    .await
    .unwrap();
    for (statement, position) in [
        ("DELETE FROM log WHERE position > 90", 91),
        ("DELETE FROM log WHERE position = 70", 70),
        ("UPDATE log SET time = time + 1 WHERE position = 50", 50),
    ] {
        site.sql(statement).await.unwrap();
        assert_eq!(site.attempt("verify --json").await.stdout.parse::<Value>().unwrap()["position"], position);
        assert_has(site.fail(1, "rebuild").await, "nothing was rebuilt");
    }
}

async fn a_rebuild_is_safe_beside_a_worker_and_when_killed(site: Site) {
    site.ingest(&(0..3000).map(model::person).map(|name| grant(&name)).collect::<Vec<_>>()).await;
    let before = site.run("memberships --json").await;
    let began = std::time::Instant::now();
    site.run("rebuild").await;
    let whole = began.elapsed();
    for quarters in 1..4 {
        let _rebuilding = Process::start(&mut site.command("rebuild"), &site.path(""));
        tokio::time::sleep(whole * quarters / 4).await;
    }
    assert_eq!(site.run("memberships --json").await, before);

    let worker = site.start().await;
    let revoking = async {
        for number in 0..20 {
            worker.api.post_events(&[deactivate(&model::person(number))]).await;
        }
    };
    tokio::join!(site.run("rebuild"), revoking);
    assert_eq!(site.json("memberships").await.as_array().unwrap().len(), 2980);
    site.run("verify").await;
}

#[tokio::test]
async fn audits_call_nobody_queue_nothing_and_ignore_the_config() {
    let site = restored(Site::new()).await;
    site.ingest(&[event("user.deactivated", json!({"user": "u-ann"}))]).await;
    let before = (site.run("replay --json").await, site.json("effects").await, site.run("export").await);
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, url) = (listener.local_addr().unwrap(), format!("http://{}", listener.local_addr().unwrap()));
    let site = site.with(json!({
        "nats": {"enabled": true, "url": format!("nats://{address}")},
        "smtp": {"url": format!("smtp://{address}"), "from": "a@example.org"},
        "roles": {"admin": ["member"]},
        "keycloak": {
            "default": {
                "url": url,
                "realm": "other",
                "client_id": "c",
                "client_secret": "s",
                "logout_on_deactivation": true,
            },
        },
        "backend": {"url": url, "token_url": url, "client_id": "c", "client_secret": "s"},
    }));
    for command in ["verify", "rebuild", "review", "why mira"] {
        site.run(command).await;
    }
    assert_eq!((site.run("replay --json").await, site.json("effects").await, site.run("export").await), before);
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
    site.with(json!({"database_url": "nonsense"})).run("verify export.jsonl").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn moving_to_postgres_carries_the_cursor_and_unfinished_work() {
    let (nats, realm) = (Nats::new().await, Realm::with_users(&["mira", "ann"]).await);
    let old = Site::new().with_nats(&nats).with_realm(&realm);
    old.settle().await;
    nats.publish(&[grant("mira"), grant("ann")]).await;
    old.settle().await;
    old.ingest(&[revoke("mira")]).await;
    let new = Site::on_postgres().await.with_nats(&nats).with_realm(&realm);
    assert_eq!(new.attempt_with("restore -", old.run("export").await).await.status, 0);
    assert_eq!(new.list("effects", &["action"]).await, ["remove"]);
    new.settle().await;
    assert_eq!(
        (realm.tree("/hpc").await, rows(&json!([new.json("status").await]), &["events", "gaps"])),
        (vec!["hpc_ice_Member: ann".into()], vec!["3 0".into()])
    );
}
