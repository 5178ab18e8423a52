//! What users see, word for word. After a change that is meant, run the tests with `INSTA_UPDATE=always`
//! and read the difference in `snapshots/`.

use insta::assert_snapshot;

use crate::harness::*;

const MEMBER_GROUP: &str = "01a2917cc6a370008000000000000028";
const ROBOT: &str = "01a2917ccf1c7000800000000000006e";

/// Its times and ids are the same in every run.
fn with_the_stored_database() -> Site {
    let site = Site::new();
    std::fs::copy(in_repository("tests/fixtures/format-1.sqlite"), site.path("tenure.db")).unwrap();
    site
}

async fn transcript(site: &Site, commands: &[impl AsRef<str>]) -> String {
    let mut transcript = String::new();
    for command in commands.iter().map(AsRef::as_ref) {
        let output = site.attempt(command).await;
        transcript += &format!("$ tenure {command}\n{}{}[{}]\n\n", output.stdout, output.stderr, output.status);
    }
    transcript
}

fn between<'a>(whole: &'a str, before: &str, after: &str) -> &'a str {
    whole.split_once(before).and_then(|(_, rest)| rest.split_once(after)).unwrap_or_else(|| panic!("{whole}")).0
}

#[tokio::test]
async fn help() {
    let site = Site::new();
    let mut commands = vec!["--help".to_owned()];
    let mut next = 0;
    while let Some(command) = commands.get(next).cloned() {
        let help = site.run(&command).await;
        let listed = if help.contains("Commands:\n") { between(&help, "Commands:\n", "\n\n") } else { "" };
        let names = listed.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        let names = names.filter(|name| !matches!(*name, "" | "help"));
        commands.extend(names.map(|name| command.replace("--help", &format!("{name} --help"))));
        next += 1;
    }
    assert_snapshot!(transcript(&site, &commands).await);
}

#[tokio::test]
async fn openapi() {
    let site = Site::new();
    let mut document = site.start().await.api.get("/openapi.json").await;
    document["servers"].take();
    document["info"]["version"].take();
    // A line for each operation and schema keeps the file short, and a difference readable.
    let mut lines = Vec::new();
    for (path, operations) in document["paths"].take().as_object().unwrap() {
        lines.extend(operations.as_object().unwrap().iter().map(|(method, it)| format!("{method} {path} {it}")));
    }
    let schemas = document["components"]["schemas"].take();
    lines.extend(schemas.as_object().unwrap().iter().map(|(name, schema)| format!("{name} {schema}")));
    assert_snapshot!(format!("{document}\n{}", lines.join("\n")));
}

#[tokio::test]
async fn why() {
    let names = ["mira", "tomas", "olga", "newcomer", "tundra", "robot", "/platform/hpc/hpc_moss_Member", "nobody"];
    let commands = [&names.map(|name| format!("why {name}"))[..], &["why ann --json".into()]].concat();
    assert_snapshot!(transcript(&with_the_stored_database(), &commands).await);
}

#[tokio::test]
async fn status() {
    assert_snapshot!(transcript(&with_the_stored_database(), &["status", "status --json"]).await);
}

#[tokio::test]
async fn lists() {
    let lists =
        ["memberships --all", "groups", "accounts --all", "credentials --all", "bindings --all", "rejected", "people"];
    let mut commands: Vec<String> = lists.iter().flat_map(|list| [list.to_string(), format!("{list} --csv")]).collect();
    commands.extend(
        ["log --from 88 --to 100", "replay --at 60", "replay --project Glacier --csv", "review", "review --csv"]
            .map(String::from),
    );
    assert_snapshot!(transcript(&with_the_stored_database(), &commands).await);
}

#[tokio::test]
async fn a_dry_run() {
    let site = Site::new();
    site.write("events.jsonl", std::fs::read(in_repository("events/examples/every-type.jsonl")).unwrap());
    assert_snapshot!(transcript(&site, &["ingest --dry-run events.jsonl"]).await);
}

#[tokio::test]
async fn the_review_page() {
    let site = with_the_stored_database();
    site.run("review --html review.html").await;
    assert_snapshot!(between(&std::fs::read_to_string(site.path("review.html")).unwrap(), "<main>", "</main>"));
}

