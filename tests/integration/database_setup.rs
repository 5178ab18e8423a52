//! Opening a database: where it is, whose tables it holds, and what its server and role allow.

use std::os::unix::fs::PermissionsExt;

use crate::harness::*;

const RUN: &str = "run --until-idle --timeout 60";

/// The same database under another address.
fn reached_by(site: &Site, change: impl FnOnce(&mut url::Url)) -> Site {
    let mut url: url::Url = text(&site.config["database_url"]).parse().unwrap();
    change(&mut url);
    Site::new().with(json!({"database_url": url}))
}

async fn assert_check_and_run_refuse(site: &Site, reason: &str) {
    let check = site.attempt("check").await;
    assert_eq!(check.status, 1);
    assert_has(check.stdout, reason);
    assert_has(site.fail(1, RUN).await, reason);
}

#[tokio::test]
async fn a_command_says_when_it_makes_a_database_that_only_its_owner_can_read() {
    let site = Site::new();
    let file = site.path("tenure.db").display().to_string();
    assert_has(site.fail(1, "verify").await, &format!("there is no database at {file}"));
    assert_has(site.attempt("memberships").await.stderr, &format!("a new and empty one was made at {file}"));
    assert_eq!(site.attempt("memberships --json").await.stderr, "");
    let _worker = site.start().await;
    for name in ["tenure.db", "tenure.db-wal"] {
        assert_eq!(site.path(name).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[tokio::test]
async fn a_command_in_the_wrong_folder_names_both_databases_and_makes_none() {
    let (site, elsewhere) = (Site::new(), tempfile::tempdir().unwrap());
    site.settle().await;
    let events = site.write("events.jsonl", lines(&[deactivate("mira")]));
    for arguments in [&format!("ingest {events}"), &format!("ingest --dry-run {events}"), "status", "verify"] {
        let output = site.command(arguments).current_dir(&elsewhere).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{arguments}");
        for file in [site.path("tenure.db"), elsewhere.path().join("tenure.db")] {
            assert_has(String::from_utf8_lossy(&output.stderr), &file.display().to_string());
        }
    }
    assert!(!elsewhere.path().join("tenure.db").exists());
}

crate::on_both_databases!(another_programs_tables_are_never_adopted, another_programs_tables_are_never_emptied);

async fn another_programs_tables_are_never_adopted(site: Site) {
    site.write("tenure.db", "");
    site.sql("CREATE TABLE users (key TEXT, live BIGINT, record TEXT); CREATE TABLE jobs (id INT)").await.unwrap();
    assert_check_and_run_refuse(&site, "did not make, under names that Tenure needs: users, jobs").await;
    assert!(site.sql("SELECT 1 FROM log").await.is_err(), "Tenure has left a table behind");
    site.sql("DROP TABLE users; DROP TABLE jobs; CREATE TABLE _sqlx_migrations AS SELECT 1 AS version").await.unwrap();
    assert_check_and_run_refuse(&site, "needs: _sqlx_migrations").await;
}

async fn another_programs_tables_are_never_emptied(site: Site) {
    site.ingest(&[grant("mira")]).await;
    site.sql("DROP TABLE projects; CREATE TABLE projects (id INT UNIQUE); INSERT INTO projects VALUES (1)")
        .await
        .unwrap();
    assert_has(site.fail(1, "rebuild").await, "needs: projects");
    assert!(site.sql("INSERT INTO projects VALUES (1)").await.is_err(), "the other program's row is gone");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_schema_of_its_own_keeps_tenure_clear_of_another_program() {
    let site = Site::on_postgres().await;
    site.sql("CREATE TABLE users (id INT UNIQUE); INSERT INTO users VALUES (1); CREATE SCHEMA own").await.unwrap();
    let own = reached_by(&site, |url| url.set_query(Some("options=-csearch_path%3Down,public")));
    own.ingest(&[grant("mira")]).await;
    own.run("rebuild").await;
    assert_eq!(own.states().await, ["mira pending"]);
    site.sql("ALTER TABLE users ADD key TEXT, ADD live INT, ADD record TEXT; DROP TABLE own.users").await.unwrap();
    assert_has(own.fail(1, "rebuild").await, "needs: users");
    assert!(site.sql("INSERT INTO users VALUES (1)").await.is_err(), "the other program's row is gone");

    // A role that cannot see that schema makes no second log in the next.
    let role = unique("role");
    site.sql(&format!("CREATE ROLE {role} LOGIN; DROP TABLE users; GRANT CREATE ON SCHEMA public TO {role}"))
        .await
        .unwrap();
    assert_check_and_run_refuse(
        &reached_by(&own, |url| url.set_username(&role).unwrap()),
        "lacks USAGE on the schema own",
    )
    .await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_encoding_that_cannot_hold_names_is_refused_and_its_log_can_be_moved() {
    let (server, name) = (Site::on_postgres().await, unique("latin"));
    server.sql(&format!("CREATE DATABASE {name} ENCODING 'LATIN1' TEMPLATE template0")).await.unwrap();
    let site = reached_by(&server, |url| url.set_path(&name));
    assert_check_and_run_refuse(&site, "encoding is LATIN1").await;

    let dump = std::fs::read_to_string(in_repository("tests/fixtures/format-1.postgres.sql")).unwrap();
    site.sql(&dump).await.unwrap();
    assert_check_and_run_refuse(&site, "encoding is LATIN1").await;
    server.run(&format!("restore {}", site.write("export.jsonl", site.run("export").await))).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_role_is_told_what_it_lacks() {
    let (owner, role) = (Site::on_postgres().await, unique("role"));
    owner.sql(&format!("CREATE ROLE {role} LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")).await.unwrap();
    let site = reached_by(&owner, |url| url.set_username(&role).unwrap());
    let give = async |privileges: &str| {
        owner.sql(&format!("GRANT {privileges} ON ALL TABLES IN SCHEMA public TO {role}")).await.unwrap()
    };
    assert_has(owner.fail(1, "verify").await, "there is no database at postgres://127.0.0.1");
    assert_check_and_run_refuse(&site, &format!("GRANT CREATE ON SCHEMA public TO {role}")).await;
    owner.settle().await;
    assert_check_and_run_refuse(&site, "lacks SELECT ON _sqlx_migrations, head").await;
    give("SELECT").await;
    site.run("verify").await;
    assert_check_and_run_refuse(&site, "lacks DELETE ON device_requests, replicas, work; INSERT ON accounts").await;
    give("INSERT, UPDATE, DELETE").await;
    site.run(RUN).await;
    site.run("rebuild").await;
    owner.sql("DELETE FROM _sqlx_migrations WHERE version > 1").await.unwrap();
    assert_check_and_run_refuse(&site, "once as postgres, their owner").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn pgbouncer_works_as_it_comes() {
    let direct = Site::on_postgres().await;
    let bouncer = PgBouncer::before(text(&direct.config["database_url"])).await;
    let site = reached_by(&direct, |url| url.set_port(Some(bouncer.port)).unwrap());
    let worker = site.start().await;
    worker.api.post_events(&[grant("mira"), grant("ann"), deactivate("mira")]).await;
    assert_eq!(site.states().await, ["ann pending", "mira revoked"]);
    site.run("verify").await;
}
