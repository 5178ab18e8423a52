//! What Waldur's feeds say of resource roles, moved projects and people who return.

use crate::harness::*;

fn classic(event_type: &str, second: u32, context: Value) -> Value {
    json!({"event_type": event_type, "created": format!("2026-03-02T10:00:{second:02}Z"), "context": context})
}

fn miras_role(event_type: &str, second: u32, scope_type: &str, scope: &str) -> Value {
    let context = json!({
        "affected_user_uuid": "mira",
        "affected_user_username": "mira",
        "role_name": "Member",
        "scope_type": scope_type,
        "scope_uuid": scope,
    });
    classic(event_type, second, context)
}

#[tokio::test]
async fn a_role_on_a_resource_is_a_membership() {
    let site = Site::new();
    site.ingest(&[catalog(), miras_role("role_granted", 1, "resource", "ice")]).await;
    assert_eq!(site.list("memberships", &["username", "group"]).await, [format!("mira {ICE}")]);
    site.ingest(&[miras_role("role_revoked", 2, "resource", "ice")]).await;
    assert_eq!(site.list("memberships --state pending", &["username"]).await, NOBODY);
}

#[tokio::test]
async fn a_moved_project_outlives_its_old_organization_and_a_deleted_one_can_be_recovered() {
    let site = Site::new();
    let update = |second, more: &str| {
        let context = json!({"project_uuid": "glacier", "customer_uuid": "alpine", more: 0});
        classic("project_update_succeeded", second, context)
    };
    let deletion = classic("customer_deletion_succeeded", 2, json!({"customer_uuid": "polar"}));
    site.ingest(&[catalog(), grant("mira"), update(1, "other"), deletion]).await;
    assert_eq!(site.list("memberships --state pending", &["username"]).await, ["mira"]);

    let deletion = classic("project_deletion_succeeded", 3, json!({"project_uuid": "glacier"}));
    site.ingest(&[deletion, update(4, "restored_users_count"), miras_role("role_granted", 5, "project", "glacier")])
        .await;
    assert_eq!(site.list("log --type role.noted", &["type"]).await.len(), 1);
}

#[tokio::test]
async fn a_returners_role_counts_although_it_comes_before_the_activation() {
    let (site, mira) = (Site::new(), json!({"affected_user_uuid": "mira", "affected_user_username": "mira"}));
    site.ingest(&[
        catalog(),
        classic("user_deactivated_no_roles", 1, mira.clone()),
        miras_role("role_granted", 30, "customer", "polar"),
        classic("user_activated", 30, mira),
        grant("mira"),
        miras_role("role_granted", 40, "project", "glacier"),
        miras_role("role_revoked", 50, "project", "glacier"),
    ])
    .await;
    assert_eq!(site.list("memberships --state pending", &["username"]).await, ["mira"]);
}
