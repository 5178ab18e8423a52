//! Mail through a real SMTP server, and facts for other systems.

use std::process::Command;

use crate::harness::*;

struct Mailpit {
    api: Api,
    _process: Process,
}

impl Mailpit {
    async fn start(site: &Site, smtp_port: u16) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let mut command = Command::new("mailpit");
        command
            .args([
                "--smtp",
                &format!("127.0.0.1:{smtp_port}"),
                "--listen",
                &address,
                "--disable-version-check",
                "--smtp-disable-rdns",
                "--smtp-auth-accept-any",
                "--smtp-auth-allow-insecure",
                "--smtp-allowed-recipients=@example.org$",
                "--database",
            ])
            .arg(site.path("mail.db"));
        let mut process = Process::start(&mut command, &site.path(""));
        process.await_line("accessible via").await;
        eventually(true, async || std::net::TcpStream::connect(&address).is_ok()).await;
        Self { api: Api::new(format!("http://{address}"), ""), _process: process }
    }

    async fn only_message_to(&self, address: &str) -> Value {
        let found = self.api.get(&format!("/api/v1/search?query=to:{address}")).await;
        assert_eq!(found["messages"].as_array().unwrap().len(), 1, "{found}");
        self.api.get(&format!("/api/v1/message/{}", text(&found["messages"][0]["ID"]))).await
    }
}

fn with_mail(site: Site, port: u16) -> Site {
    site.with(json!({
        "smtp": {
            "url": format!("smtp://127.0.0.1:{port}"),
            "from": "Tenure <tenure@example.org>",
            "support_email": "help@example.org",
        },
    }))
}

