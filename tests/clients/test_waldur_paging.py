"""The client's sync_all follows Tenure's links through lists longer than a page."""

from uuid import uuid4

import pytest
from harness import event
from waldur import MORE_THAN_A_PAGE
from waldur_api_client import models

NAMES = [f"paged-{number:03}" for number in range(MORE_THAN_A_PAGE)]


def test_people_are_paged(site):
    people = [{"username": name, "enabled": True} for name in NAMES]
    site.realm.call("POST", "/partialImport", {"users": people, "ifResourceExists": "SKIP"})
    level = {"resource": str(site.resource), "role": "Member"}
    users = [{"id": str(uuid4()), "username": name} for name in NAMES]
    site.tenure.post_events(*(event("resource_user.created", user=user, **level) for user in users))
    assert list(site.in_keycloak().values()) == [NAMES]

    memberships = site.memberships.matching()
    assert len(memberships) == MORE_THAN_A_PAGE
    assert site.collection("marketplace_resource_users").matching() == memberships
    assert len(site.memberships("list")) == 10
    assert len(site.memberships("list", page=3, page_size=50)) == MORE_THAN_A_PAGE - 100

    [group] = site.groups.all()
    where = {"offering_uuid": str(site.offering), "group_id": group.backend_id}
    members = site.groups.all("remote_group_members_list", **where)
    assert sorted(user.username for user in members) == NAMES


def test_groups_are_paged(site):
    level = {"username": "mira", "resource": str(site.resource), "role": "Member"}
    site.tenure.post_events(*(event("membership.requested", scope_id=n, **level) for n in NAMES))
    site.tenure.settle()

    assert len(site.groups.matching()) == MORE_THAN_A_PAGE
    remote = site.groups.all("remote_groups_list", offering_uuid=str(site.offering))
    assert {group.backend_id for group in site.groups.all()} <= {group.id for group in remote}


@pytest.mark.parametrize("kind", ["project", "customer"])
def test_service_accounts_are_paged(site, kind):
    accounts = site.collection(f"marketplace_{kind}_service_accounts")
    request = getattr(models, f"{kind.title()}ServiceAccountRequest")
    bodies = [request(getattr(site, kind), preferred_identifier=name) for name in NAMES]
    made = {accounts("create", body=body).uuid for body in bodies}
    assert accounts.matching() == made


def test_robots_are_paged(site):
    bodies = [models.RobotAccountRequest(site.resource_url, name) for name in NAMES]
    made = {site.robots("create", body=body).uuid for body in bodies}
    assert site.robots.matching() == made