#[tokio::test]
async fn error_bodies() {
    let site = with_the_stored_database().with(json!({"backend": {"mock": true}}));
    let worker = site.start().await;
    let (accounts, own) = ("/api/marketplace-project-service-accounts", "/api/v1/projects/glacier/serviceaccounts");
    let (members, cloud) = ("/api/offering-keycloak-memberships/", "/cloudapi/1.0.0");
    let mut lines = Vec::new();
    for (route, body) in [
        ("GET /nowhere".into(), json!(null)),
        ("PUT /api/v1/whoami".into(), json!(null)),
        ("POST /api/v1/events".into(), json!({"kind": "none"})),
        (format!("GET {accounts}/nothing/"), json!(null)),
        (format!("GET {accounts}/?page=9"), json!(null)),
        (format!("POST {accounts}/"), json!({})),
        (format!("POST {accounts}/"), json!({"project": "tundra"})),
        (format!("POST {accounts}/"), json!({"project": "glacier", "username": "a b"})),
        (format!("POST {accounts}/"), json!({"project": "glacier", "email": "nobody"})),
        (format!("PATCH {accounts}/sa-1/"), json!({"project": "tundra"})),
        (format!("PATCH {accounts}/sa-2/"), json!({})),
        (format!("POST {accounts}/sa-2/rotate_api_key/"), json!(null)),
        (format!("POST {accounts}/sa-1/attach/"), json!({"username": "x"})),
        (format!("POST {accounts}/sa-1/dismiss/"), json!(null)),
        ("GET /api/marketplace-customer-service-accounts/sa-1/".into(), json!(null)),
        ("DELETE /api/marketplace-robot-accounts/sa-1/".into(), json!(null)),
        ("POST /api/marketplace-robot-accounts/".into(), json!({"resource": "ice"})),
        (format!("POST {members}"), json!({"resource": "ice", "role": "Member", "username": "ann"})),
        (format!("POST {members}"), json!({"resource": "ice", "role": "Member", "username": "tomas"})),
        (format!("DELETE {members}{MEMBER_GROUP}/"), json!(null)),
        (format!("POST /api/offering-keycloak-groups/{MEMBER_GROUP}/pull_members/"), json!(null)),
        ("POST /api/offering-keycloak-groups/test_connection/".into(), json!({"offering_uuid": "nothing"})),
        ("GET /api/marketplace-resources/moss/glauth_users_config/".into(), json!(null)),
        (format!("GET {own}/nothing"), json!(null)),
        (format!("POST {own}"), json!({"name": "robot"})),
        (format!("POST {own}"), json!({"name": "x", "group": "owners"})),
        (format!("POST {own}/{ROBOT}/tokens"), json!({"name": "x"})),
        (format!("GET {own}/{ROBOT}/secrets/nothing"), json!(null)),
        ("POST /api/v1/projects/glacier/bindings".into(), json!({"subject": "ann", "role": "boss"})),
        ("POST /apis/authentication.k8s.io/v1/tokenreviews".into(), json!({})),
        ("POST /oauth/provider/register".into(), json!({"client_name": "x", "scope": "x"})),
        ("POST /oauth/tenant/nowhere/register".into(), json!({"client_name": "x", "scope": "urn:vcloud:role:x"})),
        ("POST /oauth/provider/device_authorization".into(), json!({"client_id": "nothing"})),
        ("POST /oauth/provider/token".into(), json!({"grant_type": "password"})),
        ("POST /oauth/provider/token".into(), json!({"grant_type": "device_code", "device_code": "x"})),
        ("POST /oauth/provider/token".into(), json!({"grant_type": "refresh_token", "refresh_token": "x"})),
        (format!("DELETE {cloud}/serviceAccounts/urn:vcloud:serviceAccount:sa-1"), json!(null)),
        (format!("GET {cloud}/serviceAccounts?filter=x"), json!(null)),
        ("GET /registry/token".into(), json!(null)),
    ] {
        let answer = worker.api.call(&route, body.clone()).await;
        lines.push(format!("{route} {body}\n{} {}\n", answer.status, answer.body));
    }
    assert_snapshot!(lines.join("\n"));
}

#[tokio::test]
async fn console_pages() {
    let site = with_the_stored_database().with(json!({"backend": {"mock": true}}));
    let worker = site.start().await;
    let browser = Browser::signed_in(&worker.api).await;
    let mut pages = Vec::new();
    for path in [
        "search?q=ice",
        "search?q=m",
        "people/u-mira",
        "people/nobody",
        "projects/tundra",
        "projects/glacier?at=2026-01-01",
        &format!("groups/{MEMBER_GROUP}"),
        "accounts",
        "accounts/sa-1",
        &format!("accounts/{ROBOT}"),
        "accounts/nothing",
        "drift",
        "work",
        "rejected",
        "people?q=m",
        "memberships?project=Glacier",
        "log/86",
        "deactivate?person=olga",
        "device?code=BCDF",
    ] {
        let page = browser.page(&format!("/console/{path}")).await.replace(&browser.csrf, "CSRF");
        let lines: Vec<&str> = between(&page, "<main", "</main>").lines().filter(|it| !it.trim().is_empty()).collect();
        pages.push(format!("{path}\n{}", lines.join("\n")));
    }
    pages.push(between(&browser.page("/").await, "<h2>Time to revoke</h2>", "</section>").to_owned());
    assert_snapshot!(pages.join("\n\n"));
}