/// A cluster's owner and the member of one project within it, each in a group that Rancher can bind.
#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn the_rancher_walkthrough() {
    let (nats, realm, port) = (Nats::new().await, Realm::with_users(&["alice"]).await, free_port());
    let site = with_mail(Site::new().with_nats(&nats).with_realm(&realm), port);
    let (mailpit, worker) = (Mailpit::start(&site, port).await, site.start().await);
    let (api, memberships) = (&worker.api, "/api/offering-keycloak-memberships/");
    let roles = json!([
        {"id": "r-owner", "name": "Cluster Owner", "scope_type": "cluster"},
        {"id": "r-member", "name": "Project Member", "scope_type": "project"},
    ]);
    api.post_events(&[
        catalog(),
        offering(json!({
            "name": "HPC Clusters",
            "slug": "hpc-clusters",
            "keycloak_base_group": "waldur",
            "keycloak_sync_frequency": 7,
            "roles": roles,
        })),
    ])
    .await;
    let scopes =
        json!({"keycloak_available_scopes": [{"scope_type": "project", "scope_id": "p-data", "label": "Data"}]});
    api.expect(200, "POST /api/marketplace-provider-resources/ice/set_keycloak_scopes/", scopes).await;

    let request = |name: &str, role: &str, scope: &str| {
        json!({
            "offering": "hpc",
            "resource": "ice",
            "role": role,
            "scope_id": scope,
            "username": name,
            "email": format!("{name}@example.org"),
        })
    };
    api.expect(201, &format!("POST {memberships}"), request("alice", "r-owner", "")).await;
    assert_has(
        &api.expect(400, &format!("POST {memberships}"), request("bob", "r-member", "p-other")).await["scope_id"],
        "p-other",
    );
    let bob = api.expect(201, &format!("POST {memberships}"), request("bob", "Project Member", "p-data")).await;
    site.await_idle(2).await;
    assert_has(&mailpit.only_message_to("alice@example.org").await["Text"], "It is active now");
    assert_has(&mailpit.only_message_to("bob@example.org").await["HTML"], "within 7 minutes");

    realm.add_user("bob").await;
    eventually(["alice active", "bob active"], async || {
        rows(&api.get(&format!("{memberships}?resource_uuid=ice")).await, &["username", "state"])
    })
    .await;
    assert_eq!(
        realm.tree("/waldur/hpc-clusters").await,
        ["hpc_ice_Cluster Owner: alice", "hpc_p-data_Project Member: bob"]
    );
    let bobs_group = realm.group_id("/waldur/hpc-clusters/hpc_p-data_Project Member").await.unwrap();
    api.expect(204, &format!("DELETE {memberships}{}/", text(&bob["uuid"])), Value::Null).await;
    site.await_idle(2).await;
    assert_eq!(realm.tree("/waldur/hpc-clusters").await, ["hpc_ice_Cluster Owner: alice"]);
    mailpit.only_message_to("bob@example.org").await;

    let about_bobs = async || {
        nats.messages("TENURE_FACTS")
            .await
            .into_iter()
            .filter(|fact| fact["data"]["scope_id"] == "p-data")
            .collect::<Vec<_>>()
    };
    eventually(5, async || about_bobs().await.len()).await;
    let (facts, log) = (about_bobs().await, site.json("log").await);
    assert_eq!(
        facts.iter().map(|fact| text(&fact["type"])).collect::<Vec<_>>(),
        ["group.created", "membership.activated", "membership.revoking", "group.deleting", "membership.removed"]
    );
    assert_eq!([&facts[0]["data"]["backend_id"], &facts[3]["data"]["backend_id"]], [&json!(bobs_group); 2]);
    for fact in facts {
        assert_eq!(
            (&fact["id"], text(&fact["subject"])),
            (
                &log[fact["sequence"].as_u64().unwrap() as usize - 1]["hash"],
                &*format!("tenure.facts.{}", text(&fact["type"]))
            )
        );
    }
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_dead_mail_server_delays_no_access_and_names_stay_text() {
    let (realm, port) = (Realm::with_users(&["mira"]).await, free_port());
    let site = with_mail(Site::new().with_realm(&realm), port).with(json!({"smtp": {"templates_dir": "."}}));
    site.write("membership_subject.txt", "{{ offering }}");
    assert_has(site.fail(2, "run").await, "membership_subject.txt");
    site.write("membership_subject.txt", "Welcome to {{ offering_name }}\n");
    let _worker = site.start().await;
    site.ingest(&[offering(json!({"name": "<b>Ö</b>\r\nBcc: thief@example.org"})), grant("mira")]).await;
    eventually(true, async || site.errors("effects").await.contains("mail server cannot be reached")).await;
    assert_eq!(site.states().await, ["mira active"]);

    let mailpit = Mailpit::start(&site, port).await;
    site.await_idle(2).await;
    let message = mailpit.only_message_to("mira@example.org").await;
    assert_eq!(
        (text(&message["Subject"]), &message["Bcc"]),
        ("Welcome to <b>Ö</b> Bcc: thief@example.org", &json!([]))
    );
    assert_has(&message["HTML"], "&lt;b&gt;Ö");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn mail_that_can_never_be_sent_is_given_up_and_shown() {
    let (realm, port) = (Realm::with_users(&NOBODY).await, free_port());
    let site = with_mail(Site::new().with_realm(&realm), port).with(json!({"smtp": {"templates_dir": "."}}));
    site.write("membership_subject.txt", "{% if username == 'odd' %}{{ misspelt }}{% endif %}Welcome");
    let mailpit = Mailpit::start(&site, port).await;
    let addresses =
        [("mira", "mira@example.org"), ("odd", "odd@example.org"), ("ann", "ann@example.com"), ("bo", "bo")];
    let request = |(name, email)| json!({"username": name, "email": email, "offering": "hpc", "role": "Viewer"});
    site.carry_out(&addresses.map(|address| event("membership.requested", request(address)))).await;
    mailpit.only_message_to("mira@example.org").await;
    assert_eq!(site.list("effects --given-up", &["subject"]).await, ["ann@example.com", "bo", "odd@example.org"]);
    assert_has(site.errors("effects --given-up").await, "the template cannot be filled in");
    let status = site.json("status").await;
    assert_eq!(status["given_up"], 3);
    assert_has(&status["advice"], "effects --given-up");
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_password_goes_in_clear_only_if_the_config_asks_for_that() {
    for options in ["", "?tls=opportunistic"] {
        let port = free_port();
        let url = format!("smtp://tenure:hunter2@127.0.0.1:{port}{options}");
        let site = with_mail(Site::new(), port).with(json!({"smtp": {"url": url}}));
        let _mailpit = Mailpit::start(&site, port).await;
        assert_has(site.attempt("check").await.stdout, "only with smtp.allow_plaintext_password");
        site.with(json!({"smtp": {"allow_plaintext_password": true}})).run("check").await;
    }
}
