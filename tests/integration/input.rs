//! Files, configs and the command line, with no service.

use crate::harness::*;

fn example() -> String {
    std::fs::read_to_string(in_repository("events/examples/lifecycle.jsonl")).unwrap()
}

async fn result_of(bytes: impl AsRef<[u8]>) -> (Vec<String>, Vec<String>) {
    let site = Site::new();
    site.attempt_with("ingest -", bytes).await;
    (site.list("memberships --all", &["username", "group", "state"]).await, site.list("rejected", &["id"]).await)
}

#[tokio::test]
async fn a_file_gives_the_same_result_however_it_was_saved() {
    let (clean, events) =
        (result_of(example()).await, example().lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>());
    assert_eq!((clean.0.len(), &clean.1[..]), (8, &["e-24".to_owned()][..]));
    let from_windows: Vec<u8> =
        format!("\u{feff}{}", example().replace('\n', "\r\n\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let typed = example()
        .replace("resource_user.created", "RESOURCE_USER.Created")
        .replace("-02T", "-02 ")
        .replace(":00Z", ":00");
    for variant in [
        from_windows,
        typed.into(),
        format!("{:#}", json!(events)).into(),
        events.iter().map(|event| format!("{event:#}")).collect::<String>().into(),
    ] {
        assert_eq!(result_of(variant).await, clean);
    }
}

#[tokio::test]
async fn a_bad_line_is_named_and_kept_and_the_next_goes_on() {
    let site = Site::new();
    let nameless = event(
        "resource_user.created",
        json!({"user": "u17", "resource": {"id": "ice", "offering": "hpc"}, "role": "Member"}),
    );
    site.write(
        "events.jsonl",
        [
            b"{\"type\": \"user.upd\n\n{\"type\":\"user.updated\",\"data\":{\"user\":{\"id\":\"j\xf6rg\"}}}\n",
            lines(&[nameless, grant("mira")]).as_bytes(),
        ]
        .concat(),
    );
    let errors = site.fail(1, "ingest events.jsonl").await;
    assert_has(&errors, "events.jsonl:1: the event is not valid JSON");
    assert_has(&errors, "events.jsonl:3: user.updated: the event is not valid JSON: byte 47 is not UTF-8");
    assert_has(
        &errors,
        "events.jsonl:4: resource_user.created: data.user: has no username, and none is known for \"u17\"",
    );
    assert_eq!(
        (site.states().await, site.json("log --kind event").await[0]["data"].take()),
        (vec!["mira pending".into()], json!("{\"type\": \"user.upd"))
    );
    assert_has(site.fail(1, "ingest absent.jsonl").await, "cannot read absent.jsonl");
}

#[tokio::test]
async fn a_file_with_no_event_is_refused_whole() {
    let site = Site::new();
    let ann =
        event("membership.requested", json!({"user": {"id": 7, "username": "ann"}, "offering": "hpc", "role": "V"}));
    site.ingest(&[ann, json!({"id": 7, "type": "user.deactivated", "data": {"user": 8}})]).await;
    let export = site.run("export").await;
    for (contents, cause) in [
        (export.as_str(), "an export is for `tenure restore`"),
        (export.split_once('\n').unwrap().1, "an export is for `tenure restore`"),
        ("name,floor\nann,3\nbob,4\n", "line 1: the event is not valid JSON"),
        (r#"[{"type":"Feature","id":7},{"id":8}]"#, "line 1: data is missing"),
    ] {
        site.write("other", contents);
        for command in ["ingest", "ingest --dry-run", "publish", "demo"] {
            let errors = site.fail(1, &format!("{command} other")).await;
            assert_has(&errors, "no item in it is an event");
            assert_has(&errors, cause);
            assert_eq!(errors.lines().count(), 1, "{errors}");
        }
    }
    assert_eq!(site.run("export").await, export);

    // Among events, an exported entry is rejected by itself.
    site.write("mixed", export + &lines(&[grant("mira")]));
    site.fail(1, "ingest mixed").await;
    assert_eq!(site.states().await, ["ann pending", "mira pending"]);
}

#[tokio::test]
async fn a_dry_run_says_who_would_gain_and_lose_and_writes_nothing() {
    let site = Site::new();
    site.write("first.jsonl", lines(&[grant("mira"), tracked_account("ci")]));
    assert_eq!(site.list("ingest --dry-run first.jsonl", &["change", "who"]).await, ["gains ci", "gains mira"]);
    assert!(!site.path("tenure.db").exists());
    site.run("ingest first.jsonl").await;
    let before = site.run("export").await;
    site.write("second.jsonl", lines(&[grant("ann"), delete_project()]));
    assert_eq!(
        site.list("ingest --dry-run second.jsonl", &["line", "change", "who"]).await,
        ["1 gains ann", "2 loses ann", "2 loses ci", "2 loses mira"]
    );
    assert_eq!(site.run("export").await, before);
}

#[tokio::test]
async fn a_bad_config_names_its_key_and_exits_2() {
    for (more, key) in [
        (json!({"nats": {"urll": "x"}}), "nats.urll"),
        (json!({"schedule": {"verify_service_accounts": "0 0 31 2 *"}}), "schedule.verify_service_accounts"),
        (
            json!({
                "keycloak": {
                    "default": {
                        "url": "http://127.0.0.1:9",
                        "realm": "r",
                        "client_id": "c",
                        "client_secret": "s",
                        "ca_file": "absent.pem",
                    },
                },
            }),
            "keycloak.default.ca_file",
        ),
        (json!({"tokens": {"public_key_files": ["absent.pem"]}}), "tokens.public_key_files"),
    ] {
        assert_has(Site::new().with(more).fail(2, "run").await, key);
    }
}

#[tokio::test]
async fn init_writes_a_config_that_works_and_never_overwrites_one() {
    let folder = tempfile::tempdir().unwrap();
    let tenure = |arguments: &[&str]| {
        std::process::Command::new(env!("CARGO_BIN_EXE_tenure"))
            .args(arguments)
            .current_dir(&folder)
            .env("TENURE_NATS__ENABLED", "false")
            .output()
            .unwrap()
    };
    assert_eq!(
        [&["init"][..], &["verify"], &["check"], &["init"]].map(|arguments| tenure(arguments).status.code()),
        [Some(0), Some(0), Some(0), Some(1)]
    );
    // Every commented example is a real key.
    let path = folder.path().join("tenure.toml");
    let is_setting = |line: &&str| {
        line.starts_with("# [") || line.split_once(" = ").is_some_and(|(key, _)| key.split(' ').count() == 2)
    };
    let uncommented: Vec<String> = std::fs::read_to_string(&path)
        .unwrap()
        .lines()
        .map(|line| Some(line).filter(is_setting).map_or(line, |line| &line[2..]).to_owned())
        .collect();
    std::fs::write(path, uncommented.join("\n")).unwrap();
    assert_has(String::from_utf8_lossy(&tenure(&["status"]).stdout), "keycloak.default");
    assert_has(String::from_utf8_lossy(&tenure(&["completions", "bash"]).stdout), "memberships");
}

#[tokio::test]
async fn the_demo_needs_nothing_and_takes_the_users_own_file() {
    let site = Site::new();
    let demo = site.json("demo").await;
    assert_eq!(demo["keycloak"]["/platform/hpc/hpc_ice_Member"], json!(["ann"]));
    assert_eq!(rows(&demo["accounts"], &["name", "state"]), ["glacier-ci ok", "tundra-backup closed"]);
    site.write(
        "own.jsonl",
        lines(&[offering(json!({"keycloak_connection": "ours"})), grant("zoë"), deactivate("zoë")]),
    );
    let story = site.run("demo own.jsonl").await;
    assert_has(&story, "stand-ins");
    assert!(
        story
            .lines()
            .any(|line| line.starts_with("revoked") && line.contains("zoë") && line.contains("confirmed by Keycloak")),
        "{story}"
    );
    assert!(!site.path("tenure.db").exists());
}

#[tokio::test]
async fn a_closed_pipe_is_not_an_error() {
    let site = Site::new();
    site.ingest(&(0..2000).map(model::person).map(|name| grant(&name)).collect::<Vec<_>>()).await;
    for arguments in ["log", "memberships --csv", "memberships --json", "export", "replay --json"] {
        let mut child = site
            .command(arguments)
            .stdout(std::process::Stdio::piped())
            .stderr(std::process::Stdio::piped())
            .spawn()
            .unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{arguments}: {output:?}");
    }
}
