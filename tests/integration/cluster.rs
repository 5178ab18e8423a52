//! Three replicas on PostgreSQL and a three-node NATS cluster. `CLUSTER_EVENTS` sets the size.

use crate::end_to_end::access_in;
use crate::harness::model::person;
use crate::harness::script::{Script, Services, Size};
use crate::harness::*;

const ROUNDS: usize = 12;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs services: run scripts/test --all"]
async fn three_replicas_keep_the_promises_under_every_fault() {
    let events = std::env::var("CLUSTER_EVENTS").map_or(3000, |count| count.parse().unwrap());
    let script = Script::random(8, Size { people: 40, projects: 4, events, shared_groups: false }, Services::Real);
    let (mut nats, mut postgres, realm) = (
        Nats::stopped("cluster.conf", 3),
        Postgres::new().await,
        Realm::with_users(&(0..40).map(person).collect::<Vec<_>>()).await,
    );
    for number in 0..3 {
        nats.start(number).await;
    }
    nats.create_stream(json!({})).await;
    let proxy = Proxy::to(&realm.server).await;
    let mut keycloak = Relay::to(&proxy.url);
    keycloak.up().await;
    let connection = json!({"url": keycloak.url(), "concurrency": 4, "timeout_seconds": 5, "settle_seconds": 10});
    let site = Site::new()
        .with_nats(&nats)
        .with_realm(&realm)
        .with_keycloak(connection)
        .with(json!({"database_url": postgres.url(), "backend": {"mock": true}, "log": {"level": "info"}}));
    let mut workers = [site.start().await, site.start().await, site.start().await];

    let mut published = 0;
    for (round, events) in script.events.chunks(script.events.len().div_ceil(ROUNDS)).enumerate() {
        let (before, during) = events.split_at(events.len() / 2);
        nats.publish_quickly(before).await;
        // The newest replica is the one that reads the stream.
        let mut leader = None;
        match round {
            1 | 9 => workers[2].process.kill(),
            2 | 10 => workers[2].process.signal("STOP"),
            3 => {
                let name = nats
                    .stream("TENURE")
                    .await
                    .cached_info()
                    .cluster
                    .clone()
                    .and_then(|cluster| cluster.leader)
                    .unwrap();
                nats.servers[*leader.insert(name["node".len()..].parse().unwrap())] = None;
            }
            4 => postgres.restart().await,
            5 => keycloak.down().await,
            6 => proxy.meet(20, "", "/groups/", Fate::Throttle(1)),
            7 => proxy.meet(6, "", "/groups/", Fate::LandLate),
            8 => realm.set_right("DELETE", "service-account-tenure", "manage-users").await,
            11 => proxy.meet(10, "", "/groups/", Fate::LoseReply),
            _ => {}
        }
        nats.publish_quickly(during).await;
        published += events.len();
        let logged = script.model(published).log.len();
        eventually(Some(logged as u64), async || {
            site.attempt("status --json").await.stdout.parse::<Value>().ok()?["events"].as_u64()
        })
        .await;
        match round {
            1 | 9 => workers[2] = site.start().await,
            2 | 10 => workers[2].process.signal("CONT"),
            3 => nats.start(leader.unwrap()).await,
            5 => keycloak.up().await,
            7 => proxy.release(),
            8 => realm.set_right("POST", "service-account-tenure", "manage-users").await,
            _ => {}
        }
    }
    let model = script.model(script.events.len());
    site.await_idle(model.log.len()).await;
    assert_eq!(access_in(&realm).await, model.access());
    assert_eq!(site.event_ids().await, model.log);
    assert_eq!(rows(&json!([site.json("status").await]), &["gaps", "workers"]), ["0 3"]);
    site.run("verify").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test --all"]
async fn a_replica_that_wakes_late_leaves_no_revoked_access_behind() {
    let (nats, realm) = (Nats::new().await, Realm::with_users(&["mira", "ann"]).await);
    let proxy = Proxy::to(&realm.server).await;
    let site = Site::on_postgres().await.with_nats(&nats).with_realm(&realm).with_keycloak(json!({"url": proxy.url}));
    site.carry_out(&[grant("ann")]).await;
    let sleeper = site.start().await;
    proxy.meet(1, "PUT", "", Fate::Hold);
    nats.publish(&[grant("mira")]).await;
    eventually(2, async || proxy.calls("PUT", "").len()).await;
    sleeper.process.signal("STOP");

    let _other = site.start().await;
    nats.publish(&[deactivate("mira")]).await;
    site.await_idle(3).await;
    proxy.release();
    eventually(["hpc_ice_Member: ann mira"], async || realm.tree("/hpc").await).await;
    sleeper.process.signal("CONT");
    eventually(["hpc_ice_Member: ann"], async || realm.tree("/hpc").await).await;
    site.await_idle(3).await;
}
