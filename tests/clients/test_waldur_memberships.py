"""Memberships and resource users through Waldur's client."""

from uuid import UUID, uuid4

import pytest
from waldur_api_client.errors import UnexpectedStatus
from waldur_api_client.models import KeycloakUserGroupMembershipState as State
from waldur_api_client.models import ResourceUserRequest


def test_a_membership_comes_and_goes_in_keycloak(site):
    mira = site.grant("mira", resource=site.resource_url, user=site.user_url("mira"))
    assert (mira.state, mira.error_message) == (State.ACTIVE, "")
    assert (mira.first_name, mira.last_name, mira.email) == ("Mira", "Example", "mira@example.org")
    assert (mira.group_offering_uuid, mira.group_resource_uuid) == (site.offering, site.resource)
    assert mira.group_name == f"{site.offering.hex}_{site.resource.hex}_Member"
    ann = site.grant("ann", resource=site.resource_url)
    assert site.in_keycloak() == {mira.group_name: ["ann", "mira"]}

    site.memberships("destroy", mira.uuid)
    assert site.in_keycloak() == {mira.group_name: ["ann"]}
    with pytest.raises(UnexpectedStatus) as refusal:
        site.memberships("retrieve", mira.uuid)
    assert refusal.value.status_code == 404

    site.memberships("destroy", ann.uuid)
    assert site.in_keycloak() == {}


def test_an_offering_wide_membership_has_the_nil_resource(site):
    mira = site.grant("mira")
    assert mira.group_resource_uuid == UUID(int=0)
    assert site.in_keycloak() == {f"{site.offering.hex}_Member": ["mira"]}


def test_each_filter_picks_its_memberships(site):
    mira = site.grant("mira", resource=site.resource_url).uuid
    ann = site.grant("ann", site.viewer_role).uuid
    newcomer = site.grant("newcomer", site.viewer_role).uuid
    [viewers] = site.groups.matching(role_uuid=site.viewer_role)
    matching = site.memberships.matching

    assert matching(offering_uuid=site.offering) == {mira, ann, newcomer}
    assert matching(offering_uuid=uuid4()) == set()
    assert matching(resource_uuid=site.resource) == {mira}
    assert matching(role_uuid=site.viewer_role) == {ann, newcomer}
    assert matching(group_uuid=viewers) == {ann, newcomer}
    assert matching(username="ann") == {ann}
    assert matching(email="mira@example.org") == {mira}
    assert matching(first_name="Mira", last_name="Example") == {mira}
    assert matching(state=[State.PENDING]) == {newcomer}
    assert matching(state=[State.PENDING, State.ACTIVE]) == {mira, ann, newcomer}


def test_a_resource_user_and_its_membership_are_one_thing(site):
    resource_users = site.collection("marketplace_resource_users")
    body = ResourceUserRequest(
        resource=site.resource_url, role=site.role_url(site.member_role), user=site.user_url("mira")
    )
    mira = resource_users("create", body=body)
    assert (mira.user_uuid, mira.role_uuid) == (site.users["mira"], site.member_role)
    assert (mira.user_full_name, mira.resource_name) == ("Mira Example", "Ice")
    assert resource_users("retrieve", mira.uuid).user_username == "mira"
    assert list(site.in_keycloak().values()) == [["mira"]]
    assert site.memberships.matching() == {mira.uuid}

    ann = site.grant("ann", site.viewer_role, resource=site.resource_url, user=site.user_url("ann"))
    assert resource_users.matching(resource=site.resource_url) == {mira.uuid, ann.uuid}
    assert resource_users.matching(resource_uuid=uuid4()) == set()
    assert resource_users.matching(role_name="Member") == {mira.uuid}
    assert resource_users.matching(role_uuid=site.viewer_role) == {ann.uuid}
    assert resource_users.matching(user_uuid=site.users["ann"]) == {ann.uuid}

    resource_users("destroy", ann.uuid)
    site.memberships("destroy", mira.uuid)
    assert site.in_keycloak() == {}
    assert resource_users.matching() == site.memberships.matching() == set()
