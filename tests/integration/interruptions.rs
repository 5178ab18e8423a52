//! Removals that take several calls, cut short at each of them.

use crate::harness::*;
use crate::ldap::{Campus, campus};
use crate::realms::import_user;

/// The first is revoked undisturbed, each of the next loses another call's reply, and the last one's worker dies.
fn leavers() -> Vec<String> {
    (0..10).map(model::person).collect()
}

async fn revoke_with_interruptions(site: Site, realm: &Realm) {
    let proxy = Proxy::to(&realm.server).await;
    let site = site.with_keycloak(json!({"url": proxy.url, "settle_seconds": 1}));
    let (mut worker, leavers) = (site.start().await, leavers());
    let is_part_of_it = |call: &str| call.contains("/admin/") && !call.contains("/users/00000000-");
    let await_removal = async |name: &str| {
        eventually(["revoked"], async || site.list(&format!("memberships --all --user {name}"), &["state"]).await)
            .await;
        assert_eq!(realm.token_has(name).await, NOBODY, "{name}");
    };

    let (last, others) = leavers.split_last().unwrap();
    for (number, name) in others.iter().enumerate() {
        let mut calls = 0;
        proxy.set_rule(move |call| {
            calls += usize::from(is_part_of_it(call));
            if is_part_of_it(call) && calls == number { Fate::LoseReply } else { Fate::Pass }
        });
        site.ingest(&[revoke(name)]).await;
        await_removal(name).await;
    }

    let id = realm.user_id(last).await;
    let removal = format!("{id}/groups/");
    proxy.set_rule(move |call| if call.starts_with("DELETE") && call.contains(&id) { Fate::Hold } else { Fate::Pass });
    site.ingest(&[revoke(last)]).await;
    eventually(1, async || proxy.calls("DELETE", &removal).len()).await;
    worker.process.kill();
    proxy.set_rule(|_| Fate::Pass);
    assert_eq!(site.list(&format!("memberships --all --user {last}"), &["state"]).await, ["revoking"]);
    let _worker = site.start().await;
    await_removal(last).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_federated_removal_ends_whichever_call_is_cut_short() {
    let Campus { site, realm, slapd: _slapd, .. } = campus(&leavers(), "LDAP_ONLY", true).await;
    site.carry_out(&leavers().iter().map(|name| grant(name)).collect::<Vec<_>>()).await;
    revoke_with_interruptions(site, &realm).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_new_id_is_followed_whichever_call_is_cut_short() {
    let realm = Realm::with_users(&leavers()).await.with_an_app().await;
    let site = Site::new().with_realm(&realm);
    site.carry_out(&leavers().iter().map(|name| grant(name)).collect::<Vec<_>>()).await;
    for name in leavers() {
        import_user(&realm, &name, &[ICE]).await;
    }
    revoke_with_interruptions(site, &realm).await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn a_group_is_not_deleted_while_a_federated_add_may_land_in_it() {
    let Campus { site, realm, slapd: _slapd, .. } = campus(&["mira"], "LDAP_ONLY", true).await;
    let proxy = Proxy::to(&realm.server).await;
    let site = site.with_keycloak(json!({"url": proxy.url, "settle_seconds": 6}));
    proxy.meet(usize::MAX, "PUT", "/groups/", Fate::LandLate);
    let _worker = site.start().await;
    site.ingest(&[grant("mira")]).await;
    site.await_error("answered 504").await;
    site.ingest(&[revoke("mira")]).await;
    eventually(true, async || site.errors("groups").await.contains("may still land")).await;

    proxy.release();
    site.await_idle(2).await;
    assert_eq!((realm.token_has("mira").await, realm.group_id(ICE).await), (vec![], None));
}
