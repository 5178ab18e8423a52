"""An offering's groups, and the looks into Keycloak, through Waldur's client."""

from uuid import uuid4

from waldur_api_client.models import (
    ImportRemoteGroupRequest,
    OfferingUUIDRequest,
    SetBackendIdRequest,
)


def test_a_group_is_shown_and_deleted_with_its_memberships(site):
    name = site.grant("mira", resource=site.resource_url).group_name
    viewers = site.grant("ann", site.viewer_role).group_name
    assert len(site.groups.matching(offering_uuid=site.offering)) == 2
    assert site.groups.matching(offering_uuid=uuid4()) == set()
    [uuid] = site.groups.matching(resource_uuid=site.resource)
    assert site.groups.matching(role_uuid=site.member_role) == {uuid}

    group = site.groups("retrieve", uuid)
    assert (group.name, group.role_name, group.resource_name) == (name, "Member", "Ice")
    assert site.realm.call("GET", f"/groups/{group.backend_id}")["path"] == f"/{site.slug}/{name}"

    site.groups("destroy", uuid)
    assert site.in_keycloak() == {viewers: ["ann"]}
    assert [membership.username for membership in site.memberships.all()] == ["ann"]


def test_the_connection_shows_what_keycloak_has(site):
    legacy = site.make_by_hand("legacy", ["ann", "mira"])
    offering = {"offering_uuid": str(site.offering)}

    tested = site.groups("test_connection", body=OfferingUUIDRequest(site.offering))
    assert (tested.status, tested.groups_count) == ("ok", len(tested.groups))
    assert "legacy" in tested.groups

    groups = site.groups.all("remote_groups_list", **offering)
    assert (legacy, f"/{site.slug}/legacy") in [(group.id, group.path) for group in groups]
    assert site.groups("remote_groups_count", **offering) == len(groups)

    members = site.groups.all("remote_group_members_list", group_id=legacy, **offering)
    assert [(user.username, user.first_name) for user in members] == [
        ("ann", "Ann"),
        ("mira", "Mira"),
    ]
    assert site.groups("remote_group_members_count", group_id=legacy, **offering) == 2

    found = site.groups.all("search_remote_users_list", q="ann", **offering)
    assert {user.id for user in found} == {site.realm.user_id("ann"), site.realm.user_id("anna")}
    assert site.groups("search_remote_users_count", q="ann", **offering) == 2


def test_sync_status_tells_the_three_kinds_apart(site):
    synced = site.grant("mira").group_name
    lost = site.grant("ann", site.viewer_role).group_name
    [viewers] = site.groups.all(role_uuid=site.viewer_role)
    site.realm.call("DELETE", f"/groups/{viewers.backend_id}")
    site.make_by_hand("legacy")

    status = site.groups("sync_status_retrieve", offering_uuid=str(site.offering))
    assert [(group.local_name, group.remote_name) for group in status.synced] == [(synced, synced)]
    assert status.local_only == [lost]
    assert "legacy" in status.remote_only


def test_sync_status_counts_the_groups_that_it_compared(site):
    site.grant("mira")
    status = site.groups("sync_status_retrieve", offering_uuid=str(site.offering))
    compared = len(status.synced) + len(status.local_only) + len(status.remote_only)
    assert site.groups("sync_status_count", offering_uuid=str(site.offering)) == compared


def test_an_imported_group_gives_up_its_members_only_when_pulled(site):
    legacy = site.make_by_hand("legacy", ["ann", "mira"])
    body = ImportRemoteGroupRequest(site.offering, site.member_role, legacy, site.resource)
    group = site.groups("import_remote", body=body)
    assert (group.name, group.backend_id, group.resource_uuid) == ("legacy", legacy, site.resource)
    assert site.memberships.matching() == set()

    pulled = site.groups("pull_members", group.uuid)
    assert (pulled.created, pulled.total_remote) == (2, 2)
    assert site.groups("pull_members", group.uuid).created == 0

    [ann] = site.memberships.matching(username="ann")
    site.memberships("destroy", ann)
    site.grant("anna", resource=site.resource_url)
    assert site.in_keycloak() == {"legacy": ["anna", "mira"]}


def test_a_group_is_unlinked_and_linked_to_another(site):
    first, second = site.make_by_hand("first"), site.make_by_hand("second")
    body = ImportRemoteGroupRequest(site.offering, site.member_role, first)
    uuid = site.groups("import_remote", body=body).uuid

    for backend_id in ("", second):
        group = site.groups("set_backend_id", uuid, body=SetBackendIdRequest(backend_id))
        assert group.backend_id == backend_id
    site.grant("mira")
    assert site.in_keycloak() == {"first": [], "second": ["mira"]}
