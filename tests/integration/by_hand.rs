//! Operators' commands: grant, revoke, deactivate, activate, people, and settling rejected events.

use crate::harness::*;

crate::on_both_databases!(a_rejected_event_is_retried_or_dismissed_once);

async fn position(site: &Site) -> Value {
    site.json("status").await["head"]["position"].take()
}

async fn changes(site: &Site, command: &str) -> Vec<String> {
    rows(&site.json(command).await["changes"], &["who", "change", "what"])
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn each_command_returns_once_keycloak_agrees() {
    let realm = Realm::with_users(&["mira", "noor"]).await;
    let site = Site::new().with_realm(&realm);
    site.ingest(&[catalog(), role("mira", "member", "project", "glacier")]).await;
    let _worker = site.start().await;

    site.run("grant mira@example.org --role Member --resource ice --wait").await;
    assert_has(site.run("grant noor --new --role Member --resource ice --wait").await, "It is confirmed.");
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: mira noor"]);
    let absent = site.attempt("grant later --new --role Member --resource ice --wait").await;
    assert_eq!((absent.status, absent.stderr.contains("not in Keycloak yet")), (0, true));

    site.run("revoke noor --project Glacier --wait").await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: mira"]);
    site.run("deactivate mira --reason has~left --wait").await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member:"]);
    assert_has(site.run("why mira").await, "): has left");
    assert_has(site.fail(1, "grant mira --role Member --resource ice").await, "is deactivated");
    site.run("activate mira").await;
    site.run("grant mira --role Member --resource ice --wait").await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: mira"]);
    site.run("verify").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_reconcile_an_approval_an_undo_and_a_cleanup_can_be_waited_for() {
    let realm = Realm::with_users(&["mira", "ann", "bob"]).await;
    let site = Site::new().with_realm(&realm).with(json!({"guard": {"event_people": 1}}));
    site.ingest(&[catalog()]).await;
    let _worker = site.start().await;

    let table = site.write("hr.csv", "username,role,resource\nmira,Member,ice\nann,Member,ice\nbob,Member,ice\n");
    assert_has(site.run(&format!("reconcile {table} --source hr --wait")).await, "It is confirmed.");
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann bob mira"]);

    let leaves = |name| event("membership.revoked", json!({"username": name, "resource": "ice", "role": "Member"}));
    site.ingest(&["mira", "ann"].map(leaves)).await;
    let hold = site.list("holds", &["id"]).await.concat();
    assert_has(site.run(&format!("holds approve {hold} --wait")).await, "It is confirmed.");
    assert!(!realm.tree("/hpc").await.concat().contains("ann"));
    let approval = site.list("log --type approve_hold", &["position"]).await.concat();
    assert_has(site.run(&format!("undo {approval} --wait")).await, "It is confirmed.");
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann bob"]);

    let (bob, group) = (realm.user_id("bob").await, realm.group_id(ICE).await.unwrap());
    realm.change(&format!("DELETE /users/{bob}/groups/{group}"), Value::Null).await;
    assert_eq!(site.json("cleanup cleanup_orphaned_memberships --wait").await["findings"]["found"], 1);
    site.run("cleanup cleanup_orphaned_memberships --repair --wait").await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann bob"]);
}

#[tokio::test]
async fn a_deactivation_that_was_given_twice_is_undone_for_that_person_alone() {
    let site = Site::new();
    site.ingest(&[catalog(), grant("carl"), grant("fay")]).await;
    let first = site.json("deactivate carl").await["position"].take();
    site.run("revoke fay --all").await;
    let second = site.json("deactivate carl").await["position"].take();

    let blocked = site.attempt(&format!("undo #{first} --wait")).await;
    assert_has(blocked.stderr, &format!("also revoked it, at position {second}"));
    assert_has(blocked.stdout, "Nothing was written.");
    site.run(&format!("undo {first} {second} --person carl")).await;
    assert_eq!(site.list("memberships", &["username"]).await, ["carl"]);

    site.run("grant noor --new --role M --resource ice").await;
    let revocation = site.json("revoke noor --all").await["position"].take();
    site.ingest(&[event("user.created", json!({"user": {"id": "u7", "username": "noor"}}))]).await;
    assert_eq!(site.json(&format!("undo {revocation} --person noor")).await["memberships"], 1);
}

#[tokio::test]
async fn a_hurried_slip_is_warned_of_or_refused() {
    let site = Site::new();
    assert_has(site.fail(1, "deactivate mira").await, "there is no database");
    site.ingest(&[catalog(), event("resource.updated", json!({"resource": {"id": "ice", "name": "Floe"}}))]).await;
    site.write("more.csv", "username,role,offering,resource\na,member,hcp,\nb,Member,hcp,\nc,M,hpc,Floe\n");
    for command in ["reconcile more.csv --source hr --dry-run", "ingest more.csv --dry-run", "ingest more.csv"] {
        let said = site.fail(0, command).await;
        for warning in ["the offering \"hcp\" is new", "is spelt Member and member", "is the name of \"ice\""] {
            assert_has(&said, warning);
        }
    }

    site.write("log.jsonl", site.run("export").await);
    assert_has(site.fail(2, "review --html log.jsonl").await, "holds data");
    assert_has(site.fail(0, "replay --at 2020-01-01").await, "the log begins after");
    assert_has(site.fail(0, "replay --at 2099-01-01").await, "has not come yet");
}

#[tokio::test]
async fn a_review_that_ends_in_the_future_counts_no_days_to_come() {
    let site = Site::new();
    site.ingest(&[catalog(), role("mira", "member", "project", "glacier")]).await;
    assert_eq!(site.json("review --to 2099-01-01").await["roles"][0]["age_days"], 0.0);
}

#[tokio::test]
async fn a_dry_run_or_a_refusal_stores_nothing() {
    let site = Site::new();
    let namesake = event("user.created", json!({"user": {"id": "7", "username": "m2", "email": "mira@example.org"}}));
    site.ingest(&[catalog(), grant("mira"), role("mira", "member", "project", "glacier"), namesake]).await;
    let before = position(&site).await;

    let losses = ["mira loses Member on ice", "mira loses member in project Glacier"];
    assert_eq!(changes(&site, "deactivate mira --dry-run").await, losses);
    for (command, fault) in [
        ("deactivate mria", "Close to it: mira (id:mira)"),
        ("revoke mira@example.org --all", "could be any of m2 (id:7), mira (id:mira)"),
        ("revoke mira --role Admin --resource ice", "They have Member on ice"),
        ("revoke m2 --all", "no pending or active membership"),
        ("revoke mira --project Glacer", "Close to it: Glacier (glacier)"),
        ("grant noor --role Member --resource ice", "--new"),
        ("grant mira --role Member --resource moss", "no resource has the id or name"),
        ("grant mira --role Member --resource ice --until 2020-01-01", "has already passed"),
        ("rejected retry 1", "no event at position 1 was rejected"),
    ] {
        assert_has(site.fail(1, command).await, fault);
    }
    site.fail(2, "revoke mira").await;
    assert_eq!(position(&site).await, before);
    assert_eq!(changes(&site, "deactivate mira").await, losses);
    assert!(site.list("log --type deactivate", &["actor"]).await[0].starts_with("cli"));
}

#[tokio::test]
async fn waiting_ends_at_its_timeout_and_the_change_stays() {
    let site = Site::new();
    site.ingest(&[catalog()]).await;
    let said = site.fail(1, "grant noor --new --role Member --resource ice --wait --timeout 1").await;
    assert_has(&said, "no worker is running");
    assert_has(&said, "not confirmed: noor in /hpc/hpc_ice_Member");
    assert_eq!(site.states().await, ["noor pending"]);
    let said = site.fail(1, "cleanup cleanup_orphaned_groups --wait --timeout 0").await;
    assert_has(&said, "not confirmed: the run of cleanup_orphaned_groups");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn nothing_is_called_confirmed_while_keycloak_is_known_to_differ() {
    let realm = Realm::with_users(&["mira", "ann", "eve"]).await;
    let site = Site::new().with_realm(&realm);
    site.carry_out(&[grant("mira"), grant("ann"), event("user.created", json!({"user": user("eve")}))]).await;
    let group = realm.group_id(ICE).await.unwrap();
    realm.change(&format!("PUT /users/{}/groups/{group}", realm.user_id("eve").await), Value::Null).await;
    realm.change(&format!("DELETE /users/{}/groups/{group}", realm.user_id("ann").await), Value::Null).await;
    site.sweep("cleanup_orphaned_memberships").await;

    site.run("deactivate mira").await;
    assert_has(site.fail(1, "deactivate mira --wait --timeout 0").await, "not confirmed: mira in");
    assert_has(site.run("deactivate eve").await, "A sweep found eve in /hpc/hpc_ice_Member");
    let _worker = site.start().await;
    site.run("deactivate mira --wait").await;
    site.run("grant ann --role Member --resource ice --wait").await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: ann eve"]);
}

#[tokio::test]
async fn a_retry_gives_nothing_that_has_ended_since_and_overwrites_nothing() {
    let site = Site::new();
    let early =
        |user: Value| event("resource_user.created", json!({"user": user, "resource": "ice", "role": "Member"}));
    let staff = json!({"id": "sam", "username": "sam", "is_staff": true});
    site.attempt_with("ingest -", lines(&[early(user("mira")), early(user("ann")), early(staff)])).await;
    let renamed = json!({"user": {"id": "sam", "username": "samuel", "is_staff": false}});
    let (deleted, remade) = (json!({"user": "mira"}), json!({"user": {"id": "mira", "username": "another"}}));
    site.ingest(&[catalog(), event("user.deleted", deleted), event("user.created", remade), revoke("ann")]).await;
    site.ingest(&[event("user.updated", renamed)]).await;

    assert_has(site.fail(1, "rejected retry 1").await, "has deactivated or deleted its person");
    assert_has(site.fail(1, "rejected retry 3").await, "has revoked that");
    assert_eq!(changes(&site, "rejected retry 5").await, ["samuel gains Member on ice"]);
    assert_eq!(site.json("people --staff").await, json!([]));
}

#[tokio::test]
async fn a_command_says_when_it_cancels_a_held_removal() {
    let site = Site::new().with(json!({"guard": {"event_people": 1}}));
    site.ingest(&["mira", "ann", "bob"].map(grant)).await;
    site.ingest(&[deactivate("mira"), deactivate("ann"), revoke("bob")]).await;
    assert_has(changes(&site, "activate ann").await.concat(), "ann keeps what a hold would have taken");
    assert_has(changes(&site, "grant bob --role Member --resource ice").await.concat(), "bob keeps what a hold");
    assert_eq!(changes(&site, "activate mira").await, ["mira gains an active standing"]);
    assert_eq!(site.json("holds").await, json!([]));
}

#[tokio::test]
async fn no_reconcile_brings_back_what_an_operator_has_revoked() {
    let site = Site::new();
    site.ingest(&[catalog()]).await;
    let command = format!("reconcile {} --source hr", site.write("members.csv", "username,role,resource\nann,M,ice\n"));
    site.run(&command).await;
    site.run("revoke ann --all").await;
    assert_eq!(site.json(&command).await["conflicts"], 1);
    site.run("grant ann --role M --resource ice").await;
    assert_eq!(site.json(&command).await["conflicts"], 0);
}

#[tokio::test]
async fn filters_take_ids_names_and_addresses_and_say_when_nothing_matches() {
    let site = Site::new();
    let staff = event("user.updated", json!({"user": {"id": "u9", "username": "sam", "is_staff": true}}));
    let bare = event("membership.requested", json!({"username": "noor", "offering": "hpc", "role": "Viewer"}));
    let owner = role("olga", "owner", "organization", "polar");
    site.ingest(&[catalog(), grant("mira"), staff, bare, owner, tracked_account("ci")]).await;

    let everyone = site.list("people", &["username", "id", "state", "is_staff", "memberships"]).await;
    let expected =
        ["mira mira active false 1", "noor null active false 1", "olga olga active false 0", "sam u9 active true 0"];
    assert_eq!(everyone, expected);
    assert_has(site.run("people --csv").await, "owner in organization Polar");
    for (command, field, expected) in [
        ("people --staff", "username", "sam"),
        ("people --project GLACIER", "username", "mira"),
        ("memberships --user Mira@example.org", "username", "mira"),
        ("memberships --project Glacier --group hpc_ice_Member", "username", "mira"),
        ("groups --person noor", "name", "hpc_Viewer"),
        ("accounts --scope Glacier", "name", "ci"),
    ] {
        assert_eq!(site.list(command, &[field]).await, [expected], "{command}");
    }
    for (command, warning) in [
        ("memberships --user mria", "nobody has the id, username or address \"mria\""),
        ("memberships --user olga", "nothing matches"),
        ("people --project Tundra", "no project has the id or name"),
        ("groups --offering cloud", "no offering has the id or name"),
        ("bindings --scope nowhere", "no project or organization"),
        ("review --person nobody", "nobody has"),
        ("replay --resource moss", "no resource has"),
        ("log --actor nobody", "nothing matches"),
    ] {
        assert_has(site.fail(0, &format!("{command} --json")).await, warning);
    }
}

async fn a_rejected_event_is_retried_or_dismissed_once(site: Site) {
    let early = event("resource_user.created", json!({"user": user("mira"), "resource": "ice", "role": "Member"}));
    let (misspelt, unrelated) = (event("user.deactivate", json!({"user": "mira"})), event("order.paid", json!({})));
    site.attempt_with("ingest - --source hr", lines(&[early, misspelt, unrelated])).await;
    let open = async || site.list("rejected --open", &["position"]).await;
    let open_revocations = async || site.json("status").await["rejected_revocations"].take();
    assert_eq!((open().await, open_revocations().await), (vec!["1".into(), "3".into(), "5".into()], json!(1)));

    assert_has(site.fail(1, "rejected retry 1").await, "rejected again: data.resource: has no offering");
    site.ingest(&[catalog()]).await;
    assert_eq!(changes(&site, "rejected retry 1 --dry-run").await, ["mira gains Member on ice"]);
    assert_eq!(site.states().await, NOBODY);
    site.run("rejected retry 1").await;
    assert_eq!(site.list("memberships", &["username", "sources"]).await, ["mira [\"hr\"]"]);
    assert_has(site.fail(1, "rejected dismiss 3 1").await, "has been retried already");
    assert_eq!(open().await, ["3", "5"]);

    site.run("rejected dismiss 3 5 --reason a~test").await;
    site.run("rebuild").await;
    assert_eq!((open().await, open_revocations().await), (Vec::new(), json!(0)));
    assert_eq!(site.list("rejected", &["position", "settled"]).await, ["1 retried", "3 dismissed", "5 dismissed"]);
    assert!(!site.run("status").await.contains("tenure rejected"));
    site.run("verify").await;
}
