//! Taking over a realm that something else has been managing.

use crate::harness::*;

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn groups_are_imported_pulled_and_never_deleted() {
    let realm = Realm::with_users(&["mira", "ann", "tomas"]).await;
    let site = Site::new().with_realm(&realm);
    let id = realm.add_group("/hpc/old-owners").await;
    for name in ["mira", "tomas"] {
        realm.place("PUT", name, "/hpc/old-owners").await;
    }
    site.ingest(&[catalog(), deactivate("tomas")]).await;
    assert_eq!(
        site.list("groups diff hpc", &["name", "state", "backend_id"]).await,
        [format!("old-owners remote_only {id}")]
    );
    assert_eq!(site.json("groups import /hpc/old-owners --resource ice --role Owner").await["owned"], false);
    assert_has(
        site.fail(1, &format!("groups import {id} --resource ice --role Other")).await,
        "already stands for Owner",
    );
    assert_eq!(site.json("groups pull old-owners").await, json!({"created": 1, "updated": 0, "total_remote": 2}));
    assert_eq!(
        (site.states().await, site.errors("groups").await),
        (vec!["mira active".into()], "it has members that Tenure did not add: tomas".into())
    );
    assert_eq!(site.list("groups diff", &["state"]).await, ["synced"]);

    site.carry_out(&[grant_role("ann", "Owner"), deactivate("mira")]).await;
    assert_eq!(realm.tree("/hpc").await, ["old-owners: ann tomas"]);
    realm.place("DELETE", "tomas", "/hpc/old-owners").await;
    assert_eq!(site.json("groups unlink old-owners").await["backend_id"], "");
    site.run("groups delete old-owners").await;
    site.settle().await;
    assert_eq!((realm.tree("/hpc").await, site.json("groups").await), (vec!["old-owners:".into()], json!([])));
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn an_untagged_group_is_used_only_when_an_operator_says_so() {
    let realm = Realm::with_users(&["mira"]).await;
    let site = Site::new().with_realm(&realm);
    realm.add_group(ICE).await;
    realm.add_group("/hpc/hpc_ice_Owner").await;
    let mut worker = site.start().await;
    site.ingest(&[grant("mira")]).await;
    eventually(true, async || site.errors("memberships").await.contains("import it with")).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member:", "hpc_ice_Owner:"]);
    site.run(site.errors("memberships").await.split('`').nth(1).unwrap().trim_start_matches("tenure ")).await;
    site.await_idle(1).await;
    worker.process.end("TERM").await;

    let site = site.with_keycloak(json!({"adopt_existing_groups": true}));
    site.carry_out(&[grant_role("mira", "Owner")]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member: mira", "hpc_ice_Owner: mira"]);
    site.carry_out(&[delete_project()]).await;
    assert_eq!(realm.tree("/hpc").await, ["hpc_ice_Member:", "hpc_ice_Owner:"]);
}
